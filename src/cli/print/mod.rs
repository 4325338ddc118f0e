//! Printers for things that several commands report.

pub mod disk;
pub mod fields;
pub mod outcomes;
