//! Reads the descriptor table and its mirror, and takes the best of both.
//!
//! A table is a list of 32-byte descriptors, each with a tag. The first repeats the geometry, a tag
//! of zeros ends the list, and `MDXT` continues it in another cluster. We call all the others
//! *features*. See "MasterDescriptorTable" in the specification.

use super::fields::{DESCRIPTOR_LEN, NONE, boot, descriptor, jrnl, mdt, mdxt, ndxt, root, tag};
use super::geometry::ClusterGeometry;
use super::layout::Layout;
use super::node_extensions::{NodeExtensions, ORDINALS};
use crate::base::{Span, text};
use crate::image::Image;
use std::iter;
use std::ops::Range;

/// A table is followed until it has this many entries.
const MAX_ENTRIES: usize = 1024;
/// How many clusters at the start of a block are tried for a mirror that nothing points at.
const MIRROR_CLUSTERS_TRIED: u64 = 4;
/// The flags of `JRNL` for the checks of the mount count and the mount time.
const MOUNT_CHECKS: u64 = 0x01 | 0x02;
/// The flag of `JRNL` for journaling.
const JOURNALING: u64 = 0x04;

/// One entry of a descriptor table.
#[derive(Clone, Copy, Debug)]
pub struct Descriptor {
    /// Where it is stored in the volume.
    pub offset: u64,
    pub raw: [u8; DESCRIPTOR_LEN],
}

impl Descriptor {
    /// A blank one that is not stored yet.
    fn new(tag: &[u8]) -> Self {
        let mut raw = [0; _];
        descriptor::TAG.put_bytes(&mut raw, tag);
        Self { offset: 0, raw }
    }

    /// A new `JRNL`. Journaling is not specified, so only the tool's layout claims it.
    pub fn journal(layout: Layout, cluster: u64) -> Self {
        let flags = match layout {
            Layout::Spec => MOUNT_CHECKS,
            Layout::Tool => MOUNT_CHECKS | JOURNALING,
        };
        let mut entry = Self::new(tag::JRNL);
        jrnl::FLAGS.put(&mut entry.raw, flags);
        jrnl::JOURNAL_CLUSTER.put(&mut entry.raw, cluster);
        entry
    }

    /// A new `ROOT`, for a B-tree whose top is in the cluster `top`.
    pub fn root(top: u64, next_id: u64, degree: usize) -> Self {
        let mut entry = Self::new(tag::ROOT);
        root::ROOT_CLUSTER.put(&mut entry.raw, top);
        root::NEXT_NODE_ID.put(&mut entry.raw, next_id);
        root::DEGREE.put(&mut entry.raw, degree as u64);
        entry
    }

    /// A new `BOOT` that points nowhere.
    pub fn no_boot_loader() -> Self {
        let mut entry = Self::new(tag::BOOT);
        boot::CLUSTER.put(&mut entry.raw, NONE);
        entry
    }

    /// A new `MDXT`.
    pub fn continuation(next_cluster: u64) -> Self {
        let mut entry = Self::new(tag::MDXT);
        mdxt::NEXT_CLUSTER.put(&mut entry.raw, next_cluster);
        entry
    }

    pub fn tag(&self) -> &[u8] {
        descriptor::TAG.bytes(&self.raw)
    }

    pub fn span(&self) -> Span {
        Span::new(self.offset, DESCRIPTOR_LEN as u64)
    }

    /// The journal's or the boot loader's clusters. `None` for any other descriptor.
    pub fn clusters(&self) -> Option<Range<u64>> {
        let (first, count) = match self.tag() {
            tag::JRNL => (jrnl::JOURNAL_CLUSTER.pointer(&self.raw)?, 1),
            tag::BOOT => (boot::CLUSTER.pointer(&self.raw)?, boot::SIZE.get(&self.raw)),
            _ => return None,
        };
        (count > 0).then_some(first..first + count)
    }

    /// Whether its tag is ASCII text, and its ordinal or clusters are possible in this volume.
    pub fn fits(&self, geometry: ClusterGeometry) -> bool {
        if self.tag() == tag::NDXT {
            return ndxt::ORDINAL.get(&self.raw) < ORDINALS as u64;
        }
        let name = text::until_nul(self.tag());
        if name.is_empty() || !name.iter().all(|byte| (b' '..=0x7f).contains(byte)) {
            return false;
        }
        self.clusters()
            .is_none_or(|run| geometry.is_usable(run.start) && run.end <= geometry.total_clusters)
    }
}

/// One copy of the MasterDescriptorTable, as it is stored.
#[derive(Clone, Debug, Default)]
pub struct DescriptorTable {
    /// Its first cluster, then those that continue it.
    pub clusters: Vec<u64>,
    /// Empty if the first cluster cannot be read.
    pub entries: Vec<Descriptor>,
    /// The `MDXT` entry that could not be followed.
    pub broken_continuation: Option<Span>,
}

impl DescriptorTable {
    fn read(image: &Image, geometry: ClusterGeometry, first_cluster: u64) -> Self {
        let mut table = Self {
            clusters: vec![first_cluster],
            ..Self::default()
        };
        let mut unread = geometry.span_of(first_cluster);
        while !unread.is_empty()
            && table.entries.len() < MAX_ENTRIES
            && let Some(raw) = image.read_array(unread.start)
        {
            // A wiped first entry does not end the table: the others may have survived.
            if descriptor::TAG.get(&raw) == 0 && !table.entries.is_empty() {
                break;
            }
            let entry = Descriptor {
                offset: unread.start,
                raw,
            };
            table.entries.push(entry);
            unread = Span::between(entry.span().end(), unread.end());
            if entry.tag() == tag::MDXT {
                let Some(next) = mdxt::NEXT_CLUSTER.pointer(&raw) else {
                    break;
                };
                if !geometry.is_usable(next) || table.clusters.contains(&next) {
                    table.broken_continuation = Some(entry.span());
                    break;
                }
                table.clusters.push(next);
                unread = geometry.span_of(next);
            }
        }
        // A table this damaged may have led into a file's clusters, which it must not claim.
        if !table.has_root() {
            table.clusters.truncate(1);
        }
        table
    }

    /// The first entry, if it has the tag `MDT\x7F`.
    pub fn mdt_descriptor(&self) -> Option<&Descriptor> {
        self.entries.first().filter(|entry| entry.tag() == tag::MDT)
    }

    /// The first entry, if it states this geometry.
    pub fn descriptor_stating(&self, geometry: ClusterGeometry) -> Option<&Descriptor> {
        self.mdt_descriptor()
            .filter(|entry| geometry.stated_by(&entry.raw).is_some())
    }

    /// The first feature with this tag.
    pub fn find(&self, tag: &[u8]) -> Option<&Descriptor> {
        self.features().find(|entry| entry.tag() == tag)
    }

    pub fn has_root(&self) -> bool {
        self.find(tag::ROOT).is_some()
    }

    /// Whether enough is left to be sure that this is a descriptor table.
    pub fn is_recognisable(&self) -> bool {
        self.has_root() || self.mdt_descriptor().is_some()
    }

    /// The entries that say something about the volume, and not about the table.
    pub fn features(&self) -> impl Iterator<Item = &Descriptor> {
        self.entries
            .iter()
            .skip(1)
            .filter(|entry| entry.tag() != tag::MDXT)
    }
}

/// Both copies of the table, and what the volume is read by.
#[derive(Clone, Debug)]
pub struct DescriptorTables {
    pub primary: DescriptorTable,
    pub mirror: Option<DescriptorTable>,
    /// The features in force.
    pub features: Vec<Descriptor>,
    /// The B-tree's degree. It always fits the geometry.
    pub degree: usize,
}

impl DescriptorTables {
    pub fn read(image: &Image, geometry: ClusterGeometry) -> Self {
        let primary = DescriptorTable::read(image, geometry, geometry.mdt_cluster);
        let mirror = find_mirror(image, geometry, &primary)
            .map(|cluster| DescriptorTable::read(image, geometry, cluster));
        let mut best_first: Vec<_> = iter::once(&primary).chain(&mirror).collect();
        best_first.sort_by_key(|table| (!table.has_root(), table.broken_continuation.is_some()));
        Self {
            features: merge_features(best_first[0], best_first.get(1).copied(), geometry),
            degree: most_stated_degree(&best_first, geometry),
            primary,
            mirror,
        }
    }

    /// The primary table, then the mirror if there is one.
    pub fn both(&self) -> impl Iterator<Item = &DescriptorTable> {
        iter::once(&self.primary).chain(&self.mirror)
    }

    /// The first feature in force with this tag.
    pub fn find(&self, tag: &[u8]) -> Option<&Descriptor> {
        self.features.iter().find(|entry| entry.tag() == tag)
    }

    /// The clusters that `JRNL` or `BOOT` points to.
    pub fn clusters_of(&self, tag: &[u8]) -> Option<Range<u64>> {
        self.find(tag)?.clusters()
    }

    /// Where the journal's header is, if there is a journal.
    pub fn journal_offset(&self, geometry: ClusterGeometry) -> Option<u64> {
        Some(geometry.offset_of(self.clusters_of(tag::JRNL)?.start))
    }

    /// The `ROOT` descriptor, unless it is the one in the tool's mirror, which is never updated.
    pub fn current_root(&self, layout: Layout) -> Option<&Descriptor> {
        match layout {
            Layout::Spec => self.find(tag::ROOT),
            Layout::Tool => self.primary.find(tag::ROOT),
        }
    }

    /// What the `NDXT` descriptors declare. Of two with one ordinal, the first counts.
    pub fn node_extensions(&self) -> NodeExtensions {
        let mut sizes = [None; _];
        for entry in self
            .features
            .iter()
            .filter(|entry| entry.tag() == tag::NDXT)
        {
            let ordinal = ndxt::ORDINAL.get(&entry.raw) as usize;
            sizes[ordinal].get_or_insert(ndxt::SIZE.get(&entry.raw) as u8);
        }
        NodeExtensions(sizes)
    }

    /// The mirror's cluster by the primary table's account, whether or not a mirror is there.
    pub fn stated_mirror(&self, geometry: ClusterGeometry) -> Option<u64> {
        let entry = self.primary.descriptor_stating(geometry)?;
        mdt::MIRROR_CLUSTER.pointer(&entry.raw)
    }
}

/// The better table's features. One that does not fit the volume is left out, or, if it is the
/// journal or the boot loader, taken from the other table.
fn merge_features(
    better: &DescriptorTable,
    other: Option<&DescriptorTable>,
    geometry: ClusterGeometry,
) -> Vec<Descriptor> {
    if !better.is_recognisable() {
        return Vec::new();
    }
    let mut features = Vec::new();
    for entry in better.features() {
        if entry.fits(geometry) {
            features.push(*entry);
        } else if let Some(copy) = other.and_then(|table| table.find(entry.tag()))
            && copy.clusters().is_some()
            && copy.fits(geometry)
        {
            features.push(*copy);
        }
    }
    features
}

/// Each table states the degree twice. The most frequent value wins, and of equals the larger.
fn most_stated_degree(tables: &[&DescriptorTable], geometry: ClusterGeometry) -> usize {
    let mut votes = Vec::new();
    for table in tables {
        if let Some(entry) = table.find(tag::ROOT) {
            votes.push(root::DEGREE.get(&entry.raw) as usize);
        }
        if let Some(entry) = table.descriptor_stating(geometry) {
            votes.push(mdt::ROOT_DEGREE.get(&entry.raw) as usize);
        }
    }
    votes.retain(|&degree| geometry.fits_degree(degree));
    let votes_for = |degree| votes.iter().filter(|&&vote| vote == degree).count();
    let winner = votes
        .iter()
        .copied()
        .max_by_key(|&degree| (votes_for(degree), degree));
    winner.unwrap_or_else(|| geometry.largest_degree())
}

/// Looks for the mirror where the primary table points, and then near the start of a few blocks.
/// The last block comes first, since the tool puts it there.
fn find_mirror(image: &Image, geometry: ClusterGeometry, primary: &DescriptorTable) -> Option<u64> {
    let pointed_at = primary
        .mdt_descriptor()
        .and_then(|entry| mdt::MIRROR_CLUSTER.pointer(&entry.raw));
    let blocks = geometry.whole_blocks();
    let likely_blocks = [blocks.saturating_sub(1), 2, blocks / 2, 1, 0];
    let likely_clusters = likely_blocks.into_iter().flat_map(|block| {
        let first = geometry.first_usable_in(block);
        first..first + MIRROR_CLUSTERS_TRIED
    });
    pointed_at
        .into_iter()
        .chain(likely_clusters)
        .find(|&cluster| holds_mirror(image, geometry, cluster))
}

/// A pointer alone is not believed, since a repair writes over whatever is taken for the mirror.
fn holds_mirror(image: &Image, geometry: ClusterGeometry, cluster: u64) -> bool {
    let Some(raw) = image.read_array::<DESCRIPTOR_LEN>(geometry.offset_of(cluster)) else {
        return false;
    };
    geometry.is_unreserved(cluster)
        && descriptor::TAG.bytes(&raw) == tag::MDT
        && (mdt::MIRROR_CLUSTER.get(&raw) == cluster || geometry.stated_by(&raw).is_some())
}
