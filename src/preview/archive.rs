//! Lists the files of a zip or tar archive, and unpacks the start of a gzip stream (RFC 1952).

use super::guard::{Deadline, TIME_LIMIT, guarded};
use crate::base::{Error, ErrorKind, Progress, Result, text};
use crate::image::{Image, archive_kind, list_members};
use flate2::read::MultiGzDecoder;
use std::io::{self, Read};
use std::ops::ControlFlow;

/// The signature, and the only method of compression that there is.
const GZIP_START: &[u8] = b"\x1f\x8b\x08";
/// A listing ends when its names take this many bytes, with [`BYTES_PER_MEMBER`] for each.
const LONGEST_LISTING: usize = 16 << 20;
const BYTES_PER_MEMBER: usize = 64;
/// How many bytes are unpacked between two looks at the clock.
const STEP: u64 = 256 << 10;

/// The regular files of an archive, in the order in which it has them.
#[derive(Debug)]
pub struct Listing {
    /// `zip` or `tar`.
    pub format: &'static str,
    /// Each file's path as it is stored, and its size when unpacked.
    pub members: Vec<(Vec<u8>, u64)>,
    /// Why there may be more files than these, as a clause.
    pub damage: Option<String>,
}

/// The first bytes that a gzip stream unpacks to.
#[derive(Debug)]
pub struct Unpacked {
    pub bytes: Vec<u8>,
    /// Whether they end only because no more were asked for.
    pub has_more: bool,
    /// Why they end early, or may be wrong, as a clause.
    pub damage: Option<String>,
}

/// Whether the file is a zip or tar archive.
pub fn is_archive(file: &Image) -> bool {
    archive_kind(file).is_some()
}

/// Whether a file that starts with these bytes is a gzip stream.
pub fn is_gzip(start: &[u8]) -> bool {
    start.starts_with(GZIP_START)
}

/// Lists a zip or tar archive. One that is cut short gives the files that are left.
pub fn list_archive(file: &Image, progress: &Progress) -> Result<Listing> {
    let Some(format) = archive_kind(file) else {
        let why = "it is no zip or tar archive";
        return Err(Error::new(ErrorKind::Unsupported, why));
    };
    let file = file.clone();
    let watched = progress.clone();
    guarded(TIME_LIMIT, progress, move |deadline| {
        let mut members = Vec::new();
        let mut room = LONGEST_LISTING;
        let mut is_stopped = false;
        let damage = list_members(&file, &watched, &mut |name, len| {
            room = room.saturating_sub(name.len() + BYTES_PER_MEMBER);
            is_stopped = room == 0 || deadline.has_passed();
            if is_stopped {
                return ControlFlow::Break(());
            }
            members.push((name, len));
            ControlFlow::Continue(())
        });
        let stopped = is_stopped.then(|| "only its first files are listed".into());
        Ok(Listing {
            format,
            members,
            damage: stopped.or(damage),
        })
    })
}

/// Unpacks up to `limit` bytes. It stops at the first lost byte of the file.
pub fn unpack_gzip(file: &Image, limit: usize, progress: &Progress) -> Result<Unpacked> {
    let file = file.clone();
    guarded(TIME_LIMIT, progress, move |deadline| {
        let mut decoder = MultiGzDecoder::new(UntilLoss {
            file,
            position: 0,
            deadline,
        });
        let mut bytes = Vec::new();
        let mut damage = None;
        while bytes.len() <= limit && damage.is_none() {
            match decoder.by_ref().take(STEP).read_to_end(&mut bytes) {
                Ok(0) => break,
                Ok(_) => {}
                Err(error) => damage = Some(explain(&error, bytes.len())),
            }
        }
        let has_more = bytes.len() > limit;
        bytes.truncate(limit);
        Ok(Unpacked {
            bytes,
            has_more,
            damage,
        })
    })
}

fn explain(error: &io::Error, unpacked: usize) -> String {
    let unpacked = text::size(unpacked as u64);
    match error.kind() {
        io::ErrorKind::UnexpectedEof => format!("it is cut short after {unpacked}"),
        io::ErrorKind::TimedOut => format!("only {unpacked} was unpacked in time"),
        _ => format!("it is damaged, so the {unpacked} that it gave may be wrong"),
    }
}

/// Reads a file as if it ended at its first lost byte.
struct UntilLoss<'a> {
    file: Image,
    position: u64,
    deadline: &'a Deadline,
}

impl Read for UntilLoss<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.deadline.has_passed() {
            return Err(io::ErrorKind::TimedOut.into());
        }
        let gaps = self.file.read_at(self.position, buffer);
        let first_gap = gaps.first().map(|gap| gap.span.start - self.position);
        let len = first_gap.unwrap_or(buffer.len() as u64);
        self.position += len;
        Ok(len as usize)
    }
}
