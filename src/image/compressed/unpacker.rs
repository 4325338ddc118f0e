//! Runs the decoders over a compressed file, and finds out how far it is sound.
//!
//! A file may hold several streams of one kind, end to end. They are all called members here, as in
//! gzip.

use super::decoders::{Deflate64Member, XzMember};
use super::{BZIP2, DEFLATE, DEFLATE64, GZIP, LZ4, WINDOW_LOG, XZ, is_member_at, lz4};
use crate::base::{Error, Progress, Result, Span};
use crate::image::Image;
use crate::image::opening::Opening;
use crate::image::spool::Spool;
use lzma_rust2::xz_uncompressed_size;
use std::cell::Cell;
use std::io::{self, BufRead, BufReader, Read, Seek, SeekFrom};

const BUFFER_LEN: usize = 256 << 10;
/// So many zeros at the end of a stream that is cut short may stand for bytes that were never
/// copied.
const MIN_ZERO_TAIL: u64 = 64;
/// lz4 leaves some zeros as they are at the end of a block that does not compress.
const LONGEST_LZ4_ZEROS: u64 = 32 << 10;

/// What a compressed file has given.
pub struct Unpacked {
    pub image: Image,
    pub members: u64,
    /// The offset in the file at which unpacking ended.
    pub stopped_at: u64,
    pub fault: Option<StreamFault>,
}

/// The unpacked size that an xz file's indexes state, if they can be read.
pub fn stated_xz_size(file: &Image) -> Option<u64> {
    xz_uncompressed_size(Input::new(file, Progress::default())).ok()
}

/// Unpacks as much of `file` as can be, and shows the bytes to `observe` as they come. It fails
/// only for a limit, a lack of room, or cancelling.
pub fn unpack(
    file: &Image,
    kind: &'static str,
    observe: &mut dyn FnMut(&[u8]),
    opening: &mut Opening,
) -> Result<Unpacked> {
    opening.progress.begin("unpacking", file.len());
    let input = Input::new(file, opening.progress.clone());
    let mut unpacker = Unpacker {
        kind,
        input: BufReader::with_capacity(BUFFER_LEN, input),
        output: Spool::new().map_err(no_room)?,
        buffer: vec![0; BUFFER_LEN],
        zero_tail: zero_tail_start(file),
        len_before_zero_tail: 0,
        decoded_to: 0,
    };
    let (members, mut fault) = unpacker.run(observe, opening)?;
    let mut stopped_at = position(&unpacker.input);
    // To lz4, zeros are data and then the end of a frame, and a frame need not have a checksum.
    let zeros_decoded = unpacker.decoded_to.saturating_sub(unpacker.zero_tail);
    let ends_well = fault.is_none() && unpacker.decoded_to == file.len();
    let most_zeros = if ends_well {
        LONGEST_LZ4_ZEROS
    } else {
        MIN_ZERO_TAIL
    };
    if kind == LZ4 && zeros_decoded >= most_zeros {
        fault = Some(StreamFault::CutShort);
    }
    let mut image = unpacker.output.finish().map_err(no_room)?;
    if matches!(fault, Some(StreamFault::CutShort)) && stopped_at > unpacker.zero_tail {
        // Zeros can be decoded too, into bytes that the disk never had.
        stopped_at = unpacker.zero_tail;
        image = image.slice(Span::new(0, unpacker.len_before_zero_tail));
    }
    Ok(Unpacked {
        image,
        members,
        stopped_at,
        fault,
    })
}

/// Where the zeros start that the file ends with, or its length if they are few.
///
/// A download or a copy that stopped leaves such an end, if its room was set aside first.
fn zero_tail_start(file: &Image) -> u64 {
    let mut end = file.len();
    while end > 0 {
        let start = end.saturating_sub(BUFFER_LEN as u64);
        let bytes = file.read_or_zeros(start, (end - start) as usize);
        if let Some(last) = bytes.iter().rposition(|&byte| byte != 0) {
            end = start + last as u64 + 1;
            break;
        }
        end = start;
    }
    if file.len() - end >= MIN_ZERO_TAIL {
        end
    } else {
        file.len()
    }
}

fn no_room(cause: io::Error) -> Error {
    Error::io("unpack into", &std::env::temp_dir(), cause)
        .advise("Set TMPDIR to a folder with more room.")
}

/// Why a stream did not end as it should.
pub enum StreamFault {
    CutShort,
    /// With the decoder's own words.
    Corrupt(String),
    /// It is whole, and something other than a further member follows it.
    TrailingBytes,
    /// It asks for more memory than is allowed.
    NeedsTooMuchMemory,
}

impl From<io::Error> for StreamFault {
    fn from(cause: io::Error) -> Self {
        match cause.kind() {
            io::ErrorKind::UnexpectedEof => Self::CutShort,
            io::ErrorKind::OutOfMemory => Self::NeedsTooMuchMemory,
            // zstd reports this only in words.
            _ if cause.to_string().contains("too much memory") => Self::NeedsTooMuchMemory,
            _ => Self::Corrupt(cause.to_string()),
        }
    }
}

struct Unpacker<'a> {
    kind: &'static str,
    input: BufReader<Input<'a>>,
    output: Spool,
    buffer: Vec<u8>,
    /// See [`zero_tail_start`].
    zero_tail: u64,
    /// How many bytes had been unpacked before any of the zero tail was read.
    len_before_zero_tail: u64,
    /// How far a decoder has read. Padding after the last member does not count.
    decoded_to: u64,
}

impl Unpacker<'_> {
    /// Unpacks members until the input, its soundness or the room for them ends, and counts them.
    fn run(
        &mut self,
        observe: &mut dyn FnMut(&[u8]),
        opening: &mut Opening,
    ) -> Result<(u64, Option<StreamFault>)> {
        let file = self.input.get_ref().file;
        let mut members = 0;
        let mut zstd_context = zstd::zstd_safe::DCtx::create();
        // Should this fail, zstd's own limit holds, which is lower.
        let _ = zstd_context.set_parameter(zstd::zstd_safe::DParameter::WindowLogMax(WINDOW_LOG));
        let mut unpacked = 0;
        let consumed = Cell::new(0);
        loop {
            members += 1;
            let input = Counted {
                input: &mut self.input,
                consumed: &consumed,
            };
            let mut decoder: Box<dyn Read> = match self.kind {
                GZIP => Box::new(flate2::bufread::GzDecoder::new(input)),
                XZ => Box::new(XzMember::new(input)),
                BZIP2 => Box::new(bzip2::bufread::BzDecoder::new(input)),
                LZ4 => lz4::decoder(input),
                DEFLATE => Box::new(flate2::bufread::DeflateDecoder::new(input)),
                DEFLATE64 => Box::new(Deflate64Member::new(input)),
                _ => Box::new(zstd::Decoder::with_context(input, &mut zstd_context).single_frame()),
            };
            loop {
                let outcome = decoder.read(&mut self.buffer);
                self.decoded_to = consumed.get();
                match outcome {
                    Ok(0) => break,
                    Ok(count) => {
                        opening.charge(count as u64)?;
                        observe(&self.buffer[..count]);
                        unpacked += count as u64;
                        if consumed.get() <= self.zero_tail {
                            self.len_before_zero_tail = unpacked;
                        }
                        // If writing has failed, finishing the spool gives the error.
                        if !self.output.append(&self.buffer[..count]) {
                            return Ok((members, None));
                        }
                    }
                    Err(cause) => return Ok((members, Some(cause.into()))),
                }
                opening.progress.advance(0)?;
            }
            drop(decoder);
            if matches!(self.kind, DEFLATE | DEFLATE64) {
                return Ok((members, None));
            }
            opening.progress.advance(0)?;
            skip_padding(&mut self.input);
            match position(&self.input) {
                end if end >= file.len() => return Ok((members, None)),
                next if is_member_at(file, next, self.kind) => {}
                _ => return Ok((members, Some(StreamFault::TrailingBytes))),
            }
        }
    }
}

/// The offset of the next byte that a decoder would take.
fn position(input: &BufReader<Input>) -> u64 {
    input.get_ref().position - input.buffer().len() as u64
}

/// Lets the unpacker see how far a decoder has read, while that decoder holds the input.
pub struct Counted<'a, 'b> {
    input: &'a mut BufReader<Input<'b>>,
    consumed: &'a Cell<u64>,
}

impl Counted<'_, '_> {
    /// The next bytes, which stay to be read.
    pub fn peek<const N: usize>(&self) -> Option<[u8; N]> {
        self.input.get_ref().file.read_array(position(self.input))
    }
}

impl Read for Counted<'_, '_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.input.read(buffer)?;
        self.consumed.set(position(self.input));
        Ok(count)
    }
}

impl BufRead for Counted<'_, '_> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        self.input.fill_buf()
    }

    fn consume(&mut self, count: usize) {
        self.input.consume(count);
        self.consumed.set(position(self.input));
    }
}

/// Tapes and `dd conv=sync` fill up with zeros, and xz allows them between its streams.
fn skip_padding(input: &mut impl BufRead) {
    while let Ok(bytes @ [0, ..]) = input.fill_buf() {
        let zeros = bytes
            .iter()
            .position(|&byte| byte != 0)
            .unwrap_or(bytes.len());
        input.consume(zeros);
    }
}

/// Reads an image from its start to its end or its first gap.
struct Input<'a> {
    file: &'a Image,
    position: u64,
    progress: Progress,
}

impl<'a> Input<'a> {
    fn new(file: &'a Image, progress: Progress) -> Self {
        Self {
            file,
            position: 0,
            progress,
        }
    }
}

impl Read for Input<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let gaps = self.file.read_at(self.position, buffer);
        let count = gaps
            .first()
            .map_or(buffer.len() as u64, |gap| gap.span.start - self.position);
        self.position += count;
        // The loop that unpacks is the one that heeds cancelling.
        let _ = self.progress.advance(count);
        Ok(count as usize)
    }
}

impl Seek for Input<'_> {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let position = match to {
            SeekFrom::Start(position) => Some(position),
            SeekFrom::End(distance) => self.file.len().checked_add_signed(distance),
            SeekFrom::Current(distance) => self.position.checked_add_signed(distance),
        };
        self.position = position.ok_or(io::ErrorKind::InvalidInput)?;
        Ok(self.position)
    }
}
