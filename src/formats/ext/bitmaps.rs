//! The two bitmaps of each group.

use super::checksum::{self, Checksum};
use super::fields::{BLOCK_BITMAP, INODE_BITMAP, Split, descriptor, group_flag};
use super::geometry::ExtGeometry;
use super::groups::{Group, Trust};
use super::regions::BLOCK_BITMAP_NAME;
use super::volume::Ext;
use crate::base::Runs;
use crate::formats::shared::bitmap::Bitmap;
use crate::model::{Link, Problem, Region, Report, Scope};
use std::ops::Range;

/// Descriptors may all name one bitmap. Beyond this many runs, and one for each KiB of the image, the rest is not read.
const RUNS_FLOOR: u64 = 1 << 20;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum BitmapKind {
    /// A bit stands for a cluster.
    Blocks,
    Inodes,
}

impl BitmapKind {
    pub fn in_region(region: &Region) -> Self {
        if region.name == BLOCK_BITMAP_NAME {
            Self::Blocks
        } else {
            Self::Inodes
        }
    }

    pub fn bitmap(self, geometry: &ExtGeometry, group: &Group) -> Bitmap {
        let (pointer, numbers) = match self {
            Self::Blocks => (
                BLOCK_BITMAP,
                clusters_under(geometry, geometry.blocks_of(group.number)),
            ),
            Self::Inodes => (INODE_BITMAP, geometry.inodes_of(group.number)),
        };
        Bitmap {
            span: geometry.block_span(pointer.get(&group.raw)),
            numbers,
        }
    }

    /// It goes in the group's descriptor.
    pub fn seal(self, geometry: &ExtGeometry, bytes: &[u8]) -> Option<Checksum> {
        let (bits, fields) = match self {
            Self::Blocks => (
                geometry.blocks_per_group / geometry.cluster_blocks,
                Split(
                    descriptor::BLOCK_BITMAP_CSUM,
                    descriptor::BLOCK_BITMAP_CSUM_HI,
                ),
            ),
            Self::Inodes => (
                geometry.inodes_per_group,
                Split(
                    descriptor::INODE_BITMAP_CSUM,
                    descriptor::INODE_BITMAP_CSUM_HI,
                ),
            ),
        };
        checksum::bitmap(geometry, bytes, bits, fields)
    }

    /// Whether the group says that this bitmap was never written.
    pub fn is_unwritten(self, geometry: &ExtGeometry, group: &Group) -> bool {
        group.says(
            geometry,
            if self == Self::Blocks {
                group_flag::BLOCK_UNINIT
            } else {
                group_flag::INODE_UNINIT
            },
        )
    }

    fn word(self) -> &'static str {
        if self == Self::Blocks {
            "block"
        } else {
            "inode"
        }
    }
}

pub fn clusters_under(geometry: &ExtGeometry, blocks: Range<u64>) -> Range<u64> {
    blocks.start / geometry.cluster_blocks..blocks.end.div_ceil(geometry.cluster_blocks)
}

impl Ext {
    /// The bits that are set in the bitmaps that have been written. No file is read by them, so their faults touch none.
    pub fn read_marks(&self, marks: BitmapKind, report: &mut Report) -> Runs {
        let (mut marked, mut bytes) = (Runs::default(), vec![0; self.geometry.block_size as usize]);
        let most_runs = RUNS_FLOOR + self.image.len() / 1024;
        for group in self.groups().found() {
            let is_current = group.trust == Trust::Sound;
            if is_current && marks.is_unwritten(&self.geometry, group) {
                continue;
            }
            let Bitmap { span, numbers } = marks.bitmap(&self.geometry, group);
            let name = || format!("the {} bitmap of group {}", marks.word(), group.number);
            if marked.iter().size_hint().0 as u64 > most_runs {
                report.add_scoped(Scope::NoFile, Problem::Unreadable, span, || {
                    format!("from {} on, there are more marks than the limit", name())
                });
                break;
            }
            if !self.image.read_at(span.start, &mut bytes).is_empty() {
                report.add_scoped(Scope::NoFile, Problem::Unreadable, span, name);
            } else if is_current && !report.is_muted() {
                if marks
                    .seal(&self.geometry, &bytes)
                    .is_some_and(|seal| !seal.holds(&group.raw))
                {
                    report.add_scoped(Scope::NoFile, Problem::Checksum, span, name);
                } else if !is_padded(&bytes, (numbers.end - numbers.start) as usize) {
                    report.add_scoped(Scope::NoFile, Problem::HeaderInvalid, span, || {
                        format!("{} is not padded with ones", name())
                    });
                }
            }
            marked.insert_bits(&bytes, numbers);
        }
        marked
    }

    /// A group whose bitmap was never written has only the format's own blocks in use.
    pub fn read_block_marks(&self, report: &mut Report) -> Runs {
        let geometry = &self.geometry;
        let unwritten = self
            .groups()
            .found()
            .filter(|group| BitmapKind::Blocks.is_unwritten(geometry, group));
        let mut implied: Runs = unwritten
            .map(|group| clusters_under(geometry, geometry.blocks_of(group.number)))
            .collect();
        if !implied.is_empty() {
            let own = self
                .group_regions()
                .into_iter()
                .map(|region| self.summary.geometry.blocks_under(region.span));
            implied =
                implied.intersection(&own.map(|blocks| clusters_under(geometry, blocks)).collect());
        }
        implied.insert(0..geometry.first_block);
        let clusters = self.read_marks(BitmapKind::Blocks, report).union(&implied);
        let size = geometry.cluster_blocks;
        if size == 1 {
            clusters
        } else {
            clusters
                .iter()
                .map(|run| run.start * size..geometry.blocks.min(run.end * size))
                .collect()
        }
    }

    pub fn find_mark(&self, what: Link) -> Option<(u64, u8)> {
        let geometry = &self.geometry;
        let (marks, group, number) = match what {
            Link::Node(id) => (BitmapKind::Inodes, geometry.place_of(id)?.0, id.0),
            Link::Block(block) => (
                BitmapKind::Blocks,
                block.0.checked_sub(geometry.first_block)? / geometry.blocks_per_group,
                block.0 / geometry.cluster_blocks,
            ),
            Link::Offset(_) => return None,
        };
        marks
            .bitmap(geometry, self.groups().get(group)?)
            .allocation_bit(number)
    }
}

fn is_padded(bitmap: &[u8], bits: usize) -> bool {
    bitmap[bits / 8..]
        .split_first()
        .is_none_or(|(first, rest)| {
            first | !(0xff << (bits % 8)) == 0xff
                && rest.iter().fold(0xff, |all, byte| all & byte) == 0xff
        })
}
