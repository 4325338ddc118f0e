//! Gives an inode's extended attributes in the form that Linux's `getxattr` gives them.
//!
//! See "Extended Attributes" in the kernel's ext4 documentation, `filesystems/ext4/attributes.rst`.

use super::attributes::{Attribute, Attributes};
use super::checksum;
use super::fields::{ATTRIBUTE_BLOCK, attribute, incompat, inode, inode_flag};
use super::inode::has_flag;
use super::volume::Ext;
use crate::model::{self, Node, NodeId, Stored};

/// The longest value that the kernel accepts in an inode of its own.
const LONGEST_VALUE: u64 = 1 << 24;
/// Bounds what one file's attributes may read from other inodes, since many can name the same one.
const MOST_BYTES_IN_INODES: u64 = 4 * LONGEST_VALUE;

const STORED_ACL_VERSION: u32 = 1;
const LINUX_ACL_VERSION: u32 = 2;
/// The tags of the entries for a named user and a named group. Only these store an id.
const ACL_TAGS_WITH_ID: [u16; 2] = [0x02, 0x08];
/// The tags of the entries for the owner, the owning group, the mask and everybody else.
const ACL_TAGS_WITHOUT_ID: [u16; 4] = [0x01, 0x04, 0x10, 0x20];

impl Ext {
    /// A block of attributes that is lost altogether counts as one attribute without a value.
    pub fn read_attributes(&self, node: &Node) -> Vec<model::Attribute> {
        let mut found = Vec::new();
        let mut bytes_left = MOST_BYTES_IN_INODES;
        if let Some(attributes) = Attributes::in_inode(node) {
            self.collect_attributes(
                node,
                attributes,
                self.inodes().checksum_holds(node),
                &mut bytes_left,
                &mut found,
            );
        }
        let block = ATTRIBUTE_BLOCK.get_if(self.geometry.incompat(incompat::WIDE), &node.raw);
        if block == 0 {
            return found;
        }
        let bytes = self.read_block(block).unwrap_or_default();
        match Attributes::in_block(&bytes, self.geometry.block_span(block).start) {
            Some(attributes) => {
                let is_sound = checksum::attribute_block(&self.geometry, block, &bytes)
                    .is_none_or(|seal| seal.holds(&bytes));
                self.collect_attributes(node, attributes, is_sound, &mut bytes_left, &mut found);
            }
            None => {
                let name = format!("(the attributes in block {block})").into_bytes();
                found.push(model::Attribute { name, value: None });
            }
        }
        found
    }

    /// `is_sound` says whether the checksum over `attributes` holds. If not, no value is believed.
    fn collect_attributes(
        &self,
        owner: &Node,
        attributes: Attributes,
        is_sound: bool,
        bytes_left: &mut u64,
        found: &mut Vec<model::Attribute>,
    ) {
        for one in attributes
            .iter()
            .filter(|one| !one.is_inline_data() && !one.is_encryption_context())
        {
            let stored = match attribute::VALUE_INUM.get(one.raw) {
                _ if !is_sound || one.value.is_none() => None,
                0 => value_in_place(attributes, &one),
                _ => self.value_in_own_inode(owner, &one, bytes_left),
            };
            let value = if one.is_acl() {
                stored.and_then(|stored| linux_acl(&stored))
            } else {
                stored
            };
            let name = [one.prefix().as_bytes(), one.stored_name()].concat();
            found.push(model::Attribute { name, value });
        }
    }

    /// The inode that holds a long value, if the entry names one that does.
    pub fn value_inode(&self, one: &Attribute) -> Option<Node> {
        let node = self
            .inodes()
            .stored(NodeId(attribute::VALUE_INUM.get(one.raw)))?;
        let holds_value = self.geometry.incompat(incompat::EA_INODE)
            && has_flag(&node, inode_flag::EA_INODE)
            && node.size == attribute::VALUE_SIZE.get(one.raw)
            && node.size <= LONGEST_VALUE;
        holds_value.then_some(node)
    }

    fn value_in_own_inode(
        &self,
        owner: &Node,
        one: &Attribute,
        bytes_left: &mut u64,
    ) -> Option<Vec<u8>> {
        let node = self.value_inode(one)?;
        *bytes_left = bytes_left.checked_sub(node.size)?;
        let content = self.files().content_of(&node);
        let mut value = Vec::new();
        for extent in &content.extents {
            match extent.stored {
                Stored::Data(start) | Stored::Inline(start) => {
                    value.extend(self.image.read(start, extent.span.len as usize)?);
                }
                Stored::Hole | Stored::Unwritten(_) => value.resize(extent.span.end() as usize, 0),
                Stored::Lost(_) => return None,
            }
        }
        // The inode keeps a checksum of the value in place of its atime. Lustre's name their owner instead.
        let has_checksum = inode::ATIME.get(&node.raw)
            == u64::from(checksum::crc(
                checksum::base_seed(&self.geometry.raw),
                &value,
            ));
        let names_owner = inode::MTIME.get(&node.raw) == owner.id.0
            && inode::GENERATION.get(&node.raw) == inode::GENERATION.get(&owner.raw);
        (value.len() as u64 == node.size && (has_checksum || names_owner)).then_some(value)
    }
}

fn value_in_place(attributes: Attributes, one: &Attribute) -> Option<Vec<u8>> {
    let value = attributes.bytes.get(one.value.clone()?)?;
    let hash_holds = attributes
        .hashes(one)
        .is_none_or(|hashes| hashes.iter().any(|hash| hash.holds(attributes.bytes)));
    hash_holds.then(|| value.to_vec())
}

/// Converts an access control list from the form that ext stores to the one that `getxattr` gives.
///
/// Both are a version and then entries of a tag, permissions and an id. ext leaves out the ids that mean nothing,
/// and Linux gives them as -1. `None` if the list is malformed.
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
        let stored = b"\x01\0\0\0\x01\0\x06\0\x02\0\x04\0\xd2\x04\0\0\x20\0\0\0";
        let linux = b"\x02\0\0\0\x01\0\x06\0\xff\xff\xff\xff\x02\0\x04\0\xd2\x04\0\0\x20\0\0\0\xff\xff\xff\xff";
        assert_eq!(linux_acl(stored), Some(linux.to_vec()));
        assert_eq!(linux_acl(&stored[..14]), None);
        assert_eq!(linux_acl(linux), None);
    }
}
