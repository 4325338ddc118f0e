//! Extended attributes, at the end of an inode or in a block of their own.

use super::checksum::{self, Checksum};
use super::fields::{
    ATTRIBUTE_BLOCK, ATTRIBUTE_MAGIC, ATTRIBUTE_PREFIXES, attribute, attribute_header, incompat,
};
use super::inode::fields_end;
use super::volume::Ext;
use crate::base::{Runs, Span, text};
use crate::model::{Node, Problem, Report, Scope};
use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::PoisonError;

const ACL_PREFIXES: [u64; 2] = [2, 3];
const SYSTEM_PREFIX: u64 = 7;
const ENCRYPTION_PREFIX: u64 = 9;
const VERDICTS_KEPT: usize = 1 << 16;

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

/// What checking the attributes of an inode or a block found.
#[derive(Clone, Default)]
pub struct Verdict {
    fault: Option<(Problem, Span, String)>,
    /// The room that other inodes take for long values.
    clusters: u64,
}

impl<'a> Attributes<'a> {
    #[inline]
    pub fn in_inode(node: &'a Node) -> Option<Self> {
        let header = fields_end(&node.raw);
        let first = header + attribute_header::MAGIC.width;
        (attribute_header::MAGIC.shifted(header).get(&node.raw) == ATTRIBUTE_MAGIC).then_some(
            Self {
                bytes: &node.raw,
                start: node.span.start,
                header,
                first,
                values_from: first,
            },
        )
    }

    pub fn in_block(bytes: &'a [u8], start: u64) -> Option<Self> {
        (attribute_header::MAGIC.get(bytes) == ATTRIBUTE_MAGIC
            && attribute_header::BLOCKS.get(bytes) == 1)
            .then_some(Self {
                bytes,
                start,
                header: 0,
                first: attribute_header::RESERVED.end(),
                values_from: 0,
            })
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
        Some(self.span_of(self.iter().find(Attribute::is_inline_data)?.value?))
    }

    pub fn span_of(self, range: Range<usize>) -> Span {
        Span::new(self.start + range.start as u64, range.len() as u64)
    }

    /// The hashes that an entry may have, since systems differ on the sign of a name's bytes. `None` if it needs none.
    pub fn hashes(self, one: &Attribute) -> Option<[Checksum; 2]> {
        let value = &self.bytes[one.value.clone()?];
        let is_optional = self.header > 0 && attribute::HASH.get(one.raw) == 0;
        let hash = |widen: fn(u8) -> u32| {
            let of_name = one
                .stored_name()
                .iter()
                .fold(0, |hash: u32, &byte| hash.rotate_left(5) ^ widen(byte));
            let word = |chunk: &[u8]| {
                chunk
                    .iter()
                    .rfold(0, |word, &byte| word << 8 | u32::from(byte))
            };
            let of_all = value
                .chunks(4)
                .fold(of_name, |hash, chunk| hash.rotate_left(16) ^ word(chunk));
            Checksum::new(attribute::HASH.shifted(one.at), of_all)
        };
        (!is_optional && attribute::VALUE_INUM.get(one.raw) == 0).then(|| {
            [
                hash(u32::from),
                hash(|byte| i32::from(byte.cast_signed()).cast_unsigned()),
            ]
        })
    }

    /// Whether the entries, the four zeros that end them and the values each have bytes of their own.
    fn is_disjoint(self) -> bool {
        let padded_values = || {
            let values = self
                .iter()
                .filter_map(|one| one.value)
                .filter(|value| !value.is_empty());
            values.map(|value| value.start..value.start + value.len().next_multiple_of(4))
        };
        let Some(last) = self.iter().last() else {
            return true;
        };
        let entries_end = last.at + last.raw.len().next_multiple_of(4) + 4;
        // Values are usually stored from the end downwards, and then need no sorting.
        let descend =
            |floor: usize, value: Range<usize>| (value.end <= floor).then_some(value.start);
        let lowest = padded_values()
            .try_fold(self.bytes.len(), descend)
            .or_else(|| {
                let mut sorted: Vec<_> = padded_values().collect();
                sorted.sort_by_key(|value| value.start);
                sorted.into_iter().rev().try_fold(self.bytes.len(), descend)
            });
        lowest.is_some_and(|lowest| lowest >= entries_end)
    }

    fn verdict(self, ext: &Ext) -> Verdict {
        let is_block = self.header == 0;
        let (mut verdict, mut room) = (Verdict::default(), self.bytes.len());
        for one in self.iter() {
            let left = one
                .value
                .as_ref()
                .and_then(|value| room.checked_sub(value.len()));
            let fault = match left.map(|_| self.hashes(&one)) {
                None => Some((Problem::NodeInvalid, "lies outside its room")),
                Some(Some(hashes)) if !hashes.iter().any(|hash| hash.holds(self.bytes)) => {
                    Some((Problem::Checksum, "has the wrong hash"))
                }
                Some(_) if is_block && attribute::NAME_INDEX.get(one.raw) == 0 => {
                    Some((Problem::NodeInvalid, "is in no namespace"))
                }
                Some(_)
                    if attribute::VALUE_INUM.get(one.raw) != 0
                        && ext.value_inode(&one).is_none() =>
                {
                    Some((
                        Problem::NodeInvalid,
                        "names an inode that does not hold its value",
                    ))
                }
                Some(_) => None,
            };
            if let Some((problem, what)) = fault {
                let span = self.span_of(one.at..one.at + one.raw.len());
                verdict.fault = Some((
                    problem,
                    span,
                    format!("its attribute \"{}\" {what}", one.name()),
                ));
                break;
            }
            room = left.unwrap_or(0);
            if attribute::VALUE_INUM.get(one.raw) != 0 {
                verdict.clusters += attribute::VALUE_SIZE
                    .get(one.raw)
                    .div_ceil(ext.geometry.cluster_size());
            }
        }
        if verdict.fault.is_none() && !self.is_disjoint() {
            let span = self.span_of(self.header..self.bytes.len());
            verdict.fault = Some((
                Problem::NodeInvalid,
                span,
                "its attributes overlap each other".into(),
            ));
        }
        verdict
    }
}

impl Attribute<'_> {
    pub fn stored_name(&self) -> &[u8] {
        attribute::NAME.bytes(self.raw)
    }

    /// The start of its name, which is stored as a number.
    pub fn prefix(&self) -> &'static str {
        let known = ATTRIBUTE_PREFIXES
            .iter()
            .find(|(index, _)| *index == attribute::NAME_INDEX.get(self.raw));
        known.map_or("unknown.", |(_, prefix)| prefix)
    }

    /// With its prefix, and escaped.
    pub fn name(&self) -> String {
        format!("{}{}", self.prefix(), text::escape(self.stored_name()))
    }

    pub fn is_acl(&self) -> bool {
        ACL_PREFIXES.contains(&attribute::NAME_INDEX.get(self.raw))
    }

    /// Whether it is `system.data`, which holds the rest of an inline file.
    pub fn is_inline_data(&self) -> bool {
        attribute::NAME_INDEX.get(self.raw) == SYSTEM_PREFIX && self.stored_name() == b"data"
    }

    /// Whether it says how the file is encrypted. Old versions of debugfs store that without a prefix.
    pub fn is_encryption_context(&self) -> bool {
        [ENCRYPTION_PREFIX, 0].contains(&attribute::NAME_INDEX.get(self.raw))
            && self.stored_name() == b"c"
    }
}

impl Ext {
    /// Gives the clusters that other inodes hold for this one's values, which it is charged for. `block` is the inode's
    /// pointer to its block of attributes.
    #[inline]
    pub fn check_attributes(&self, node: &Node, block: u64, report: &mut Report) -> u64 {
        let own = Attributes::in_inode(node).map(|attributes| attributes.verdict(self));
        let mut clusters = 0;
        for verdict in own
            .into_iter()
            .chain((block != 0).then(|| self.block_verdict(block)))
        {
            if let Some((problem, span, detail)) = verdict.fault {
                report.about(node.id, problem, span, || detail);
            }
            clusters += verdict.clusters;
        }
        clusters
    }

    /// Compares each block's count with the inodes that name it. It reads the inodes again, if any has such a block.
    pub fn audit_attribute_counts(&self, in_use: &Runs, report: &mut Report) {
        if self
            .attribute_blocks
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .is_empty()
        {
            return;
        }
        let (mut counts, is_wide) = (
            BTreeMap::<u64, u64>::new(),
            self.geometry.incompat(incompat::WIDE),
        );
        for ids in in_use.iter() {
            self.inodes().scan(ids, &mut |node| {
                *counts
                    .entry(ATTRIBUTE_BLOCK.get_if(is_wide, &node.raw))
                    .or_default() += 1
            });
        }
        for (block, count) in counts {
            if let Some(bytes) = self
                .read_block(block)
                .filter(|bytes| Attributes::in_block(bytes, 0).is_some())
            {
                let stated = attribute_header::REFCOUNT.get(&bytes);
                if stated != count {
                    let span =
                        attribute_header::REFCOUNT.span(self.geometry.block_span(block).start);
                    report.add_scoped(Scope::NoFile, Problem::CountWrong, span, || {
                        format!("refcount is {stated}, and should be {count}")
                    });
                }
            }
        }
    }

    /// Any number of inodes may share a block, so it is checked once.
    fn block_verdict(&self, block: u64) -> Verdict {
        let known = || {
            self.attribute_blocks
                .lock()
                .unwrap_or_else(PoisonError::into_inner)
        };
        if let Some(verdict) = known().get(&block) {
            return verdict.clone();
        }
        let (verdict, mut known) = (self.check_attribute_block(block), known());
        if known.len() == VERDICTS_KEPT {
            known.clear();
        }
        known.insert(block, verdict.clone());
        verdict
    }

    fn check_attribute_block(&self, block: u64) -> Verdict {
        let span = if block < self.geometry.blocks {
            self.geometry.block_span(block)
        } else {
            Span::default()
        };
        let fault = |problem, what: &str| {
            Some((
                problem,
                span,
                format!("block {block}, of its attributes{what}"),
            ))
        };
        let Some(bytes) = self.read_block(block) else {
            let problem = if span.is_empty() {
                Problem::PointerOutOfRange
            } else {
                Problem::Unreadable
            };
            return Verdict {
                fault: fault(problem, ""),
                clusters: 0,
            };
        };
        let Some(attributes) = Attributes::in_block(&bytes, span.start) else {
            return Verdict {
                fault: fault(Problem::NodeInvalid, ", holds none"),
                clusters: 0,
            };
        };
        let verdict = attributes.verdict(self);
        match checksum::attribute_block(&self.geometry, block, &bytes) {
            Some(seal) if !seal.holds(&bytes) => Verdict {
                fault: fault(Problem::Checksum, ""),
                ..verdict
            },
            _ => verdict,
        }
    }
}
