//! From an image to its volumes.
//!
//! A disk is a tree of devices. A container, a partition table, an array, a volume group and a
//! cipher all do one thing: they take devices and give others. Each is a [`layers::DeviceLayer`],
//! and one worklist applies them until only filesystems and unknown bytes are left. The result is a
//! [`DeviceTree`]. Choosing one of its devices gives an [`Opened`] volume, which is what every
//! command works on.

mod choosing;
mod device;
mod drawing;
mod layers;
mod lost;
mod nesting;
mod node;
mod opened;
mod placement;
mod restoring;
mod settings;
mod tree;
mod worklist;

pub use device::{Device, DeviceKind};
pub use lost::{LostVolume, ScanDepth, ScanReport};
pub use opened::Opened;
pub use settings::Settings;
pub use tree::DeviceTree;

use lost::Place;
