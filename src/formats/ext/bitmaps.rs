//! The two bitmaps of each group, which say what is allocated.
//!
//! No file is read through a bitmap, so a fault in one casts doubt on no file. See "Block and
//! inode Bitmaps" in `bitmaps.rst`.

use super::blocks::Blocks;
use super::checksum::{self, Checksum};
use super::fields::{BLOCK_BITMAP, INODE_BITMAP, Split, group_desc, group_flag};
use super::geometry::ExtGeometry;
use super::groups::{Group, Groups};
use super::regions::{self, BLOCK_BITMAP_NAME};
use crate::base::Runs;
use crate::formats::shared::bitmap::Bitmap;
use crate::model::{Link, Problem, Region, Report, Scope};
use std::ops::Range;

/// Every descriptor may name the same bitmap of alternating bits, so a small image could describe
/// billions of runs. Reading stops after this many, and one more for each
/// [`IMAGE_BYTES_PER_RUN`].
const BASE_RUN_LIMIT: u64 = 1 << 20;
const IMAGE_BYTES_PER_RUN: u64 = 1024;

/// Which of a group's two bitmaps is meant.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum BitmapKind {
    /// Each bit stands for a cluster, which is one block without bigalloc.
    Blocks,
    Inodes,
}

impl BitmapKind {
    /// The kind of bitmap that a bitmap's region holds.
    pub fn of_region(region: &Region) -> Self {
        if region.name == BLOCK_BITMAP_NAME {
            Self::Blocks
        } else {
            Self::Inodes
        }
    }

    /// Where a group's bitmap is, and the clusters or inodes that its bits stand for.
    pub fn bitmap(self, geometry: &ExtGeometry, group: &Group) -> Bitmap {
        match self {
            Self::Blocks => Bitmap {
                span: geometry.block_span(BLOCK_BITMAP.get(&group.raw)),
                numbers: clusters_under(geometry, geometry.blocks_of(group.number)),
            },
            Self::Inodes => Bitmap {
                span: geometry.block_span(INODE_BITMAP.get(&group.raw)),
                numbers: geometry.inodes_of(group.number),
            },
        }
    }

    /// The checksum of a bitmap with these bytes. It is stored in the group's descriptor.
    pub fn checksum(self, geometry: &ExtGeometry, bytes: &[u8]) -> Option<Checksum> {
        use group_desc::*;
        match self {
            Self::Blocks => {
                let bits = geometry.blocks_per_group / geometry.cluster_blocks;
                let fields = Split(BLOCK_BITMAP_CSUM, BLOCK_BITMAP_CSUM_HI);
                checksum::bitmap(geometry, bytes, bits, fields)
            }
            Self::Inodes => {
                let fields = Split(INODE_BITMAP_CSUM, INODE_BITMAP_CSUM_HI);
                checksum::bitmap(geometry, bytes, geometry.inodes_per_group, fields)
            }
        }
    }

    /// The flag by which a descriptor says that this bitmap was never written.
    pub fn uninit_flag(self) -> u64 {
        match self {
            Self::Blocks => group_flag::BLOCK_UNINIT,
            Self::Inodes => group_flag::INODE_UNINIT,
        }
    }

    fn is_uninitialized(self, geometry: &ExtGeometry, group: &Group) -> bool {
        group.has_flag(geometry, self.uninit_flag())
    }

    /// What findings call a group's bitmap.
    fn name_in(self, group: &Group) -> String {
        let word = match self {
            Self::Blocks => "block",
            Self::Inodes => "inode",
        };
        format!("the {word} bitmap of group {}", group.number)
    }
}

/// The clusters that hold any of `blocks`.
pub fn clusters_under(geometry: &ExtGeometry, blocks: Range<u64>) -> Range<u64> {
    blocks.start / geometry.cluster_blocks..blocks.end.div_ceil(geometry.cluster_blocks)
}

/// The bitmaps of all groups, taken together.
#[derive(Clone, Copy)]
pub struct Bitmaps<'a> {
    pub groups: Groups<'a>,
}

impl Bitmaps<'_> {
    /// The allocated inodes. Damage to their bitmaps goes into `report`.
    pub fn allocated_inodes(self, report: &mut Report) -> Runs {
        self.read(BitmapKind::Inodes, report)
    }

    /// The allocated blocks, in whole clusters. Damage to their bitmaps goes into `report`.
    pub fn allocated_blocks(self, report: &mut Report) -> Runs {
        let geometry = self.groups.blocks.geometry;
        let clusters = self
            .read(BitmapKind::Blocks, report)
            .union(&self.implied_clusters());
        let size = geometry.cluster_blocks;
        if size == 1 {
            return clusters;
        }
        clusters
            .iter()
            .map(|run| run.start * size..geometry.blocks.min(run.end * size))
            .collect()
    }

    /// The offset of the byte, and the mask in it, that says whether `what` is allocated.
    pub fn allocation_bit(self, what: Link) -> Option<(u64, u8)> {
        let geometry = self.groups.blocks.geometry;
        match what {
            Link::Node(id) => {
                let (number, _) = geometry.locate_inode(id)?;
                let bitmap = BitmapKind::Inodes.bitmap(geometry, self.groups.get(number)?);
                bitmap.allocation_bit(id.0)
            }
            Link::Block(block) => {
                let number = block.0.checked_sub(geometry.first_block)? / geometry.blocks_per_group;
                let bitmap = BitmapKind::Blocks.bitmap(geometry, self.groups.get(number)?);
                bitmap.allocation_bit(block.0 / geometry.cluster_blocks)
            }
            Link::Offset(_) => None,
        }
    }

    /// The clusters that are allocated though no stored bit says so: the block before group 0,
    /// and the format's own structures in groups whose bitmap was never written.
    fn implied_clusters(self) -> Runs {
        let geometry = self.groups.blocks.geometry;
        let mut implied = Runs::default();
        for group in self.groups.found() {
            if BitmapKind::Blocks.is_uninitialized(geometry, group) {
                implied.insert(clusters_under(geometry, geometry.blocks_of(group.number)));
            }
        }
        if !implied.is_empty() {
            let structures: Runs = regions::fixed(self.groups)
                .into_iter()
                .map(|region| clusters_under(geometry, geometry.model.blocks_under(region.span)))
                .collect();
            implied = implied.intersection(&structures);
        }
        implied.insert(0..geometry.first_block);
        implied
    }

    /// The bits that are set in the bitmaps that have been written.
    fn read(self, kind: BitmapKind, report: &mut Report) -> Runs {
        let Blocks { image, geometry } = self.groups.blocks;
        let run_limit = BASE_RUN_LIMIT + image.len() / IMAGE_BYTES_PER_RUN;
        let mut allocated = Runs::default();
        let mut bytes = vec![0; geometry.block_size as usize];
        for group in self.groups.found() {
            if group.is_sound() && kind.is_uninitialized(geometry, group) {
                continue;
            }
            let Bitmap { span, numbers } = kind.bitmap(geometry, group);
            let name = || kind.name_in(group);
            let run_count = allocated.iter().size_hint().0 as u64;
            if run_count > run_limit {
                report.add_scoped(Scope::NoFile, Problem::Unreadable, span, || {
                    format!("from {} on, bitmaps are too fragmented to read", name())
                });
                break;
            }
            let gaps = image.read_at(span.start, &mut bytes);
            if !gaps.is_empty() {
                report.add_scoped(Scope::NoFile, Problem::Unreadable, span, name);
            } else if group.is_sound() && !report.is_muted() {
                if checksum::fails(kind.checksum(geometry, &bytes), &group.raw) {
                    report.add_scoped(Scope::NoFile, Problem::Checksum, span, name);
                } else if !is_padded(&bytes, (numbers.end - numbers.start) as usize) {
                    report.add_scoped(Scope::NoFile, Problem::HeaderInvalid, span, || {
                        format!("{} is not padded with ones", name())
                    });
                }
            }
            allocated.insert_bits(&bytes, numbers);
        }
        allocated
    }
}

/// Whether every bit after the first `used_bits` is set, so that nothing can be allocated there.
fn is_padded(bitmap: &[u8], used_bits: usize) -> bool {
    let Some((first, rest)) = bitmap[used_bits / 8..].split_first() else {
        return true;
    };
    let padding: u8 = 0xff << (used_bits % 8);
    // A fold has no early exit, so the compiler can take many bytes at once.
    first & padding == padding && rest.iter().fold(0xff, |all, byte| all & byte) == 0xff
}
