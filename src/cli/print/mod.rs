//! Printers for things that several commands report.

pub mod csv;
pub mod disk;
pub mod fields;
pub mod listing;
pub mod terminal_text;

pub use crate::base::text::{counted, hex, size};
