//! Indexes: the B-trees that hold a directory's names, and some of the volume's own tables.
//!
//! The top node is in the `$INDEX_ROOT` attribute, and the others are blocks of the
//! `$INDEX_ALLOCATION` of the same name. Every node holds entries, leaf or not. See "NTFS
//! Documentation", concepts "B*Trees" and "Index Record".

use super::attribute::{ALIGNMENT, Attribute};
use super::fields::{INDEX_MAGIC, TORN_MAGIC, entry_flag};
use super::fields::{index_block, index_entry, index_node, index_root};
use super::fixup::{self, Place, STRIDE};
use super::mft::Mft;
use crate::base::Span;
use crate::model::{Content, ContentReader, NodeId, Problem, Report};
use crate::record::{Field, Kind};
use std::collections::HashSet;
use std::ops::Range;

/// The name of the index that a directory is.
pub const DIRECTORY_INDEX: &str = "$I30";
/// Where the node starts in the value of an index root, and in an index block.
pub const NODE_IN_ROOT: usize = 16;
pub const NODE_IN_BLOCK: usize = index_block::VCN.end();
const NODE_HEADER_LEN: usize = 16;
pub const ENTRY_HEADER_LEN: usize = 16;
/// What every known formatter writes, for where the root's word cannot be had.
const USUAL_BLOCK_SIZE: u64 = 4096;
const LARGEST_BLOCK_SIZE: u64 = 64 << 10;
/// How many blocks in a row may be no index blocks, before the rest of a run is passed over.
const MOST_BLANK_BLOCKS: usize = 16;

/// One node of an index.
pub struct IndexNode<'a> {
    /// The structure that holds it, with its fix-ups applied, and where that is.
    pub bytes: &'a [u8],
    pub place: &'a Place,
    /// The part of `bytes` from its header to the end of its room.
    pub range: Range<usize>,
}

/// An entry that lies within its node.
#[derive(Clone, Copy)]
pub struct IndexEntry<'a> {
    /// Where it starts in [`IndexNode::bytes`].
    pub position: usize,
    pub bytes: &'a [u8],
}

impl<'a> IndexEntry<'a> {
    fn has_flag(self, flag: u64) -> bool {
        index_entry::FLAGS.get(self.bytes) & flag != 0
    }

    /// Whether it only ends the node, and has no key.
    pub fn is_last(self) -> bool {
        self.has_flag(entry_flag::LAST)
    }

    /// As much of the key as the entry has room for.
    pub fn key(self) -> &'a [u8] {
        let rest = &self.bytes[ENTRY_HEADER_LEN..];
        &rest[..rest
            .len()
            .min(index_entry::KEY_LENGTH.get(self.bytes) as usize)]
    }

    /// The field with the VCN of the block that has the lower keys, if there is one.
    pub fn child_field(self) -> Option<Field> {
        let offset = self.bytes.len() - 8;
        let field = Field::new("CHILD_VCN", offset, 8, Kind::Uint);
        (self.has_flag(entry_flag::HAS_CHILD) && offset >= ENTRY_HEADER_LEN).then_some(field)
    }
}

impl<'a> IndexNode<'a> {
    pub fn of_root(root: Attribute<'a>) -> Option<Self> {
        let value = root.value_range()?;
        let range = root.position + value.start + NODE_IN_ROOT..root.position + value.end;
        (range.len() >= NODE_HEADER_LEN).then_some(Self {
            bytes: &root.record.bytes,
            place: &root.record.place,
            range,
        })
    }

    pub fn of_block(block: &'a IndexBlock) -> Self {
        Self {
            bytes: &block.bytes,
            place: &block.place,
            range: NODE_IN_BLOCK..block.bytes.len(),
        }
    }

    /// The position in `bytes` that a field of the header gives.
    fn position_in(&self, field: Field) -> usize {
        let offset = field.shifted(self.range.start).get(self.bytes) as usize;
        let position = self.range.start.saturating_add(offset.max(NODE_HEADER_LEN));
        position.min(self.range.end)
    }

    /// Where the entries that are in use end.
    pub fn used_end(&self) -> usize {
        self.position_in(index_node::USED_SIZE)
    }

    /// Its entries, up to the last or to one that is malformed.
    pub fn entries(&self) -> impl Iterator<Item = IndexEntry<'a>> + use<'a> {
        let used = &self.bytes[..self.used_end()];
        let entry_at = move |position: usize| {
            let rest = used.get(position..)?;
            let len = index_entry::LENGTH.get(rest) as usize;
            let is_possible = len >= ENTRY_HEADER_LEN && len.is_multiple_of(ALIGNMENT);
            let bytes = rest.get(..len).filter(|_| is_possible)?;
            Some(IndexEntry { position, bytes })
        };
        let first = entry_at(self.position_in(index_node::FIRST_ENTRY));
        std::iter::successors(first, move |entry| {
            entry_at(entry.position + entry.bytes.len()).filter(|_| !entry.is_last())
        })
    }

    /// Where `len` bytes of the node start in the volume.
    pub fn span_at(&self, position: usize, len: usize) -> Span {
        Span::new(self.place.offset_of(position), len as u64)
    }
}

/// An index block whose fix-ups have been applied.
pub struct IndexBlock {
    pub bytes: Vec<u8>,
    pub place: Place,
}

/// The blocks of one index.
pub struct Allocation<'a> {
    mft: &'a Mft,
    content: &'a Content,
    pub block_size: u64,
}

impl<'a> Allocation<'a> {
    /// `content` is the value of the `$INDEX_ALLOCATION` that goes with `root`.
    pub fn new(mft: &'a Mft, root: Option<Attribute>, content: &'a Content) -> Self {
        let value = root.and_then(Attribute::value).unwrap_or_default();
        let stated = index_root::BLOCK_SIZE.get(value);
        let is_possible = (STRIDE as u64..=LARGEST_BLOCK_SIZE).contains(&stated);
        let block_size = if is_possible && stated.is_power_of_two() {
            stated
        } else {
            USUAL_BLOCK_SIZE
        };
        Self {
            mft,
            content,
            block_size,
        }
    }

    /// Where the block with this VCN is in the value. A VCN counts clusters, or 512 bytes if a
    /// cluster is larger than a block.
    pub fn position_of(&self, vcn: u64) -> u64 {
        let cluster_size = self.mft.geometry.cluster_size;
        if cluster_size <= self.block_size {
            vcn.saturating_mul(cluster_size)
        } else {
            vcn.saturating_mul(STRIDE as u64)
        }
    }

    /// Where the volume has the block with this VCN.
    pub fn offset_of(&self, vcn: u64) -> Option<u64> {
        self.content.offset_at(self.position_of(vcn))
    }

    /// The error says why there is no block at this position of the value.
    pub fn block_at(&self, position: u64) -> Result<IndexBlock, &'static str> {
        let span = Span::new(position, self.block_size);
        let place = Place::within(self.content, span).ok_or("is not in the index allocation")?;
        let mut reader = ContentReader::new(&self.mft.image, self.content);
        let mut bytes = reader.read(position, self.block_size as usize);
        if !reader.losses().is_empty() {
            return Err("cannot be read");
        }
        if !bytes.starts_with(INDEX_MAGIC) && !bytes.starts_with(TORN_MAGIC) {
            return Err("has no INDX signature");
        }
        fixup::apply(&mut bytes);
        Ok(IndexBlock { bytes, place })
    }

    /// Every block that the image holds, in use or not, in the order of the value.
    pub fn all_blocks(&self) -> impl Iterator<Item = IndexBlock> + '_ {
        let in_image = Span::new(0, self.mft.image.len());
        let placements = self.content.placements();
        placements
            .filter_map(move |placed| placed.span_under(in_image))
            .flat_map(|span| {
                let first = span.start.div_ceil(self.block_size);
                let end = span.end().div_ceil(self.block_size);
                // Blocks are formatted in order, so all after a few that never were is unused.
                let blocks = (first..end).map(|index| self.block_at(index * self.block_size));
                blocks.scan(0, |missing, block| {
                    *missing = if block.is_ok() { 0 } else { *missing + 1 };
                    (*missing <= MOST_BLANK_BLOCKS).then_some(block.ok())
                })
            })
            .flatten()
    }

    /// Visits each entry with a key that can be reached from `root`, in no particular order.
    pub fn walk(
        &self,
        id: NodeId,
        root: &IndexNode,
        report: &mut Report,
        visit: &mut dyn FnMut(&IndexNode, IndexEntry),
    ) {
        let mut children = Vec::new();
        visit_node(id, root, &mut children, report, visit);
        let mut entered = HashSet::new();
        while let Some((vcn, pointer)) = children.pop() {
            let block = if entered.insert(vcn) {
                self.block_with(vcn)
            } else {
                Err("is reached twice")
            };
            let block = match block {
                Ok(block) => block,
                Err(why) => {
                    let detail = || format!("its index block at VCN {vcn} {why}");
                    report.about(id, Problem::TreeBroken, pointer, detail);
                    continue;
                }
            };
            if fixup::is_torn(&block.bytes) {
                report.about(id, Problem::Checksum, block.place.first, || {
                    format!("its index block at VCN {vcn} is torn: the fix-ups do not match")
                });
            }
            visit_node(
                id,
                &IndexNode::of_block(&block),
                &mut children,
                report,
                visit,
            );
        }
    }

    fn block_with(&self, vcn: u64) -> Result<IndexBlock, &'static str> {
        let block = self.block_at(self.position_of(vcn))?;
        if index_block::VCN.get(&block.bytes) != vcn {
            return Err("gives itself another VCN");
        }
        Ok(block)
    }
}

/// Visits a node's entries, and adds the VCN of each child to `children`, with where that is
/// stated.
fn visit_node(
    id: NodeId,
    node: &IndexNode,
    children: &mut Vec<(u64, Span)>,
    report: &mut Report,
    visit: &mut dyn FnMut(&IndexNode, IndexEntry),
) {
    let mut is_ended = false;
    for entry in node.entries() {
        if let Some(field) = entry.child_field() {
            let pointer = node.span_at(entry.position + field.offset, field.width);
            children.push((field.get(entry.bytes), pointer));
        }
        is_ended = entry.is_last();
        if !is_ended {
            visit(node, entry);
        }
    }
    if !is_ended {
        let span = node.span_at(node.range.start, NODE_HEADER_LEN);
        report.about(id, Problem::EntryInvalid, span, || {
            "the entries of an index node break off before the last".into()
        });
    }
}
