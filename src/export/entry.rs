//! Makes one entry in a folder of the host.

use super::attributes::Attributes;
use super::selection::Item;
use super::transfer::BUFFER_LEN;
use super::{DirectoryOptions, Outcome, Transfer, acl, host};
use crate::base::temporary::{self, TemporaryFile};
use crate::base::{Error, Result};
use crate::model::{Content, Node, NodeKind, Piece};
use cap_std::fs::Dir;
use std::ffi::OsStr;
use std::fs::{File, TryLockError};
use std::io::{self, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

const SET_ID_BITS: u16 = 0o6000;
/// A file with more bytes than this is not written before its name is known to be free. For smaller ones, asking
/// every time would cost more than it saves.
const WORTH_ASKING_FIRST: u64 = 64 << 10;

/// A folder whose contents are being written, and what it gets once they are.
#[derive(Default)]
pub struct Opened {
    /// `None` if it could not be made.
    pub folder: Option<Arc<Dir>>,
    /// Has its owner and times. A folder that was there is left as it is, unless it is overwritten.
    pub node: Option<Node>,
    pub mode: Option<u16>,
    /// If it were set sooner, the contents would inherit it.
    pub default_acl: Option<Vec<u8>>,
}

pub struct EntryWriter<'a> {
    pub transfer: &'a Transfer<'a>,
    pub options: DirectoryOptions<'a>,
    pub destination: &'a Path,
    pub top: Arc<Dir>,
    /// The name of each loop device, with the file that it serves.
    pub loop_devices: Vec<(String, PathBuf)>,
}

impl EntryWriter<'_> {
    pub fn make_folder(&self, parent: Option<&Dir>, item: &Item) -> (Option<Outcome>, Opened) {
        let (mut outcome, file) = Outcome::of(item)
            .map(|outcome| self.transfer.prepare(outcome))
            .unzip();
        let parent = parent.ok_or_else(|| io::Error::other("its folder could not be made"));
        let (mut opened, was_there) =
            match parent.and_then(|parent| self.enter(parent, &host::os_name(item.name()))) {
                Ok(entered) => entered,
                Err(cause) => {
                    return (
                        outcome.map(|outcome| outcome.failed(explain(&cause))),
                        Opened::default(),
                    );
                }
            };
        if let (Some(outcome), Some((node, _))) = (&mut outcome, file.flatten()) {
            let attributes = Attributes::of(self.transfer.tree, outcome.handle, &node);
            if was_there && !self.options.overwrite {
                attributes.leave_out(outcome);
            } else {
                self.describe_folder(&mut opened, node, &attributes, outcome);
            }
        }
        (outcome, opened)
    }

    /// Opens a folder, which is made if need be, and says whether it was there.
    fn enter(&self, parent: &Dir, name: &OsStr) -> io::Result<(Opened, bool)> {
        let mut opened = Opened::default();
        let existing = parent.symlink_metadata(name).ok();
        let was_there = existing.as_ref().is_some_and(|existing| existing.is_dir());
        if !was_there {
            if existing.is_some() {
                let _held = self.check_replaceable(parent, name)?;
                parent.remove_file(name)?;
            }
            parent.create_dir(name)?;
        } else if self.options.overwrite {
            opened.mode = host::make_folder_writable(parent, name);
        }
        let folder = parent.open_dir(name)?;
        if was_there {
            temporary::remove_leftovers(&folder, self.options.keep);
        }
        opened.folder = Some(Arc::new(folder));
        Ok((opened, was_there))
    }

    /// Sets a folder's attributes now, while a refusal can still be reported, and puts the rest into `opened`.
    fn describe_folder(
        &self,
        opened: &mut Opened,
        node: Node,
        attributes: &Attributes,
        outcome: &mut Outcome,
    ) {
        let Some(folder) = &opened.folder else { return };
        let mode = self.set_attributes(&node, attributes, outcome, |name, value| {
            let file = reopen(folder)?;
            host::set_attribute(&file, name, value)?;
            match name {
                acl::DEFAULT => {
                    opened.default_acl = Some(value.to_vec());
                    host::remove_attribute(&file, name)
                }
                // It has set the mode too, which may keep the contents out. The final mode brings it back in full.
                acl::ACCESS => host::set_mode(&file, 0o700),
                _ => Ok(()),
            }
        });
        opened.mode = mode.or(opened.mode);
        opened.node = Some(node);
    }

    pub fn finish_folder(&self, opened: Opened) {
        if opened.node.is_none() && opened.mode.is_none() {
            return;
        }
        let Some(Ok(file)) = opened.folder.as_deref().map(reopen) else {
            return;
        };
        // The folder has been reported already, so there is no place for notes.
        let notes = &mut Vec::new();
        if let Some(list) = &opened.default_acl {
            note_failure(
                "default ACL",
                host::set_attribute(&file, acl::DEFAULT, list),
                notes,
            );
        }
        if let Some(node) = &opened.node {
            self.set_owner(&file, node, notes);
            set_times(&file, node, notes);
        }
        set_mode(&file, opened.mode, notes);
    }

    pub fn write(&self, folder: &Arc<Dir>, outcome: Outcome, buffer: &mut [u8]) -> Result<Outcome> {
        self.transfer.progress.advance(0)?;
        let (mut outcome, file) = self.transfer.prepare(outcome);
        let Some((node, content)) = file else {
            return Ok(outcome);
        };
        let name = host::os_name(last_name(&outcome)).into_owned();
        let attributes = Attributes::of(self.transfer.tree, outcome.handle, &node);
        if self.options.xattrs {
            self.transfer.charge(attributes.stored_len())?;
        }
        let written = if let Some(target) = self.transfer.target_of(&node, &content, &mut outcome) {
            self.create(folder, &name, |name| {
                host::make_symlink(folder, name, &target)
            })
            .map(|()| self.stamp_entry(folder, &name, &node, &attributes, &mut outcome))
        } else if node.kind.has_data() {
            self.transfer.charge(content.stored_len())?;
            self.write_file(
                folder,
                &name,
                (&node, &content, &attributes),
                &mut outcome,
                buffer,
            )
        } else if matches!(node.kind, NodeKind::CharDevice | NodeKind::BlockDevice)
            && !self.options.devices
        {
            outcome.output = None;
            outcome
                .notes
                .push("not made; --devices makes device nodes".into());
            Ok(())
        } else {
            self.create(folder, &name, |name| {
                host::make_special(folder, name, &node)
            })
            .map(|()| self.stamp_entry(folder, &name, &node, &attributes, &mut outcome))
        };
        self.transfer.progress.advance(0)?;
        match written {
            Ok(()) => Ok(outcome),
            Err(cause)
                if matches!(
                    cause.kind(),
                    io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded
                ) =>
            {
                Err(Error::io("write to", self.destination, cause)
                    .advise("Make room, or choose another place."))
            }
            Err(cause) => Ok(outcome.failed(explain(&cause))),
        }
    }

    /// The file gets its name last, when it has all its bytes and its metadata.
    fn write_file(
        &self,
        folder: &Arc<Dir>,
        name: &OsStr,
        (node, content, attributes): (&Node, &Content, &Attributes),
        outcome: &mut Outcome,
        buffer: &mut [u8],
    ) -> io::Result<()> {
        let check_name = || match folder.symlink_metadata(name) {
            Ok(_) => self.check_replaceable(folder, name).map(drop),
            Err(_) => Ok(()),
        };
        if content.stored_len() > WORTH_ASKING_FIRST {
            check_name()?;
        }
        // Until it has its own mode, a file that may be secret is nobody else's to open.
        let first_mode = if node.permissions.is_some() {
            0o600
        } else {
            0o666
        };
        let mut temporary = TemporaryFile::in_folder(Arc::clone(folder), name, first_mode)
            .map_err(|cause| check_name().err().unwrap_or(cause))?;
        let mut file = temporary.file();
        if content
            .extents
            .last()
            .is_some_and(|extent| extent.source().is_none())
        {
            file.set_len(content.len())?;
        }
        self.transfer
            .copy(content, buffer, outcome, |piece| match *piece {
                Piece::Bytes(bytes) => file.write_all(bytes),
                Piece::Zeros(len) => file
                    .seek(SeekFrom::Current(len.try_into().map_err(io::Error::other)?))
                    .map(drop),
            })?;

        // Changing the owner clears the setuid bit and the capabilities, so it goes first.
        self.set_owner(file, node, &mut outcome.notes);
        let mode = self.set_attributes(node, attributes, outcome, |name, value| {
            host::set_attribute(file, name, value)
        });
        set_mode(file, mode, &mut outcome.notes);
        set_times(file, node, &mut outcome.notes);
        match temporary.publish(false) {
            Err(cause) if cause.kind() == io::ErrorKind::AlreadyExists => {
                let _held = self.check_replaceable(folder, name)?;
                temporary.publish(true)
            }
            published => published,
        }
    }

    /// Falls back on a second copy where the first is missing or the host has no hard links.
    pub fn link(
        &self,
        folder: &Arc<Dir>,
        first: Option<&Outcome>,
        outcome: Outcome,
    ) -> Result<Outcome> {
        let name = host::os_name(last_name(&outcome)).into_owned();
        if let Some(
            first @ Outcome {
                output: Some(original),
                ..
            },
        ) = first
            && self
                .create(folder, &name, |name| {
                    self.top.hard_link(host::os_name(original), folder, name)
                })
                .is_ok()
        {
            return Ok(outcome.linked_to(first));
        }
        self.write(folder, outcome, &mut vec![0; BUFFER_LEN])
    }

    /// Makes a link or a special file. What it overwrites stays until the new entry takes its place.
    fn create(
        &self,
        folder: &Arc<Dir>,
        name: &OsStr,
        make: impl Fn(&OsStr) -> io::Result<()>,
    ) -> io::Result<()> {
        match make(name) {
            Err(cause) if cause.kind() == io::ErrorKind::AlreadyExists => {
                let _held = self.check_replaceable(folder, name)?;
                temporary::replace_entry(folder, name, make)
            }
            made => made,
        }
    }

    /// Fails unless the entry that has this name may go. It may be an image, so its writers are kept out until the
    /// result is dropped.
    fn check_replaceable(&self, folder: &Dir, name: &OsStr) -> io::Result<Option<File>> {
        if !self.options.overwrite {
            return Err(io::ErrorKind::AlreadyExists.into());
        }
        if self
            .options
            .keep
            .iter()
            .any(|image| host::may_be_same_file(folder, name, image))
        {
            return Err(io::Error::other("the image itself has that name"));
        }
        if let Some((device, _)) = self
            .loop_devices
            .iter()
            .find(|(_, file)| host::may_be_same_file(folder, name, file))
        {
            return Err(io::Error::other(format!(
                "the file of that name is attached to /dev/{device}"
            )));
        }
        let old = temporary::open_for_locking(folder, name);
        match old.as_ref().map(File::try_lock_shared) {
            Some(Err(TryLockError::WouldBlock)) => Err(io::Error::other(
                "the file of that name is locked by another writer",
            )),
            _ => Ok(old),
        }
    }

    fn set_owner(&self, file: &File, node: &Node, notes: &mut Vec<String>) {
        if let Some(owner) = node.owner.filter(|_| self.options.owners) {
            note_failure("owner", host::set_owner(file, owner), notes);
        }
    }

    /// Sets the attributes that were asked for, and gives the mode that goes with them.
    fn set_attributes(
        &self,
        node: &Node,
        attributes: &Attributes,
        outcome: &mut Outcome,
        set: impl FnMut(&[u8], &[u8]) -> io::Result<()>,
    ) -> Option<u16> {
        if self.options.xattrs {
            attributes.keep(self.options.setuid, outcome, set);
        } else {
            attributes.leave_out(outcome);
        }
        let mode = attributes.safe_mode(node.permissions?, outcome);
        Some(if self.options.setuid {
            mode
        } else {
            mode & !SET_ID_BITS
        })
    }

    /// Gives its metadata to an entry that cannot be opened.
    fn stamp_entry(
        &self,
        folder: &Dir,
        name: &OsStr,
        node: &Node,
        attributes: &Attributes,
        outcome: &mut Outcome,
    ) {
        let stamped = host::stamp_entry(
            folder,
            name,
            node,
            node.owner.filter(|_| self.options.owners),
        );
        note_failure("times or owner", stamped, &mut outcome.notes);
        let set = |attribute: &[u8], value: &[u8]| {
            host::set_entry_attribute(folder, name, attribute, value)
        };
        let mode = self.set_attributes(node, attributes, outcome, set);
        if node.kind != NodeKind::Symlink {
            note_failure(
                "mode",
                host::set_special_mode(folder, name, mode.unwrap_or(0o644)),
                &mut outcome.notes,
            );
        }
    }
}

/// The handle that confines paths cannot take metadata, so the folder is opened once more.
fn reopen(folder: &Dir) -> io::Result<File> {
    Ok(folder.open(".")?.into_std())
}

fn set_mode(file: &File, mode: Option<u16>, notes: &mut Vec<String>) {
    if let Some(mode) = mode {
        note_failure("mode", host::set_mode(file, mode), notes);
    }
}

fn set_times(file: &File, node: &Node, notes: &mut Vec<String>) {
    if node.times.modified.is_some() {
        note_failure("times", host::set_times(file, node), notes);
    }
}

fn note_failure(what: &str, result: io::Result<()>, notes: &mut Vec<String>) {
    if let Err(cause) = result {
        notes.push(format!("its {what} could not be set: {cause}"));
    }
}

fn last_name(outcome: &Outcome) -> &[u8] {
    outcome
        .output
        .as_deref()
        .unwrap_or_default()
        .rsplit(|&byte| byte == b'/')
        .next()
        .unwrap_or_default()
}

fn explain(cause: &io::Error) -> String {
    match cause.kind() {
        io::ErrorKind::AlreadyExists => {
            "the output is there already; --overwrite replaces it".into()
        }
        _ => format!("the host refused it: {cause}"),
    }
}
