//! Looks in a deleted file's own bytes for what the journal cannot show.
//!
//! The journal holds no trace of a file that was written and deleted within one transaction, of data that was still in
//! memory when its file was deleted, or of a discard. But the kernel writes whole blocks, and fills a file's last block
//! with zeros. So another file that was written over this one either covers this one's end, and leaves data behind it,
//! or ends inside it, and leaves a block that ends in zeros. Bytes that never reached the disk read as zeros too.

use crate::base::{Runs, Span};
use crate::formats::ext::mapping::Storage;
use crate::formats::ext::volume::Ext;
use crate::formats::shared::table::is_zeros;
use crate::model::{Content, Node, NodeKind, Role, Stored};

/// How many bytes of deleted files are read through. Of files beyond that, only the edges are read.
const BYTES_SEARCHED: u64 = 256 << 20;
/// A multiple of every block size.
const BYTES_PER_READ: u64 = 256 << 10;
/// Fewer zeros than this in a row are common in any data.
const ZERO_RUN: usize = 8;

pub struct Remains<'a> {
    ext: &'a Ext,
    bytes_left: u64,
}

impl<'a> Remains<'a> {
    pub fn new(ext: &'a Ext) -> Self {
        Self {
            ext,
            bytes_left: BYTES_SEARCHED,
        }
    }

    /// Says why the bytes do not look like the file's own, if they do not, or why they cannot tell. A file
    /// `is_exposed` if blocks near it were allocated or freed after it was deleted.
    pub fn suspicion(
        &mut self,
        node: &Node,
        content: &Content,
        is_exposed: bool,
    ) -> Option<&'static str> {
        if node.kind != NodeKind::File || Storage::of(node) != Storage::Pointers {
            return None;
        }
        let sources = content.sources_of(Span::new(0, content.len()));
        if self.has_data_past_end(*sources.last()?) {
            return Some(
                "its last block holds data past its end, so something else may have been written there",
            );
        }
        if sources.iter().any(|&source| self.starts_with_zeros(source)) {
            return Some("a piece of it starts with zeros, so its blocks may have been discarded");
        }
        if is_exposed && !self.would_show_overwriting(content) {
            return Some(
                "blocks near it changed hands after its deletion, and its layout would hide an overwrite",
            );
        }
        self.bytes_left = self.bytes_left.checked_sub(content.stored_len())?;
        let why = "a block of it ends in zeros, unlike the rest, so it may have been overwritten or never written out";
        self.has_stray_padding(&sources).then_some(why)
    }

    /// Another file could cover a piece from end to end and leave no sign, unless padding follows that piece. So all
    /// that is read from the file's own blocks must be one run, which only its own pointers interrupt.
    fn would_show_overwriting(&self, content: &Content) -> bool {
        let in_place = content
            .extents
            .iter()
            .filter(|extent| matches!(extent.stored, Stored::Data(_)));
        let sources: Vec<_> = in_place.filter_map(|extent| extent.source()).collect();
        let Some(last) = sources.last() else {
            return true;
        };
        let block_size = self.ext.geometry.block_size;
        let pointers = content
            .block_runs
            .iter()
            .filter(|held| held.role == Role::Pointers);
        let pointers: Runs = pointers.map(|held| held.blocks.clone()).collect();
        let is_one_run = sources.windows(2).all(|pair| {
            let between = pair[0].end() / block_size..pair[1].start / block_size;
            between.start <= between.end
                && pointers.count_within(between.clone()) == between.end - between.start
        });
        is_one_run && !last.end().is_multiple_of(block_size)
    }

    fn has_data_past_end(&self, last: Span) -> bool {
        let block_end = last.end().next_multiple_of(self.ext.geometry.block_size);
        !is_zeros(&self.read(Span::between(last.end(), block_end)))
    }

    /// A discard takes whole runs of free blocks, so it takes the first block of a piece along with the others.
    fn starts_with_zeros(&self, source: Span) -> bool {
        let is_blank =
            |len: u64| is_zeros(&self.read(Span::new(source.start, len.min(source.len))));
        is_blank(ZERO_RUN as u64) && is_blank(self.ext.geometry.block_size)
    }

    /// Whether runs of zeros occur at the ends of blocks and nowhere else. In a file that has them elsewhere too, as
    /// programs and databases do, they mean nothing.
    fn has_stray_padding(&self, sources: &[Span]) -> bool {
        let mut is_padded = false;
        for source in sources {
            for start in (source.start..source.end()).step_by(BYTES_PER_READ as usize) {
                let bytes = self.read(Span::new(start, BYTES_PER_READ.min(source.end() - start)));
                for block in bytes.chunks(self.ext.geometry.block_size as usize) {
                    let data_len = block
                        .iter()
                        .rposition(|&byte| byte != 0)
                        .map_or(0, |last| last + 1);
                    let (words, _) = block[..data_len].as_chunks::<ZERO_RUN>();
                    if words.iter().any(|&word| u64::from_ne_bytes(word) == 0) {
                        return false;
                    }
                    is_padded |= block.len() - data_len >= ZERO_RUN;
                }
            }
        }
        is_padded
    }

    fn read(&self, span: Span) -> Vec<u8> {
        self.ext.image.read_or_zeros(span.start, span.len as usize)
    }
}
