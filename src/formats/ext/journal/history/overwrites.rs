//! Looks in a deleted file's own bytes for what the journal cannot show.
//!
//! The journal holds no trace of a file that was written and deleted within one transaction, of
//! data that was still in memory when its file was deleted, or of a discard. But the kernel writes
//! whole blocks, and fills the slack of a file's last block with zeros. So another file that was
//! written over this one either covers this one's end, and leaves data in its slack, or ends inside
//! it, and leaves a block that ends in zeros. Bytes that never reached the disk read as zeros too.

use crate::base::{Runs, Span};
use crate::formats::ext::mapping::Storage;
use crate::formats::ext::volume::Ext;
use crate::formats::shared::table::is_zeros;
use crate::model::{Content, Node, NodeKind, Role, Stored};

/// How many bytes of deleted files are read through. A file that does not fit in what is left has
/// only its edges read, and is doubted.
const MAX_BYTES_SEARCHED: u64 = 256 << 20;
/// A multiple of every block size.
const BYTES_PER_READ: u64 = 256 << 10;
/// Fewer zeros than this in a row are common in any data.
const ZERO_RUN: usize = 8;

const DATA_IN_SLACK: &str =
    "its last block holds data past its end, so something else may have been written there";
const STARTS_WITH_ZEROS: &str =
    "a piece of it starts with zeros, so its blocks may have been discarded";
const CANNOT_TELL: &str =
    "blocks near it changed hands after its deletion, and its layout would hide an overwrite";
const STRAY_PADDING: &str = "a block of it ends in zeros, unlike the rest, \
                             so it may have been overwritten or never written out";
const NOT_CHECKED: &str = "it was not checked for overwrites, \
                           since only 256 MiB of deleted files are read for that";

/// Examines deleted files one after another, within one limit on the bytes read.
pub struct OverwriteCheck<'a> {
    ext: &'a Ext,
    bytes_left: u64,
}

impl<'a> OverwriteCheck<'a> {
    pub fn new(ext: &'a Ext) -> Self {
        Self {
            ext,
            bytes_left: MAX_BYTES_SEARCHED,
        }
    }

    /// Says why the bytes do not look like the file's own, if they do not, or why they cannot tell.
    /// `has_later_activity` says whether blocks near the file were allocated or freed after it was
    /// deleted.
    pub fn doubt(
        &mut self,
        node: &Node,
        content: &Content,
        has_later_activity: bool,
    ) -> Option<&'static str> {
        if node.kind != NodeKind::File || Storage::of(node) != Storage::Pointers {
            return None;
        }
        let sources = content.sources_of(Span::new(0, content.len()));
        if self.has_data_in_slack(*sources.last()?) {
            return Some(DATA_IN_SLACK);
        }
        if sources.iter().any(|&source| self.starts_with_zeros(source)) {
            return Some(STARTS_WITH_ZEROS);
        }
        if has_later_activity && !self.would_show_overwriting(content) {
            return Some(CANNOT_TELL);
        }
        let Some(bytes_left) = self.bytes_left.checked_sub(content.stored_len()) else {
            return Some(NOT_CHECKED);
        };
        self.bytes_left = bytes_left;
        self.has_stray_padding(&sources).then_some(STRAY_PADDING)
    }

    /// Whether a file that was written over this one would have left a sign.
    ///
    /// It could cover a run from end to end and leave none, unless slack follows that run. So all
    /// that is read from this file's own blocks must be one run, which only its own blocks of
    /// pointers interrupt, and which ends inside a block.
    fn would_show_overwriting(&self, content: &Content) -> bool {
        let sources: Vec<_> = content
            .extents
            .iter()
            .filter(|extent| matches!(extent.stored, Stored::Data(_)))
            .filter_map(|extent| extent.source())
            .collect();
        let Some(last) = sources.last() else {
            // All its data is read from the journal.
            return true;
        };
        let block_size = self.ext.geometry.block_size;
        let pointers: Runs = content
            .block_runs
            .iter()
            .filter(|run| run.role == Role::Pointers)
            .map(|run| run.blocks.clone())
            .collect();
        let is_one_run = sources.windows(2).all(|pair| {
            let start = pair[0].end() / block_size;
            let end = pair[1].start / block_size;
            start <= end && pointers.count_within(start..end) == end - start
        });
        is_one_run && !last.end().is_multiple_of(block_size)
    }

    /// Whether anything but zeros follows the file's `last` bytes in their block.
    fn has_data_in_slack(&self, last: Span) -> bool {
        let block_end = last.end().next_multiple_of(self.ext.geometry.block_size);
        let slack = self.read(Span::between(last.end(), block_end));
        !is_zeros(&slack)
    }

    /// Whether a run's first block is all zeros. A discard takes whole runs of free blocks, so it
    /// takes that block along with the others.
    fn starts_with_zeros(&self, source: Span) -> bool {
        let has_zeros = |len: u64| {
            let start = Span::new(source.start, len.min(source.len));
            is_zeros(&self.read(start))
        };
        // The short read rules out nearly every file.
        has_zeros(ZERO_RUN as u64) && has_zeros(self.ext.geometry.block_size)
    }

    /// Whether runs of zeros occur at the ends of blocks and nowhere else. In a file that has them
    /// elsewhere too, as programs and databases do, they mean nothing.
    fn has_stray_padding(&self, sources: &[Span]) -> bool {
        let mut is_padded = false;
        for source in sources {
            for start in (source.start..source.end()).step_by(BYTES_PER_READ as usize) {
                let len = BYTES_PER_READ.min(source.end() - start);
                let bytes = self.read(Span::new(start, len));
                for block in bytes.chunks(self.ext.geometry.block_size as usize) {
                    let data = without_trailing_zeros(block);
                    if has_zero_word(data) {
                        return false;
                    }
                    is_padded |= block.len() - data.len() >= ZERO_RUN;
                }
            }
        }
        is_padded
    }

    fn read(&self, span: Span) -> Vec<u8> {
        self.ext.image.read_or_zeros(span.start, span.len as usize)
    }
}

fn without_trailing_zeros(bytes: &[u8]) -> &[u8] {
    let last = bytes.iter().rposition(|&byte| byte != 0);
    &bytes[..last.map_or(0, |last| last + 1)]
}

/// Whether `bytes` has [`ZERO_RUN`] zeros at a multiple of that length.
fn has_zero_word(bytes: &[u8]) -> bool {
    let (words, _) = bytes.as_chunks::<ZERO_RUN>();
    words.iter().any(|&word| u64::from_ne_bytes(word) == 0)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::formats::ext::fields::SUPERBLOCK;
    use crate::formats::ext::geometry::ExtGeometry;
    use crate::image::Image;
    use crate::model::{NodeState, Volume};
    use crate::testing::image_bytes;

    const BLOCK: u64 = 4096;

    #[test]
    fn a_file_past_the_read_limit_is_doubted() {
        // Two blocks of text, which show no sign of an overwrite.
        let mut bytes = image_bytes("ext4");
        let start = bytes.len() as u64;
        bytes.extend([b'x'; 2 * BLOCK as usize]);
        let large = Content::of_spans([Span::new(start, 2 * BLOCK)]);
        let small = Content::of_spans([Span::new(start, BLOCK)]);

        let image = Image::new(bytes);
        let geometry = ExtGeometry::read(&image, SUPERBLOCK.start).unwrap();
        let ext = Ext::new(image, geometry);
        let mut file = None;
        ext.scan_nodes(1..100, &mut |node| {
            let is_live_file = node.state == NodeState::Live && node.kind == NodeKind::File;
            if is_live_file && Storage::of(node) == Storage::Pointers {
                file = Some(node.clone());
            }
        });
        let file = file.unwrap();

        let mut check = OverwriteCheck {
            ext: &ext,
            bytes_left: 3 * BLOCK,
        };
        assert_eq!(check.doubt(&file, &large, false), None);
        assert_eq!(check.doubt(&file, &large, false), Some(NOT_CHECKED));
        assert_eq!(check.doubt(&file, &small, false), None);
        assert_eq!(check.doubt(&file, &small, false), Some(NOT_CHECKED));
    }
}
