//! The one model that every format is read into, and the traits that formats implement.
//!
//! To add a format, read these in order:
//!
//! 1. [`Volume`], the trait to implement, and [`Summary`], which opening fills in.
//! 2. [`Geometry`], which says where the blocks are, and [`Region`], which names the other parts.
//! 3. [`Node`] and [`StoredEntry`], which are an inode and a directory entry.
//! 4. [`Mapper`], which turns a node's pointers into a [`Content`].
//! 5. [`Report`] and [`Problem`], for what is found damaged on the way.
//!
//! That is enough to read files. The optional abilities, such as [`Records`] and [`Editing`], add
//! the rest.
//!
//! Two conventions hold throughout. A *clause* is text for users with no capital and no full stop,
//! which is put into a sentence later. Text that is *already escaped* has had whatever came from
//! the image made safe to print.

mod abilities;
mod catalogue;
mod content;
mod encoding;
mod finding;
mod geometry;
mod history;
mod mapper;
mod node;
mod problem;
mod reader;
mod region;
mod scope;
mod summary;
mod volume;
mod writer;

pub use crate::record::{BlockId, Link, NodeId};
pub use abilities::{
    Allocation, Checks, Editing, Names, Outline, Records, Remark, Remnants, SharedRun, StatedName,
    Stream, Streams, Usage,
};
pub use catalogue::Problem;
pub use content::{BlockRun, Content, Extent, Placement, Role, Stored};
pub use encoding::{Codec, Decode, Encoding, Unit};
pub use finding::{Finding, Report};
pub use geometry::Geometry;
pub use history::{
    CHAIN_IS_GONE, Event, FileEvent, History, NameOwner, NameTrace, OldName, OldNode,
    PERHAPS_OVERWRITTEN, Recycled, SIZE_GUESSED,
};
pub use mapper::Mapper;
pub use node::{Attribute, EntryRole, Node, NodeKind, NodeState, StoredEntry, Times};
pub use problem::{Effect, Fix, Severity};
pub use reader::{ContentReader, Loss, Piece};
pub use region::{Region, RegionKind};
pub use scope::{Scope, Touched};
pub use summary::{PartitionType, Summary, Unsupported};
pub use volume::Volume;
pub use writer::{Blueprint, Body, Child, Closing, NodePlan, Remnant, Rules, Space, Writer};
