//! Looks through an image for what is left of a volume, and proposes the shapes that would explain it.

use super::blocks::{self, placed};
use super::fields::{RECORD_LEN, SIGNATURE, blok, fscb, head, tag};
use super::make::usual_log_block;
use super::record::TreeRecord;
use super::shape::{Layout, Shape, branch_len, page_len};
use crate::base::{Runs, Span};
use crate::image::Image;

/// The start of the image is searched whole. Further in, only where a block of some size could start.
const START_SEARCHED: u64 = 16 << 20;
const SEARCHED_PER_BLOCK: u64 = 128 << 10;
const READ_LEN: u64 = 1 << 20;
/// The smallest sector that is looked for.
const STEP: usize = 128;
/// Enough for the children and the first record of any B-tree cluster.
const LOOKAHEAD: usize = 2304;
const KEPT_OF_A_KIND: usize = 4;
/// Likeliest first, which decides between equals.
const SECTORS: [u64; 6] = [512, 2048, 4096, 1024, 256, 128];
const CLUSTER_SIZES: [u64; 8] = [4096, 1024, 2048, 512, 8192, 16384, 32768, 65536];

#[derive(Default)]
pub struct Remains {
    /// From descriptor tables that lie where they say they do.
    stated: Vec<Shape>,
    /// Where a block's header is, and the logarithm of its size by its hint.
    blocks: Vec<(u64, u64)>,
    /// Where a leaf of the B-tree is, and its degree.
    leaves: Vec<(u64, usize)>,
    /// Whether a volume starts further in. Its structures would then mislead.
    holds_another_volume: bool,
}

impl Remains {
    pub fn find(image: &Image) -> Self {
        let mut searched = Runs::of(0..START_SEARCHED.min(image.len()));
        for size in (20..=36).map(|log| 1u64 << log) {
            let count = image.len() / size;
            for block in [1, 2, count.saturating_sub(2), count.saturating_sub(1)] {
                searched.insert(
                    block * size
                        ..(block * size)
                            .saturating_add(SEARCHED_PER_BLOCK)
                            .min(image.len()),
                );
            }
        }
        let mut remains = Self::default();
        for run in searched.iter() {
            for start in run.clone().step_by(READ_LEN as usize) {
                let span = Span::between(start, run.end.min(start.saturating_add(READ_LEN)));
                if image.next_data(start) < span.end() {
                    let bytes = image.read_or_zeros(start, span.len as usize + LOOKAHEAD);
                    (0..span.len as usize)
                        .step_by(STEP)
                        .for_each(|at| remains.look(start + at as u64, &bytes, at));
                }
            }
        }
        remains
    }

    fn look(&mut self, offset: u64, bytes: &[u8], at: usize) {
        let here = &bytes[at..];
        match here[0] {
            b'M' if here.starts_with(tag::HEAD) => {
                let shapes = Layout::ALL
                    .into_iter()
                    .filter_map(|layout| Shape::from_head(here, layout));
                let is_here = |shape: &Shape| {
                    [shape.table_cluster, head::MIRROR_CLUSTER.get(here)]
                        .iter()
                        .any(|&at| shape.offset_of(at) == offset)
                };
                let in_place = shapes.clone().find(is_here);
                self.holds_another_volume |=
                    in_place.is_none() && shapes.count() > 0 && self.blocks.is_empty();
                in_place
                    .into_iter()
                    .for_each(|shape| keep(&mut self.stated, shape));
            }
            b'B' if blocks::is_signed(here) => {
                let hints =
                    Layout::ALL.map(|layout| placed(blok::FIRST_FREE_HALF, layout).get(here));
                for count in hints.into_iter().filter(|hint| hint.is_power_of_two()) {
                    keep(&mut self.blocks, (offset, count.ilog2().into()));
                }
            }
            0xff if !bytes[..at].ends_with(&[0xff; 4]) => {
                let degree = here[..LOOKAHEAD - 2 * RECORD_LEN]
                    .iter()
                    .take_while(|&&byte| byte == 0xff)
                    .count()
                    / 8;
                if degree >= 2 && TreeRecord::new(0, &here[branch_len(degree)..]).is_plausible() {
                    keep(&mut self.leaves, (offset, degree));
                }
            }
            _ => {}
        }
        let is_header =
            here[fscb::MAGIC.offset] == SIGNATURE[0] && fscb::MAGIC.bytes(here) == SIGNATURE;
        self.holds_another_volume |=
            is_header && offset > 0 && self.blocks.is_empty() && self.leaves.is_empty();
    }

    /// Those that a descriptor table states come first.
    pub fn shapes(&self, len: u64) -> Vec<Shape> {
        let mut shapes = self.stated.clone();
        if self.holds_another_volume {
            return shapes;
        }
        for (cluster_size, sector) in CLUSTER_SIZES
            .into_iter()
            .flat_map(|size| SECTORS.map(|sector| (size, sector)))
        {
            // An image of an odd length is cut, and what it has of its last cluster counts.
            let clusters = match len.is_multiple_of(cluster_size) {
                true => len.saturating_sub(sector) / cluster_size,
                false => len.saturating_sub(sector).div_ceil(cluster_size),
            };
            for &(offset, log) in &self.blocks {
                let Some(inside) = offset
                    .checked_sub(sector)
                    .filter(|at| at % (cluster_size << log) == 0)
                else {
                    continue;
                };
                // A block with a header is a whole one, so an image that ends inside it is cut short.
                shapes.extend(Shape::usual(
                    sector,
                    cluster_size,
                    log,
                    clusters.max(inside / cluster_size + (1 << log)),
                ));
            }
            let by_leaves = Shape::usual(
                sector,
                cluster_size,
                usual_log_block(clusters, cluster_size),
                clusters,
            );
            shapes.extend(by_leaves.filter(|&shape| self.has_leaf_in(shape)));
        }
        let mut seen = Vec::new();
        shapes.retain(|shape| {
            let is_new = !seen.contains(shape);
            seen.push(*shape);
            is_new
        });
        shapes
    }

    /// Whether a leaf starts a cluster of `shape`, and fills more than half of it.
    pub fn has_leaf_in(&self, shape: Shape) -> bool {
        self.degree_in(shape)
            .is_some_and(|degree| 2 * page_len(degree) as u64 > shape.cluster_size())
    }

    /// The degree of a leaf that starts a cluster of `shape`.
    pub fn degree_in(&self, shape: Shape) -> Option<usize> {
        let is_aligned = |offset: u64| {
            offset > shape.sector && (offset - shape.sector).is_multiple_of(shape.cluster_size())
        };
        self.leaves
            .iter()
            .find(|&&(offset, degree)| is_aligned(offset) && shape.fits_degree(degree))
            .map(|leaf| leaf.1)
    }
}

fn keep<T>(kept: &mut Vec<T>, found: T) {
    if kept.len() < KEPT_OF_A_KIND {
        kept.push(found);
    }
}
