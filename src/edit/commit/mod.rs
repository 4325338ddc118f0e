//! The only code that writes to an image: saving in place, undoing a save, and saving a copy.
//!
//! # Surviving a crash
//!
//! The process may be killed, or the power cut, at any moment. An image cannot be changed in
//! several places at once, so a save keeps one rule instead: before any byte of the image changes,
//! its old value is safely on disk in an undo file. Each step is synced before the next starts.
//!
//! 1. The undo file is written under a temporary name. A crash here leaves the image untouched.
//! 2. It is renamed to `NNNNNN.pending`. From here on, every command reports an unfinished save.
//! 3. The image is written. After a crash here each byte is the old one or the new one, and `undo`
//!    accepts any such mixture. A gzip image is written beside the old one and renamed over it.
//! 4. The undo file is renamed to `NNNNNN.undo`, which says that the save is complete.
//!
//! An undo goes the same way back: it renames the file to `.pending`, restores the bytes, and
//! removes the file. Restoring twice does no harm, so an undo that is cut off is finished by the
//! next one. All these steps go through [`host::Host`], so that tests can fail each in turn.
//!
//! docs/undo.md describes this for users, and specifies the undo file.

mod access;
mod copy;
mod encoding;
mod entry;
mod history;
mod host;
mod lock;
mod loop_device;
mod reread;
mod rewrite;
mod save;
#[cfg(test)]
mod tests;
mod undo;

pub use copy::{check_copy, write_copy};
#[cfg(any(test, fuzzing))]
pub use entry::UndoEntry;
pub use history::{Saved, history, interrupted};
pub use lock::{Lock, hold_for_replacing};
pub use loop_device::loop_devices;
pub use save::{check_file_writable, check_growth, check_writable, write_in_place};
pub use undo::undo;

use crate::base::{Error, ErrorKind, text};
use std::path::Path;

/// The error for a file that must not be written. `why` is a clause such as "is mounted".
fn refusal(path: &Path, why: &str) -> Error {
    let message = format!("{} {why}", text::escape_path(path));
    Error::new(ErrorKind::Refused, message)
}
