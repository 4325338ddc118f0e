//! Changes to an image. All are staged as patches, and only [`commit`] writes them.

pub mod commit;
mod draft;
pub mod drivers;
pub mod field;
pub mod files;
pub mod forge;
mod gaps;
mod import;
mod keepsakes;
pub mod make;
pub mod preview;
pub mod repair;
mod strays;
#[cfg(test)]
mod tests;
pub mod undelete;
mod workbench;

pub use workbench::Workbench;
