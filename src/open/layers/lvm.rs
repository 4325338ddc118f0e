//! The layer that joins LVM's physical volumes into groups.
//!
//! The logical volumes become children of their group's first physical volume, with selectors such
//! as `vg0/root`.

use super::{Context, DeviceLayer, Outcome, Patience, leftovers};
use crate::base::{Result, Span};
use crate::image::Image;
use crate::open::DeviceKind;
use crate::open::node::{Contents, DeviceNode, Waiting};
use crate::stack::lvm::{Label, LogicalVolume, PhysicalVolume, VolumeGroup};
use crate::stack::{BlockDevice, Remarks};
use std::sync::Arc;

pub(super) struct VolumeGroups;

impl DeviceLayer for VolumeGroups {
    fn open(&self, node: &mut DeviceNode, context: &mut Context) -> Result<Outcome> {
        let label = context
            .may_be_member(node)
            .then(|| Label::find(&node.image));
        let Some(label) = label.flatten() else {
            return Ok(Outcome::Passed);
        };
        if leftovers::rival(&node.image, context)?.is_some() {
            leftovers::announce(node, "an LVM label", context);
            return Ok(Outcome::Passed);
        }
        let name = context.name_of(node);
        let physical =
            PhysicalVolume::new(name, node.block.clone(), label, &mut context.lvm_budget);
        node.detection = None;
        node.waiting = Some(Waiting::Group(Arc::new(physical)));
        Ok(Outcome::Settled)
    }

    fn assemble(
        &self,
        nodes: &mut [DeviceNode],
        patience: Patience,
        context: &mut Context,
    ) -> bool {
        let mut indices = Vec::new();
        let mut waiting = Vec::new();
        for (index, node) in nodes.iter().enumerate() {
            if let Some(Waiting::Group(physical)) = &node.waiting {
                indices.push(index);
                waiting.push(Arc::clone(physical));
            }
        }
        let waiting: Vec<_> = waiting.iter().map(|physical| &**physical).collect();
        let mut groups = VolumeGroup::find_all(&waiting);
        groups.retain(|group| patience == Patience::AnySet || group.is_complete());
        for group in &groups {
            join(nodes, &indices, group, context);
        }
        if groups.is_empty() && patience == Patience::AnySet {
            for (&index, physical) in indices.iter().zip(waiting) {
                leave_alone(&mut nodes[index], physical);
            }
        }
        !groups.is_empty()
    }
}

/// Makes the logical volumes of `group`. `indices` says which node each waiting device is.
fn join(nodes: &mut [DeviceNode], indices: &[usize], group: &VolumeGroup, context: &mut Context) {
    let name = context.unused_name(group.name());
    let mut own_remarks = Remarks::default();
    if !context.group_ids.insert(group.id().into()) {
        own_remarks.note("it is another copy of a group that is listed too, and may be older");
    }
    let volumes = group.volumes(&mut context.lvm_budget, &mut own_remarks);
    let mut remarks = Remarks::default();
    let host = indices[group.members[0].0];
    let host_selector = nodes[host].selector.clone();
    for &(number, member) in &group.members {
        let node = &mut nodes[indices[number]];
        remarks.absorb(&node.remarks);
        node.waiting = None;
        let contents = Contents::Member {
            host: host_selector.clone(),
            part: String::new(),
        };
        node.keep_headers(group.headers(member, &volumes), contents);
    }
    remarks.absorb_as(&format!("volume group {name}: "), &own_remarks);
    for volume in volumes {
        let selector = context.unused_name(&format!("{name}/{}", volume.name));
        nodes[host]
            .children
            .push(node_of(volume, selector, &remarks));
    }
}

fn node_of(volume: LogicalVolume, selector: String, of_group: &Remarks) -> DeviceNode {
    let mut remarks = of_group.clone();
    remarks.absorb_as(&format!("logical volume {selector}: "), &volume.remarks);
    let no_bytes = || BlockDevice::other_disk(Image::new(Vec::<u8>::new()));
    let device = volume.device.clone().unwrap_or_else(|_| no_bytes());
    let mut node = DeviceNode::derived(selector, DeviceKind::LogicalVolume, device, remarks);
    node.description = volume.description;
    node.is_removed = volume.is_removed;
    if let Err(why) = volume.device {
        node.span = Span::new(0, volume.len);
        node.contents = Contents::Unreadable(why);
    }
    node
}

/// Settles a physical volume that no text lists.
fn leave_alone(node: &mut DeviceNode, physical: &PhysicalVolume) {
    let why = "no metadata puts this LVM physical volume in a group; --with adds another";
    node.waiting = None;
    let headers = physical.label.headers(&node.image);
    node.keep_headers(headers, Contents::Unreadable(why.into()));
}
