//! The volume's own files that are shown as regions, and the bitmaps and the table in them.

use super::fields::kind;
use super::mft::Mft;
use super::record::number;
use crate::base::{Runs, Span};
use crate::formats::shared::bitmap::Bitmap;
use crate::formats::shared::utf16;
use crate::model::{Content, ContentReader, Region, RegionKind, Stored};

/// The files whose clusters are regions of the volume, and so are not held by a node.
const REGIONS: [(u64, &str, RegionKind); 5] = [
    (number::MFT, "MFT", RegionKind::NodeTable),
    (number::MIRROR, "MFT mirror", RegionKind::Reserved),
    (number::LOG_FILE, "log file", RegionKind::Journal),
    (number::BITMAP, "cluster bitmap", RegionKind::Bitmap),
    (number::BOOT, "boot loader", RegionKind::Boot),
];
/// A capital for each of the 65,536 UTF-16 units.
const UP_CASE_LEN: usize = 2 << 16;

/// Whether the clusters of this file's contents are a region.
pub fn is_region(number: u64) -> bool {
    REGIONS.iter().any(|(own, ..)| *own == number)
}

/// The regions that are files, and the boot sectors.
pub fn regions(mft: &Mft) -> Vec<Region> {
    let geometry = mft.geometry;
    let boot_sector = Span::new(0, geometry.sector_size);
    let clusters = mft.clusters.run_span(mft.clusters.blocks.clone());
    let mut regions = vec![
        Region::new("clusters", RegionKind::Data, clusters),
        Region::new("boot sector", RegionKind::Header, boot_sector),
        Region::new(
            "backup boot sector",
            RegionKind::Header,
            geometry.backup_boot_sector(),
        ),
    ];
    for (number, name, kind) in REGIONS {
        let held = match number {
            number::MFT => Content::held_by([&mft.content].into_iter()),
            _ => Content::held_by([&data_of(mft, number)].into_iter()),
        };
        for run in held.iter() {
            let span = mft.clusters.run_span(run);
            let after_boot_sector = Span::between(span.start.max(boot_sector.end()), span.end());
            regions.push(Region::new(name, kind, after_boot_sector));
        }
    }
    regions.retain(|region| !region.span.is_empty());
    regions.sort_by_key(|region| region.span.start);
    regions
}

/// The contents of one of the volume's own files. Empty if its record is gone.
pub fn data_of(mft: &Mft, number: u64) -> Content {
    let file = mft.file(number).filter(|file| file.base.is_in_use());
    file.map_or(Content::default(), |file| {
        file.content_of(mft, kind::DATA, "")
    })
}

/// A bitmap that is the value of an attribute, and so may lie in pieces.
pub struct FileBitmap {
    content: Content,
    /// How many of its bits mean something.
    count: u64,
}

impl FileBitmap {
    /// Which clusters are allocated. `None` if that is not all there.
    pub fn of_clusters(mft: &Mft) -> Option<Self> {
        Self::new(
            mft,
            data_of(mft, number::BITMAP),
            mft.geometry.cluster_count(),
        )
    }

    /// Which records are in use. `None` if that is not all there.
    pub fn of_records(mft: &Mft) -> Option<Self> {
        let content = mft.file(number::MFT)?.content_of(mft, kind::BITMAP, "");
        // The table may have grown by records that the bitmap does not reach yet.
        let count = mft.count().min(content.len().saturating_mul(8));
        Self::new(mft, content, count)
    }

    fn new(mft: &Mft, content: Content, count: u64) -> Option<Self> {
        let needed = Span::new(0, count.div_ceil(8));
        let is_there = content
            .extents_in(needed)
            .all(|extent| match extent.source() {
                Some(source) => source.end() <= mft.image.len(),
                None => matches!(extent.stored, Stored::Unwritten(_)),
            });
        let is_whole = count > 0 && content.len() >= needed.len && is_there;
        is_whole.then_some(Self { content, count })
    }

    fn pieces(&self) -> impl Iterator<Item = Bitmap> + '_ {
        let extents = self
            .content
            .extents_in(Span::new(0, self.count.div_ceil(8)));
        extents.filter_map(|extent| {
            Some(Bitmap {
                span: extent.source()?,
                numbers: extent.span.start * 8..self.count.min(extent.span.end() * 8),
            })
        })
    }

    /// The piece that holds the volume's byte at `offset`.
    pub fn piece_at(&self, offset: u64) -> Option<Bitmap> {
        self.pieces().find(|piece| piece.span.contains(offset))
    }

    pub fn read(&self, mft: &Mft) -> Runs {
        let mut allocated = Runs::default();
        for piece in self.pieces() {
            for run in piece.read(&mft.image).iter() {
                allocated.insert(run);
            }
        }
        allocated
    }

    /// See [`crate::model::Allocation::allocation_bit`].
    pub fn allocation_bit(&self, number: u64) -> Option<(u64, u8)> {
        let offset = self
            .content
            .offset_at(number / 8)
            .filter(|_| number < self.count)?;
        Some((offset, 1 << (number % 8)))
    }
}

/// The table by which the volume ignores case.
pub struct UpCase(Vec<u16>);

impl UpCase {
    /// Where the table is damaged, only ASCII letters have capitals.
    pub fn read(mft: &Mft) -> Self {
        let content = data_of(mft, number::UP_CASE);
        let bytes = ContentReader::new(&mft.image, &content).read(0, UP_CASE_LEN);
        let table: Vec<u16> = utf16::units_in(&bytes).collect();
        let ascii: Vec<u16> = (0..128_u8)
            .map(|byte| u16::from(byte.to_ascii_uppercase()))
            .collect();
        Self(if table.starts_with(&ascii) {
            table
        } else {
            ascii
        })
    }

    /// See [`crate::model::Names::fold`].
    pub fn fold(&self, name: &[u8]) -> Vec<u8> {
        let Some(units) = utf16::to_utf16(name) else {
            return name.to_vec();
        };
        let capital = |unit: u16| match self.0.get(usize::from(unit)) {
            Some(&capital) if capital != 0 => capital,
            _ => unit,
        };
        utf16::from_utf16(units.into_iter().map(capital))
    }
}
