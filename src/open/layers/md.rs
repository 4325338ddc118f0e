//! The layer that joins the members of Linux md arrays.
//!
//! An array becomes a child of its first member, with a selector such as `md/home`.

use super::leftovers::{self, Rival};
use super::{Context, DeviceLayer, Outcome, Patience};
use crate::base::Result;
use crate::open::DeviceKind;
use crate::open::node::{Contents, DeviceNode, Waiting};
use crate::stack::Remarks;
use crate::stack::md::{self, Member, Superblock};
use std::sync::Arc;

/// An array's name is cut to this length in its selector.
const LONGEST_NAME: usize = 32;

pub(super) struct Arrays;

impl DeviceLayer for Arrays {
    fn open(&self, node: &mut DeviceNode, context: &mut Context) -> Result<Outcome> {
        let superblock = context
            .may_be_member(node)
            .then(|| Superblock::find(&node.image));
        let Some(superblock) = superblock.flatten() else {
            return Ok(Outcome::Passed);
        };
        if let Some(rival) = leftovers::rival(&node.image, context)? {
            if belongs_to_partition(&superblock, &rival) {
                return Ok(Outcome::Passed);
            }
            let settings = context.settings;
            let names_array = settings.volume.iter().any(|name| name.starts_with("md/"));
            let wants_array = names_array || !settings.members.is_empty();
            if is_left_over(&superblock, &rival, node) && !wants_array {
                let name = plain_name(&superblock);
                let what = format!("an md superblock (`--volume md/{name}` uses it)");
                leftovers::announce(node, &what, context);
                return Ok(Outcome::Passed);
            }
        }
        node.detection = None;
        node.waiting = Some(Waiting::Array(Arc::new(Member {
            name: context.name_of(node),
            device: node.block.clone(),
            superblock,
        })));
        Ok(Outcome::Settled)
    }

    fn assemble(
        &self,
        nodes: &mut [DeviceNode],
        patience: Patience,
        context: &mut Context,
    ) -> bool {
        let mut sets: Vec<Vec<(usize, Arc<Member>)>> = Vec::new();
        for (index, node) in nodes.iter().enumerate() {
            let Some(Waiting::Array(member)) = &node.waiting else {
                continue;
            };
            let uuid = member.superblock.uuid;
            match sets.iter_mut().find(|set| set[0].1.superblock.uuid == uuid) {
                Some(set) => set.push((index, Arc::clone(member))),
                None => sets.push(vec![(index, Arc::clone(member))]),
            }
        }
        let mut has_joined = false;
        for set in &sets {
            let indices: Vec<_> = set.iter().map(|&(index, _)| index).collect();
            let members: Vec<_> = set.iter().map(|(_, member)| &**member).collect();
            // An array that lacks members goes alone, since it may be a member of the next one.
            let is_due = patience == Patience::AnySet && !has_joined;
            if is_due || md::is_complete(&members) {
                join(nodes, &indices, &members, context);
                has_joined = true;
            }
        }
        has_joined
    }
}

/// A superblock of 0.90 does not say where it lies, so that of a last partition can also be in the
/// right place for the whole disk.
fn belongs_to_partition(superblock: &Superblock, rival: &Rival) -> bool {
    rival.partitions.iter().any(|partition| {
        let offset = Superblock::version0_offset(partition.len);
        let place = offset.map(|offset| partition.start.saturating_add(offset));
        partition.start > 0 && place == Some(superblock.span.start)
    })
}

/// Whether the device was used for something else after it left the array: what it starts with fits
/// the device, and cannot be the array's data.
fn is_left_over(superblock: &Superblock, rival: &Rival, node: &DeviceNode) -> bool {
    let data = superblock.data;
    // An old table may happen to lead to the start of the array's data.
    let leads_to_data = rival.partitions.iter().any(|span| span.start == data.start);
    let is_elsewhere = data.start > 0 && !leads_to_data;
    rival.end <= node.image.len() && (is_elsewhere || (data.start == 0 && rival.end > data.end()))
}

/// Makes the array of `members`, which are the nodes at `indices`.
fn join(nodes: &mut [DeviceNode], indices: &[usize], members: &[&Member], context: &mut Context) {
    let newest = md::newest(members);
    let selector = context.unused_name(&format!("md/{}", plain_name(newest)));
    let mut own_remarks = Remarks::default();
    let array = md::assemble(members, &mut own_remarks);
    let mut remarks = Remarks::default();
    let host = nodes[indices[0]].selector.clone();
    for (&index, member) in indices.iter().zip(members) {
        let node = &mut nodes[index];
        remarks.absorb(&node.remarks);
        node.waiting = None;
        let contents = match &array {
            Ok(_) => Contents::Member {
                host: host.clone(),
                part: member.describe(),
            },
            Err(why) => Contents::Unreadable(format!("array {selector}: {why}")),
        };
        node.keep_headers(member.headers(array.is_ok()), contents);
    }
    let Ok(device) = array else {
        return;
    };
    remarks.absorb_as(&format!("array {selector}: "), &own_remarks);
    let host = &mut nodes[indices[0]];
    let mut child = DeviceNode::derived(selector, DeviceKind::Array, device, remarks);
    child.description = format!("{}, metadata {}", newest.level_text(), newest.version);
    child.aliases = vec![newest.uuid_text()];
    child.shows_through = host.shows_through && newest.level == 1 && newest.data.start == 0;
    host.children.push(child);
}

/// The array's name, with only the letters that are safe in a shell and in a file's name.
fn plain_name(superblock: &Superblock) -> String {
    let letters = superblock.name.iter().take(LONGEST_NAME).map(|&byte| {
        let is_plain = byte.is_ascii_alphanumeric() || b"_.+-".contains(&byte);
        if is_plain { char::from(byte) } else { '_' }
    });
    let name: String = letters.collect();
    if name.is_empty() {
        "array".into()
    } else {
        name
    }
}
