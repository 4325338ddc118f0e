//! Recognises CFS, tells its layouts apart, and infers its geometry if the header is no help.
//!
//! A guess is tested on pointer blocks. A file's size says how many pointers it has, so where the
//! guess puts its first pointer block there must be that many, all in range. The two layouts put
//! blocks a sector apart, so only one passes.
//!
//! Without a header, the first sector that holds an inode shows roughly where the table starts. The
//! table's length decides where the blocks start, so every length is tried.
//! [`crate::formats::shared::evidence`] explains how the results are weighed.

use super::fields::{BLOCK_SIZE, HEADER, LARGEST_COUNT, POINTERS_PER_BLOCK, SIGNATURE, fis, inode};
use super::geometry::{CfsGeometry, DRIVER_TABLE_SECTOR, Layout, ROOT, is_likely_inode};
use super::pointers;
use super::volume::Cfs;
use crate::formats::shared::bitmap::{BITS_PER_SECTOR, SECTOR};
use crate::formats::shared::evidence::{
    Chosen, SAMPLES, SLOTS_SEARCHED, Tally, best_guess, choose_geometry, fewest_objections,
    most_agreed, note_inferred,
};
use crate::formats::shared::sections;
use crate::formats::{Probe, Verdict};
use crate::image::Image;
use crate::model::{BlockId, Node, NodeId, NodeKind, Summary};

/// The bits of a mode that give the type.
const TYPE_MASK: u64 = 0xf000;

/// Implements [`crate::formats::Format::probe`].
pub fn probe(image: &Image, probe: &Probe) -> Verdict {
    let header = image.read_or_zeros(HEADER.start, HEADER.len as usize);
    let has_signature = fis::SIGNATURE.bytes(&header) == SIGNATURE;
    if !has_signature && !probe.salvage {
        return Verdict::no("no signature at 512");
    }
    let forced = probe.layout.map(Layout::named);
    // The counts may have outlived the signature, but then the inodes must bear them out.
    let mut stated = from_header(image, &header, forced)
        .filter(|(_, tally)| has_signature || tally.is_convincing());
    if let Some((geometry, tally)) = &mut stated
        && geometry.origin() >= image.len()
    {
        // Either the image is cut short, or a wrong count of inodes has pushed the blocks out of
        // it. Only inference can tell, so keep the tally from being convincing.
        tally.disagree = tally.disagree.max(tally.agree);
    }
    // A user who names the layout gets the header's counts in it, however badly they fit.
    let may_infer = forced.is_none() || stated.is_none();
    let chosen = choose_geometry(
        stated,
        |geometry| corrected(image, geometry),
        || {
            if may_infer {
                infer(image, forced)
            } else {
                None
            }
        },
    );
    let Some(Chosen {
        geometry,
        tally,
        is_inferred,
    }) = chosen
    else {
        return Verdict::no(if has_signature {
            "a signature, but no inodes"
        } else {
            "no signature at 512, and no inode table"
        });
    };

    let header_is_sound = has_signature && !is_inferred;
    let mut summary = summarise(image, &header, geometry, tally, has_signature);
    if !header_is_sound {
        let layout = geometry.layout.name();
        let CfsGeometry { inodes, blocks, .. } = geometry;
        let guess = format!("the {layout} layout, {inodes} inodes and {blocks} blocks");
        note_inferred(&mut summary, HEADER, has_signature, &guess);
    }
    let volume = Cfs {
        image: image.clone(),
        geometry,
        summary,
        header_is_sound,
    };
    Verdict::fits(tally.score(has_signature), volume)
}

/// The volume's facts for `info`, and the evidence for them.
fn summarise(
    image: &Image,
    header: &[u8],
    geometry: CfsGeometry,
    tally: Tally,
    has_signature: bool,
) -> Summary {
    let mut summary = Summary {
        layout: geometry.layout.name(),
        nodes: 1..geometry.inodes + 1,
        root: Some(ROOT),
        ..Summary::new(super::FORMAT.id, geometry.block_geometry())
    };
    if has_signature {
        summary.label = fis::VOLUME_NAME.text(header).to_vec();
        summary.uuid = crate::base::text::uuid(fis::UUID.bytes(header));
        summary.stated_use = (
            Some(fis::USED_INODES.get(header)),
            Some(fis::USED_BLOCKS.get(header)),
        );
        summary.evidence.push("signature at 512".into());
    }
    if let Some(root) = geometry.read_node(image, ROOT).filter(Node::is_directory) {
        let root_type = inode::MODE.get(&root.raw) & TYPE_MASK;
        summary
            .evidence
            .push(format!("the root's type is {root_type:#x}"));
    }
    let fit = tally.describe("inodes");
    let layout = geometry.layout.name();
    summary.evidence.push(format!("{fit} the {layout} layout"));
    if geometry.first_block == 1 {
        summary.evidence.push("blocks count from 1".into());
    }
    summary.remarks = vec![match geometry.layout {
        Layout::Spec => {
            "Chosen: blocks start in the sector after the inode table, \
             and used_blocks counts the root's."
        }
        Layout::Driver => {
            "Observed: the driver keeps one inode in a sector, \
             and 1020 bytes of a file in a block."
        }
    }];
    summary
}

/// Each layout to try, with the number of its first block.
fn variants(forced: Option<Layout>) -> impl Iterator<Item = (Layout, u64)> {
    [(Layout::Spec, 0), (Layout::Driver, 0), (Layout::Spec, 1)]
        .into_iter()
        .filter(move |(layout, _)| forced.is_none_or(|forced| forced == *layout))
}

/// The header's counts, in whichever variant fits best.
fn from_header(
    image: &Image,
    header: &[u8],
    forced: Option<Layout>,
) -> Option<(CfsGeometry, Tally)> {
    let inodes = fis::INODES.get(header);
    let blocks = fis::BLOCKS.get(header);
    if inodes == 0 || blocks == 0 {
        return None;
    }
    let guesses = variants(forced).map(|(layout, first_block)| CfsGeometry {
        layout,
        inodes,
        blocks,
        first_block,
    });
    most_agreed(guesses.map(|guess| (guess, weigh(image, guess))))
}

fn weigh(image: &Image, geometry: CfsGeometry) -> Tally {
    let samples = samples(image, geometry);
    Tally::of(samples.iter().map(|node| agrees(image, geometry, node)))
}

/// The geometry with more blocks, if damage has lowered their count.
fn corrected(image: &Image, geometry: CfsGeometry) -> Option<CfsGeometry> {
    let bitmap = geometry.block_bitmap();
    let blocks = sections::true_block_count(image, &bitmap, &geometry.block_geometry())?;
    Some(CfsGeometry {
        blocks: blocks.min(LARGEST_COUNT),
        ..geometry
    })
}

/// The first inodes that have pointer blocks. Files tell more than directories, and come first.
fn samples(image: &Image, geometry: CfsGeometry) -> Vec<Node> {
    let mut samples: Vec<_> = (1..=geometry.inodes.min(SLOTS_SEARCHED))
        .map_while(|id| geometry.read_node(image, NodeId(id)))
        .filter(|node| can_be_tested(geometry, node))
        .take(SAMPLES)
        .collect();
    samples.sort_by_key(Node::is_directory);
    samples
}

/// Whether the node predicts anything. An empty file does not, nor does one of an absurd size.
fn can_be_tested(geometry: CfsGeometry, node: &Node) -> bool {
    let has_likely_size = (1..=LARGEST_COUNT * BLOCK_SIZE).contains(&node.size);
    let has_pointers = node.is_directory() || (node.kind == NodeKind::File && has_likely_size);
    has_pointers && is_likely_inode(node) && geometry.datablock(node).is_some()
}

/// Whether the node's first pointer block is where `geometry` puts it. `None` if it can't tell.
fn agrees(image: &Image, geometry: CfsGeometry, node: &Node) -> Option<bool> {
    let is_root = node.id == ROOT;
    let mode_fits = inode::MODE.get(&node.raw) == geometry.stored_mode(node);
    if is_root && !(mode_fits && geometry.datablock(node) == Some(geometry.first_block)) {
        return Some(false);
    }
    let block_geometry = geometry.block_geometry();
    let Some(span) = block_geometry.block_span(BlockId(geometry.datablock(node)?)) else {
        return Some(false);
    };
    let Some(block) = image.read_array::<{ BLOCK_SIZE as usize }>(span.start) else {
        // The image is cut short. The root has passed the test above, which is something.
        return is_root.then_some(true);
    };
    let count = pointers::listed(&block).count() as u64;
    if node.is_directory() {
        // An empty list is only zeros, which may lie anywhere.
        if count == 0 && !is_root {
            return None;
        }
        return Some(mode_fits && pointers::listed(&block).all(|child| child <= geometry.inodes));
    }
    let payload = block_geometry.payload;
    let needed = node.size.div_ceil(payload).min(POINTERS_PER_BLOCK as u64);
    // The driver gives a file that fills its last block one more.
    let may_have_spare = geometry.layout == Layout::Driver && node.size.is_multiple_of(payload);
    let count_fits = count == needed || (may_have_spare && count == needed + 1);
    Some(count_fits && pointers::listed(&block).all(|data| block_geometry.blocks.contains(&data)))
}

/// Finds the geometry without the header: the best one of each variant, and then the best of those.
fn infer(image: &Image, forced: Option<Layout>) -> Option<(CfsGeometry, Tally)> {
    let first_inodes =
        sections::possible_table_sectors(image).find(|&sector| holds_inodes(image, sector));
    let found = variants(forced).filter_map(|(layout, first_block)| {
        let table_sectors = match layout {
            Layout::Driver => vec![DRIVER_TABLE_SECTOR],
            Layout::Spec => sections::likely_table_sectors(image, first_inodes?, BLOCK_SIZE),
        };
        infer_variant(image, layout, first_block, table_sectors)
    });
    fewest_objections(found, |(_, tally)| (!tally.is_convincing(), tally.disagree))
}

/// The best geometry of one variant, with its table starting in one of `table_sectors`.
///
/// A wrong start shifts every inode's number. Files fit all the same, but directories then list
/// the wrong inodes.
fn infer_variant(
    image: &Image,
    layout: Layout,
    first_block: u64,
    table_sectors: Vec<u64>,
) -> Option<(CfsGeometry, Tally)> {
    let found = table_sectors
        .into_iter()
        .filter_map(|sector| infer_from_table(image, layout, first_block, sector));
    fewest_objections(found, |&(geometry, tally)| {
        let is_cut_short = !sections::fits_in_image(image, &geometry.block_geometry());
        (
            !tally.is_convincing(),
            misnumbered(image, geometry),
            is_cut_short,
        )
    })
}

/// Whether either half of a sector looks like an inode in the specification's layout.
fn holds_inodes(image: &Image, sector: u64) -> bool {
    // This geometry's table starts as early as any can, so it has a slot over each sector.
    let geometry = CfsGeometry {
        layout: Layout::Spec,
        inodes: BITS_PER_SECTOR,
        blocks: 1,
        first_block: 0,
    };
    let first = (sector - sections::FIRST_TABLE_SECTOR) * 2 + 1;
    // Any of them may turn out to be the root, which need not have a name.
    (first..first + 2)
        .filter_map(|id| geometry.read_node(image, NodeId(id)))
        .any(|node| is_likely_inode(&Node { id: ROOT, ..node }))
}

/// Counts the signs that inode numbers are shifted: an inode 1 that does not start in the root's
/// block, and directories whose lists make no sense.
fn misnumbered(image: &Image, geometry: CfsGeometry) -> usize {
    let mut signs = 0;
    for node in samples(image, geometry) {
        if node.id == ROOT && geometry.datablock(&node) != Some(geometry.first_block) {
            signs += 1;
        }
        if node.is_directory() && lists_wrongly(image, geometry, &node) {
            signs += 1;
        }
    }
    signs
}

/// Whether a directory's first pointer block lists the directory itself, or what is no inode.
fn lists_wrongly(image: &Image, geometry: CfsGeometry, directory: &Node) -> bool {
    let Some(span) = geometry.datablock_span(directory) else {
        return false;
    };
    let block = image.read_or_zeros(span.start, span.len as usize);
    pointers::listed(&block).map(NodeId).any(|child| {
        let node = geometry.read_node(image, child);
        child == directory.id || !node.is_some_and(|node| is_likely_inode(&node))
    })
}

/// Tries every length of a table that starts in `table_sector`.
fn infer_from_table(
    image: &Image,
    layout: Layout,
    first_block: u64,
    table_sector: u64,
) -> Option<(CfsGeometry, Tally)> {
    let with_inodes = |inodes| filling_image(image, layout, first_block, table_sector, inodes);
    // The inodes are in the same places whatever the table's length, so they are sampled once.
    let slots = SLOTS_SEARCHED.min(image.len() / SECTOR / 2).max(1);
    let samples = samples(image, with_inodes(slots)?);
    let guesses = (1..=LARGEST_COUNT.div_ceil(2))
        .map(|sectors| (sectors * 2).min(LARGEST_COUNT))
        .map_while(with_inodes);
    let (geometry, _) = best_guess(guesses, &samples, |guess, node| {
        if node.id.0 > guess.inodes {
            return Some(false);
        }
        agrees(image, *guess, node)
    })?;
    Some((geometry, weigh(image, geometry)))
}

/// The geometry with a table of `inodes` from `table_sector`, whose blocks take the rest of the
/// image. `None` if the bitmaps or the table do not fit.
fn filling_image(
    image: &Image,
    layout: Layout,
    first_block: u64,
    table_sector: u64,
    inodes: u64,
) -> Option<CfsGeometry> {
    let counts = match layout {
        Layout::Spec => sections::possible_block_counts(table_sector, inodes)?,
        Layout::Driver => 1..=BITS_PER_SECTOR,
    };
    let smallest = CfsGeometry {
        layout,
        inodes,
        blocks: *counts.start(),
        first_block,
    };
    let blocks = sections::count_filling_image(image, &smallest.block_geometry(), counts)?;
    Some(CfsGeometry {
        blocks: blocks.min(LARGEST_COUNT),
        ..smallest
    })
}
