//! Checks what can be checked of encrypted files without a key.
//!
//! Each has an attribute, its context, that names its ciphers and its key: together, its policy. Whatever an encrypted
//! directory holds has the directory's policy. See "Encryption context" in the kernel's `filesystems/fscrypt.rst`.

use super::attributes::Attributes;
use super::fields::{ATTRIBUTE_BLOCK, incompat, inode, inode_flag};
use super::inode::has_flag;
use super::volume::Ext;
use crate::model::{Node, NodeKind, NodeState, Problem, Report, Scope, StoredEntry};

/// A name is padded to at least one block of the cipher.
pub const SHORTEST_ENCRYPTED_NAME: usize = 16;
/// The version of each known context, and its length.
const CONTEXT_LENGTHS: [(u8, usize); 2] = [(1, 28), (2, 40)];
/// A context ends with a nonce, which is the file's own.
const NONCE_LEN: usize = 16;

#[derive(PartialEq, Eq)]
pub enum Policy {
    Known(Vec<u8>),
    /// From a later version of the format.
    Unknown,
}

impl Ext {
    /// The error is a clause that says what is wrong with the node's context.
    pub fn policy_of(&self, node: &Node) -> Result<Policy, &'static str> {
        let context = self
            .encryption_context(node)
            .ok_or("it is encrypted, and has no encryption context")?;
        let malformed = "its encryption context is malformed";
        let version = context
            .first()
            .filter(|&&version| version != 0)
            .ok_or(malformed)?;
        match CONTEXT_LENGTHS.iter().find(|(known, _)| known == version) {
            Some(&(_, len)) if len == context.len() => {
                Ok(Policy::Known(context[..len - NONCE_LEN].to_vec()))
            }
            Some(_) => Err(malformed),
            None => Ok(Policy::Unknown),
        }
    }

    fn encryption_context(&self, node: &Node) -> Option<Vec<u8>> {
        let context_in = |attributes: Attributes| {
            let context = attributes.iter().find(|one| one.is_encryption_context())?;
            Some(attributes.bytes.get(context.value?)?.to_vec())
        };
        Attributes::in_inode(node).and_then(context_in).or_else(|| {
            let block = self.read_block(
                ATTRIBUTE_BLOCK.get_if(self.geometry.incompat(incompat::WIDE), &node.raw),
            )?;
            context_in(Attributes::in_block(&block, 0)?)
        })
    }

    pub fn check_encryption(&self, node: &Node, report: &mut Report) {
        if let Err(fault) = self.policy_of(node) {
            report.about(
                node.id,
                Problem::NodeInvalid,
                inode::FLAGS.span(node.span.start),
                || fault.into(),
            );
        }
    }

    /// Checks that the file which `entry` names has `policy`, which is that of `directory`.
    pub fn check_inherited_policy(
        &self,
        directory: &Node,
        policy: &Policy,
        entry: StoredEntry,
        report: &mut Report,
    ) {
        let Some(child) = self
            .inodes()
            .read(entry.node)
            .filter(|child| child.state == NodeState::Live)
        else {
            return;
        };
        let fault = if has_flag(&child, inode_flag::ENCRYPTED) {
            self.policy_of(&child)
                .is_ok_and(|own| own != *policy)
                .then_some("has another encryption policy")
        } else {
            matches!(
                child.kind,
                NodeKind::File | NodeKind::Directory | NodeKind::Symlink
            )
            .then_some("is not encrypted")
        };
        if let Some(fault) = fault {
            report.about(directory.id, Problem::EntryInvalid, entry.span, || {
                format!(
                    "it is encrypted, and lists inode {}, which {fault}",
                    child.id
                )
            });
            report.widen(Problem::EntryInvalid, Scope::Bytes(entry.span));
        }
    }
}
