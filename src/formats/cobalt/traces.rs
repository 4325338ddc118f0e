//! Searches an image for traces of a volume whose header cannot be trusted, and proposes the
//! geometries that would explain them. `probe` chooses among those.
//!
//! Three structures can be recognised without a geometry:
//!
//! - A descriptor table starts with `MDT\x7F`, and states the geometry outright. The specification
//!   recommends this search under "MDT Descriptor".
//! - A block starts with `BLOK`. Its hint for half clusters is the number of clusters in a block
//!   (observed), and its offset leaves few sizes for the sector and the cluster.
//! - A leaf of the B-tree starts with 2 × degree pointers of all ones, and then a record.

use super::blocks::{self, field_in};
use super::btree::{children_len, used_len};
use super::fields::{RECORD_LEN, SIGNATURE, blok, branch, fscb, mdt, tag};
use super::geometry::{ClusterGeometry, MIN_DEGREE};
use super::layout::Layout;
use super::make::usual_log_clusters_per_block;
use super::record::TreeRecord;
use crate::base::{Runs, Span};
use crate::image::Image;
use std::ops::RangeInclusive;

/// How much is searched at the start of the image.
const SEARCHED_AT_START: u64 = 16 << 20;
/// How much is searched at each place further in where a block could start.
const SEARCHED_PER_BLOCK: u64 = 128 << 10;
/// The sizes of block that give those places, from 1 MiB to 64 GiB.
const LOG_BLOCK_SIZES: RangeInclusive<u32> = 20..=36;
const READ_LEN: u64 = 1 << 20;
/// Every structure starts a sector, and this is the smallest sector that is looked for.
const STEP: usize = 128;
/// The length of a leaf's pointers at the largest degree, 255, with their padding.
const MAX_CHILDREN_LEN: usize = 2048;
/// How far past a sector's start we may look: more than a leaf's pointers and its first record.
const LOOKAHEAD: usize = MAX_CHILDREN_LEN + 2 * RECORD_LEN;
/// Only the first few traces of a kind are kept, which bounds the geometries that are tried.
const MAX_TRACES_OF_A_KIND: usize = 4;
/// The sizes that are tried. The likeliest come first, which decides between equal candidates.
const SECTOR_SIZES: [u64; 6] = [512, 2048, 4096, 1024, 256, 128];
const CLUSTER_SIZES: [u64; 8] = [4096, 1024, 2048, 512, 8192, 16384, 32768, 65536];

/// What the search found.
#[derive(Default)]
pub struct VolumeTraces {
    /// From descriptor tables that lie where they say they do.
    stated: Vec<ClusterGeometry>,
    blocks: Vec<BlockTrace>,
    leaves: Vec<LeafTrace>,
    /// Whether a volume starts further in. Its blocks and leaves would then mislead.
    holds_another_volume: bool,
}

/// A block's header.
struct BlockTrace {
    offset: u64,
    log_clusters_per_block: u64,
}

/// A leaf of the B-tree.
struct LeafTrace {
    offset: u64,
    degree: usize,
}

impl VolumeTraces {
    /// Reads a bounded amount, whatever the size of the image.
    pub fn find(image: &Image) -> Self {
        let mut traces = Self::default();
        for run in places_to_search(image.len()).iter() {
            for start in run.clone().step_by(READ_LEN as usize) {
                let span = Span::between(start, run.end.min(start.saturating_add(READ_LEN)));
                if image.next_data(start) >= span.end() {
                    continue;
                }
                let bytes = image.read_or_zeros(start, span.len as usize + LOOKAHEAD);
                for position in (0..span.len as usize).step_by(STEP) {
                    let (before, here) = bytes.split_at(position);
                    traces.look_at(start + position as u64, before, here);
                }
            }
        }
        traces
    }

    /// `here` holds at least [`LOOKAHEAD`] bytes from `offset`, and `before` what was read before.
    fn look_at(&mut self, offset: u64, before: &[u8], here: &[u8]) {
        // Testing one byte first keeps the search fast.
        match here[0] {
            b'M' if here.starts_with(tag::MDT) => self.note_table(offset, here),
            b'B' if blocks::is_signed(here) => self.note_block(offset, here),
            0xff if !before.ends_with(&[0xff; 4]) => self.note_leaf(offset, here),
            _ => {}
        }
        let is_header =
            here[fscb::MAGIC.offset] == SIGNATURE[0] && fscb::MAGIC.bytes(here) == SIGNATURE;
        // After a trace of our own volume, another's header is just the start of a file.
        if is_header && offset > 0 && self.blocks.is_empty() && self.leaves.is_empty() {
            self.holds_another_volume = true;
        }
    }

    fn note_table(&mut self, offset: u64, here: &[u8]) {
        let mut is_misplaced = false;
        for layout in Layout::ALL {
            let Some(geometry) = ClusterGeometry::from_mdt_descriptor(here, layout) else {
                continue;
            };
            let as_primary = geometry.offset_of(geometry.mdt_cluster);
            let as_mirror = geometry.offset_of(mdt::MIRROR_CLUSTER.get(here));
            if offset == as_primary || offset == as_mirror {
                keep(&mut self.stated, geometry);
                return;
            }
            is_misplaced = true;
        }
        if is_misplaced && self.blocks.is_empty() {
            self.holds_another_volume = true;
        }
    }

    fn note_block(&mut self, offset: u64, here: &[u8]) {
        for layout in Layout::ALL {
            let hint = field_in(layout, blok::FIRST_FREE_HALF).get(here);
            if hint.is_power_of_two() {
                let log_clusters_per_block = hint.ilog2().into();
                keep(
                    &mut self.blocks,
                    BlockTrace {
                        offset,
                        log_clusters_per_block,
                    },
                );
            }
        }
    }

    fn note_leaf(&mut self, offset: u64, here: &[u8]) {
        let ones = here[..MAX_CHILDREN_LEN]
            .iter()
            .take_while(|&&byte| byte == 0xff)
            .count();
        let degree = ones / (2 * branch::CHILD.width);
        if degree >= MIN_DEGREE && TreeRecord::new(0, &here[children_len(degree)..]).is_plausible()
        {
            keep(&mut self.leaves, LeafTrace { offset, degree });
        }
    }

    /// The geometries worth trying, each once. Those that a descriptor table states come first.
    pub fn geometries(&self, image_len: u64) -> Vec<ClusterGeometry> {
        let mut proposed = self.stated.clone();
        if self.holds_another_volume {
            return proposed;
        }
        for cluster_size in CLUSTER_SIZES {
            for sector_size in SECTOR_SIZES {
                proposed.extend(self.guesses(sector_size, cluster_size, image_len));
            }
        }
        let mut distinct = Vec::new();
        for geometry in proposed {
            if !distinct.contains(&geometry) {
                distinct.push(geometry);
            }
        }
        distinct
    }

    /// The geometries with these sizes that explain a block's header or a leaf.
    fn guesses(&self, sector_size: u64, cluster_size: u64, image_len: u64) -> Vec<ClusterGeometry> {
        let after_header = image_len.saturating_sub(sector_size);
        // An image of any other length may be cut, and what it has of its last cluster counts.
        let clusters = if image_len.is_multiple_of(cluster_size) {
            after_header / cluster_size
        } else {
            after_header.div_ceil(cluster_size)
        };
        let mut guesses = Vec::new();
        for block in &self.blocks {
            let log = block.log_clusters_per_block;
            if let Some(distance) = block.offset.checked_sub(sector_size)
                && distance.is_multiple_of(cluster_size << log)
            {
                // Only a whole block has a header, so an image that ends inside it is cut short.
                let block_end = distance / cluster_size + (1 << log);
                let total = clusters.max(block_end);
                guesses.extend(ClusterGeometry::usual(
                    sector_size,
                    cluster_size,
                    log,
                    total,
                ));
            }
        }
        let log = usual_log_clusters_per_block(clusters, cluster_size);
        let usual = ClusterGeometry::usual(sector_size, cluster_size, log, clusters);
        guesses.extend(usual.filter(|&geometry| self.has_leaf_in(geometry)));
        guesses
    }

    /// Whether a leaf starts a cluster of `geometry`, and fills more than half of it.
    pub fn has_leaf_in(&self, geometry: ClusterGeometry) -> bool {
        self.degree_in(geometry)
            .is_some_and(|degree| 2 * used_len(degree) as u64 > geometry.cluster_size())
    }

    /// The degree of the first leaf that starts a cluster of `geometry`, and fits in it.
    pub fn degree_in(&self, geometry: ClusterGeometry) -> Option<usize> {
        let first_cluster = geometry.offset_of(0);
        let leaf = self.leaves.iter().find(|leaf| {
            leaf.offset > first_cluster
                && (leaf.offset - first_cluster).is_multiple_of(geometry.cluster_size())
                && geometry.fits_degree(leaf.degree)
        })?;
        Some(leaf.degree)
    }
}

/// The start of the image, and where its second, third and last two blocks could start.
fn places_to_search(image_len: u64) -> Runs {
    let mut places = Runs::of(0..SEARCHED_AT_START.min(image_len));
    for log in LOG_BLOCK_SIZES {
        let block_size = 1u64 << log;
        let count = image_len / block_size;
        for block in [1, 2, count.saturating_sub(2), count.saturating_sub(1)] {
            let start = block * block_size;
            places.insert(start..start.saturating_add(SEARCHED_PER_BLOCK).min(image_len));
        }
    }
    places
}

fn keep<T>(kept: &mut Vec<T>, trace: T) {
    if kept.len() < MAX_TRACES_OF_A_KIND {
        kept.push(trace);
    }
}
