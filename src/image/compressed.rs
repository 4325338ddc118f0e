//! gzip, xz and zstd. None allows reading at an offset, so the stream is unpacked into a sparse temporary file.

use super::Image;
use super::container::{Opening, Suspicion, Unwrapped};
use super::marked::Marked;
use super::spool::Spool;
use crate::base::{Error, Progress, Result, Span, text};
use lzma_rust2::{Action, Status, XzStream, xz_uncompressed_size};
use std::cell::Cell;
use std::io::{self, BufRead, BufReader, Read, Seek, SeekFrom};

pub const GZIP: &str = "gzip";
const XZ: &str = "xz";
const ZSTD: &str = "zstd";

/// The most history that a stream may ask its decoder to keep, as a power of two: 256 MiB.
const WINDOW_LOG: u32 = 28;
const BUFFER_LEN: usize = 256 << 10;
/// A stream that breaks before it has given one sector is none.
const LEAST_UNPACKED: u64 = 512;
/// So many zeros at the end of a stream that is cut short may stand for bytes that were never copied.
const LEAST_FILLING: u64 = 64;

fn kind_at(file: &Image, offset: u64) -> Option<&'static str> {
    match file.read_or_zeros(offset, 6)[..] {
        [0x1f, 0x8b, 8, ..] => Some(GZIP),
        [0xfd, b'7', b'z', b'X', b'Z', 0] => Some(XZ),
        [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => Some(ZSTD),
        _ => None,
    }
}

pub fn starts_like_stream(file: &Image) -> bool {
    kind_at(file, 0).is_some()
}

pub fn open(file: &Image, opening: &mut Opening) -> Result<Option<Unwrapped>> {
    let Some(kind) = kind_at(file, 0) else {
        return Ok(None);
    };
    // Only xz states its whole size. What it states is not relied on: it only spares the wait for a refusal.
    if kind == XZ
        && let Ok(stated) = xz_uncompressed_size(Input {
            file,
            position: 0,
            progress: Progress::default(),
        })
    {
        opening.check_room(stated)?;
    }
    opening.progress.begin("unpacking", file.len());
    let input = BufReader::with_capacity(
        BUFFER_LEN,
        Input {
            file,
            position: 0,
            progress: opening.progress.clone(),
        },
    );
    let output = Spool::new().map_err(no_room)?;
    let filling = filling_start(file);
    let mut job = Job {
        kind,
        input,
        output,
        buffer: vec![0; BUFFER_LEN],
        filling,
        before_filling: 0,
    };
    let (members, flaw) = job.run(opening)?;
    let mut stopped_at = position(&job.input);
    let mut image = job.output.finish().map_err(no_room)?;
    if matches!(flaw, Some(Flaw::Cut)) && stopped_at > filling {
        // Zeros can be decoded too, into bytes that the disk never had.
        stopped_at = filling;
        image = image.slice(Span::new(0, job.before_filling));
    }
    let len = image.len();
    if matches!(flaw, Some(Flaw::Corrupt(_))) && len < LEAST_UNPACKED {
        let note = format!(
            "the image starts like {kind} but cannot be unpacked, so it is read as raw bytes"
        );
        opening.notes.push(note);
        return Ok(None);
    }
    let problem = match &flaw {
        None => None,
        Some(Flaw::Greedy) => {
            let what = format!(
                "a {kind} stream that needs over {} of memory",
                text::size(1 << WINDOW_LOG)
            );
            let (long, name) = (
                if kind == ZSTD { " --long=31" } else { "" },
                opening.quoted_name(),
            );
            let hint = opening.raw_hint();
            let advice = format!(
                "Unpack it: {kind} -dc{long} {name} > disk.img\nIf it only looks so, {hint}."
            );
            return Err(opening.unsupported(&what).advise(advice));
        }
        Some(Flaw::Cut) => Some(format!(
            "the {kind} stream is cut short after {stopped_at} bytes"
        )),
        Some(Flaw::Corrupt(why)) => Some(format!(
            "the {kind} stream is damaged before byte {stopped_at} ({why})"
        )),
        Some(Flaw::Trailing) => Some(format!(
            "what follows the {kind} stream at byte {stopped_at} is no part of it"
        )),
    };
    if let Some(problem) = problem {
        if len == 0 {
            return Err(opening.damaged(kind, &problem));
        }
        let hint = if matches!(flaw, Some(Flaw::Cut)) {
            String::new()
        } else {
            format!("; {}", opening.raw_hint())
        };
        opening
            .problems
            .push(format!("{problem}; it gave {}{hint}", text::size(len)));
    }
    if matches!(flaw, Some(Flaw::Corrupt(_))) {
        image = Marked::doubting(
            &image,
            "the compressed image is damaged at an unknown place",
        );
    }
    let suspicion = flaw.map(|flaw| match flaw {
        Flaw::Trailing if stopped_at < file.len() / 2 => Suspicion::ShortStream,
        _ => Suspicion::FlawedStream,
    });
    let facts = Vec::from_iter((members > 1).then(|| ("members", members.to_string())));
    Ok(Some(Unwrapped {
        suspicion,
        ..Unwrapped::new(kind, image, facts)
    }))
}

/// Where the zeros start that the file ends with, or its length if they are few. A download or a copy that stopped
/// leaves such an end if its room was set aside first.
fn filling_start(file: &Image) -> u64 {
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
    if file.len() - end >= LEAST_FILLING {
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
enum Flaw {
    Cut,
    Corrupt(String),
    Trailing,
    /// It asks for more memory than is allowed.
    Greedy,
}

impl From<io::Error> for Flaw {
    fn from(cause: io::Error) -> Self {
        match cause.kind() {
            io::ErrorKind::UnexpectedEof => Self::Cut,
            io::ErrorKind::OutOfMemory => Self::Greedy,
            _ if cause.to_string().contains("too much memory") => Self::Greedy,
            _ => Self::Corrupt(cause.to_string()),
        }
    }
}

struct Job<'a> {
    kind: &'static str,
    input: BufReader<Input<'a>>,
    output: Spool,
    buffer: Vec<u8>,
    /// See [`filling_start`].
    filling: u64,
    /// How many bytes had been unpacked before any of the filling was read.
    before_filling: u64,
}

impl Job<'_> {
    /// Unpacks members until the input, its soundness or the room for them ends, and counts them.
    fn run(&mut self, opening: &mut Opening) -> Result<(u64, Option<Flaw>)> {
        let (file, mut members) = (self.input.get_ref().file, 0);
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
                _ => Box::new(zstd::Decoder::with_context(input, &mut zstd_context).single_frame()),
            };
            loop {
                match decoder.read(&mut self.buffer) {
                    Ok(0) => break,
                    Ok(count) => {
                        opening.charge(count as u64)?;
                        unpacked += count as u64;
                        if consumed.get() <= self.filling {
                            self.before_filling = unpacked;
                        }
                        if !self.output.append(&self.buffer[..count]) {
                            return Ok((members, None));
                        }
                    }
                    Err(cause) => return Ok((members, Some(cause.into()))),
                }
                opening.progress.advance(0)?;
            }
            drop(decoder);
            skip_padding(&mut self.input);
            match position(&self.input) {
                end if end >= file.len() => return Ok((members, None)),
                next if kind_at(file, next) == Some(self.kind) => {}
                _ => return Ok((members, Some(Flaw::Trailing))),
            }
        }
    }
}

fn position(input: &BufReader<Input>) -> u64 {
    input.get_ref().position - input.buffer().len() as u64
}

/// Lets the job see how far a decoder has read, while that decoder holds the input.
struct Counted<'a, 'b> {
    input: &'a mut BufReader<Input<'b>>,
    consumed: &'a Cell<u64>,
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

/// Feeds the decoder by hand, because the crate's own reader gives nothing of a chunk that is cut short.
struct XzMember<R> {
    input: R,
    stream: XzStream,
    has_ended: bool,
}

impl<R> XzMember<R> {
    fn new(input: R) -> Self {
        let limit_kib = (1 << (WINDOW_LOG - 10)) + 4096;
        Self {
            input,
            stream: XzStream::new_mem_limit(false, limit_kib),
            has_ended: false,
        }
    }
}

impl<R: BufRead> Read for XzMember<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while !self.has_ended {
            let step = self
                .stream
                .process(self.input.fill_buf()?, buffer, Action::Run)?;
            self.input.consume(step.bytes_consumed);
            self.has_ended = step.status == Status::StreamEnd;
            if step.bytes_produced > 0 {
                return Ok(step.bytes_produced);
            }
            if step.bytes_consumed == 0 && !self.has_ended {
                return Err(io::ErrorKind::UnexpectedEof.into());
            }
        }
        Ok(0)
    }
}
