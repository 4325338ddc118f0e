//! Reads an inode's extended attributes. See "Extended Attributes".
//!
//! A few fit the attribute fork itself. More go into leaves, under a tree of hashes that starts in
//! the fork's block 0. A long value has blocks of its own. A value that a checksum or a hash speaks
//! against is left out, and its attribute keeps only its name.

use super::disk::Disk;
use super::extents::{Extents, Fault};
use super::fields::*;
use super::geometry::XfsGeometry;
use super::hash_tree::{self, HASH_ENTRY_LEN, Shape};
use super::inode::Fork;
use super::structure::{Flaw, Structure};
use crate::base::Span;
use crate::model::{Attribute, Node, Problem};
use std::collections::HashSet;
use std::ops::Range;

const LONGEST_VALUE: u64 = 64 << 10;
/// Bounds what is read for one file, since many entries can lead to the same blocks.
const MOST_BYTES_READ: u64 = 64 << 20;

const LINUX_ACL_VERSION: u32 = 2;
const STORED_ACL_ENTRY_LEN: usize = 12;
/// The tags of the entries for a named user and a named group. Only these have an id.
const ACL_TAGS_WITH_ID: [u8; 2] = [0x02, 0x08];

/// An attribute as a fork or a leaf stores it. The ranges are in that fork or leaf.
pub struct StoredAttribute {
    pub flags: u64,
    /// Where the lengths before its name start.
    pub start: usize,
    pub name: Range<usize>,
    /// Empty if the value has blocks of its own.
    pub value: Range<usize>,
}

/// A file's attributes, and what was wrong with them.
#[derive(Default)]
pub struct Attributes {
    pub list: Vec<Attribute>,
    pub faults: Vec<Fault>,
    /// The blocks that were read, and what was copied from them.
    pub bytes_read: u64,
}

/// The attributes in a short form fork, as far as they fit.
pub fn in_short_form(fork: &[u8]) -> impl Iterator<Item = StoredAttribute> {
    let at = move |start: usize| {
        let header = fork.get(start..)?;
        let name_start = start + short_attribute::FLAGS.end();
        let name_end = name_start + short_attribute::NAMELEN.get(header) as usize;
        let end = name_end + short_attribute::VALUELEN.get(header) as usize;
        (end <= fork.len() && name_end > name_start).then_some(StoredAttribute {
            flags: short_attribute::FLAGS.get(header),
            start,
            name: name_start..name_end,
            value: name_end..end,
        })
    };
    let first = at(short_attributes::PADDING.end());
    let count = short_attributes::COUNT.get(fork) as usize;
    std::iter::successors(first, move |last| at(last.value.end)).take(count)
}

pub fn leaf_header_len(geometry: &XfsGeometry) -> usize {
    geometry.by_version(32, 80)
}

/// Each entry of a leaf, with its attribute if that lies inside the block.
pub fn in_leaf<'a>(
    geometry: &XfsGeometry,
    leaf: &'a [u8],
) -> impl Iterator<Item = (&'a [u8], Option<StoredAttribute>)> {
    let entries = hash_tree::entries_from(geometry, leaf, leaf_header_len(geometry));
    (entries.chunks(HASH_ENTRY_LEN)).map(move |entry| (entry, attribute_of(leaf, entry)))
}

fn attribute_of(leaf: &[u8], entry: &[u8]) -> Option<StoredAttribute> {
    let flags = attribute_entry::FLAGS.get(entry);
    let start = attribute_entry::NAMEIDX.get(entry) as usize;
    let header = leaf.get(start..)?;
    let (name_len, value_len) = if flags & attribute_flag::LOCAL != 0 {
        (local_name::NAMELEN, local_name::VALUELEN.get(header))
    } else {
        (remote_name::NAMELEN, 0)
    };
    let name_start = start + name_len.end();
    let name_end = name_start + name_len.get(header) as usize;
    let end = name_end + value_len as usize;
    (end <= leaf.len() && name_end > name_start).then_some(StoredAttribute {
        flags,
        start,
        name: name_start..name_end,
        value: name_end..end,
    })
}

impl Attributes {
    /// Reads them in the form of `getxattr`, but for those that only serve the format.
    pub fn read(disk: &Disk, node: &Node) -> Self {
        let Some(fork) = Fork::attributes(&disk.geometry, &node.raw) else {
            return Self::default();
        };
        let mut reader = Reader {
            disk,
            node,
            extents: Extents::read(disk, node, &fork),
            is_inode_sound: !disk.geometry.is_v5 || Structure::Inode.checksum_holds(&node.raw),
            found: Self::default(),
        };
        if fork.format == fork_format::LOCAL {
            reader.add_short_form(&fork);
        } else if !reader.extents.mappings.is_empty() || reader.extents.ends_in_loss {
            reader.add_tree();
        }
        reader.found
    }
}

struct Reader<'a> {
    disk: &'a Disk,
    node: &'a Node,
    extents: Extents,
    is_inode_sound: bool,
    found: Attributes,
}

impl Reader<'_> {
    fn add_short_form(&mut self, fork: &Fork) {
        let bytes = fork.bytes(&self.node.raw);
        let stored: Vec<_> = in_short_form(bytes).collect();
        let end = (stored.last()).map_or(short_attributes::PADDING.end(), |last| last.value.end);
        let adds_up = stored.len() as u64 == short_attributes::COUNT.get(bytes)
            && end as u64 == short_attributes::TOTSIZE.get(bytes);
        for attribute in stored {
            let value = (adds_up && self.is_inode_sound).then(|| bytes[attribute.value].to_vec());
            self.add(attribute.flags, &bytes[attribute.name], value);
        }
        if !adds_up {
            let span = Span::new(fork.start(self.node), bytes.len() as u64);
            self.lose_some(Problem::NodeInvalid, span, "the list does not add up");
        }
    }

    fn add_tree(&mut self) {
        let geometry = &self.disk.geometry;
        let kinds = [Structure::Attributes, Structure::Branches];
        let mut entered = HashSet::new();
        let mut shape = Shape::default();
        let mut pending = vec![0];
        while let Some(logical) = pending.pop() {
            let pieces =
                (self.extents.spans_of(geometry, logical..logical + 1)).unwrap_or_default();
            let span = pieces.first().copied().unwrap_or(self.node.span);
            if !entered.insert(logical) || !self.may_read_a_block() {
                return self.lose_some(Problem::ChainLoop, span, "the tree loops, or is too large");
            }
            let block = match self.disk.read_metadata(&pieces, &kinds, self.node.id.0) {
                Ok(block) => block,
                Err(flaw) => {
                    let fault = format!("block {logical} {}", flaw.describe());
                    self.lose_some(flaw.problem(Problem::TreeBroken), span, &fault);
                    continue;
                }
            };
            if !block.checksum_holds {
                let fault = format!("block {logical} {}", Flaw::Checksum.describe());
                self.lose_some(Problem::Checksum, span, &fault);
            }
            if block.kind == Structure::Attributes {
                let start = leaf_header_len(geometry);
                let entries = hash_tree::entries_from(geometry, &block.bytes, start);
                shape.add_leaf(logical, &block.bytes, entries);
                self.add_leaf(&block.bytes, span, block.checksum_holds);
            } else {
                shape.add_branches(geometry, logical, &block.bytes);
                let branches = hash_tree::entries_of(geometry, &block.bytes).chunks(HASH_ENTRY_LEN);
                pending.extend(branches.rev().map(|it| hash_branch::BEFORE.get(it)));
            }
        }
        if self.found.faults.is_empty() && !shape.verify(0) {
            self.add_fault(
                Problem::TreeOrder,
                self.node.span,
                "the tree is out of order",
            );
        }
    }

    fn add_leaf(&mut self, leaf: &[u8], span: Span, is_sound: bool) {
        for (entry, stored) in in_leaf(&self.disk.geometry, leaf) {
            let Some(stored) = stored else {
                return self.lose_some(Problem::NodeInvalid, span, "an entry leaves its block");
            };
            // The hash of a parent pointer takes in its value too.
            if stored.flags & (attribute_flag::PARENT | attribute_flag::INCOMPLETE) != 0 {
                continue;
            }
            self.found.bytes_read +=
                (stored.value.end - stored.start + size_of::<Attribute>()) as u64;
            if self.found.bytes_read > MOST_BYTES_READ {
                return self.lose_some(Problem::NodeInvalid, span, "they are too large");
            }
            let name = &leaf[stored.name];
            let value = if !is_sound {
                None
            } else if hash_tree::hash(name) != attribute_entry::HASHVAL.get(entry) {
                self.add_fault(Problem::TreeOrder, span, "a name does not have its hash");
                None
            } else if stored.flags & attribute_flag::LOCAL != 0 {
                Some(leaf[stored.value].to_vec())
            } else {
                self.read_remote_value(&leaf[stored.start..], span)
            };
            self.add(stored.flags, name, value);
        }
    }

    /// In version 5 every block of a value starts with a header. See "Remote Attribute Values".
    fn read_remote_value(&mut self, header: &[u8], leaf: Span) -> Option<Vec<u8>> {
        let geometry = &self.disk.geometry;
        let len = remote_name::VALUELEN.get(header);
        let mut logical = remote_name::VALUEBLK.get(header);
        let mut value = Vec::new();
        while (value.len() as u64) < len {
            let pieces = self.extents.spans_of(geometry, logical..logical + 1);
            let Some(pieces) = pieces.filter(|_| len <= LONGEST_VALUE && self.may_read_a_block())
            else {
                self.add_fault(Problem::TreeBroken, leaf, "a value is out of reach");
                return None;
            };
            let block = if geometry.is_v5 {
                (self.disk).read_sound(pieces[0], Structure::AttributeValue, self.node.id.0)
            } else {
                self.disk.read(pieces[0]).ok_or(Flaw::Unreadable)
            };
            match block {
                Ok(block) => {
                    value.extend(&block[geometry.by_version(0, remote_stamp::LSN.end())..])
                }
                Err(flaw) => {
                    let fault = format!("block {logical} {}", flaw.describe());
                    self.add_fault(flaw.problem(Problem::TreeBroken), pieces[0], &fault);
                    return None;
                }
            }
            logical += 1;
        }
        value.truncate(len as usize);
        Some(value)
    }

    fn may_read_a_block(&mut self) -> bool {
        self.found.bytes_read += self.disk.geometry.block_size;
        self.found.bytes_read <= MOST_BYTES_READ
    }

    fn add(&mut self, flags: u64, name: &[u8], mut value: Option<Vec<u8>>) {
        if flags & (attribute_flag::PARENT | attribute_flag::INCOMPLETE) != 0 {
            return;
        }
        let is_trusted = flags & attribute_flag::ROOT != 0;
        let name = match name {
            b"SGI_ACL_FILE" | b"SGI_ACL_DEFAULT" if is_trusted => {
                value = value.and_then(|stored| linux_acl(&stored));
                if name == b"SGI_ACL_FILE" {
                    b"system.posix_acl_access".to_vec()
                } else {
                    b"system.posix_acl_default".to_vec()
                }
            }
            _ if is_trusted => [b"trusted.", name].concat(),
            _ if flags & attribute_flag::SECURE != 0 => [b"security.", name].concat(),
            _ => [b"user.", name].concat(),
        };
        self.found.list.push(Attribute { name, value });
    }

    /// Attributes that may be lost altogether count as one without a value.
    fn lose_some(&mut self, problem: Problem, span: Span, fault: &str) {
        let name = format!("(the attributes at {:#x})", span.start).into_bytes();
        self.found.list.push(Attribute { name, value: None });
        self.add_fault(problem, span, fault);
    }

    fn add_fault(&mut self, problem: Problem, span: Span, fault: &str) {
        self.found.faults.push(Fault {
            problem,
            span,
            detail: format!("the attributes of inode {}: {fault}", self.node.id),
        });
    }
}

/// Converts an access control list from `xfs_acl` to the form that `getxattr` gives.
///
/// XFS stores a count, and then big-endian entries of a tag, an id, permissions and padding. Linux
/// gives a version, and then little-endian entries of a tag, permissions and an id.
fn linux_acl(stored: &[u8]) -> Option<Vec<u8>> {
    let (count, rest) = stored.split_first_chunk()?;
    let (entries, excess) = rest.as_chunks::<STORED_ACL_ENTRY_LEN>();
    if u32::from_be_bytes(*count) as usize != entries.len() || !excess.is_empty() {
        return None;
    }
    let mut acl = LINUX_ACL_VERSION.to_le_bytes().to_vec();
    for &[_, _, _, tag, a, b, c, d, _, permissions, _, _] in entries {
        acl.extend([tag, 0, permissions, 0]);
        if ACL_TAGS_WITH_ID.contains(&tag) {
            acl.extend([d, c, b, a]);
        } else {
            acl.extend(u32::MAX.to_le_bytes());
        }
    }
    Some(acl)
}
