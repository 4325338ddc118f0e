//! The one model that every format is read into, and the traits that formats implement.

mod content;
mod finding;
mod geometry;
mod mapper;
mod node;
mod problem;
mod reader;
mod region;
mod scope;
mod volume;
mod writer;

pub use crate::record::{BlockId, Link, NodeId};
pub use content::{Content, Extent, Holding, Role, Stored};
pub use finding::{Finding, Report};
pub use geometry::Geometry;
pub use mapper::Mapper;
pub use node::{Attribute, Entry, EntryRole, Node, NodeKind, NodeState, Times};
pub use problem::{Effect, Fix, Problem, Severity};
pub use reader::{ContentReader, Loss, Piece};
pub use region::{Region, RegionKind};
pub use scope::{Scope, Touched};
pub use volume::{Bearer, Event, History, OldName, OldNode, Outline, Summary, Usage, Volume};
pub use writer::{Blueprint, Body, Child, Closing, NodePlan, Remnant, Rules, Space, Writer};
