//! Makes one entry in a folder of the host.

use super::selection::Item;
use super::transfer::BUFFER_LEN;
use super::{DirectoryOptions, Outcome, Transfer, host};
use crate::base::{Error, Result};
use crate::model::{Content, Node, NodeKind, Piece};
use cap_std::fs::{Dir, OpenOptions};
use std::ffi::OsStr;
use std::fs::File;
use std::io::{self, Seek, SeekFrom, Write};
use std::path::Path;
use std::sync::Arc;

const SET_ID_BITS: u16 = 0o6000;

/// A folder whose contents are being written.
pub struct Opened {
    /// `None` if it could not be made.
    pub folder: Option<Arc<Dir>>,
    /// The node whose mode and times it gets once its contents are written. A folder that was there is left as it is.
    pub finish: Option<Node>,
}

pub struct EntryWriter<'a> {
    pub transfer: &'a Transfer<'a>,
    pub options: DirectoryOptions<'a>,
    pub destination: &'a Path,
    pub top: Arc<Dir>,
}

impl EntryWriter<'_> {
    pub fn make_folder(&self, parent: Option<&Dir>, item: &Item) -> (Option<Outcome>, Opened) {
        let (outcome, file) = Outcome::of(item).map(|outcome| self.transfer.prepare(outcome)).unzip();
        let name = host::os_name(item.name());
        let made = parent.ok_or_else(|| io::Error::other("its folder could not be made")).and_then(|parent| {
            let is_there = parent.symlink_metadata(&name).is_ok_and(|existing| existing.is_dir());
            if !is_there {
                self.create(parent, &name, || parent.create_dir(&name))?;
            }
            Ok((parent.open_dir(&name)?, is_there))
        });
        match made {
            Ok((folder, was_there)) => {
                let finish = file.flatten().map(|(node, _)| node).filter(|_| !was_there || self.options.overwrite);
                (outcome, Opened { folder: Some(Arc::new(folder)), finish })
            }
            Err(cause) => {
                (outcome.map(|outcome| outcome.failed(explain(&cause))), Opened { folder: None, finish: None })
            }
        }
    }

    pub fn finish_folder(&self, opened: Opened) {
        let (Some(folder), Some(node)) = (opened.folder, opened.finish) else { return };
        // The handle that confines paths cannot take metadata, so the folder is opened once more.
        if let Ok(file) = folder.open(".") {
            self.stamp(&file.into_std(), &node, &mut Vec::new());
        }
    }

    pub fn write(&self, folder: &Dir, outcome: Outcome, buffer: &mut [u8]) -> Result<Outcome> {
        self.transfer.progress.advance(0)?;
        let (mut outcome, file) = self.transfer.prepare(outcome);
        let Some((node, content)) = file else { return Ok(outcome) };
        let name = host::os_name(last_name(&outcome)).into_owned();
        let written = if let Some(target) = self.transfer.target_of(&node, &content, &mut outcome) {
            self.create(folder, &name, || host::make_symlink(folder, &name, &target))
                .map(|()| self.stamp_entry(folder, &name, &node, &mut outcome))
        } else if node.kind.has_data() {
            self.transfer.charge(content.stored_len())?;
            self.write_file(folder, &name, (&node, &content), &mut outcome, buffer)
        } else if matches!(node.kind, NodeKind::CharDevice | NodeKind::BlockDevice) && !self.options.devices {
            outcome.output = None;
            outcome.notes.push("not made; --devices makes device nodes".into());
            Ok(())
        } else {
            self.create(folder, &name, || {
                host::make_special(folder, &name, &node, self.mode_for(&node).unwrap_or(0o644))
            })
            .map(|()| self.stamp_entry(folder, &name, &node, &mut outcome))
        };
        self.transfer.progress.advance(0)?;
        match written {
            Ok(()) => Ok(outcome),
            Err(cause) if matches!(cause.kind(), io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded) => {
                Err(Error::io("write to", self.destination, cause).advise("Make room, or choose another place."))
            }
            Err(cause) => Ok(outcome.failed(explain(&cause))),
        }
    }

    fn write_file(
        &self,
        folder: &Dir,
        name: &OsStr,
        (node, content): (&Node, &Content),
        outcome: &mut Outcome,
        buffer: &mut [u8],
    ) -> io::Result<()> {
        let mut options = OpenOptions::new();
        options.write(true).create_new(true);
        // Until it has its own mode, a file that may be secret is nobody else's to open.
        #[cfg(unix)]
        cap_std::fs::OpenOptionsExt::mode(&mut options, if node.permissions.is_some() { 0o600 } else { 0o666 });
        let open = || folder.open_with(name, &options);
        let mut file = self.create(folder, name, open)?.into_std();
        let ends_in_zeros = content.extents.last().is_some_and(|extent| extent.source().is_none());
        let sized = if ends_in_zeros { file.set_len(content.len()) } else { Ok(()) };
        let copied = sized.and_then(|()| {
            self.transfer.copy(content, buffer, outcome, |piece| match *piece {
                Piece::Bytes(bytes) => file.write_all(bytes),
                Piece::Zeros(len) => file.seek(SeekFrom::Current(len.try_into().map_err(io::Error::other)?)).map(drop),
            })
        });
        match copied {
            Ok(()) => self.stamp(&file, node, &mut outcome.notes),
            // Half a file must not stay behind under the name of a whole one.
            Err(_) => _ = folder.remove_file(name),
        }
        copied
    }

    /// Falls back on a second copy where the first is missing or the host has no hard links.
    pub fn link(&self, folder: &Dir, first: Option<&Outcome>, outcome: Outcome) -> Result<Outcome> {
        let name = host::os_name(last_name(&outcome)).into_owned();
        if let Some(first @ Outcome { output: Some(original), .. }) = first
            && self.create(folder, &name, || self.top.hard_link(host::os_name(original), folder, &name)).is_ok()
        {
            return Ok(Outcome {
                size: first.size,
                sha256: first.sha256,
                wholeness: first.wholeness.clone(),
                ..outcome
            });
        }
        self.write(folder, outcome, &mut vec![0; BUFFER_LEN])
    }

    /// Makes an entry that must be new. Overwriting removes the old entry first, so that no link is written through.
    fn create<T>(&self, folder: &Dir, name: &OsStr, make: impl Fn() -> io::Result<T>) -> io::Result<T> {
        match make() {
            Err(cause) if cause.kind() == io::ErrorKind::AlreadyExists && self.options.overwrite => {
                if self.options.keep.iter().any(|image| host::may_be_same_file(folder, name, image)) {
                    return Err(io::Error::other("the image itself has that name"));
                }
                folder.remove_file(name).and_then(|()| make())
            }
            made => made,
        }
    }

    fn mode_for(&self, node: &Node) -> Option<u16> {
        node.permissions.map(|mode| if self.options.setuid { mode } else { mode & !SET_ID_BITS })
    }

    fn stamp(&self, file: &File, node: &Node, notes: &mut Vec<String>) {
        // Changing the owner clears the setuid bit, so it goes first.
        let owner = node.owner.filter(|_| self.options.owners).map(|owner| ("owner", host::set_owner(file, owner)));
        let mode = self.mode_for(node).map(|mode| ("mode", host::set_mode(file, mode)));
        let times = node.times.modified.map(|_| ("times", host::set_times(file, node)));
        for (what, result) in [owner, mode, times].into_iter().flatten() {
            notes.extend(result.err().map(|cause| format!("its {what} could not be set: {cause}")));
        }
    }

    fn stamp_entry(&self, folder: &Dir, name: &OsStr, node: &Node, outcome: &mut Outcome) {
        let stamped = host::stamp_entry(folder, name, node, node.owner.filter(|_| self.options.owners));
        outcome.notes.extend(stamped.err().map(|cause| format!("its times or owner could not be set: {cause}")));
    }
}

fn last_name(outcome: &Outcome) -> &[u8] {
    outcome.output.as_deref().unwrap_or_default().rsplit(|&byte| byte == b'/').next().unwrap_or_default()
}

fn explain(cause: &io::Error) -> String {
    match cause.kind() {
        io::ErrorKind::AlreadyExists => "the output is there already; --overwrite replaces it".into(),
        _ => format!("the host refused it: {cause}"),
    }
}
