//! Gathers physical volumes into a group, and lists its logical volumes.

use super::builder::Builder;
use super::group::{Group, Kind};
use super::{Budget, Copy, PhysicalVolume, removed};
use crate::base::Span;
use crate::stack::{BlockDevice, Headers, Remarks};
use std::cmp::Reverse;
use std::collections::{BTreeMap, HashSet};

/// How many logical volumes of one group are listed.
const MOST_LISTED: usize = 512;

const UNCHECKED: &str = "its volume group is read from older or damaged metadata";

/// A volume group, and those of its physical volumes that are present.
pub struct VolumeGroup<'a> {
    copy: Copy,
    /// Each with its index among all physical volumes that [`VolumeGroup::find_all`] was given.
    pub members: Vec<(usize, &'a PhysicalVolume)>,
}

/// A logical volume that a user would see, or once saw.
pub struct LogicalVolume {
    pub name: String,
    /// Such as `snapshot of root`. It may be empty.
    pub description: String,
    /// Its length by the metadata's account.
    pub len: u64,
    pub is_removed: bool,
    /// The error is a clause that says why it cannot be read.
    pub device: Result<BlockDevice, String>,
    pub remarks: Remarks,
}

impl<'a> VolumeGroup<'a> {
    /// The groups that the texts on `all` describe, each by its newest text.
    ///
    /// Of several devices with one UUID, only the one with the newest text is a member. The others
    /// may make a group of their own, if they are given again without it.
    pub fn find_all(all: &[&'a PhysicalVolume]) -> Vec<Self> {
        let mut free: Vec<_> = all.iter().copied().enumerate().collect();
        free.sort_by_key(|(_, one)| {
            Reverse((one.copy.as_ref()).map(|copy| (copy.group.seqno, copy.is_checked)))
        });
        let copies: Vec<_> = free
            .iter()
            .filter_map(|(_, one)| one.copy.clone())
            .collect();
        let mut ids = HashSet::new();
        let mut groups = Vec::new();
        for copy in copies {
            if ids.insert(copy.group.id.clone()) {
                groups.extend(Self::take(copy, &mut free));
            }
        }
        groups.sort_by_key(|group| group.members[0].0);
        groups
    }

    /// Takes the first device with each UUID that the text lists out of `free`.
    fn take(copy: Copy, free: &mut Vec<(usize, &'a PhysicalVolume)>) -> Option<Self> {
        let uuids = copy.group.physical.values();
        let mut wanted: HashSet<_> = uuids.map(|physical| &physical.uuid).collect();
        let is_wanted = |(_, one): &mut (usize, &PhysicalVolume)| wanted.remove(&one.label.uuid);
        let mut members: Vec<_> = free.extract_if(.., is_wanted).collect();
        members.sort_by_key(|&(index, _)| index);
        (!members.is_empty()).then_some(Self { copy, members })
    }

    /// Safe to print, as are the names of its volumes.
    pub fn name(&self) -> &str {
        &self.copy.group.name
    }

    pub fn id(&self) -> &str {
        &self.copy.group.id
    }

    pub fn is_complete(&self) -> bool {
        self.members.len() == self.copy.group.physical.len()
    }

    /// The current volumes by name, and then the removed ones. `remarks` gets what concerns all.
    pub fn volumes(&self, budget: &mut Budget, remarks: &mut Remarks) -> Vec<LogicalVolume> {
        let group = &*self.copy.group;
        for (_, member) in &self.members {
            remarks.absorb_as(&format!("on {}, ", member.name), &member.label.remarks);
            if let Some(own) = member
                .copy
                .as_ref()
                .filter(|it| it.group.seqno < group.seqno)
            {
                remarks.note(format!(
                    "{} has version {} of the metadata, against {}, so it may be out of date",
                    member.name, own.group.seqno, group.seqno
                ));
            }
        }
        let mut names = listed(group);
        if names.len() > MOST_LISTED {
            remarks.problem(format!(
                "only the first {MOST_LISTED} logical volumes are listed"
            ));
            names.truncate(MOST_LISTED);
        }
        let mut builder = Builder::new(group, self.extents(group), budget);
        let mut volumes: Vec<_> = (names.into_iter())
            .map(|(shown, name)| LogicalVolume::build(&mut builder, shown, name))
            .collect();
        if !self.copy.is_checked {
            let seqno = group.seqno;
            remarks.problem(format!(
                "it is read from version {seqno} of its metadata, unchecked"
            ));
            for volume in &mut volumes {
                volume.doubt(UNCHECKED);
            }
        }
        volumes.extend(removed::find(self, group, budget));
        volumes
    }

    /// The extents of each member that this version of the group has, by its name in that.
    pub(super) fn extents<'g>(&self, version: &'g Group) -> BTreeMap<&'g str, BlockDevice> {
        let mut extents = BTreeMap::new();
        for (_, member) in &self.members {
            if let Some(name) = version.name_of(&member.label.uuid) {
                let span = Span::between(version.physical[name].start, u64::MAX);
                extents.insert(name, member.device.slice(span));
            }
        }
        extents
    }

    /// A member's label, metadata and extents as a volume. `volumes` are those of this group.
    pub fn headers(&self, member: &PhysicalVolume, volumes: &[LogicalVolume]) -> Headers {
        let group = &*self.copy.group;
        let mut headers = member.label.headers(member.device.image());
        headers.summary.label = group.name.clone().into_bytes();
        headers.summary.uuid = Some(group.id.clone());
        // No volume shows the free blocks of a pool, or the extents of one that cannot be read.
        let unread = volumes.iter().filter(|volume| volume.device.is_err());
        let mut unshown: HashSet<_> = unread.map(|volume| volume.name.as_str()).collect();
        for logical in group.logical.values() {
            if let Some(Kind::ThinPool { data, .. }) = logical.kind() {
                unshown.insert(data);
            }
        }
        let own_name = group.name_of(&member.label.uuid);
        for (owner, area, count) in group.claims() {
            if Some(area.name.as_str()) == own_name && !unshown.contains(owner) {
                let first_extent = group.physical[&area.name].start;
                let start = first_extent.saturating_add(group.extents(area.first));
                headers.add_mapped("extents", Span::new(start, group.extents(count)));
            }
        }
        headers
    }
}

/// The volumes that a user sees: the name that `lvs` shows, and the one that has the segments. They
/// differ for a snapshot, which goes by the name of its store.
pub(super) fn listed(group: &Group) -> Vec<(&str, &str)> {
    let mut listed = BTreeMap::new();
    for (name, logical) in &group.logical {
        match logical.kind() {
            Some(Kind::Snapshot { store, .. }) => {
                listed.insert(store.as_str(), name.as_str());
            }
            Some(Kind::ThinPool { .. } | Kind::CachePool { .. }) => {}
            _ if logical.is_visible => {
                listed.entry(name).or_insert(name);
            }
            _ => {}
        }
    }
    listed.into_iter().collect()
}

impl LogicalVolume {
    pub(super) fn build(builder: &mut Builder, shown: &str, name: &str) -> Self {
        let group = builder.group;
        let logical = &group.logical[name];
        let mut remarks = Remarks::default();
        Self {
            name: shown.into(),
            description: logical.kind().map(Kind::describe).unwrap_or_default(),
            len: group.extents(logical.segments().map(|segment| segment.extents).sum()),
            is_removed: false,
            device: builder.visible(name, &mut remarks),
            remarks,
        }
    }

    pub(super) fn doubt(&mut self, why: &'static str) {
        if let Ok(device) = &mut self.device {
            *device = device.doubted(why);
        }
    }
}
