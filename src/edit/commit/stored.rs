//! Reads a locked image afresh, with no detection: an edit may have made it look like anything.

use super::host::RealHost;
use super::lock::Lock;
use super::rewrite::write_sparsely;
use crate::base::{Error, Progress, Result};
use crate::image::{FileSource, Image};
use flate2::read::MultiGzDecoder;
use std::fs::File;
use std::io::{self, Read};

const CHUNK: u64 = 1 << 20;

/// The file's own bytes.
pub fn file(lock: &Lock) -> Result<Image> {
    File::open(lock.path())
        .and_then(image_of)
        .map_err(|cause| Error::io("read", lock.path(), cause))
}

/// The disk in the file. Of a gzip stream, no more than a chunk past `expected_len` is unpacked.
pub fn disk(lock: &Lock, is_gzip: bool, expected_len: u64, progress: &Progress) -> Result<Image> {
    if !is_gzip {
        return file(lock);
    }
    progress.begin("unpacking", expected_len);
    let failed = |cause| Error::io("unpack", lock.path(), cause);
    let mut stream = MultiGzDecoder::new(File::open(lock.path()).map_err(failed)?);
    let (unpacked, mut len, mut chunk) = (tempfile::tempfile().map_err(failed)?, 0, Vec::new());
    while len <= expected_len
        && (&mut stream)
            .take(CHUNK)
            .read_to_end(&mut chunk)
            .map_err(failed)?
            > 0
    {
        write_sparsely(&RealHost, &unpacked, len, &chunk).map_err(failed)?;
        len += chunk.len() as u64;
        progress.advance(chunk.len() as u64)?;
        chunk.clear();
    }
    unpacked
        .set_len(len)
        .and_then(|()| image_of(unpacked))
        .map_err(failed)
}

fn image_of(file: File) -> io::Result<Image> {
    FileSource::new(file).map(Image::new)
}
