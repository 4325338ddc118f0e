//! A file's extended attributes on their way out. Each is either kept or recorded as left out.

use super::Outcome;
use super::acl::{self, Acl};
use crate::analysis::{Handle, Tree};
use crate::base::text;
use crate::model::{Attribute, Content, Node, Report, Role};
use std::io;

/// Gives a program privileges, as the setuid bit does.
const CAPABILITY: &[u8] = b"security.capability";
const GROUP_BITS: u16 = 0o070;

/// What became of one file's extended attributes.
#[derive(Clone, Debug, Default)]
pub struct AttributeOutcome {
    pub kept: u64,
    /// The names of those that the copy lacks.
    pub left_out: Vec<Vec<u8>>,
    /// Whether one that was asked for could not be had.
    pub has_failed: bool,
}

/// The extended attributes of one file, in the order in which they must be set.
pub struct FileAttributes {
    list: Vec<Attribute>,
    /// Whether they may be another file's: this one is deleted, and they lie in a freed block.
    is_stale: bool,
}

impl FileAttributes {
    pub fn of(tree: &Tree, handle: Handle, node: &Node) -> Self {
        // Carved files and the folders of salvage have no inode, and a stream has its file's.
        let mut list = if node.span.is_empty() || handle.stream().is_some() {
            Vec::new()
        } else {
            tree.volume().extended_attributes(node)
        };
        // The access ACL goes last, since it may take away the right to set the others.
        list.sort_by_key(|attribute| attribute.name == acl::ACCESS);
        let is_stale = !list.is_empty()
            && matches!(handle, Handle::Deleted(_))
            && has_attribute_blocks(tree, node);
        Self { list, is_stale }
    }

    /// The length of all values, which counts against the limit on output.
    pub fn stored_len(&self) -> u64 {
        let values = self
            .list
            .iter()
            .filter_map(|attribute| attribute.value.as_ref());
        values.map(|value| value.len() as u64).sum()
    }

    fn value_of(&self, name: &[u8]) -> Option<&[u8]> {
        self.list
            .iter()
            .find(|attribute| attribute.name == name)?
            .value
            .as_deref()
    }

    /// Records that none was asked for.
    pub fn leave_out(&self, outcome: &mut Outcome) {
        outcome
            .attributes
            .left_out
            .extend(self.list.iter().map(|attribute| attribute.name.clone()));
    }

    /// Hands each sound name and value to `store`, and records what became of it.
    ///
    /// File capabilities go only with `keeps_privileges`. All failures share one note.
    pub fn keep(
        &self,
        keeps_privileges: bool,
        outcome: &mut Outcome,
        mut store: impl FnMut(&[u8], &[u8]) -> io::Result<()>,
    ) {
        let mut first_failure = None;
        let mut failures = 0;
        for attribute in &self.list {
            if attribute.name == CAPABILITY && !keeps_privileges {
                outcome.attributes.left_out.push(attribute.name.clone());
                outcome
                    .notes
                    .push("its capabilities were left out; --setuid keeps them".into());
                continue;
            }
            let value = self.sound_value(attribute);
            match value.and_then(|value| store(&attribute.name, value)) {
                Ok(()) => outcome.attributes.kept += 1,
                Err(cause) => {
                    outcome.attributes.left_out.push(attribute.name.clone());
                    first_failure.get_or_insert((&attribute.name, cause));
                    failures += 1;
                }
            }
        }
        if let Some((name, cause)) = first_failure {
            let others = if failures > 1 {
                format!(" and {} more", failures - 1)
            } else {
                String::new()
            };
            outcome.notes.push(format!(
                "its attribute {}{others} could not be kept: {cause}",
                text::escape(name)
            ));
            outcome.attributes.has_failed = true;
        }
    }

    /// The mode for the copy, once `outcome` knows what was left out.
    ///
    /// In the mode of a file with an ACL, the group's bits are the ACL's mask: the most that any
    /// named user or group may do. Without the ACL the file's own group would get all of that, so
    /// they are cut down to its own entry.
    pub fn safe_mode(&self, mode: u16, outcome: &mut Outcome) -> u16 {
        if !outcome.attributes.lacks(acl::ACCESS) {
            return mode;
        }
        let list = self
            .value_of(acl::ACCESS)
            .filter(|_| !self.is_stale)
            .and_then(Acl::parse);
        let allowed = list.map_or(0, |list| list.group_permissions());
        let narrowed = mode & (!GROUP_BITS | (allowed << 3));
        if narrowed != mode {
            outcome.notes.push(format!(
                "its ACL was left out, so its mode is {narrowed:03o}: \
                 {mode:03o} would give its group the ACL's mask"
            ));
        }
        narrowed
    }

    /// An attribute's value, or why it must not be given to the copy.
    fn sound_value<'a>(&self, attribute: &'a Attribute) -> io::Result<&'a [u8]> {
        if self.is_stale {
            return Err(io::Error::other(
                "the file is deleted, and its attribute block may be another's by now",
            ));
        }
        let name = attribute.name.as_slice();
        let is_acl = name == acl::ACCESS || name == acl::DEFAULT;
        let has_valid_name = !name.is_empty() && !name.contains(&0);
        match attribute.value.as_deref() {
            Some(value) if has_valid_name && (!is_acl || Acl::parse(value).is_some()) => Ok(value),
            _ => Err(io::Error::other("it is damaged")),
        }
    }
}

impl AttributeOutcome {
    fn lacks(&self, name: &[u8]) -> bool {
        self.left_out.iter().any(|left_out| left_out == name)
    }
}

/// Whether some of the node's attributes are outside its inode.
fn has_attribute_blocks(tree: &Tree, node: &Node) -> bool {
    let mut content = Content::default();
    tree.volume().map(node, &mut content, &mut Report::muted());
    content
        .block_runs
        .iter()
        .any(|run| run.role == Role::Attributes)
}
