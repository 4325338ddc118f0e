//! Turns the segments of a logical volume into a device.

use super::group::{Area, Group, Kind, Logical, Segment};
use super::{Budget, legs, snapshot, thin};
use crate::base::Span;
use crate::image::GapCause;
use crate::stack::mapping::Mapping;
use crate::stack::raid::{Array, Geometry, Layout};
use crate::stack::table::Table;
use crate::stack::{BlockDevice, LONGEST_DEVICE, Remarks, TOO_LONG};
use std::collections::{BTreeMap, BTreeSet, HashMap};

/// How deep volumes may lie within each other. A thin volume on a cached pool on RAID takes five.
const MOST_DEPTH: usize = 8;

const OVERLAP: &str = "its logical volume shares extents with another";
const MOVING: &str = "its extents were being moved by pvmove";
const MERGING: &str = "a snapshot was being merged into its logical volume";
const CACHED: &str = "its logical volume has a cache, which may hold newer data and is not read";

/// A logical volume's device, or the clause that says why it has none.
pub(super) type Built = Result<BlockDevice, String>;

/// Makes the logical volumes of one version of a group.
pub(super) struct Builder<'a> {
    pub group: &'a Group,
    pub budget: &'a mut Budget,
    /// The extents of each physical volume that is present, by its name in the text.
    extents: BTreeMap<&'a str, BlockDevice>,
    /// Volumes that share an extent with another.
    overlapping: BTreeSet<&'a str>,
    /// Volumes that use an extent twice. They could make a small disk look endless.
    repeating: BTreeSet<&'a str>,
    /// For each origin of snapshots, whether one is being merged into it.
    origins: HashMap<&'a str, bool>,
    thin_counts: HashMap<&'a str, usize>,
    built: HashMap<&'a str, (Built, Remarks)>,
    depth: usize,
}

impl<'a> Builder<'a> {
    pub fn new(
        group: &'a Group,
        extents: BTreeMap<&'a str, BlockDevice>,
        budget: &'a mut Budget,
    ) -> Self {
        let mut builder = Self {
            group,
            budget,
            extents,
            overlapping: BTreeSet::new(),
            repeating: BTreeSet::new(),
            origins: HashMap::new(),
            thin_counts: HashMap::new(),
            built: HashMap::new(),
            depth: 0,
        };
        builder.find_overlaps();
        for kind in group.logical.values().filter_map(Logical::kind) {
            match kind {
                Kind::Snapshot {
                    origin, is_merging, ..
                } => *builder.origins.entry(origin).or_default() |= is_merging,
                Kind::Thin { pool, .. } => *builder.thin_counts.entry(pool).or_default() += 1,
                _ => {}
            }
        }
        builder
    }

    fn find_overlaps(&mut self) {
        let mut claims: Vec<_> = (self.group.claims())
            .map(|(owner, area, count)| (area.name.as_str(), area.first, count, owner))
            .collect();
        claims.sort_unstable();
        for on_one_target in claims.chunk_by(|one, next| one.0 == next.0) {
            let mut furthest = (0, "");
            let mut end_by_owner = HashMap::<&str, u64>::new();
            for &(_, first, count, owner) in on_one_target {
                let end = first.saturating_add(count);
                if first < furthest.0 {
                    self.overlapping.extend([owner, furthest.1]);
                }
                furthest = furthest.max((end, owner));
                let own_end = end_by_owner.entry(owner).or_default();
                if first < *own_end {
                    self.repeating.insert(owner);
                }
                *own_end = end.max(*own_end);
            }
        }
    }

    /// The logical volume of this name as a user sees it.
    pub fn visible(&mut self, name: &str, remarks: &mut Remarks) -> Built {
        let device = self.volume(name, remarks)?;
        Ok(match self.origins.get(name) {
            Some(true) => {
                remarks.problem("a snapshot was being merged into it, and shows the result");
                device.doubted(MERGING)
            }
            Some(false) => device.read_only("it has a snapshot, which would change with it"),
            None => device,
        })
    }

    /// The logical volume of this name. Each is made only once.
    pub fn volume(&mut self, name: &str, remarks: &mut Remarks) -> Built {
        let Some((name, logical)) = self.group.logical.get_key_value(name) else {
            return Err(format!(
                "it refers to {name}, which the group does not have"
            ));
        };
        if !self.built.contains_key(name.as_str()) {
            if self.depth >= MOST_DEPTH {
                return Err(format!(
                    "its parts nest deeper than the limit of {MOST_DEPTH}"
                ));
            }
            let mut own_remarks = Remarks::default();
            self.depth += 1;
            let built = self.build(name, logical, &mut own_remarks);
            self.depth -= 1;
            self.built.insert(name, (built, own_remarks));
        }
        let (built, own_remarks) = &self.built[name.as_str()];
        remarks.absorb(own_remarks);
        built.clone()
    }

    fn build(&mut self, name: &str, logical: &Logical, remarks: &mut Remarks) -> Built {
        if self.repeating.contains(name) {
            return Err("it uses some extents twice".into());
        }
        let mut table = Table::default();
        for segment in logical.segments.as_ref().map_err(String::clone)? {
            let len = self.group.extents(segment.extents);
            if table.len().saturating_add(len) > LONGEST_DEVICE {
                return Err(TOO_LONG.into());
            }
            self.push_segment(&mut table, logical, segment, remarks)?;
        }
        if self.overlapping.contains(name) {
            remarks.problem("it shares extents with another logical volume");
            table = table.doubted(OVERLAP);
        }
        if logical.is_moving {
            remarks.problem("pvmove was moving it, and it is read from the old place");
            table = table.doubted(MOVING);
        }
        table.into_device().within_fan_out()
    }

    fn push_segment(
        &mut self,
        table: &mut Table,
        logical: &Logical,
        segment: &Segment,
        remarks: &mut Remarks,
    ) -> Result<(), String> {
        let mut len = self.group.extents(segment.extents);
        let device = match &segment.kind {
            Kind::Striped { chunk_len, areas } => self.striped(areas, *chunk_len, len, remarks)?,
            Kind::Mirror { log, areas } => {
                Some(legs::mirror(self, areas, log.as_deref(), len, remarks)?)
            }
            Kind::Raid { legs, .. } => {
                let device = legs::raid(self, legs, logical, remarks)?;
                // The count of extents includes any space that is set aside for reshaping.
                len = len.min(device.len());
                Some(device)
            }
            Kind::Snapshot { origin, store, .. } => {
                let origin = self.volume(origin, remarks)?;
                let store = self.volume(store, remarks)?;
                Some(snapshot::open(&origin, &store, len, self.budget, remarks)?)
            }
            Kind::Thin {
                pool,
                device_id,
                external_origin,
                ..
            } => Some(self.thin(pool, *device_id, external_origin.as_deref(), len, remarks)?),
            Kind::Cache {
                origin,
                pool,
                holds_writes,
            } => Some(self.cached(origin, pool, *holds_writes, remarks)?),
            Kind::Zero => {
                table.push_zeros(len);
                return Ok(());
            }
            Kind::ThinPool { .. } | Kind::CachePool { .. } => {
                return Err("it refers to a pool as if that were a volume".into());
            }
        };
        match device {
            Some(device) => table.push(&device, Span::new(0, len)),
            None => table.push_lost(len, GapCause::MissingMember),
        }
        Ok(())
    }

    /// `len` bytes of an area, or `None` if they are on a physical volume that is missing.
    pub fn area(
        &mut self,
        area: &Area,
        len: u64,
        remarks: &mut Remarks,
    ) -> Result<Option<BlockDevice>, String> {
        let span = Span::new(self.group.extents(area.first), len);
        let Some(physical) = self.group.physical.get(&area.name) else {
            return Ok(Some(self.volume(&area.name, remarks)?.slice(span)));
        };
        let extents = self.extents.get(area.name.as_str());
        if extents.is_none() {
            remarks.problem(format!(
                "it has extents on a physical volume that is missing ({}, last seen as {}); \
                 --with adds it",
                area.name, physical.hint
            ));
        }
        Ok(extents.map(|extents| extents.slice(span)))
    }

    /// Whether `test` holds for a physical volume that `name` is, or has extents on directly.
    fn lies_on(&self, name: &str, test: impl Fn(&str) -> bool) -> bool {
        let Some(logical) = self.group.logical.get(name) else {
            return test(name);
        };
        logical.segments().any(|segment| match &segment.kind {
            Kind::Striped { areas, .. } => areas.iter().any(|area| test(&area.name)),
            _ => false,
        })
    }

    /// Whether nothing of a physical volume, or of a mirror's leg, is present.
    pub fn is_absent(&self, name: &str) -> bool {
        let is_missing =
            |name: &str| self.group.physical.contains_key(name) && !self.extents.contains_key(name);
        self.lies_on(name, is_missing) && !self.lies_on(name, |name| !is_missing(name))
    }

    /// Whether the group was changed while a part of this leg was away.
    pub fn was_away(&self, name: &str) -> bool {
        self.lies_on(name, |name| {
            let physical = self.group.physical.get(name);
            physical.is_some_and(|physical| physical.was_missing)
        })
    }

    fn striped(
        &mut self,
        areas: &[Area],
        chunk_len: u64,
        len: u64,
        remarks: &mut Remarks,
    ) -> Result<Option<BlockDevice>, String> {
        if let [only] = areas {
            return self.area(only, len, remarks);
        }
        let width = areas.len() as u64;
        let geometry = Geometry::new(Layout::Striped, width, chunk_len, len / width)?;
        let mut members = Vec::new();
        for area in areas {
            members.push(self.area(area, geometry.member_len, remarks)?);
        }
        Ok(Some(Array::striped(members, geometry).into_device()))
    }

    fn kind_of(&self, name: &str) -> Option<&'a Kind> {
        self.group.logical.get(name)?.kind()
    }

    fn thin(
        &mut self,
        pool: &str,
        device_id: u64,
        external_origin: Option<&str>,
        len: u64,
        remarks: &mut Remarks,
    ) -> Built {
        let Some(Kind::ThinPool { metadata, data }) = self.kind_of(pool) else {
            return Err(format!("{pool} is no thin pool"));
        };
        let parts = thin::Parts {
            metadata: self.volume(metadata, remarks)?,
            data: self.volume(data, remarks)?,
            origin: (external_origin.map(|name| self.volume(name, remarks))).transpose()?,
            is_alone: self.thin_counts.get(pool) == Some(&1),
        };
        thin::open(parts, device_id, len, remarks)
    }

    /// The slow volume behind a cache, which is up to date unless the cache holds writes back.
    fn cached(
        &mut self,
        origin: &str,
        pool: &str,
        holds_writes: Option<bool>,
        remarks: &mut Remarks,
    ) -> Built {
        let device = self.volume(origin, remarks)?;
        let of_pool = match self.kind_of(pool) {
            Some(Kind::CachePool { holds_writes }) => *holds_writes,
            _ => true,
        };
        if holds_writes.unwrap_or(of_pool) {
            remarks.problem("it has a write-back cache, which inodium does not read");
            return Ok(device.doubted(CACHED));
        }
        Ok(device.read_only("it has a cache, which would keep the old bytes"))
    }
}
