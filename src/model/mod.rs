//! The one model that every format is read into, and the traits that formats implement.

mod abilities;
mod content;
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
pub use abilities::{Allocation, Checks, Editing, Names, Outline, Records, Remnants, Usage};
pub use content::{BlockRun, Content, Extent, Role, Stored};
pub use finding::{Finding, Report};
pub use geometry::Geometry;
pub use history::{Event, History, NameOwner, OldName, OldNode};
pub use mapper::Mapper;
pub use node::{Attribute, EntryRole, Node, NodeKind, NodeState, StoredEntry, Times};
pub use problem::{Effect, Fix, Problem, Severity};
pub use reader::{ContentReader, Loss, Piece};
pub use region::{Region, RegionKind};
pub use scope::{Scope, Touched};
pub use summary::Summary;
pub use volume::Volume;
pub use writer::{Blueprint, Body, Child, Closing, NodePlan, Remnant, Rules, Space, Writer};
