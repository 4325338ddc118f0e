//! Changes to an image.
//!
//! Every change is staged in memory as patches, and only [`commit`] writes those to an image.
//!
//! - [`field`] stages hand edits: one field, raw bytes, one bit of a bitmap.
//! - A [`Workbench`] stages whole operations: [`files`], [`undelete`] and [`repair`]. Each says in
//!   a draft what the nodes are to become, and the format's [`Writer`](crate::model::Writer) turns
//!   that into bytes.
//! - [`preview`] puts the staged patches into words.
//! - [`make`] creates a new image, and so has no need of patches.

pub mod commit;
mod draft;
pub mod drivers;
pub mod field;
mod file_canvas;
pub mod files;
pub mod forge;
mod gaps;
mod import;
pub mod make;
pub mod preview;
pub mod repair;
#[cfg(test)]
mod tests;
pub mod undelete;
mod workbench;

pub use workbench::Workbench;

use crate::analysis::{Recoverable, Tree};

/// The deleted and carved files of a tree. Empty if it has not been searched for them.
fn deleted_items(tree: &Tree) -> &[Recoverable] {
    tree.deleted().map_or(&[], |deleted| deleted.items())
}
