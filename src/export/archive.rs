//! Streams files as a tar archive, which keeps owners, devices and links without root.
//!
//! It is in the pax format of POSIX: each member has a ustar header, and before that an extended
//! header ([`super::pax`]) for whatever the ustar fields cannot hold. The `tar` crate only fills in
//! headers. Its `Builder` would end the archive even after an error, and so make half of one look
//! whole.

use super::attributes::FileAttributes;
use super::names::joined;
use super::pax::{BLOCK_LEN, ExtendedHeader, write_padding};
use super::selection::Visit;
use super::transfer::BUFFER_LEN;
use super::{Outcome, Selection, Transfer};
use crate::analysis::Handle;
use crate::base::{Error, Result, Time};
use crate::model::{Content, Node, NodeKind};
use std::collections::HashMap;
use std::io::{self, Write};
use std::path::Path;
use tar::{EntryType, Header};

/// The limits of a ustar header: 100 bytes for a name, 7 octal digits for an id or a device number,
/// and 11 for a size or a time.
const USTAR_NAME_LEN: usize = 100;
const USTAR_MAX_ID: u32 = 0o7_777_777;
const USTAR_MAX_NUMBER: u64 = 0o77_777_777_777;
/// The bits of a mode that do not give the kind of file.
const PERMISSION_BITS: u32 = 0o7777;
const NANOS_PER_SECOND: i128 = 1_000_000_000;

/// Adds the members for `selection` to an archive, under `folder` unless that is empty.
///
/// `name` says in errors where `out` goes. Call [`end_tar`] once all members are written.
pub fn append_to_tar(
    transfer: &Transfer,
    selection: &Selection,
    folder: &[u8],
    (out, name): (&mut dyn Write, &Path),
    report: &mut dyn FnMut(Outcome) -> Result<()>,
) -> Result<()> {
    let mut archive = Archive {
        transfer,
        out,
        name,
        buffer: vec![0; BUFFER_LEN],
        first_copies: HashMap::new(),
    };
    selection.for_each(transfer.tree, transfer.name_rules, &mut |visit| {
        let (Visit::Enter(mut item) | Visit::Leaf(mut item)) = visit else {
            return Ok(());
        };
        if !folder.is_empty() {
            item.output = joined(folder, &item.output);
        }
        if let Some(outcome) = Outcome::of(&item) {
            report(archive.add(outcome)?)?;
        }
        Ok(())
    })
}

/// Writes the two blocks of zeros that end an archive, and flushes it.
pub fn end_tar(out: &mut dyn Write) -> io::Result<()> {
    out.write_all(&[0; 2 * BLOCK_LEN as usize])?;
    out.flush()
}

/// An archive that is being written.
struct Archive<'a> {
    transfer: &'a Transfer<'a>,
    out: &'a mut dyn Write,
    name: &'a Path,
    buffer: Vec<u8>,
    /// The first member of each file with several names. The others become hard links to it.
    first_copies: HashMap<Handle, Outcome>,
}

impl Archive<'_> {
    /// Writes the member for the file that `outcome` names, and fills in what became of it.
    fn add(&mut self, outcome: Outcome) -> Result<Outcome> {
        let (mut outcome, file) = self.transfer.prepare(outcome);
        let Some((mut node, content)) = file else {
            return Ok(outcome);
        };
        if node.kind == NodeKind::Socket {
            outcome.output = None;
            outcome.notes = vec!["tar cannot hold a socket".into()];
            return Ok(outcome);
        }
        let extended = self.keep_attributes(&mut node, &mut outcome)?;
        let mut member = Member {
            path: outcome.output.clone().unwrap_or_default(),
            kind: entry_type(node.kind),
            size: 0,
            target: Vec::new(),
            node: &node,
            extended,
        };
        if let Some(first) = self.first_copies.get(&outcome.handle) {
            outcome = outcome.linked_to(first);
            member.kind = EntryType::Link;
            member.target = first.output.clone().unwrap_or_default();
            // The first member has the attributes.
            member.extended = ExtendedHeader::default();
        } else if let Some(target) = self.transfer.target_of(&node, &content, &mut outcome) {
            member.kind = EntryType::Symlink;
            member.target = target;
        } else if member.kind == EntryType::Directory {
            member.path.push(b'/');
        } else if member.kind == EntryType::Regular {
            self.transfer.charge_file(&content, content.len())?;
            member.size = content.len();
        }

        let written = self.write_member(member, &content, &mut outcome);
        // A copy that was cancelled shows as an I/O error, so that is checked first.
        self.transfer.progress.advance(0)?;
        written.map_err(|cause| Error::io("write to", self.name, cause))?;
        if self.transfer.has_other_names(&outcome) {
            self.first_copies
                .entry(outcome.handle)
                .or_insert_with(|| outcome.clone());
        }
        Ok(outcome)
    }

    /// An extended header with the node's attributes. Narrows its mode if its ACL is left out.
    fn keep_attributes(&self, node: &mut Node, outcome: &mut Outcome) -> Result<ExtendedHeader> {
        let attributes = FileAttributes::of(self.transfer.tree, outcome.handle, node);
        self.transfer.charge(attributes.stored_len())?;
        let mut extended = ExtendedHeader::default();
        // Capabilities in an archive do no harm. Whoever unpacks it decides on them.
        let keeps_privileges = true;
        attributes.keep(keeps_privileges, outcome, |name, value| {
            extended.add_attribute(name, value);
            Ok(())
        });
        if let Some(mode) = node.permissions {
            node.permissions = Some(attributes.safe_mode(mode, outcome));
        }
        Ok(extended)
    }

    fn write_member(
        &mut self,
        mut member: Member,
        content: &Content,
        outcome: &mut Outcome,
    ) -> io::Result<()> {
        let out = &mut self.out;
        member.extend_beyond_ustar();
        std::mem::take(&mut member.extended).write_to(out)?;
        out.write_all(member.ustar_header()?.as_bytes())?;
        if member.kind == EntryType::Regular {
            self.transfer
                .copy(content, &mut self.buffer, outcome, |piece| {
                    piece.write_to(out)
                })?;
            write_padding(content.len(), out)?;
        }
        Ok(())
    }
}

/// A file as the archive names and describes it.
struct Member<'a> {
    path: Vec<u8>,
    kind: EntryType,
    /// How many bytes follow the header.
    size: u64,
    /// What a hard or symbolic link leads to.
    target: Vec<u8>,
    node: &'a Node,
    extended: ExtendedHeader,
}

impl Member<'_> {
    /// Adds to the extended header whatever does not fit the ustar one.
    fn extend_beyond_ustar(&mut self) {
        if self.path.len() > USTAR_NAME_LEN {
            self.extended.add_name("path", &self.path);
        }
        if self.target.len() > USTAR_NAME_LEN {
            self.extended.add_name("linkpath", &self.target);
        }
        let (uid, gid) = self.node.owner.unwrap_or_default();
        if uid > USTAR_MAX_ID {
            self.extended.add("uid", uid.to_string());
        }
        if gid > USTAR_MAX_ID {
            self.extended.add("gid", gid.to_string());
        }
        if self.size > USTAR_MAX_NUMBER {
            self.extended.add("size", self.size.to_string());
        }
        let modified = self.node.times.modified.unwrap_or_default();
        if ustar_time(modified).is_none() || modified.nanos > 0 {
            self.extended.add("mtime", decimal_time(modified));
        }
    }

    fn ustar_header(&self) -> io::Result<Header> {
        let mut header = Header::new_ustar();
        let name = &mut header.as_old_mut().name;
        let name_len = self.path.len().min(USTAR_NAME_LEN);
        name[..name_len].copy_from_slice(&self.path[..name_len]);
        if self.path.len() > USTAR_NAME_LEN {
            // A reader that ignores extended headers sees the name cut short. That must not end in
            // `..`, which would lead out of the folder.
            name[USTAR_NAME_LEN - 1] = b'~';
        }
        let target_len = self.target.len().min(USTAR_NAME_LEN);
        header.set_link_name_literal(&self.target[..target_len])?;

        let (uid, gid) = self.node.owner.unwrap_or_default();
        let (major, minor) = self.node.device.unwrap_or_default();
        let modified = self.node.times.modified.unwrap_or_default();
        header.set_entry_type(self.kind);
        header.set_mode(self.node.mode() as u32 & PERMISSION_BITS);
        header.set_uid(uid.into());
        header.set_gid(gid.into());
        header.set_size(self.size);
        header.set_mtime(ustar_time(modified).unwrap_or(0));
        header.set_device_major(major.min(USTAR_MAX_ID))?;
        header.set_device_minor(minor.min(USTAR_MAX_ID))?;
        header.set_cksum();
        Ok(header)
    }
}

/// A symbolic link counts as a regular file, until its target is known to be usable.
fn entry_type(kind: NodeKind) -> EntryType {
    match kind {
        NodeKind::Directory => EntryType::Directory,
        NodeKind::CharDevice => EntryType::Char,
        NodeKind::BlockDevice => EntryType::Block,
        NodeKind::Fifo => EntryType::Fifo,
        _ => EntryType::Regular,
    }
}

/// The whole seconds, if a ustar header can hold them.
fn ustar_time(time: Time) -> Option<u64> {
    let seconds = u64::try_from(time.seconds).ok()?;
    (seconds <= USTAR_MAX_NUMBER).then_some(seconds)
}

/// Seconds since 1970 as an extended header has them, such as `-1.500000000`.
fn decimal_time(time: Time) -> String {
    let nanos = i128::from(time.seconds) * NANOS_PER_SECOND + i128::from(time.nanos);
    let sign = if nanos < 0 { "-" } else { "" };
    let seconds = nanos.abs() / NANOS_PER_SECOND;
    let fraction = nanos.abs() % NANOS_PER_SECOND;
    format!("{sign}{seconds}.{fraction:09}")
}
