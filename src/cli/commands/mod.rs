//! The commands. Each has its `Args`, whose doc comments are its `--help`, and its `run`.

pub mod browse;
pub mod carve;
pub mod cat;
pub mod check;
pub mod completions;
pub mod diff;
pub mod extract;
pub mod hex;
pub mod info;
pub mod ls;
pub mod mkdir;
pub mod mkfs;
pub mod mount;
pub mod owner;
pub mod put;
pub mod repair;
pub mod rm;
pub mod scan;
pub mod search;
pub mod set;
pub mod stat;
pub mod timeline;
pub mod undelete;
pub mod undo;
