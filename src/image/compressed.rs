//! gzip, xz and zstd. None allows reading at an offset, so the stream is unpacked into a sparse temporary file.

use super::Image;
use super::container::{Opening, Unwrapped};
use super::marked::Marked;
use super::spool::Spool;
use crate::base::{Error, Progress, Result, text};
use lzma_rust2::{Action, Status, XzStream, xz_uncompressed_size};
use std::io::{self, BufRead, BufReader, Read, Seek, SeekFrom};

pub const GZIP: &str = "gzip";
const XZ: &str = "xz";
const ZSTD: &str = "zstd";

/// The most history that a stream may ask its decoder to keep, as a power of two: 256 MiB.
const WINDOW_LOG: u32 = 28;
const BUFFER_LEN: usize = 256 << 10;

fn kind_at(file: &Image, offset: u64) -> Option<&'static str> {
    match file.read_or_zeros(offset, 6)[..] {
        [0x1f, 0x8b, 8, ..] => Some(GZIP),
        [0xfd, b'7', b'z', b'X', b'Z', 0] => Some(XZ),
        [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => Some(ZSTD),
        _ => None,
    }
}

pub fn open(file: &Image, opening: &mut Opening) -> Result<Option<Unwrapped>> {
    let Some(kind) = kind_at(file, 0) else { return Ok(None) };
    // Only xz states its whole size. What it states is not relied on: it only spares the wait for a refusal.
    if kind == XZ
        && let Ok(stated) = xz_uncompressed_size(Input { file, position: 0, progress: Progress::default() })
    {
        opening.check_room(stated)?;
    }
    opening.progress.begin("unpacking", file.len());
    let input = BufReader::with_capacity(BUFFER_LEN, Input { file, position: 0, progress: opening.progress.clone() });
    let mut job = Job { kind, input, output: Spool::new().map_err(no_room)?, buffer: vec![0; BUFFER_LEN] };
    let (members, flaw) = job.run(opening)?;
    let (stopped_at, mut image) = (position(&job.input), job.output.finish().map_err(no_room)?);
    let len = image.len();
    let problem = match &flaw {
        None => None,
        Some(Flaw::Greedy) => {
            let what = format!("a {kind} stream that needs over {} of memory", text::size(1 << WINDOW_LOG));
            let (long, name) = (if kind == ZSTD { " --long=31" } else { "" }, opening.quoted_name());
            return Err(opening.unsupported(&what).advise(format!("Unpack it: {kind} -dc{long} {name} > disk.img")));
        }
        Some(Flaw::Cut) => Some(format!("the {kind} stream is cut short after {stopped_at} bytes")),
        Some(Flaw::Corrupt(why)) => Some(format!("the {kind} stream is damaged before byte {stopped_at} ({why})")),
        Some(Flaw::Trailing) => Some(format!("what follows the {kind} stream at byte {stopped_at} is no part of it")),
    };
    if let Some(problem) = problem {
        if len == 0 {
            return Err(opening.damaged(kind, &problem));
        }
        opening.problems.push(format!("{problem}; it gave {}", text::size(len)));
    }
    let doubt = matches!(flaw, Some(Flaw::Corrupt(_))).then_some("the compressed image is damaged at an unknown place");
    if let Some(why) = doubt.or(file.doubt()) {
        image = Marked::doubting(&image, why);
    }
    let facts = Vec::from_iter((members > 1).then(|| ("members", members.to_string())));
    Ok(Some(Unwrapped { kind, image, facts }))
}

fn no_room(cause: io::Error) -> Error {
    Error::io("unpack into", &std::env::temp_dir(), cause).advise("Set TMPDIR to a folder with more room.")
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
}

impl Job<'_> {
    /// Unpacks members until the input, its soundness or the room for them ends, and counts them.
    fn run(&mut self, opening: &mut Opening) -> Result<(u64, Option<Flaw>)> {
        let (file, mut members) = (self.input.get_ref().file, 0);
        let mut zstd_context = zstd::zstd_safe::DCtx::create();
        // Should this fail, zstd's own limit holds, which is lower.
        let _ = zstd_context.set_parameter(zstd::zstd_safe::DParameter::WindowLogMax(WINDOW_LOG));
        loop {
            members += 1;
            let mut decoder: Box<dyn Read> = match self.kind {
                GZIP => Box::new(flate2::bufread::GzDecoder::new(&mut self.input)),
                XZ => Box::new(XzMember::new(&mut self.input)),
                _ => Box::new(zstd::Decoder::with_context(&mut self.input, &mut zstd_context).single_frame()),
            };
            loop {
                match decoder.read(&mut self.buffer) {
                    Ok(0) => break,
                    Ok(count) => {
                        opening.charge(count as u64)?;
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

/// Tapes and `dd conv=sync` fill up with zeros, and xz allows them between its streams.
fn skip_padding(input: &mut impl BufRead) {
    while let Ok(bytes @ [0, ..]) = input.fill_buf() {
        let zeros = bytes.iter().position(|&byte| byte != 0).unwrap_or(bytes.len());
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
        let count = gaps.first().map_or(buffer.len() as u64, |gap| gap.span.start - self.position);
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
        Self { input, stream: XzStream::new_mem_limit(false, limit_kib), has_ended: false }
    }
}

impl<R: BufRead> Read for XzMember<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while !self.has_ended {
            let step = self.stream.process(self.input.fill_buf()?, buffer, Action::Run)?;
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
