//! Extended attributes, at the end of an inode or in a block of their own.

use super::fields::{ATTRIBUTE_MAGIC, ATTRIBUTE_PREFIXES, attribute, attribute_header, inode};
use super::inode::fields_end;
use super::seal::{self, Seal};
use super::volume::Ext;
use crate::base::{Span, text};
use crate::model::{Node, Problem, Report};
use std::ops::Range;

const SYSTEM_PREFIX: u64 = 7;

/// An inode or a block that holds attributes.
#[derive(Clone, Copy)]
pub struct Attributes<'a> {
    pub bytes: &'a [u8],
    /// Where `bytes` is in the volume.
    pub start: u64,
    /// Where in `bytes` the signature is, the first entry, and the byte from which values are counted.
    pub header: usize,
    pub first: usize,
    values_from: usize,
}

/// Places are in [`Attributes::bytes`].
pub struct Attribute<'a> {
    pub at: usize,
    /// The entry and its name.
    pub raw: &'a [u8],
    /// Empty if another inode holds the value, and `None` if it lies outside the bytes.
    pub value: Option<Range<usize>>,
}

impl<'a> Attributes<'a> {
    #[inline]
    pub fn in_inode(node: &'a Node) -> Option<Self> {
        let header = fields_end(&node.raw);
        let first = header + attribute_header::MAGIC.width;
        (attribute_header::MAGIC.shifted(header).get(&node.raw) == ATTRIBUTE_MAGIC).then_some(Self {
            bytes: &node.raw,
            start: node.span.start,
            header,
            first,
            values_from: first,
        })
    }

    pub fn in_block(bytes: &'a [u8], start: u64) -> Option<Self> {
        (attribute_header::MAGIC.get(bytes) == ATTRIBUTE_MAGIC && attribute_header::BLOCKS.get(bytes) == 1)
            .then_some(Self { bytes, start, header: 0, first: attribute_header::RESERVED.end(), values_from: 0 })
    }

    pub fn iter(self) -> impl Iterator<Item = Attribute<'a>> {
        let mut next = self.first;
        std::iter::from_fn(move || {
            let (at, rest) = (next, self.bytes.get(next..)?);
            rest.get(..4).filter(|head| head != &[0; 4])?;
            let len = attribute::NAME.offset + attribute::NAME_LEN.get(rest) as usize;
            let raw = &rest[..len.min(rest.len())];
            next += len.next_multiple_of(4);
            let start = self.values_from + attribute::VALUE_OFFS.get(raw) as usize;
            let value = match attribute::VALUE_SIZE.get(raw) as usize {
                _ if len > rest.len() => None,
                size if size == 0 || attribute::VALUE_INUM.get(raw) != 0 => Some(0..0),
                size => Some(start..start.saturating_add(size))
                    .filter(|value| value.start >= next && value.end <= self.bytes.len()),
            };
            Some(Attribute { at, raw, value })
        })
    }

    /// Where the part of an inline file is that does not fit in place of its pointers.
    pub fn inline_data(self) -> Option<Span> {
        let is_data =
            |one: &Attribute| attribute::NAME_INDEX.get(one.raw) == SYSTEM_PREFIX && one.stored_name() == b"data";
        Some(self.span_of(self.iter().find(is_data)?.value?))
    }

    pub fn span_of(self, range: Range<usize>) -> Span {
        Span::new(self.start + range.start as u64, range.len() as u64)
    }

    /// The hashes that an entry may have, since systems differ on the sign of a name's bytes. `None` if it needs none.
    pub fn hashes(self, one: &Attribute) -> Option<[Seal; 2]> {
        let value = &self.bytes[one.value.clone()?];
        let is_optional = self.header > 0 && attribute::HASH.get(one.raw) == 0;
        let hash = |widen: fn(u8) -> u32| {
            let of_name = one.stored_name().iter().fold(0, |hash: u32, &byte| hash.rotate_left(5) ^ widen(byte));
            let word = |chunk: &[u8]| chunk.iter().rfold(0, |word, &byte| word << 8 | u32::from(byte));
            let of_all = value.chunks(4).fold(of_name, |hash, chunk| hash.rotate_left(16) ^ word(chunk));
            Seal::new(attribute::HASH.shifted(one.at), of_all)
        };
        (!is_optional && attribute::VALUE_INUM.get(one.raw) == 0)
            .then(|| [hash(u32::from), hash(|byte| i32::from(byte.cast_signed()).cast_unsigned())])
    }

    fn check(self, node: &Node, report: &mut Report) {
        for one in self.iter() {
            let fault = match self.hashes(&one) {
                _ if one.value.is_none() => (Problem::NodeInvalid, "lies outside its room"),
                Some(hashes) if !hashes.iter().any(|hash| hash.holds(self.bytes)) => {
                    (Problem::Checksum, "has the wrong hash")
                }
                _ => continue,
            };
            let span = self.span_of(one.at..one.at + one.raw.len());
            return report.about(node.id, fault.0, span, || format!("its attribute \"{}\" {}", one.name(), fault.1));
        }
    }
}

impl Attribute<'_> {
    pub fn stored_name(&self) -> &[u8] {
        attribute::NAME.bytes(self.raw)
    }

    /// With its prefix, and escaped.
    pub fn name(&self) -> String {
        let prefix = ATTRIBUTE_PREFIXES.iter().find(|(index, _)| *index == attribute::NAME_INDEX.get(self.raw));
        format!("{}{}", prefix.map_or("unknown.", |(_, prefix)| prefix), text::escape(self.stored_name()))
    }
}

impl Ext {
    /// `block` is the inode's pointer to its block of attributes.
    #[inline]
    pub fn check_attributes(&self, node: &Node, block: u64, report: &mut Report) {
        if let Some(attributes) = Attributes::in_inode(node) {
            attributes.check(node, report);
        }
        if block != 0 {
            self.check_attribute_block(node, block, report);
        }
    }

    /// An inode is charged for the values that other inodes hold for it.
    pub fn clusters_in_attribute_inodes(&self, node: &Node, block: u64) -> u64 {
        let bytes = self.read_block(block).unwrap_or_default();
        let all = [Attributes::in_inode(node), Attributes::in_block(&bytes, 0)]
            .into_iter()
            .flatten()
            .flat_map(Attributes::iter);
        let cluster_size = self.shape.cluster_blocks * self.shape.block_size;
        all.filter(|one| attribute::VALUE_INUM.get(one.raw) != 0)
            .map(|one| attribute::VALUE_SIZE.get(one.raw).div_ceil(cluster_size))
            .sum()
    }

    fn check_attribute_block(&self, node: &Node, block: u64, report: &mut Report) {
        let (pointer, span) = (inode::FILE_ACL.span(node.span.start), self.shape.block_span(block));
        let Some(bytes) = self.read_block(block) else {
            let problem = if block < self.shape.blocks { Problem::Unreadable } else { Problem::PointerOutOfRange };
            return report.about(node.id, problem, pointer, || format!("its attributes are in block {block}"));
        };
        let Some(attributes) = Attributes::in_block(&bytes, span.start) else {
            return report
                .about(node.id, Problem::NodeInvalid, pointer, || format!("block {block} holds no attributes"));
        };
        if let Some(seal) = seal::attribute_block(&self.shape, block, &bytes).filter(|seal| !seal.holds(&bytes)) {
            report.about(node.id, Problem::Checksum, seal.field.span(span.start), || {
                format!("block {block}, of its attributes")
            });
        }
        attributes.check(node, report);
    }
}
