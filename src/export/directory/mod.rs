//! Writes files into a folder of the host, on all cores, and reports them in a fixed order.
//!
//! One thread walks the selection. It makes each folder at once, and adds each file to a batch. A
//! full batch is written in parallel while the walk goes on. Then, in the order of the walk, its
//! hard links are made and its outcomes are reported. Last, the folders that the walk has left get
//! their own metadata.
//!
//! Every entry is made through the open handle of its folder, never by a path. So neither a link
//! from the volume nor one that is there already can lead outside the destination.

mod batches;
mod folder;
mod host;
mod metadata;
mod resume;
mod writer;

use super::selection::Visit;
use super::{Outcome, Selection, Transfer};
use crate::base::temporary::remove_leftovers;
use crate::base::{Error, Result};
use crate::edit::commit::loop_devices;
use batches::Batches;
use cap_std::fs::Dir;
use folder::OpenFolder;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use writer::EntryWriter;

/// What is done only when asked.
#[derive(Clone, Copy, Debug, Default)]
pub struct DirectoryOptions<'a> {
    /// Whether entries that are there already are replaced.
    pub overwrite: bool,
    /// Whether an entry that is there already, and is the same, counts as written.
    pub resume: bool,
    /// Whether files get their user and group.
    pub owners: bool,
    /// Whether setuid and setgid bits, and file capabilities, are kept.
    pub setuid: bool,
    /// Whether device nodes are made.
    pub devices: bool,
    /// Whether extended attributes and ACLs are kept.
    pub xattrs: bool,
    /// The files that even `overwrite` leaves alone: those of the image.
    pub keep: &'a [PathBuf],
}

/// Writes `selection` into `destination`, which is made if need be, and reports each outcome.
///
/// A file that fails is reported as such, and the others go on.
pub fn write_directory(
    transfer: &Transfer,
    selection: &Selection,
    destination: &Path,
    options: DirectoryOptions,
    report: &mut dyn FnMut(Outcome) -> Result<()>,
) -> Result<()> {
    let top = std::fs::create_dir_all(destination)
        .and_then(|()| Dir::open_ambient_dir(destination, cap_std::ambient_authority()))
        .map_err(|cause| {
            Error::io("make the folder", destination, cause)
                .advise("Choose another place for the output.")
        })?;
    remove_leftovers(&top, options.keep);
    let loop_devices = if options.overwrite {
        loop_devices()
    } else {
        Vec::new()
    };
    let top = Arc::new(top);
    let name_rules = transfer.name_rules.max(host::name_rules(&top));
    let writer = EntryWriter {
        transfer,
        options,
        destination,
        top,
        loop_devices,
    };
    // The folders that the walk is in, the innermost last.
    let mut open = vec![OpenFolder::top(Arc::clone(&writer.top))];
    std::thread::scope(|scope| {
        let mut batches = Batches::new(&writer, scope, report);
        let walked = selection.for_each(transfer.tree, name_rules, &mut |visit| {
            let parent = open.last().and_then(|folder| folder.dir.clone());
            match visit {
                Visit::Enter(item) => {
                    let (outcome, folder) = writer.make_folder(parent.as_deref(), &item);
                    batches.add_folder(&item, outcome);
                    open.push(folder);
                }
                Visit::Leaf(item) => batches.add_leaf(parent, &item),
                Visit::Leave => batches.leave(open.pop()),
            }
            batches.start_if_full()
        });
        batches.finish(walked)
    })
}
