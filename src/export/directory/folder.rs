//! Makes one folder on the host.
//!
//! That takes two steps, with its contents between them. Its mode might keep the contents out, they
//! would inherit its default ACL, and writing them changes its times. So those are set last.

use super::metadata::{self, Metadata};
use super::writer::{EntryWriter, explain};
use super::{DirectoryOptions, host};
use crate::base::temporary;
use crate::export::attributes::FileAttributes;
use crate::export::selection::Item;
use crate::export::{Outcome, acl};
use crate::model::Node;
use cap_std::fs::Dir;
use std::ffi::OsStr;
use std::fs::File;
use std::io;
use std::sync::Arc;

/// Lets us write a folder's contents, and keeps everybody else out until it has its own mode.
const WORKING_MODE: u16 = 0o700;

/// A folder whose contents are being written, and what it gets once they are.
#[derive(Default)]
pub struct OpenFolder {
    /// `None` if it could not be made.
    pub dir: Option<Arc<Dir>>,
    /// Has its owner and times. `None` if those are to stay as they are.
    node: Option<Node>,
    mode: Option<u16>,
    default_acl: Option<Vec<u8>>,
}

impl EntryWriter<'_> {
    /// Makes a folder in `parent`, which is `None` if that could not be made.
    ///
    /// A folder that is there already is used, and keeps its metadata unless it is taken over.
    /// There is no outcome for a folder that the volume does not hold.
    pub fn make_folder(&self, parent: Option<&Dir>, item: &Item) -> (Option<Outcome>, OpenFolder) {
        let prepared = Outcome::of(item).map(|outcome| self.transfer.prepare(outcome));
        let entered = match parent {
            Some(parent) => self.enter(parent, &host::os_name(item.name())),
            None => Err(io::Error::other("its folder could not be made")),
        };
        let (mut folder, was_there) = match entered {
            Ok(entered) => entered,
            Err(cause) => {
                let outcome = prepared.map(|(outcome, _)| outcome.failed(explain(&cause)));
                return (outcome, OpenFolder::default());
            }
        };
        let Some((mut outcome, file)) = prepared else {
            return (None, folder);
        };
        if let Some((node, _)) = file {
            let attributes = FileAttributes::of(self.transfer.tree, outcome.handle, &node);
            if was_there && !self.takes_over_folders() {
                attributes.leave_out(&mut outcome);
            } else {
                folder.begin_metadata(node, &attributes, self.options, &mut outcome);
            }
        }
        (Some(outcome), folder)
    }

    /// Whether a folder that is there already is treated as one that this run has made. A run that
    /// was cut off leaves its last folders without their metadata.
    fn takes_over_folders(&self) -> bool {
        self.options.overwrite || self.options.resume
    }

    /// Opens a folder, which is made if need be. Also returns whether it was there.
    fn enter(&self, parent: &Dir, name: &OsStr) -> io::Result<(OpenFolder, bool)> {
        let mut folder = OpenFolder::default();
        let existing = parent.symlink_metadata(name).ok();
        let was_there = existing.as_ref().is_some_and(|existing| existing.is_dir());
        if !was_there {
            if existing.is_some() {
                let _lock = self.check_replaceable(parent, name)?;
                parent.remove_file(name)?;
            }
            parent.create_dir(name)?;
        } else if self.takes_over_folders() {
            folder.mode = host::make_folder_writable(parent, name);
        }
        let dir = parent.open_dir(name)?;
        if was_there {
            temporary::remove_leftovers(&dir, self.options.keep);
        }
        folder.dir = Some(Arc::new(dir));
        Ok((folder, was_there))
    }
}

impl OpenFolder {
    /// The destination itself, whose metadata is left alone.
    pub fn top(dir: Arc<Dir>) -> Self {
        Self {
            dir: Some(dir),
            ..Self::default()
        }
    }

    /// Sets the attributes now, while a refusal can still be reported, and keeps the rest for
    /// [`OpenFolder::finish`].
    fn begin_metadata(
        &mut self,
        node: Node,
        attributes: &FileAttributes,
        options: DirectoryOptions,
        outcome: &mut Outcome,
    ) {
        let Some(dir) = &self.dir else { return };
        let metadata = Metadata {
            node: &node,
            attributes,
            options,
        };
        let mode = metadata.set_attributes(outcome, |name, value| {
            let file = reopen(dir)?;
            host::set_attribute(&file, name, value)?;
            match name {
                // We now know that the host takes it. It comes back when the contents are there.
                acl::DEFAULT => {
                    self.default_acl = Some(value.to_vec());
                    host::remove_attribute(&file, name)
                }
                // This has set the mode too. The final mode brings the ACL back in full.
                acl::ACCESS => host::set_mode(&file, WORKING_MODE),
                _ => Ok(()),
            }
        });
        self.mode = mode.or(self.mode);
        self.node = Some(node);
    }

    /// Sets what had to wait for the contents.
    pub fn finish(self, options: DirectoryOptions) {
        if self.node.is_none() && self.mode.is_none() {
            return;
        }
        let Some(Ok(file)) = self.dir.as_deref().map(reopen) else {
            return;
        };
        // The folder has been reported already, so failures have nowhere to go.
        let unreported = &mut Vec::new();
        if let Some(list) = &self.default_acl {
            let _ = host::set_attribute(&file, acl::DEFAULT, list);
        }
        if let Some(node) = &self.node {
            metadata::set_owner(&file, node, options, unreported);
            metadata::set_times(&file, node, unreported);
        }
        metadata::set_mode(&file, self.mode, unreported);
    }
}

/// The handle that confines paths cannot take metadata, so the folder is opened once more.
fn reopen(dir: &Dir) -> io::Result<File> {
    Ok(dir.open(".")?.into_std())
}
