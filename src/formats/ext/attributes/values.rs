//! Gives an inode's extended attributes in the form that Linux's `getxattr` gives them.
//!
//! A value that a checksum or a hash speaks against is left out, and its attribute keeps only its
//! name. See "Extended Attributes" and "POSIX ACLs" in `attributes.rst`.

use super::{AttributeArea, AttributeEntry};
use crate::formats::ext::checksum;
use crate::formats::ext::fields::{incompat, inode, inode_flag};
use crate::formats::ext::geometry::ExtGeometry;
use crate::formats::ext::inode::{Inodes, attribute_block, has_flag};
use crate::formats::ext::mapping::Files;
use crate::model::{Attribute, Node, NodeId, Stored};

/// The longest value that the kernel accepts in an inode of its own.
const LONGEST_VALUE: u64 = 1 << 24;
/// Bounds what one file's attributes may read from other inodes, since many can name the same one.
const MAX_BYTES_FROM_INODES: u64 = 4 * LONGEST_VALUE;

const STORED_ACL_VERSION: u32 = 1;
const LINUX_ACL_VERSION: u32 = 2;
/// The tags of the entries for a named user and a named group. Only these store an id.
const ACL_TAGS_WITH_ID: [u16; 2] = [0x02, 0x08];
/// The tags of the entries for the owner, the owning group, the mask and everybody else.
const ACL_TAGS_WITHOUT_ID: [u16; 4] = [0x01, 0x04, 0x10, 0x20];

/// Reads a node's attributes, but for those that only serve the format.
///
/// A block of attributes that is lost altogether counts as one attribute without a value.
pub fn read_all(files: Files, node: &Node) -> Vec<Attribute> {
    let blocks = files.inodes.groups.blocks;
    let mut reader = ValueReader {
        files,
        owner: node,
        bytes_left: MAX_BYTES_FROM_INODES,
        found: Vec::new(),
    };
    if let Some(area) = AttributeArea::in_inode(node) {
        reader.add_area(area, files.inodes.checksum_holds(node));
    }
    let block = attribute_block(blocks.geometry, node);
    if block == 0 {
        return reader.found;
    }
    let bytes = blocks.read(block).unwrap_or_default();
    if let Some(area) = AttributeArea::in_block(&bytes, blocks.geometry.block_span(block).start) {
        let expected = checksum::attribute_block(blocks.geometry, block, &bytes);
        reader.add_area(area, !checksum::fails(expected, &bytes));
    } else {
        let name = format!("(the attributes in block {block})").into_bytes();
        reader.found.push(Attribute { name, value: None });
    }
    reader.found
}

/// The inode that holds an entry's long value, if the entry names one that does.
pub fn read_value_inode(inodes: Inodes, entry: &AttributeEntry) -> Option<Node> {
    let node = inodes.stored(NodeId(entry.value_inode()))?;
    let holds_value = inodes.geometry().incompat(incompat::EA_INODE)
        && has_flag(&node, inode_flag::EA_INODE)
        && node.size == entry.value_size()
        && node.size <= LONGEST_VALUE;
    holds_value.then_some(node)
}

/// Collects the attributes of one file.
struct ValueReader<'a> {
    files: Files<'a>,
    owner: &'a Node,
    /// How much more may be read from other inodes.
    bytes_left: u64,
    found: Vec<Attribute>,
}

impl ValueReader<'_> {
    /// No value is believed unless the checksum over `area` holds.
    fn add_area(&mut self, area: AttributeArea, checksum_holds: bool) {
        for entry in area.entries() {
            if entry.is_inline_data() || entry.is_encryption_context() {
                continue;
            }
            let name = [entry.prefix().as_bytes(), entry.stored_name()].concat();
            let value = if checksum_holds {
                self.read_value(area, &entry)
            } else {
                None
            };
            self.found.push(Attribute { name, value });
        }
    }

    fn read_value(&mut self, area: AttributeArea, entry: &AttributeEntry) -> Option<Vec<u8>> {
        let range = entry.value.clone()?;
        if area.corrected_hash(entry).is_some() {
            return None;
        }
        let stored = if entry.value_inode() == 0 {
            area.bytes.get(range)?.to_vec()
        } else {
            self.read_from_inode(entry)?
        };
        if entry.is_acl() {
            linux_acl(&stored)
        } else {
            Some(stored)
        }
    }

    fn read_from_inode(&mut self, entry: &AttributeEntry) -> Option<Vec<u8>> {
        let blocks = self.files.inodes.groups.blocks;
        let holder = read_value_inode(self.files.inodes, entry)?;
        self.bytes_left = self.bytes_left.checked_sub(holder.size)?;
        let mut value = Vec::new();
        for extent in &self.files.content_of(&holder).extents {
            match extent.stored {
                Stored::Data(start) | Stored::Inline(start) => {
                    value.extend(blocks.image.read(start, extent.span.len as usize)?);
                }
                Stored::Hole | Stored::Unwritten(_) => value.resize(extent.span.end() as usize, 0),
                Stored::Encoded | Stored::Lost(_) => return None,
            }
        }
        let is_whole = value.len() as u64 == holder.size;
        (is_whole && is_vouched_for(blocks.geometry, &holder, self.owner, &value)).then_some(value)
    }
}

/// The inode that holds a value keeps the value's checksum in its `atime`. One that Lustre wrote
/// names its owner in `mtime` and `generation` instead.
fn is_vouched_for(geometry: &ExtGeometry, holder: &Node, owner: &Node, value: &[u8]) -> bool {
    let sum = checksum::crc(checksum::base_seed(&geometry.raw), value);
    let has_checksum = inode::ATIME.get(&holder.raw) == u64::from(sum);
    let names_owner = inode::MTIME.get(&holder.raw) == owner.id.0
        && inode::GENERATION.get(&holder.raw) == inode::GENERATION.get(&owner.raw);
    has_checksum || names_owner
}

/// Converts an access control list from the form that ext stores to the one that `getxattr` gives.
///
/// Both are a version and then entries of a tag, permissions and an id. ext leaves out the ids
/// that mean nothing, and Linux gives them as -1. Returns `None` if the list is malformed.
fn linux_acl(stored: &[u8]) -> Option<Vec<u8>> {
    let mut rest = stored.strip_prefix(&STORED_ACL_VERSION.to_le_bytes())?;
    let mut acl = LINUX_ACL_VERSION.to_le_bytes().to_vec();
    while !rest.is_empty() {
        let tag_and_permissions = rest.split_off(..4)?;
        let tag = u16::from_le_bytes([tag_and_permissions[0], tag_and_permissions[1]]);
        acl.extend(tag_and_permissions);
        if ACL_TAGS_WITH_ID.contains(&tag) {
            acl.extend(rest.split_off(..4)?);
        } else if ACL_TAGS_WITHOUT_ID.contains(&tag) {
            acl.extend(u32::MAX.to_le_bytes());
        } else {
            return None;
        }
    }
    Some(acl)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_acl_gains_the_ids_that_ext_leaves_out() {
        // The version, and entries for the owner, for user 1234, and for everybody else.
        let stored = b"\x01\0\0\0\
            \x01\0\x06\0\
            \x02\0\x04\0\xd2\x04\0\0\
            \x20\0\0\0";
        let linux = b"\x02\0\0\0\
            \x01\0\x06\0\xff\xff\xff\xff\
            \x02\0\x04\0\xd2\x04\0\0\
            \x20\0\0\0\xff\xff\xff\xff";
        assert_eq!(linux_acl(stored), Some(linux.to_vec()));
        assert_eq!(linux_acl(&stored[..14]), None);
        assert_eq!(linux_acl(linux), None);
    }
}
