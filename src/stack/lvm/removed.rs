//! Finds the logical volumes that only earlier texts of a group still list.
//!
//! Removing a volume leaves its extents as they are. Those that a later text gives to any volume
//! are lost. The others may have been discarded or used by a text that is gone, so they stay in
//! doubt. A thin volume or a snapshot cannot come back, since what it shared has changed.

use super::Budget;
use super::builder::Builder;
use super::group::{Group, Kind};
use super::volumes::{LogicalVolume, VolumeGroup, listed};
use crate::base::{Runs, Span};
use crate::image::GapCause;
use crate::stack::BlockDevice;
use crate::stack::mapping::Mapping;
use crate::stack::table::Table;
use std::collections::{HashMap, HashSet};

const MOST_FOUND: usize = 32;
const REMOVED: &str = "its logical volume was removed, and the extents may have been used since";

/// The bytes of each physical volume's extents that later texts give out, by its UUID.
type Reused = HashMap<Vec<u8>, Runs>;

/// The removed volumes of which something is left, the last to be removed first.
pub(super) fn find(
    whole: &VolumeGroup,
    current: &Group,
    budget: &mut Budget,
) -> Vec<LogicalVolume> {
    let mut found = Vec::new();
    let mut later_ids = HashSet::new();
    let mut reused = Reused::new();
    note_version(current, &mut later_ids, &mut reused);
    for version in &earlier_versions(whole, current, budget) {
        let mut gone = listed(version);
        gone.retain(|(_, name)| {
            let logical = &version.logical[*name];
            let is_whole_in_itself = matches!(
                logical.kind(),
                Some(Kind::Striped { .. } | Kind::Mirror { .. } | Kind::Raid { .. })
            );
            is_whole_in_itself && !later_ids.contains(&logical.id)
        });
        gone.truncate(MOST_FOUND - found.len());
        if !gone.is_empty() {
            let mut extents = whole.extents(version);
            for (name, device) in &mut extents {
                if let Some(taken) = reused.get(&version.physical[*name].uuid) {
                    *device = without(device, taken);
                }
            }
            let mut builder = Builder::new(version, extents, budget);
            for (shown, name) in gone {
                let volume = LogicalVolume::build(&mut builder, shown, name);
                found.extend(as_removed(volume, version));
            }
        }
        note_version(version, &mut later_ids, &mut reused);
    }
    found
}

/// The texts before the current one, newest first, from the first metadata area of the group.
fn earlier_versions(whole: &VolumeGroup, current: &Group, budget: &mut Budget) -> Vec<Group> {
    let mut members = whole.members.iter().map(|(_, member)| member);
    let first = members.find_map(|member| Some((member, member.label.areas.first()?)));
    let Some((member, area)) = first.filter(|(_, area)| budget.spend_on_text(area.searched_len()))
    else {
        return Vec::new();
    };
    let texts = area.all_texts(member.device.image()).into_iter();
    let mut versions: Vec<_> = (texts.filter_map(|text| Group::parse(&text)))
        .filter(|version| version.id == current.id && version.seqno < current.seqno)
        .collect();
    versions.sort_by_key(|version| std::cmp::Reverse(version.seqno));
    versions
}

/// Records which volumes a version has, and which extents it gives out.
fn note_version(version: &Group, ids: &mut HashSet<String>, reused: &mut Reused) {
    ids.extend(version.logical.values().map(|logical| logical.id.clone()));
    let mut taken = HashMap::<_, Vec<_>>::new();
    for (_, area, count) in version.claims() {
        if let Some(physical) = version.physical.get(&area.name) {
            let span = Span::new(version.extents(area.first), version.extents(count));
            let runs = taken.entry(&physical.uuid).or_default();
            runs.push(span.start..span.end());
        }
    }
    for (uuid, runs) in taken {
        let all = reused.entry(uuid.clone()).or_default();
        *all = all.union(&runs.into_iter().collect());
    }
}

/// The same device, with gaps for the bytes in `taken`.
fn without(device: &BlockDevice, taken: &Runs) -> BlockDevice {
    let mut table = Table::default();
    let target = table.add_target(device);
    for run in taken.within(0..device.len()) {
        table.push_on(target, Span::between(table.len(), run.start));
        table.push_lost(run.end - run.start, GapCause::Reassigned);
    }
    table.push_on(target, Span::between(table.len(), device.len()));
    table.into_device()
}

/// Marks a volume as removed. Gives `None` if nothing of it is left.
fn as_removed(mut volume: LogicalVolume, version: &Group) -> Option<LogicalVolume> {
    let device = volume.device.as_ref().ok()?;
    let gaps = device.gaps_in(Span::new(0, device.len()));
    if gaps.map(|gap| gap.span.len).sum::<u64>() >= device.len() {
        return None;
    }
    let seqno = version.seqno;
    volume.is_removed = true;
    volume.description = "removed".into();
    volume.doubt(REMOVED);
    let note = format!("it was removed, and is read from version {seqno} of the metadata");
    volume.remarks.note(note);
    Some(volume)
}
