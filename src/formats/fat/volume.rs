//! A FAT volume, as the rest of inodium sees it.

use super::fields::{
    DELETED, FAT32_SHIFT, FSINFO_LEAD, HAS_VOLUME_ID, bpb, bpb32, fsinfo, short, volume_id,
};
use super::geometry::{BOOT_LEN, FatGeometry};
use super::probe::Source;
use super::slots::{self, FatSlots};
use crate::base::{Progress, Result, Runs, Span};
use crate::formats::Locale;
use crate::formats::fat_family::{Dialect, EntryWidth, FileTree, ROOT, Root, SLOT_LEN, end_marker};
use crate::image::Image;
use crate::model::{
    Allocation, Checks, Content, Editing, History, Names, Node, NodeId, PartitionType, Records,
    Region, RegionKind, Remnants, Report, StoredEntry, Summary, Volume,
};
use crate::record::Field;
use std::ops::Range;
use std::sync::Arc;

/// The label is looked for in this much of the root directory, so that opening stays quick.
const LABEL_REACH: u64 = 16 << 10;
const NO_LABEL: &[u8] = b"NO NAME";

pub struct Fat {
    pub geometry: FatGeometry,
    pub source: Source,
    pub summary: Summary,
    pub slots: Arc<FatSlots>,
    pub files: FileTree,
    /// The boot sector that the geometry came from. Empty if it was inferred.
    pub boot: Vec<u8>,
}

impl Fat {
    pub fn new(image: &Image, geometry: FatGeometry, source: Source, locale: &Locale) -> Self {
        let boot = match source {
            Source::BootSector => image.read_or_zeros(0, BOOT_LEN),
            Source::Backup(offset) => image.read_or_zeros(offset, BOOT_LEN),
            Source::Inferred => Vec::new(),
        };
        let slots = Arc::new(FatSlots {
            is_fat32: geometry.is_fat32(),
            locale: locale.clone(),
        });
        let root_field = if geometry.is_fat32() {
            bpb32::ROOT_CLUSTER
        } else {
            bpb::ROOT_ENTRIES
        };
        let files = FileTree::new(
            geometry.heap(image),
            slots.clone(),
            geometry.root(),
            root_field.span(0),
        );
        let summary = Summary {
            layout: geometry.layout(),
            partition_type: match geometry.width {
                EntryWidth::Fat12 => PartitionType::Fat12,
                EntryWidth::Fat16 => PartitionType::Fat16,
                _ => PartitionType::Fat32,
            },
            nodes: files.node_numbers(),
            has_sparse_numbers: true,
            root: Some(ROOT),
            size: geometry.len,
            lacks_time_zone: locale.zone.is_none(),
            remarks: vec![
                "FAT has no owners, permissions or inodes. \
                 A file's number is the offset of its entry, divided by 32.",
                "Its times are local, with no zone. They are shown as if in UTC, \
                 unless --volume-timezone gives the zone.",
            ],
            ..Summary::new(super::FORMAT.id, geometry.clusters())
        };
        let mut fat = Self {
            geometry,
            source,
            summary,
            slots,
            files,
            boot,
        };
        fat.summary.label = fat.label();
        fat.summary.uuid = fat
            .serial()
            .map(|serial| format!("{:04X}-{:04X}", serial >> 16, serial & 0xffff));
        let free = fat
            .fsinfo()
            .map(|(_, sector)| fsinfo::FREE_COUNT.get(&sector));
        fat.summary.stated_use.1 = free.and_then(|free| geometry.cluster_count.checked_sub(free));
        fat.report_if_dirty();
        fat
    }

    /// A field of [`volume_id`], at its place in this kind of FAT.
    pub fn id_field(&self, field: Field) -> Field {
        field.shifted(if self.geometry.is_fat32() {
            FAT32_SHIFT
        } else {
            0
        })
    }

    pub fn has_volume_id(&self) -> bool {
        self.id_field(volume_id::BOOT_SIGNATURE).get(&self.boot) == HAS_VOLUME_ID
    }

    /// The sector that a field of FAT32's boot sector names, if it is one of the reserved ones.
    pub fn reserved_sector(&self, field: Field) -> Option<Span> {
        let span = Span::new(
            field.get(&self.boot) * self.geometry.sector_size,
            self.geometry.sector_size,
        );
        (self.geometry.is_fat32() && span.start > 0 && span.end() <= self.geometry.fat_start)
            .then_some(span)
    }

    /// The offset and the bytes of the FSInfo sector, if there is one.
    pub fn fsinfo(&self) -> Option<(u64, Vec<u8>)> {
        let start = self.reserved_sector(bpb32::FSINFO_SECTOR)?.start;
        let sector = self.image().read(start, BOOT_LEN)?;
        (fsinfo::LEAD_SIGNATURE.get(&sector) == FSINFO_LEAD).then_some((start, sector))
    }

    fn serial(&self) -> Option<u64> {
        self.has_volume_id()
            .then(|| self.id_field(volume_id::SERIAL).get(&self.boot))
    }

    /// Windows keeps only the root directory's label current, so that one comes first.
    fn label(&self) -> Vec<u8> {
        let root = match self.geometry.root() {
            Root::Fixed(span) => span,
            Root::Chain(cluster) => self.summary.geometry.run_span(cluster..cluster + 1),
        };
        let mut slots = self
            .image()
            .read_or_zeros(root.start, root.len.min(LABEL_REACH) as usize);
        if let Some(end) = end_marker(&slots) {
            slots.truncate(end * SLOT_LEN);
        }
        match label_among(&slots) {
            Some(stored) => self.decode_label(stored),
            None => self.label_in_boot_sector(),
        }
    }

    /// This reads every directory.
    pub fn label_in_root(&self) -> Option<Vec<u8>> {
        Some(self.decode_label(&self.stored_label_in_root()?))
    }

    /// Its 11 bytes, in the volume's code page.
    pub fn stored_label_in_root(&self) -> Option<Vec<u8>> {
        label_among(&self.files.root_slots()).map(<[u8]>::to_vec)
    }

    /// The boot sector's label, if it is a valid one, and the root has none and has room for it.
    pub fn label_to_restore(&self) -> Option<&[u8]> {
        let label = self.id_field(volume_id::LABEL).bytes(&self.boot);
        let is_valid = !self.label_in_boot_sector().is_empty()
            && label.iter().all(|&byte| byte >= b' ' && byte != DELETED);
        let slots = self.files.root_slots();
        let is_full = slots.len() as u64 == self.geometry.root_len && !self.geometry.is_fat32();
        (is_valid && !is_full && label_among(&slots).is_none()).then_some(label)
    }

    /// Empty if the boot sector has none.
    pub fn label_in_boot_sector(&self) -> Vec<u8> {
        if !self.has_volume_id() {
            return Vec::new();
        }
        self.decode_label(self.id_field(volume_id::LABEL).bytes(&self.boot))
    }

    fn decode_label(&self, stored: &[u8]) -> Vec<u8> {
        let label = self.slots.label(stored);
        if label == NO_LABEL { Vec::new() } else { label }
    }
}

fn label_among(slots: &[u8]) -> Option<&[u8]> {
    let mut slots = slots.chunks_exact(SLOT_LEN);
    let slot = slots.find(|slot| ![0, DELETED].contains(&slot[0]) && slots::is_label(slot))?;
    Some(short::NAME.bytes(slot))
}

impl Volume for Fat {
    fn image(&self) -> &Image {
        &self.files.heap.image
    }

    fn summary(&self) -> &Summary {
        &self.summary
    }

    fn regions(&self) -> Vec<Region> {
        let geometry = &self.geometry;
        let boot = Span::new(0, geometry.sector_size);
        let mut regions = vec![Region::new("boot sector", RegionKind::Header, boot)];
        let named = [
            ("FSInfo", bpb32::FSINFO_SECTOR),
            ("backup boot sector", bpb32::BACKUP_SECTOR),
        ];
        for (name, field) in named {
            regions.extend(
                self.reserved_sector(field)
                    .map(|span| Region::new(name, RegionKind::Header, span)),
            );
        }
        let headers: Runs = regions
            .iter()
            .map(|region| region.span.start..region.span.end())
            .collect();
        for rest in Runs::of(0..geometry.fat_start).without(&headers).iter() {
            regions.push(Region::new(
                "reserved sectors",
                RegionKind::Reserved,
                Span::between(rest.start, rest.end),
            ));
        }
        for index in 0..geometry.fat_count {
            regions.push(
                Region::new("FAT", RegionKind::Index, geometry.fat(index)).numbered(index + 1),
            );
        }
        if let Root::Fixed(span) = geometry.root() {
            regions.push(Region::new("root directory", RegionKind::NodeTable, span));
        }
        let clusters = &self.summary.geometry;
        regions.push(Region::new(
            "clusters",
            RegionKind::Data,
            clusters.run_span(clusters.blocks.clone()),
        ));
        regions.retain(|region| region.span.len > 0);
        regions.sort_by_key(|region| region.span.start);
        regions
    }

    fn node(&self, id: NodeId) -> Option<Node> {
        self.files.node(id)
    }

    fn map(&self, node: &Node, content: &mut Content, report: &mut Report) {
        self.files.map(node, content, report);
    }

    fn entries(
        &self,
        directory: &Node,
        _content: &Content,
        report: &mut Report,
        visit: &mut dyn FnMut(StoredEntry),
    ) {
        self.files.entries(directory, report, visit);
    }

    fn node_ranges(&self) -> Runs {
        self.files.node_ranges()
    }

    fn scan_nodes(&self, ids: Range<u64>, visit: &mut dyn FnMut(&Node)) {
        self.files.scan_nodes(ids, visit);
    }

    fn names(&self) -> &dyn Names {
        self
    }

    fn records(&self) -> &dyn Records {
        self
    }

    fn allocation(&self) -> &dyn Allocation {
        self
    }

    fn checks(&self) -> &dyn Checks {
        self
    }

    fn remnants(&self) -> &dyn Remnants {
        self
    }

    fn editing(&self) -> &dyn Editing {
        self
    }
}

impl Names for Fat {
    fn fold(&self, name: &[u8]) -> Option<Vec<u8>> {
        Some(self.slots.fold(name))
    }

    fn alias(&self, node: &Node) -> Option<Vec<u8>> {
        let is_named = node.id != ROOT && node.raw.first().is_some_and(|&first| first != DELETED);
        is_named.then(|| self.slots.short_name(&node.raw, 0))
    }
}

impl Allocation for Fat {
    fn allocated_blocks(&self, _report: &mut Report) -> Option<Runs> {
        self.slots.allocated(&self.files.heap)
    }
}

impl Remnants for Fat {
    fn history(&self, progress: &Progress) -> Result<History> {
        self.files.history(progress)
    }
}
