//! The things that turn devices into devices. A new one is an implementation of [`DeviceLayer`] and
//! a line in [`LAYERS`].
//!
//! The layers here divide only the disk itself, so the tree is one level deep. A layer that puts a
//! partition table inside a partition must also teach `Opened::as_table` which table is meant.

mod containers;
mod flaws;
mod reading;
mod scan;
mod tables;

pub(super) use reading::Reading;
pub(super) use scan::SCAN;

use super::Settings;
use super::node::DeviceNode;
use crate::base::{Progress, Result};

/// Every layer, in the order in which a device is offered to them.
pub(super) const LAYERS: &[&dyn DeviceLayer] = &[
    &containers::Containers,
    &tables::PartitionTables,
    &scan::Scan,
];

/// Something that takes a device and gives others.
pub(super) trait DeviceLayer {
    /// Looks at `node`, which may be any device of the tree, and leaves it alone unless it is of
    /// this layer's kind.
    ///
    /// A layer that wraps one device replaces the node's bytes, and adds its id to the node's
    /// `wrappings`. A layer that holds several adds them to the node's `children`, each with a
    /// selector that is unique in the tree. Those are offered to every layer in their turn. Damage
    /// is reported with the devices: an error stops all opening.
    fn open(&self, node: &mut DeviceNode, context: &mut Context) -> Result<Outcome>;
}

/// What the worklist does next with the device that a layer has looked at.
pub(super) enum Outcome {
    /// What it holds is still open, so the next layer gets it.
    Passed,
    /// It has other bytes now, so every layer gets it again. The layer must not unwrap without end.
    Unwrapped,
    /// What it holds is known, so no further layer gets it.
    Settled,
}

/// What all layers share while one tree grows. It outlives each device, so it is also the place for
/// a layer that needs several members to keep those that it has met.
pub(super) struct Context<'a> {
    pub settings: &'a Settings,
    pub progress: &'a Progress,
    /// Clauses that every command announces.
    pub notes: Vec<String>,
}
