//! md, LVM and LUKS, on images that Linux, mdadm, lvm and cryptsetup wrote.

#[path = "../common/mod.rs"]
mod common;
mod forge;
mod hostile;
mod luks;
mod lvm;
mod md;
mod support;
#[path = "../terminal/mod.rs"]
mod terminal;
mod tree;
mod writing;
