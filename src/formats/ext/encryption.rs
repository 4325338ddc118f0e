//! What can be done with encrypted files without a key: checking policies, and spelling names.
//!
//! Each encrypted file has an attribute, its context, that names its ciphers and its key. Together
//! those are its policy. Whatever an encrypted directory holds has the directory's policy. See
//! "Encryption context" in the kernel's `Documentation/filesystems/fscrypt.rst`.

use super::attributes::AttributeArea;
use super::blocks::Blocks;
use super::fields::inode_flag;
use super::inode::{attribute_block, has_flag};
use crate::model::{Node, NodeKind};
use sha2::{Digest, Sha256};

/// A name is padded to at least one block of the cipher.
pub const SHORTEST_ENCRYPTED_NAME: usize = 16;
const CONTEXT_V1_LEN: usize = 28;
const CONTEXT_V2_LEN: usize = 40;
/// A context ends with a nonce, which is the file's own and so no part of its policy.
const NONCE_LEN: usize = 16;

/// How a file is encrypted.
#[derive(PartialEq, Eq)]
pub enum Policy {
    /// The file's context without its nonce.
    Known(Vec<u8>),
    /// From a later version of the format.
    Unknown,
}

impl Policy {
    /// Reads an encrypted node's policy. The error says what is wrong with its context.
    pub fn of(blocks: Blocks, node: &Node) -> Result<Self, &'static str> {
        const MALFORMED: &str = "its encryption context is malformed";
        let Some(context) = read_context(blocks, node) else {
            return Err("it is encrypted, and has no encryption context");
        };
        let version = context.first().copied().unwrap_or(0);
        let len = match version {
            0 => return Err(MALFORMED),
            1 => CONTEXT_V1_LEN,
            2 => CONTEXT_V2_LEN,
            _ => return Ok(Self::Unknown),
        };
        if context.len() != len {
            return Err(MALFORMED);
        }
        Ok(Self::Known(context[..len - NONCE_LEN].to_vec()))
    }

    /// Why `child` cannot be in a directory with this policy, if it cannot.
    pub fn inheritance_fault(&self, blocks: Blocks, child: &Node) -> Option<&'static str> {
        use NodeKind::*;
        if has_flag(child, inode_flag::ENCRYPTED) {
            let differs = Self::of(blocks, child).is_ok_and(|policy| policy != *self);
            differs.then_some("has another encryption policy")
        } else {
            // Devices, pipes and sockets have no content, and are never encrypted.
            matches!(child.kind, File | Directory | Symlink).then_some("is not encrypted")
        }
    }
}

/// Looks for the context in the inode, and then in its block of attributes.
fn read_context(blocks: Blocks, node: &Node) -> Option<Vec<u8>> {
    if let Some(context) = AttributeArea::in_inode(node).and_then(context_in) {
        return Some(context);
    }
    let block = blocks.read(attribute_block(blocks.geometry, node))?;
    context_in(AttributeArea::in_block(&block, 0)?)
}

fn context_in(area: AttributeArea) -> Option<Vec<u8>> {
    let entry = area.entries().find(|entry| entry.is_encryption_context())?;
    Some(area.bytes.get(entry.value?)?.to_vec())
}

/// Spells an encrypted name, which may be any bytes at all, in URL-safe base64 without padding.
///
/// The result must fit in the 255 characters of a file name, so the end of a long name is replaced
/// by the SHA-256 of all of it. That scheme is our own.
pub fn spell_name(name: &[u8]) -> Vec<u8> {
    /// With the 32 bytes of the hash this makes 189 bytes, which are 252 characters.
    const KEPT_LEN: usize = 157;
    if name.len() <= KEPT_LEN {
        return base64url(name);
    }
    base64url(&[&name[..KEPT_LEN], &Sha256::digest(name)[..]].concat())
}

fn base64url(bytes: &[u8]) -> Vec<u8> {
    const DIGITS: &[u8] = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_";
    let mut spelled = Vec::with_capacity(bytes.len().div_ceil(3) * 4);
    for chunk in bytes.chunks(3) {
        let mut padded = [0; 4];
        padded[1..=chunk.len()].copy_from_slice(chunk);
        let bits = u32::from_be_bytes(padded) as usize;
        // Three bytes make four digits of 6 bits, and each byte fewer makes one digit fewer.
        for shift in [18, 12, 6, 0].into_iter().take(chunk.len() + 1) {
            spelled.push(DIGITS[(bits >> shift) & 0x3f]);
        }
    }
    spelled
}
