//! Makes the bytes of a directory's stream of entries: afresh, or by changing an old one.

use super::directory::{self, HEAD_LEN, Part, StreamEntry};
use super::fields::{FILE_TYPE_SHIFT, entry};
use super::geometry::Cfs2Geometry;
use crate::image::Image;
use crate::model::{Child, Content};
use std::collections::HashMap;

/// A stream that holds `entries` and nothing else.
pub fn build(geometry: Cfs2Geometry, entries: &[Child]) -> Vec<u8> {
    let mut stream = Stream::new(geometry);
    for child in entries {
        stream.append(child);
    }
    stream.bytes
}

/// The `old` stream, changed as little as possible to hold `entries`, so that the names of removed
/// ones can still be recovered. `None` if the old stream is damaged.
pub fn update(
    image: &Image,
    geometry: Cfs2Geometry,
    old: &Content,
    entries: &[Child],
) -> Option<Vec<u8>> {
    let mut unplaced: HashMap<&[u8], &Child> = entries
        .iter()
        .map(|child| (child.name.as_slice(), child))
        .collect();
    let mut stream = Stream::new(geometry);
    let mut is_sound = old.stored_len() == old.len();
    directory::read(image, geometry, old, |part| match part {
        Part::Entry(entry) => match unplaced.remove(entry.name) {
            Some(child) => stream.copy_kept(&entry, child),
            None => stream.copy_removed(&entry),
        },
        Part::Garbage(_) => is_sound = false,
    });
    for child in entries {
        // A directory that has done without `.` and `..` goes on without them.
        let is_dot = matches!(&child.name[..], b"." | b"..");
        if !is_dot && unplaced.contains_key(child.name.as_slice()) {
            stream.append(child);
        }
    }
    is_sound.then_some(stream.bytes)
}

/// A stream that is being written, from its start.
struct Stream {
    geometry: Cfs2Geometry,
    bytes: Vec<u8>,
    /// Where the last entry that was copied starts, unless it went into another's slack.
    last_copied: Option<usize>,
}

impl Stream {
    fn new(geometry: Cfs2Geometry) -> Self {
        Self {
            geometry,
            bytes: Vec::new(),
            last_copied: None,
        }
    }

    /// Adds a new entry, without slack.
    fn append(&mut self, child: &Child) {
        let start = self.bytes.len();
        self.bytes.resize(start + HEAD_LEN, 0);
        self.bytes.extend(&child.name);
        entry::NAME_LEN.put(&mut self.bytes[start..], child.name.len() as u64);
        self.extend_to_end(start);
        self.put_target(start, child);
    }

    /// Copies an old entry whose name stays, and points it at `child`.
    fn copy_kept(&mut self, old: &StreamEntry, child: &Child) {
        let start = self.copy(old);
        self.put_target(start, child);
        self.last_copied = Some(start);
    }

    /// Copies an old entry into the slack of the one before it. If there is none, or it would
    /// grow too long, the old entry stays and loses its name's length.
    fn copy_removed(&mut self, old: &StreamEntry) {
        let start = self.copy(old);
        if let Some(previous) = self.last_copied
            && (self.bytes.len() - previous) as u64 <= entry::ENT_LEN.max()
        {
            self.extend_to_end(previous);
        } else {
            entry::NAME_LEN.put(&mut self.bytes[start..], 0);
            self.last_copied = Some(start);
        }
    }

    /// Adds an old entry with its slack, and gives its new start.
    fn copy(&mut self, old: &StreamEntry) -> usize {
        let start = self.bytes.len();
        self.bytes.extend(old.bytes);
        // The last entry's stated length may have reached past the end of the old stream.
        self.extend_to_end(start);
        start
    }

    /// Makes the entry at `start` reach to the end of the stream so far.
    fn extend_to_end(&mut self, start: usize) {
        let bytes = &mut self.bytes[start..];
        let len = bytes.len() as u64;
        self.geometry.field(entry::ENT_LEN).put(bytes, len);
    }

    fn put_target(&mut self, start: usize, child: &Child) {
        let head = &mut self.bytes[start..];
        self.geometry.field(entry::INODE).put(head, child.node.0);
        entry::FILE_TYPE.put(head, child.kind.mode_bits() >> FILE_TYPE_SHIFT);
    }
}
