//! Structures and reasoning that several formats have in common.
//!
//! Look here before writing a bitmap, an inode table, a chain of blocks or a guess at a lost
//! header.

pub mod bitmap;
pub mod chain;
pub mod evidence;
pub mod header;
pub mod sections;
pub mod table;
pub mod utf16;
