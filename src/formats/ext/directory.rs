//! Directory entries: those in use, and those that are still legible in the slack between them.

use super::checksum;
use super::encryption::SHORTEST_ENCRYPTED_NAME;
use super::fields::*;
use super::index::{IndexCheck, Level};
use super::inode::has_flag;
use super::volume::Ext;
use crate::base::Span;
use crate::model::{
    Content, EntryRole, Node, NodeId, NodeKind, NodeState, Problem, Report, Scope, Stored,
    StoredEntry,
};
use sha2::{Digest, Sha256};
use std::ops::Range;

const BYTES_PER_READ: u64 = 256 << 10;
const LARGEST_BLOCK: usize = 65536;
const KINDS: [NodeKind; 7] = [
    NodeKind::File,
    NodeKind::Directory,
    NodeKind::CharDevice,
    NodeKind::BlockDevice,
    NodeKind::Fifo,
    NodeKind::Socket,
    NodeKind::Symlink,
];

/// A block of a directory, or one of the two parts of an inline one. Entries never cross its ends.
#[derive(Clone, Copy)]
pub struct DirectoryBlock<'a> {
    pub bytes: &'a [u8],
    /// Where it is in the volume.
    pub start: u64,
    /// Which block of the directory it is. `None` for a part of an inline one.
    pub index: Option<u64>,
}

/// An entry, used or not.
#[derive(Clone, Copy)]
pub struct Slot<'a> {
    pub at: usize,
    /// Up to the next entry.
    pub raw: &'a [u8],
    pub name: &'a [u8],
    pub node: u64,
}

/// Where a block's checksum record starts, if it has one.
#[inline]
pub fn tail_of(block: &[u8]) -> Option<usize> {
    let start = block.len().checked_sub(ENTRY_TAIL_LEN)?;
    let tail = &block[start..];
    let is_unused = entry_tail::RESERVED_ZERO.get(tail) == 0 && entry_tail::NAME_LEN.get(tail) == 0;
    let is_tail = entry_tail::REC_LEN.get(tail) == ENTRY_TAIL_LEN as u64
        && entry_tail::FILE_TYPE.get(tail) == ENTRY_TAIL_TYPE;
    (is_unused && is_tail).then_some(start)
}

impl<'a> Slot<'a> {
    /// `None` if the lengths there are impossible.
    #[inline]
    pub fn read(bytes: &'a [u8], at: usize) -> Option<Self> {
        let rest = bytes.get(at..)?;
        let len = match entry::REC_LEN.get(rest) as usize {
            0 | 0xffff if bytes.len() == LARGEST_BLOCK => LARGEST_BLOCK,
            len => len,
        };
        let raw = rest
            .get(..len)
            .filter(|_| len.is_multiple_of(4) && len > ENTRY_HEADER_LEN)?;
        let name = raw[ENTRY_HEADER_LEN..].get(..entry::NAME_LEN.get(raw) as usize)?;
        Some(Self {
            at,
            raw,
            name,
            node: entry::INODE.get(raw),
        })
    }

    pub fn used_len(&self) -> usize {
        (ENTRY_HEADER_LEN + self.name.len()).next_multiple_of(4)
    }
}

impl<'a> DirectoryBlock<'a> {
    /// Its entries in order. An error gives the place of a malformed one, and is the last item.
    #[inline]
    pub fn slots(self) -> impl Iterator<Item = Result<Slot<'a>, usize>> {
        let mut next = 0;
        std::iter::from_fn(move || {
            let slot =
                (next < self.bytes.len()).then(|| Slot::read(self.bytes, next).ok_or(next))?;
            next = slot.map_or(usize::MAX, |slot| next + slot.raw.len());
            Some(slot)
        })
    }

    pub fn span_of(self, range: Range<usize>) -> Span {
        Span::new(self.start + range.start as u64, range.len() as u64)
    }
}

#[inline]
fn kind_of(slot: Slot) -> Option<NodeKind> {
    KINDS
        .get((entry::FILE_TYPE.get(slot.raw) as usize).checked_sub(1)?)
        .copied()
}

/// An encrypted name is any bytes at all. This spells it in URL-safe base64, in 255 characters at most.
fn spell_encrypted(name: &[u8]) -> Vec<u8> {
    const DIGITS: &[u8] = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_";
    const KEPT: usize = 157;
    let name = if name.len() > KEPT {
        [&name[..KEPT], &Sha256::digest(name)[..]].concat()
    } else {
        name.to_vec()
    };
    let spell = |three: &[u8]| {
        let bits = three
            .iter()
            .fold(0, |bits, &byte| bits << 8 | usize::from(byte))
            << (8 * (3 - three.len()));
        (0..=three.len()).map(move |digit| DIGITS[bits >> (18 - 6 * digit) & 63])
    };
    name.chunks(3).flat_map(spell).collect()
}

#[derive(Clone, Copy)]
pub struct Directories<'a>(pub &'a Ext);

impl std::ops::Deref for Directories<'_> {
    type Target = Ext;

    fn deref(&self) -> &Ext {
        self.0
    }
}

impl Directories<'_> {
    /// Visits a directory's pages in order, and gives the first bytes that could not be read, if any.
    pub fn each_block(
        &self,
        directory: &Node,
        content: &Content,
        visit: &mut dyn FnMut(DirectoryBlock),
    ) -> Option<Span> {
        if has_flag(directory, inode_flag::INLINE_DATA) {
            for part in inline_parts(directory).filter(|_| !content.extents.is_empty()) {
                visit(DirectoryBlock {
                    bytes: &directory.raw[part.within(directory.span.start)],
                    start: part.start,
                    index: None,
                });
            }
            return None;
        }
        let size = self.geometry.block_size;
        let (mut bytes, mut unread, mut allowed) = (Vec::new(), None, self.image.len());
        for (position, source) in content
            .extents
            .iter()
            .filter_map(|extent| Some((extent.span.start, extent.source()?)))
        {
            let len = source
                .len
                .min(self.image.len().saturating_sub(source.start))
                .min(allowed)
                / size
                * size;
            allowed -= len;
            for done in (0..len).step_by(BYTES_PER_READ as usize) {
                bytes.resize((len - done).min(BYTES_PER_READ) as usize, 0);
                let gaps = self.image.read_at(source.start + done, &mut bytes);
                for (skipped, block) in (done..)
                    .step_by(size as usize)
                    .zip(bytes.chunks_exact(size as usize))
                {
                    let span = Span::new(source.start + skipped, size);
                    match gaps.iter().any(|gap| gap.span.intersection(span).is_some()) {
                        true => unread = unread.or(Some(span)),
                        false => visit(DirectoryBlock {
                            bytes: block,
                            start: span.start,
                            index: Some((position + skipped) / size),
                        }),
                    }
                }
            }
            unread = unread
                .or((len < source.len).then(|| Span::between(source.start + len, source.end())));
        }
        unread
    }

    pub fn read_entries(
        &self,
        directory: &Node,
        content: &Content,
        report: &mut Report,
        visit: &mut dyn FnMut(StoredEntry),
    ) {
        if has_flag(directory, inode_flag::INLINE_DATA) {
            let (parent, span) = (
                inline_directory::PARENT.get(&directory.raw),
                inline_directory::PARENT.span(directory.span.start),
            );
            visit(StoredEntry {
                name: b"..",
                node: NodeId(parent),
                kind: None,
                span,
                role: EntryRole::Parent,
            });
        }
        let is_checked = !report.is_muted() && directory.state == NodeState::Live;
        let seed = checksum::node_seed(&self.geometry, directory).filter(|_| is_checked);
        let mut index = (is_checked && has_flag(directory, inode_flag::INDEXED))
            .then(|| IndexCheck::new(&self.geometry, directory));
        let unread = self.each_block(directory, content, &mut |page| {
            if let Some(seed) = seed.filter(|_| page.index.is_some())
                && !checksum::directory_block(seed, page.bytes)
                    .is_some_and(|seal| seal.holds(page.bytes))
            {
                let block = page.start / self.geometry.block_size;
                report.about(
                    directory.id,
                    Problem::Checksum,
                    self.geometry.block_span(block),
                    || format!("block {block}, of its entries"),
                );
                report.widen(
                    Problem::Checksum,
                    Scope::Bytes(self.geometry.block_span(block)),
                );
            }
            self.entries_in(directory, page, report, visit);
            if is_checked && has_flag(directory, inode_flag::ENCRYPTED | inode_flag::CASEFOLD) {
                self.check_names(directory, page, report);
            }
            if let Some(index) = &mut index {
                index.take(page);
            }
        });
        if let Some(span) = unread {
            report.about(directory.id, Problem::Unreadable, span, || {
                "some of its entries cannot be read".into()
            });
        } else if let Some(index) = index {
            index.finish(report);
        }
        let may_have_holes = self.geometry.incompat(incompat::LARGEDIR);
        if let Some(hole) = content.extents.iter().find(|extent| {
            extent.stored == Stored::Hole && (extent.span.start == 0 || !may_have_holes)
        }) {
            report.about(
                directory.id,
                Problem::StructureInvalid,
                directory.span,
                || format!("it has a hole at byte {}", hole.span.start),
            );
        }
    }

    /// Applies the rules that only encrypted and casefolded directories have.
    fn check_names(&self, directory: &Node, page: DirectoryBlock, report: &mut Report) {
        let is_encrypted = has_flag(directory, inode_flag::ENCRYPTED);
        let is_strict = self.geometry.get(superblock::ENCODING_FLAGS) & STRICT_ENCODING != 0;
        let policy = is_encrypted
            .then(|| self.policy_of(directory).ok())
            .flatten();
        for slot in page
            .slots()
            .flatten()
            .filter(|slot| slot.node != 0 && !matches!(slot.name, b"." | b".."))
        {
            let span = page.span_of(slot.at..slot.at + slot.used_len());
            let fault = if is_encrypted {
                (slot.name.len() < SHORTEST_ENCRYPTED_NAME).then_some("too short to be encrypted")
            } else {
                (is_strict && str::from_utf8(slot.name).is_err())
                    .then_some("not UTF-8, as the volume requires")
            };
            if let Some(fault) = fault {
                report.about(directory.id, Problem::NameInvalid, span, || {
                    format!("the name of inode {} is {fault}", slot.node)
                });
                report.widen(Problem::NameInvalid, Scope::Bytes(span));
            }
            if let Some(policy) = &policy {
                let entry = StoredEntry {
                    name: slot.name,
                    node: NodeId(slot.node),
                    kind: None,
                    span,
                    role: EntryRole::Child,
                };
                self.check_inherited_policy(directory, policy, entry, report);
            }
        }
    }

    #[inline]
    pub fn entries_in(
        &self,
        directory: &Node,
        page: DirectoryBlock,
        report: &mut Report,
        visit: &mut dyn FnMut(StoredEntry),
    ) {
        // `suspects` are the bytes of the page whose entries may name the wrong file.
        let mut flag = |at: usize, suspects: Range<usize>, fault: &str| {
            let span = page.span_of(at..page.bytes.len().min(at + ENTRY_HEADER_LEN));
            report.about(directory.id, Problem::EntryInvalid, span, || fault.into());
            report.widen(Problem::EntryInvalid, Scope::Bytes(page.span_of(suspects)));
        };
        let mut previous = 0;
        for (place, slot) in page.slots().enumerate() {
            let slot = match slot {
                Ok(slot) => slot,
                Err(at) => {
                    // Whatever overwrote this entry may have started in the name before it.
                    let fault =
                        "an entry's length is impossible, which hides the rest of its block";
                    return flag(at, previous..page.bytes.len(), fault);
                }
            };
            previous = slot.at;
            let role = match (page.index, place, slot.name) {
                (Some(0), 0, b".") if slot.node != 0 => EntryRole::Own,
                (Some(0), 1, b"..") if slot.node != 0 => EntryRole::Parent,
                _ => EntryRole::Child,
            };
            if page.index == Some(0)
                && (place < 2 && role == EntryRole::Child || slot.raw.len() == page.bytes.len())
            {
                flag(
                    slot.at,
                    slot.at..slot.at + slot.used_len(),
                    "it does not start with `.` and `..`",
                );
            }
            let file_type = entry::FILE_TYPE.get(slot.raw);
            if slot.node != 0
                && file_type > KINDS.len() as u64
                && !self.geometry.incompat(incompat::DIRDATA)
            {
                flag(
                    slot.at,
                    slot.at..slot.at + slot.used_len(),
                    "an entry states a type that does not exist",
                );
            }
            let is_ended = || slot.raw.get(ENTRY_HEADER_LEN + slot.name.len()) == Some(&0);
            if role != EntryRole::Child
                && !(is_ended() && kind_of(slot).is_none_or(|kind| kind == NodeKind::Directory))
            {
                flag(
                    slot.at,
                    slot.at..slot.at + slot.used_len(),
                    "`.` or `..` is malformed",
                );
            }
            if slot.node != 0 {
                self.offer(directory, page, slot, role, visit);
            }
        }
    }

    /// Visits what is legible in unused entries, in the slack of used ones, and after a malformed one.
    pub fn removed_entries_in(
        &self,
        directory: &Node,
        page: DirectoryBlock,
        visit: &mut dyn FnMut(StoredEntry),
    ) {
        let index_end = Level::of(page.bytes)
            .filter(|_| has_flag(directory, inode_flag::INDEXED))
            .map_or(0, |level| level.end());
        for slot in page.slots() {
            let slack = match slot {
                Ok(slot) if slot.node == 0 => slot.at..slot.at + slot.raw.len(),
                Ok(slot) => slot.at + slot.used_len()..slot.at + slot.raw.len(),
                Err(at) => at..page.bytes.len(),
            };
            let mut at = slack.start.max(index_end);
            while at + ENTRY_HEADER_LEN < slack.end {
                match Slot::read(page.bytes, at).filter(|old| {
                    at + old.used_len() <= slack.end && self.is_legible(directory, old)
                }) {
                    Some(old) => {
                        self.offer(directory, page, old, EntryRole::Child, visit);
                        at += old.used_len();
                    }
                    None => at += 4,
                }
            }
        }
    }

    fn is_legible(&self, directory: &Node, old: &Slot) -> bool {
        // Only the first entry of a block is removed by clearing its inode.
        let has_node = (self.geometry.first_inode..=self.geometry.inodes).contains(&old.node)
            || old.node == 0 && old.at == 0;
        let types = if self.geometry.incompat(incompat::FILETYPE) {
            1..=KINDS.len() as u64
        } else {
            0..=0
        };
        let is_name = has_flag(directory, inode_flag::ENCRYPTED)
            || !old.name.iter().any(|&byte| byte == 0 || byte == b'/');
        has_node
            && is_name
            && types.contains(&entry::FILE_TYPE.get(old.raw))
            && !matches!(old.name, b"" | b"." | b"..")
    }

    #[inline]
    fn offer(
        &self,
        directory: &Node,
        page: DirectoryBlock,
        slot: Slot,
        role: EntryRole,
        visit: &mut dyn FnMut(StoredEntry),
    ) {
        let span = page.span_of(slot.at..slot.at + slot.used_len());
        let entry = StoredEntry {
            name: slot.name,
            node: NodeId(slot.node),
            kind: kind_of(slot),
            span,
            role,
        };
        match role == EntryRole::Child && has_flag(directory, inode_flag::ENCRYPTED) {
            true => visit(StoredEntry {
                name: &spell_encrypted(slot.name),
                ..entry
            }),
            false => visit(entry),
        }
    }
}

/// Where an inline directory keeps entries: after its parent's number, and in `system.data`.
pub fn inline_parts(directory: &Node) -> impl Iterator<Item = Span> {
    let start = directory.span.start;
    let first = Span::between(
        inline_directory::PARENT.span(start).end(),
        inode::BLOCK.span(start).end(),
    );
    let rest = super::attributes::Attributes::in_inode(directory)
        .and_then(|attributes| attributes.inline_data());
    [first].into_iter().chain(rest)
}
