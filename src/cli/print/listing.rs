//! The parts of a line about one directory entry, which `ls` and `find` share.

use super::size;
use crate::cli::console::Console;
use crate::cli::json;
use crate::cli::session::Session;
use crate::{DirEntry, EntryState, Metadata, NodeKind, SortOrder, Status, escape};
use serde_json::{Value, json};
use std::io::{self, Write};

/// A list that is sorted is in memory all at once, and a hostile volume can make each path huge. So
/// what the paths have beyond a usual length is added up, and limited.
const USUAL_PATH_LEN: usize = 256;
const MAX_EXCESS_PATH_BYTES: usize = 64 << 20;

/// Entries that wait to be sorted.
#[derive(Default)]
pub struct Unsorted<'fs> {
    entries: Vec<DirEntry<'fs>>,
    excess_path_bytes: usize,
}

impl<'fs> Unsorted<'fs> {
    pub fn push(&mut self, entry: DirEntry<'fs>) -> io::Result<()> {
        self.excess_path_bytes += entry.path().len().saturating_sub(USUAL_PATH_LEN);
        if self.excess_path_bytes > MAX_EXCESS_PATH_BYTES {
            let limit = size(MAX_EXCESS_PATH_BYTES as u64);
            return Err(io::Error::other(format!(
                "the paths to sort add up to more than the limit of {limit}. \
                 List them unsorted, or a folder at a time."
            )));
        }
        self.entries.push(entry);
        Ok(())
    }

    pub fn sorted(mut self, order: Option<SortOrder>) -> Vec<DirEntry<'fs>> {
        order.unwrap_or_default().sort(&mut self.entries);
        self.entries
    }
}

/// The inode, mode, owner, size and modification time.
pub fn long_columns(metadata: &Metadata) -> String {
    let or_dash = |shown: Option<String>| shown.unwrap_or_else(|| "-".into());
    let inode = or_dash(metadata.inode.map(|inode| inode.to_string()));
    let owner = or_dash(
        metadata
            .uid
            .zip(metadata.gid)
            .map(|(uid, gid)| format!("{uid}:{gid}")),
    );
    let size = match metadata.device {
        Some((major, minor)) => format!("{major},{minor}"),
        None => metadata.size.to_string(),
    };
    let modified = or_dash(metadata.times.modified.map(|time| time.to_minute()));
    format!(
        "{inode:>7} {} {owner:>9} {size:>10} {modified:<16}",
        metadata.mode_text()
    )
}

/// Prints what follows the name of an entry that is not simply listed. With `adds_size`, that ends
/// with the size of a deleted file of which something is left.
pub fn print_state(entry: &DirEntry, adds_size: bool, out: &mut impl Write) -> io::Result<()> {
    match entry.state() {
        EntryState::Listed => return Ok(()),
        EntryState::Deleted if is_former_name(entry) => return write!(out, "  [former name]"),
        EntryState::Deleted => {}
        state => return write!(out, "  [{}]", state.word()),
    }
    let word = deleted_word(entry);
    match entry.integrity().status {
        Status::Failed => return write!(out, "  [{word}, contents gone]"),
        _ if entry.kind() == NodeKind::Directory => return write!(out, "  [{word}]"),
        status => write!(out, "  [{word}, {}]", status.word())?,
    }
    match entry.metadata() {
        Ok(metadata) if adds_size => write!(out, "  {}", size(metadata.size)),
        _ => Ok(()),
    }
}

pub fn is_former_name(entry: &DirEntry) -> bool {
    entry
        .recovery()
        .is_some_and(|recovery| recovery.is_former_name)
}

/// `carved` or `deleted`.
pub fn deleted_word(entry: &DirEntry) -> &'static str {
    if entry.is_carved() {
        "carved"
    } else {
        "deleted"
    }
}

/// Warns if a directory's entries cannot be relied on, and returns whether that is so.
pub fn warn_if_damaged(session: &Session, directory: &DirEntry, console: &mut Console) -> bool {
    let Some(reason) = directory.listing_damage() else {
        return false;
    };
    let path = session.shown_path(directory.path());
    console.warn(format_args!("{}: {reason}", escape(&path)));
    true
}

pub fn to_json(session: &Session, entry: &DirEntry) -> Value {
    let mut object = json::with_path(&session.shown_path(entry.path()));
    json::set_bytes(&mut object, "name", entry.name());
    match entry.metadata() {
        Ok(metadata) => json::extend(&mut object, json::metadata(&metadata)),
        Err(_) => object["kind"] = json!(entry.kind().word()),
    }
    if let Some(target) = entry.link_target() {
        json::set_bytes(&mut object, "target", &target);
    }
    json::set_streams(&mut object, entry);
    if let Some(recycled) = entry.recycled() {
        object["recycled"] = json::recycled(&recycled);
    }
    let is_deleted = entry.state() == EntryState::Deleted;
    object["deleted"] = json!(is_deleted);
    object["state"] = json!(entry.state().word());
    if is_deleted {
        json::extend(&mut object, json::integrity(&entry.integrity()));
    }
    if let Some(recovery) = entry.recovery() {
        json::extend(&mut object, json::recovery(&recovery));
    }
    session.name_volume_in(&mut object);
    object
}
