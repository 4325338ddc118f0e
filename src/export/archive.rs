//! Streams files as a POSIX tar archive, which keeps owners, devices and links without root.

use super::attributes::Attributes;
use super::pax::{BLOCK_LEN, ExtendedHeader};
use super::selection::Stop;
use super::transfer::BUFFER_LEN;
use super::{Outcome, Selection, Transfer};
use crate::analysis::Handle;
use crate::base::{Error, Result, Time};
use crate::model::{Content, Node, NodeKind, Piece};
use std::collections::HashMap;
use std::io::{self, Write};
use std::path::Path;
use tar::{EntryType, Header};

/// What the octal fields of a plain header can hold. Anything else goes into an extended header.
const PLAIN_NAME: usize = 100;
const PLAIN_ID: u32 = 0o7_777_777;
const PLAIN_NUMBER: u64 = 0o77_777_777_777;

/// Adds the members for `selection` to an archive, under `folder` unless that is empty. [`end_tar`] ends it.
///
/// `name` says in errors where `out` goes.
pub fn append_to_tar(
    transfer: &Transfer,
    selection: &Selection,
    folder: &[u8],
    (out, name): (&mut dyn Write, &Path),
    report: &mut dyn FnMut(Outcome) -> Result<()>,
) -> Result<()> {
    let builder = tar::Builder::new(Fused { out, is_open: true });
    let mut archive = Archive {
        transfer,
        builder,
        name,
        buffer: vec![0; BUFFER_LEN],
        first_copies: HashMap::new(),
    };
    let written = selection.for_each(transfer.tree, &mut |stop| {
        let (Stop::Open(mut item) | Stop::Leaf(mut item)) = stop else {
            return Ok(());
        };
        if !folder.is_empty() {
            item.output = [folder, b"/", &item.output].concat();
        }
        Outcome::of(&item).map_or(Ok(()), |outcome| report(archive.add(outcome)?))
    });
    // The builder would end the archive when it is dropped.
    archive.builder.get_mut().is_open = false;
    written
}

/// Writes the two blocks of zeros that end an archive, and flushes it.
pub fn end_tar(out: &mut dyn Write) -> io::Result<()> {
    out.write_all(&[0; 2 * BLOCK_LEN as usize])?;
    out.flush()
}

struct Archive<'a> {
    transfer: &'a Transfer<'a>,
    builder: tar::Builder<Fused<'a>>,
    name: &'a Path,
    buffer: Vec<u8>,
    first_copies: HashMap<Handle, Outcome>,
}

/// A file as the archive names and describes it.
struct Member<'a> {
    path: Vec<u8>,
    node: &'a Node,
    extended: ExtendedHeader,
}

impl Archive<'_> {
    fn add(&mut self, outcome: Outcome) -> Result<Outcome> {
        let (mut outcome, file) = self.transfer.prepare(outcome);
        let Some((mut node, content)) = file else {
            return Ok(outcome);
        };
        if node.kind == NodeKind::Socket {
            return Ok(Outcome {
                output: None,
                notes: vec!["tar cannot hold a socket".into()],
                ..outcome
            });
        }
        let attributes = Attributes::of(self.transfer.tree, outcome.handle, &node);
        self.transfer.charge(attributes.stored_len())?;
        let mut extended = ExtendedHeader::default();
        attributes.keep(true, &mut outcome, |name, value| {
            extended.add_attribute(name, value);
            Ok(())
        });
        node.permissions = node
            .permissions
            .map(|mode| attributes.safe_mode(mode, &mut outcome));

        let mut member = Member {
            path: outcome.output.clone().unwrap_or_default(),
            node: &node,
            extended,
        };
        let written = if let Some(first) = self.first_copies.get(&outcome.handle).cloned() {
            outcome = outcome.linked_to(&first);
            member.extended = ExtendedHeader::default();
            self.header(
                member,
                EntryType::Link,
                0,
                &first.output.unwrap_or_default(),
            )
        } else if let Some(target) = self.transfer.target_of(&node, &content, &mut outcome) {
            self.header(member, EntryType::Symlink, 0, &target)
        } else {
            match node.kind {
                NodeKind::Directory => {
                    member.path.push(b'/');
                    self.header(member, EntryType::Directory, 0, b"")
                }
                NodeKind::CharDevice => self.header(member, EntryType::Char, 0, b""),
                NodeKind::BlockDevice => self.header(member, EntryType::Block, 0, b""),
                NodeKind::Fifo => self.header(member, EntryType::Fifo, 0, b""),
                _ => {
                    self.transfer.charge(content.len())?;
                    self.file(member, &content, &mut outcome)
                }
            }
        };
        self.transfer.progress.advance(0)?;
        written.map_err(|cause| Error::io("write to", self.name, cause))?;
        if self.transfer.has_other_names(&outcome) {
            self.first_copies
                .entry(outcome.handle)
                .or_insert_with(|| outcome.clone());
        }
        Ok(outcome)
    }

    fn file(&mut self, member: Member, content: &Content, outcome: &mut Outcome) -> io::Result<()> {
        self.header(member, EntryType::Regular, content.len(), b"")?;
        let out = self.builder.get_mut();
        self.transfer
            .copy(content, &mut self.buffer, outcome, |piece| {
                piece.write_to(out)
            })?;
        Piece::Zeros(content.len().wrapping_neg() % BLOCK_LEN).write_to(out)
    }

    fn header(
        &mut self,
        member: Member,
        kind: EntryType,
        size: u64,
        target: &[u8],
    ) -> io::Result<()> {
        let Member {
            path,
            node,
            mut extended,
        } = member;
        let (uid, gid) = node.owner.unwrap_or_default();
        let modified = node.times.modified.unwrap_or_default();
        let plain_time = u64::try_from(modified.seconds)
            .ok()
            .filter(|&seconds| seconds <= PLAIN_NUMBER);
        for (key, name) in [("path", path.as_slice()), ("linkpath", target)] {
            if name.len() > PLAIN_NAME {
                extended.add_name(key, name);
            }
        }
        for (key, id) in [("uid", uid), ("gid", gid)] {
            if id > PLAIN_ID {
                extended.add(key, id.to_string());
            }
        }
        if size > PLAIN_NUMBER {
            extended.add("size", size.to_string());
        }
        if plain_time.is_none() || modified.nanos > 0 {
            extended.add("mtime", decimal_time(modified));
        }
        extended.write_to(self.builder.get_mut())?;

        let mut header = Header::new_ustar();
        // A reader that ignores extended headers sees a long name cut short, and that must not end in `..`.
        let short = if path.len() > PLAIN_NAME {
            [&path[..PLAIN_NAME - 1], b"~"].concat()
        } else {
            path
        };
        header.as_old_mut().name[..short.len()].copy_from_slice(&short);
        header.set_link_name_literal(&target[..target.len().min(PLAIN_NAME)])?;
        header.set_entry_type(kind);
        header.set_mode(node.mode() as u32 & 0o7777);
        header.set_uid(uid.into());
        header.set_gid(gid.into());
        header.set_size(size);
        header.set_mtime(plain_time.unwrap_or(0));
        let (major, minor) = node.device.unwrap_or_default();
        header.set_device_major(major.min(PLAIN_ID))?;
        header.set_device_minor(minor.min(PLAIN_ID))?;
        header.set_cksum();
        self.builder.get_mut().write_all(header.as_bytes())
    }
}

fn decimal_time(time: Time) -> String {
    let nanos = i128::from(time.seconds) * 1_000_000_000 + i128::from(time.nanos);
    format!(
        "{}{}.{:09}",
        if nanos < 0 { "-" } else { "" },
        nanos.abs() / 1_000_000_000,
        nanos.abs() % 1_000_000_000
    )
}

/// The builder writes the end marker when it is dropped. After an error that would make half an archive look whole.
struct Fused<'a> {
    out: &'a mut dyn Write,
    is_open: bool,
}

impl Write for Fused<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.is_open {
            self.out.write(bytes)
        } else {
            Ok(bytes.len())
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }
}
