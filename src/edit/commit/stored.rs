//! Reads a locked image afresh, with no detection: an edit may have made it look like anything.

use super::host::RealHost;
use super::lock::Lock;
use super::rewrite::write_sparsely;
use crate::base::{Error, Progress, Result, Span};
use crate::image::{Gap, GapCause, Image, Source};
use flate2::read::MultiGzDecoder;
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};

const CHUNK: u64 = 1 << 20;

/// The file's own bytes.
pub fn file(lock: &Lock) -> Result<Image> {
    File::open(lock.path()).and_then(image_of).map_err(|cause| Error::io("read", lock.path(), cause))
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
    while len <= expected_len && (&mut stream).take(CHUNK).read_to_end(&mut chunk).map_err(failed)? > 0 {
        write_sparsely(&RealHost, &unpacked, len, &chunk).map_err(failed)?;
        len += chunk.len() as u64;
        progress.advance(chunk.len() as u64)?;
        chunk.clear();
    }
    unpacked.set_len(len).and_then(|()| image_of(unpacked)).map_err(failed)
}

fn image_of(mut file: File) -> io::Result<Image> {
    let len = file.seek(SeekFrom::End(0))?;
    Ok(Image::new(Plain(file, len)))
}

struct Plain(File, u64);

impl Source for Plain {
    fn len(&self) -> u64 {
        self.1
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> Vec<Gap> {
        let mut file = &self.0;
        if file.seek(SeekFrom::Start(offset)).and_then(|_| file.read_exact(buffer)).is_ok() {
            return Vec::new();
        }
        buffer.fill(0);
        vec![Gap { span: Span::new(offset, buffer.len() as u64), cause: GapCause::ReadError }]
    }
}
