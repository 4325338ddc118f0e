//! Gives a copy on the host its owner, attributes, mode and times.
//!
//! None of this bears on a file's bytes. So a failure becomes a note, and the file stays.

use super::{DirectoryOptions, host};
use crate::export::Outcome;
use crate::export::attributes::FileAttributes;
use crate::model::{Node, NodeKind};
use cap_std::fs::Dir;
use std::ffi::OsStr;
use std::fs::File;
use std::io;

/// The setuid and setgid bits of a mode.
const SET_ID_BITS: u16 = 0o6000;
/// The mode of a special file whose format stores none.
const DEFAULT_SPECIAL_MODE: u16 = 0o644;

/// What the volume says of one file, and how much of it the user wants kept.
pub struct Metadata<'a> {
    pub node: &'a Node,
    pub attributes: &'a FileAttributes,
    pub options: DirectoryOptions<'a>,
}

impl Metadata<'_> {
    /// Gives it to an open file.
    pub fn apply_to_file(&self, file: &File, outcome: &mut Outcome) {
        // Changing the owner clears the setuid bit and the capabilities, so it goes first.
        set_owner(file, self.node, self.options, &mut outcome.notes);
        let mode = self.set_attributes(outcome, |name, value| {
            host::set_attribute(file, name, value)
        });
        set_mode(file, mode, &mut outcome.notes);
        set_times(file, self.node, &mut outcome.notes);
    }

    /// Gives it to a link or a special file, which cannot be opened.
    pub fn apply_to_entry(&self, folder: &Dir, name: &OsStr, outcome: &mut Outcome) {
        let owner = self.node.owner.filter(|_| self.options.owners);
        let result = host::set_entry_times_and_owner(folder, name, self.node, owner);
        note_failure("times or owner", result, &mut outcome.notes);
        let mode = self.set_attributes(outcome, |attribute, value| {
            host::set_entry_attribute(folder, name, attribute, value)
        });
        if self.node.kind != NodeKind::Symlink {
            let result = host::set_special_mode(folder, name, mode.unwrap_or(DEFAULT_SPECIAL_MODE));
            note_failure("mode", result, &mut outcome.notes);
        }
    }

    /// Hands the attributes that were asked for to `set`. Returns the mode that goes with them, if
    /// the format stores modes.
    pub fn set_attributes(
        &self,
        outcome: &mut Outcome,
        set: impl FnMut(&[u8], &[u8]) -> io::Result<()>,
    ) -> Option<u16> {
        if self.options.xattrs {
            self.attributes.keep(self.options.setuid, outcome, set);
        } else {
            self.attributes.leave_out(outcome);
        }
        let mut mode = self.attributes.safe_mode(self.node.permissions?, outcome);
        if !self.options.setuid {
            mode &= !SET_ID_BITS;
        }
        Some(mode)
    }
}

/// Does nothing unless the user asked for owners.
pub fn set_owner(file: &File, node: &Node, options: DirectoryOptions, notes: &mut Vec<String>) {
    if options.owners
        && let Some(owner) = node.owner
    {
        note_failure("owner", host::set_owner(file, owner), notes);
    }
}

pub fn set_mode(file: &File, mode: Option<u16>, notes: &mut Vec<String>) {
    if let Some(mode) = mode {
        note_failure("mode", host::set_mode(file, mode), notes);
    }
}

pub fn set_times(file: &File, node: &Node, notes: &mut Vec<String>) {
    if node.times.modified.is_some() {
        note_failure("times", host::set_times(file, node), notes);
    }
}

fn note_failure(what: &str, result: io::Result<()>, notes: &mut Vec<String>) {
    if let Err(cause) = result {
        notes.push(format!("its {what} could not be set: {cause}"));
    }
}
