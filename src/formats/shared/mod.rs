//! Structures that several formats have in common.

pub mod bitmap;
pub mod chain;
pub mod evidence;
pub mod header;
pub mod sections;
pub mod table;
