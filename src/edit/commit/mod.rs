//! The only code that writes to an image. `docs/undo.md` gives the order of the steps and the undo file's format.

mod access;
mod copy;
mod entry;
mod history;
mod host;
mod lock;
mod rewrite;
mod save;
mod stored;
#[cfg(test)]
mod tests;
mod undo;

pub use copy::{check_copy, write_copy};
#[cfg(any(test, fuzzing))]
pub use entry::UndoEntry;
pub use history::{Saved, history, interrupted};
pub use lock::{Lock, hold_for_replacing, loop_devices};
pub use save::{check_growth, check_writable, write_in_place};
pub use undo::undo;
