//! Makes one file, link or special file in a folder of the host.
//!
//! A file gets its name last, when it has all its bytes and its metadata. What it overwrites stays
//! until then. So a run that is cut off never leaves half a file under a real name.

use super::metadata::Metadata;
use super::{DirectoryOptions, host};
use crate::base::temporary::{self, TemporaryFile};
use crate::base::{Error, Result};
use crate::export::attributes::FileAttributes;
use crate::export::names::last_name;
use crate::export::transfer::{BUFFER_LEN, LINK_AS_FILE};
use crate::export::{Outcome, Transfer};
use crate::model::{Content, NodeKind, Piece};
use cap_std::fs::Dir;
use std::ffi::{OsStr, OsString};
use std::fs::{File, TryLockError};
use std::io::{self, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

/// A file with more bytes than this is not written before its name is known to be free. For smaller
/// ones, asking every time would cost more than it saves.
const CHECK_NAME_FIRST_LEN: u64 = 64 << 10;
/// Until it has its own mode, a file that may be secret is nobody else's to open.
const PRIVATE_MODE: u32 = 0o600;
/// The mode of any new file, before the umask applies. A file keeps it if its format has no modes.
const DEFAULT_MODE: u32 = 0o666;

/// What all threads of one extraction share.
pub struct EntryWriter<'a> {
    pub transfer: &'a Transfer<'a>,
    pub options: DirectoryOptions<'a>,
    /// The path of `top`, for messages.
    pub destination: &'a Path,
    pub top: Arc<Dir>,
    /// The name of each loop device, with the file that it serves.
    pub loop_devices: Vec<(String, PathBuf)>,
}

impl EntryWriter<'_> {
    /// Writes the file that `outcome` names into `folder`, and fills in what became of it.
    ///
    /// An error stops the whole extraction: it was cancelled, passed its limit or filled the host.
    /// Any other failure is in the outcome.
    pub fn write(&self, folder: &Arc<Dir>, outcome: Outcome, buffer: &mut [u8]) -> Result<Outcome> {
        self.transfer.progress.advance(0)?;
        let (mut outcome, file) = self.transfer.prepare(outcome);
        let Some((node, content)) = file else {
            return Ok(outcome);
        };
        let name = host_name(&outcome);
        let attributes = FileAttributes::of(self.transfer.tree, outcome.handle, &node);
        if self.options.xattrs {
            self.transfer.charge(attributes.stored_len())?;
        }
        let metadata = Metadata {
            node: &node,
            attributes: &attributes,
            options: self.options,
        };

        let is_device = matches!(node.kind, NodeKind::CharDevice | NodeKind::BlockDevice);
        let written = if let Some(target) = self.transfer.target_of(&node, &content, &mut outcome) {
            let make = |name: &OsStr| host::make_symlink(folder, name, &target);
            match self.create_with(folder, &name, &metadata, &mut outcome, make) {
                Err(cause) if host::has_no_links(&cause) => {
                    outcome.notes.push(LINK_AS_FILE.into());
                    self.write_file(folder, &name, &content, &metadata, &mut outcome, buffer)
                }
                made => made,
            }
        } else if node.kind.has_data() {
            self.transfer.charge_file(&content, content.stored_len())?;
            self.write_file(folder, &name, &content, &metadata, &mut outcome, buffer)
        } else if is_device && !self.options.devices {
            outcome.output = None;
            outcome
                .notes
                .push("not made; --devices makes device nodes".into());
            Ok(())
        } else {
            let make = |name: &OsStr| host::make_special(folder, name, &node);
            self.create_with(folder, &name, &metadata, &mut outcome, make)
        };

        // A copy that was cancelled shows as an I/O error, and must not pass for a failed file.
        self.transfer.progress.advance(0)?;
        let Err(cause) = written else {
            return Ok(outcome);
        };
        match cause.kind() {
            io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded => {
                let error = Error::io("write to", self.destination, cause);
                Err(error.advise("Make room, or choose another place."))
            }
            _ => Ok(outcome.failed(explain(&cause))),
        }
    }

    /// Writes a regular file. Its holes and lost bytes become holes on the host.
    fn write_file(
        &self,
        folder: &Arc<Dir>,
        name: &OsStr,
        content: &Content,
        metadata: &Metadata,
        outcome: &mut Outcome,
        buffer: &mut [u8],
    ) -> io::Result<()> {
        if content.stored_len() > CHECK_NAME_FIRST_LEN {
            self.check_name(folder, name)?;
        }
        let first_mode = match metadata.node.permissions {
            Some(_) => PRIVATE_MODE,
            None => DEFAULT_MODE,
        };
        let mut temporary = match TemporaryFile::in_folder(Arc::clone(folder), name, first_mode) {
            Ok(temporary) => temporary,
            Err(cause) => {
                // If the name is taken too, that is the more useful thing to say.
                self.check_name(folder, name)?;
                return Err(cause);
            }
        };

        let mut file = temporary.file();
        // Seeking over a hole at the end would not make the file longer.
        let last_extent = content.extents.last();
        if last_extent.is_some_and(|extent| !extent.is_stored()) {
            file.set_len(content.len())?;
        }
        self.transfer
            .copy(content, buffer, outcome, |piece| match *piece {
                Piece::Bytes(bytes) => file.write_all(bytes),
                Piece::Zeros(len) => {
                    let len = len.try_into().map_err(io::Error::other)?;
                    file.seek(SeekFrom::Current(len))?;
                    Ok(())
                }
            })?;
        metadata.apply_to_file(file, outcome);

        match temporary.publish(false) {
            Err(cause) if cause.kind() == io::ErrorKind::AlreadyExists => {
                let _lock = self.check_replaceable(folder, name)?;
                temporary.publish(true)
            }
            published => published,
        }
    }

    /// Makes a hard link to the `first` copy of a file. Falls back on a second copy where the first
    /// is missing or the host has no hard links.
    pub fn link(
        &self,
        folder: &Arc<Dir>,
        first: Option<&Outcome>,
        outcome: Outcome,
    ) -> Result<Outcome> {
        if let Some(first) = first
            && let Some(original) = &first.output
        {
            let make = |name: &OsStr| self.top.hard_link(host::os_name(original), folder, name);
            if self.create(folder, &host_name(&outcome), make).is_ok() {
                return Ok(outcome.linked_to(first));
            }
        }
        self.write(folder, outcome, &mut vec![0; BUFFER_LEN])
    }

    /// As [`EntryWriter::create`], and gives the new entry its metadata.
    fn create_with(
        &self,
        folder: &Arc<Dir>,
        name: &OsStr,
        metadata: &Metadata,
        outcome: &mut Outcome,
        make: impl Fn(&OsStr) -> io::Result<()>,
    ) -> io::Result<()> {
        self.create(folder, name, make)?;
        metadata.apply_to_entry(folder, name, outcome);
        Ok(())
    }

    /// Makes a link or a special file. To overwrite, `make` is called again with a temporary name.
    fn create(
        &self,
        folder: &Arc<Dir>,
        name: &OsStr,
        make: impl Fn(&OsStr) -> io::Result<()>,
    ) -> io::Result<()> {
        match make(name) {
            Err(cause) if cause.kind() == io::ErrorKind::AlreadyExists => {
                let _lock = self.check_replaceable(folder, name)?;
                temporary::replace_entry(folder, name, make)
            }
            made => made,
        }
    }

    /// Fails if the name is taken by something that must stay.
    fn check_name(&self, folder: &Dir, name: &OsStr) -> io::Result<()> {
        if folder.symlink_metadata(name).is_ok() {
            self.check_replaceable(folder, name)?;
        }
        Ok(())
    }

    /// Fails unless the entry that has this name may be replaced.
    ///
    /// It may be an image, so its writers are kept out until the result is dropped.
    pub fn check_replaceable(&self, folder: &Dir, name: &OsStr) -> io::Result<Option<File>> {
        if !self.options.overwrite {
            return Err(io::ErrorKind::AlreadyExists.into());
        }
        let is_this_entry = |path: &PathBuf| host::may_be_same_file(folder, name, path);
        if self.options.keep.iter().any(is_this_entry) {
            return Err(io::Error::other("the image itself has that name"));
        }
        for (device, served) in &self.loop_devices {
            if is_this_entry(served) {
                let message = format!("the file of that name is attached to /dev/{device}");
                return Err(io::Error::other(message));
            }
        }
        let Some(old) = temporary::open_for_locking(folder, name) else {
            return Ok(None);
        };
        if let Err(TryLockError::WouldBlock) = old.try_lock_shared() {
            let message = "the file of that name is locked by another writer";
            return Err(io::Error::other(message));
        }
        Ok(Some(old))
    }
}

/// The name that a file gets in its folder.
pub fn host_name(outcome: &Outcome) -> OsString {
    let output = outcome.output.as_deref().unwrap_or_default();
    host::os_name(last_name(output)).into_owned()
}

/// Why a file could not be made, as a clause for its outcome.
pub fn explain(cause: &io::Error) -> String {
    match cause.kind() {
        io::ErrorKind::AlreadyExists => {
            "the output is there already; --resume checks it, --overwrite replaces it".into()
        }
        _ => format!("the host refused it: {cause}"),
    }
}
