//! Finds the files of an earlier volume that the present one was formatted over.
//!
//! The two need not be of one format, and their blocks need not line up. So the caller describes
//! the present volume in bytes, as a [`Present`], and never learns what kind the earlier one was.

use crate::base::Runs;
use crate::image::Image;
use crate::model::{Content, Geometry, Node, NodeId};

pub use super::ext::strays::{files, is_in_sight, nameless_files, note_signs};

/// What the present volume has done with each byte. A byte in none of the sets is overwritten.
pub struct Present<'a> {
    pub image: &'a Image,
    /// The blocks that the files which are found hold are given in these.
    pub geometry: &'a Geometry,
    /// The bytes that nothing has a claim on.
    pub free: Runs,
    /// The bytes of its own regions that it has not written to.
    pub uncleared: Runs,
    /// The bytes that may have been written to, such as those that a deleted file claims.
    pub doubtful: Runs,
    /// Whether it has held any file, which may have written to bytes that are free again.
    pub was_used: bool,
    /// Gives its own node of a number, in use or deleted.
    pub node: Box<dyn Fn(NodeId) -> Option<Node> + Sync + 'a>,
}

/// A file or a directory of an earlier volume.
pub struct EarlierFile {
    /// It has no number and no record, which the present volume would take for its own.
    pub node: Node,
    pub name: Vec<u8>,
    pub directory: EarlierDirectory,
    /// Overwritten bytes are marked as lost. `None` if only the name is left.
    pub content: Option<Content>,
    /// How it was found, as a clause.
    pub source: String,
}

/// Where an [`EarlierFile`] was. Directories may name each other in a ring.
#[derive(Clone, Copy)]
pub enum EarlierDirectory {
    Root,
    /// In the file at this index of the same list.
    Listed(usize),
    Unknown,
}

/// Contents that a leftover block of pointers leads to, with no inode to give a name or a size.
pub struct NamelessFile {
    /// In whole blocks of the earlier volume.
    pub content: Content,
    pub block_size: u64,
    /// How it was found, as a clause.
    pub source: String,
}
