//! Reads a locked image afresh, as it is on disk now.
//!
//! Nothing is detected here: an edit may have made a raw image look like any container.

use super::host::RealHost;
use super::lock::Lock;
use super::rewrite::write_sparsely;
use crate::base::{Error, Progress, Result};
use crate::image::{FileSource, Image};
use flate2::read::MultiGzDecoder;
use std::fs::File;
use std::io::{self, Read};

/// How much of a gzip stream is unpacked at a time.
const CHUNK_LEN: u64 = 1 << 20;

/// The file's own bytes.
pub fn file(lock: &Lock) -> Result<Image> {
    File::open(lock.path())
        .and_then(image_of)
        .map_err(|cause| Error::io("read", lock.path(), cause))
}

/// The disk in the file.
///
/// A gzip stream is unpacked to a temporary file, and no further than a chunk past `expected_len`.
/// That is enough to tell that it is too long.
pub fn disk(lock: &Lock, is_gzip: bool, expected_len: u64, progress: &Progress) -> Result<Image> {
    if !is_gzip {
        return file(lock);
    }
    progress.begin("unpacking", expected_len);
    let failed = |cause| Error::io("unpack", lock.path(), cause);
    let mut stream = MultiGzDecoder::new(File::open(lock.path()).map_err(failed)?);
    let unpacked = tempfile::tempfile().map_err(failed)?;
    let mut len = 0;
    let mut chunk = Vec::new();
    while len <= expected_len {
        let mut next_chunk = stream.by_ref().take(CHUNK_LEN);
        next_chunk.read_to_end(&mut chunk).map_err(failed)?;
        if chunk.is_empty() {
            break;
        }
        write_sparsely(&RealHost, &unpacked, len, &chunk).map_err(failed)?;
        len += chunk.len() as u64;
        progress.advance(chunk.len() as u64)?;
        chunk.clear();
    }
    unpacked.set_len(len).map_err(failed)?;
    image_of(unpacked).map_err(failed)
}

fn image_of(file: File) -> io::Result<Image> {
    FileSource::new(file).map(Image::new)
}
