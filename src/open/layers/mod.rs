//! The things that turn devices into devices. A new one is an implementation of [`DeviceLayer`] and
//! a line in [`LAYERS`].

mod containers;
mod flaws;
mod inner;
mod leftovers;
mod luks;
mod lvm;
mod md;
mod overlong;
mod reading;
mod scan;
mod tables;

pub(super) use reading::Reading;
pub(super) use scan::SCAN;

use super::node::DeviceNode;
use super::{DeviceKind, Settings};
use crate::base::{Progress, Result};
use crate::stack::luks::Keyring;
use crate::stack::lvm::Budget;
use std::collections::{HashMap, HashSet};

/// Every layer, in the order in which a device is offered to them.
///
/// md comes before the others because a member may start with its array's data, headers and all.
pub(super) const LAYERS: &[&dyn DeviceLayer] = &[
    &containers::Containers,
    &md::Arrays,
    &luks::Encryption,
    &lvm::VolumeGroups,
    &inner::InnerDevices,
    &tables::PartitionTables,
    &scan::Scan,
];

/// How many inner devices without a header are searched for remains on opening. One that the user
/// names always is.
const INNER_DEVICES_SALVAGED: usize = 12;

/// Something that takes a device and gives others.
pub(super) trait DeviceLayer {
    /// Looks at `node`, which may be any device of the tree, and leaves it alone unless it is of
    /// this layer's kind.
    ///
    /// A layer that wraps one device replaces the node's bytes, and adds its id to the node's
    /// `wrappings`. A layer that holds several adds them to the node's `children`, each with a
    /// selector that is unique in the tree. Those are offered to every layer in their turn. A layer
    /// that needs several members marks the node as `waiting`. Damage is reported with the devices:
    /// an error stops all opening.
    fn open(&self, node: &mut DeviceNode, context: &mut Context) -> Result<Outcome>;

    /// Joins nodes that it has marked as `waiting`, and gives the devices that they make to the
    /// first of them as `children`. Returns whether it joined any.
    fn assemble(&self, _nodes: &mut [DeviceNode], _: Patience, _: &mut Context) -> bool {
        false
    }
}

/// What the worklist does next with the device that a layer has looked at.
pub(super) enum Outcome {
    /// What it holds is still open, so the next layer gets it.
    Passed,
    /// It has other bytes now, so every layer gets it again.
    Unwrapped,
    /// What it holds is known, so no further layer gets it.
    Settled,
}

/// Which sets of members a layer may join now.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Patience {
    WholeSetsOnly,
    /// No more members will turn up.
    AnySet,
}

/// What all layers share while one tree grows.
pub(super) struct Context<'a> {
    pub settings: &'a Settings,
    pub progress: &'a Progress,
    /// Clauses that every command announces.
    pub notes: Vec<String>,
    keyring: Keyring,
    lvm_budget: Budget,
    /// The ids of the volume groups that have been joined.
    group_ids: HashSet<String>,
    salvages_left: usize,
    /// How often each name has been asked for.
    name_counts: HashMap<String, usize>,
}

impl<'a> Context<'a> {
    pub fn new(settings: &'a Settings, progress: &'a Progress) -> Self {
        // A volume group must not take the start of the selectors of arrays or of disks.
        let disks = (0..=settings.members.len()).map(DeviceNode::selector_of_disk);
        let taken = disks.chain(["md".into()]);
        Self {
            settings,
            progress,
            notes: Vec::new(),
            keyring: Keyring::new(&settings.passphrases, settings.allows_costly_keys),
            lvm_budget: Budget::default(),
            group_ids: HashSet::new(),
            salvages_left: INNER_DEVICES_SALVAGED,
            name_counts: taken.map(|name| (name, 1)).collect(),
        }
    }

    /// Whether to look for the header of md, LVM or LUKS on a device.
    fn may_be_member(&self, node: &DeviceNode) -> bool {
        node.kind != DeviceKind::Gap && !self.settings.skips_search()
    }

    /// `wanted`, or with `~2` and so on after it if that is taken. No name has a `~` of its own.
    fn unused_name(&mut self, wanted: &str) -> String {
        let count = self.name_counts.entry(wanted.into()).or_default();
        *count += 1;
        match *count {
            1 => wanted.into(),
            count => format!("{wanted}~{count}"),
        }
    }

    /// What messages call a member. Among several images, that says which it is in.
    fn name_of(&self, node: &DeviceNode) -> String {
        match &node.file_name {
            Some(file) if !self.settings.members.is_empty() => {
                format!("{} ({file})", node.selector)
            }
            _ => node.selector.clone(),
        }
    }

    /// Whether `count` more devices may be searched for the remains of a volume.
    fn spend_on_salvage(&mut self, count: usize) -> bool {
        let left = self.salvages_left.checked_sub(count);
        left.map(|left| self.salvages_left = left).is_some()
    }
}
