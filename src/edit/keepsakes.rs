//! Decides which files a repair makes of orphaned blocks, and of the records that are left of lost nodes.

use crate::analysis::{Handle, Status, Tree, numbered_name};
use crate::base::{Runs, text};
use crate::model::{BlockId, Content, Geometry, Remnant, Stored};
use std::collections::{BTreeSet, HashSet};

/// How many zeros go before the blocks in [`Packing::Shifted`].
const SHIFT: u64 = 16;

/// A file to be made. Its content refers to the volume as it was before the repair.
pub(super) struct Keepsake {
    pub name: Vec<u8>,
    pub content: Content,
    /// Says what it is, and how whole. Already escaped.
    pub remark: String,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Packing {
    /// Each file that carving or a remnant tells of, and then the other blocks in their order.
    FileByFile,
    /// All blocks in one file, which needs only one inode.
    Together,
    /// As `Together`, without the blocks that are lists of pointers. The new file can then have those for its own.
    DataOnly,
    /// As `Together`, after a few zeros. No old inode then lies at the start of a block, where it would pass for one.
    Shifted,
}

/// The files that hold all of `blocks` and `remnants`. `carved` is the volume before the repair, with carved files.
pub(super) fn pack(
    carved: &Tree,
    blocks: &Runs,
    remnants: &[Remnant],
    packing: Packing,
    largest_file: u64,
) -> Vec<Keepsake> {
    let geometry = &carved.volume().summary().geometry;
    let mut keepsakes = Vec::new();
    let mut rest = blocks.clone();
    match packing {
        Packing::FileByFile => {
            keepsakes = carved_files(carved, blocks, largest_file);
            rest = rest.without(&Content::held_by(
                keepsakes.iter().map(|keepsake| &keepsake.content),
            ));
            keepsakes.extend(listed_files(carved, remnants, &mut rest));
        }
        Packing::DataOnly => {
            rest = blocks
                .iter()
                .flatten()
                .filter(|&block| !is_pointer_list(carved, block))
                .collect()
        }
        Packing::Together | Packing::Shifted => {}
    }
    keepsakes.extend(remnants.iter().map(records_of));

    let shift = if packing == Packing::Shifted {
        SHIFT
    } else {
        0
    };
    let blocks_per_file = usize::try_from(largest_file.saturating_sub(shift) / geometry.payload)
        .unwrap_or(usize::MAX);
    let rest: Vec<u64> = rest.iter().flatten().collect();
    for part in rest.chunks(blocks_per_file.max(1)) {
        let count = text::counted(part.len() as u64, geometry.block_word);
        let padding = if shift > 0 {
            format!(", after {shift} zeros")
        } else {
            String::new()
        };
        keepsakes.push(Keepsake {
            name: format!("{}s-from-{}.bin", geometry.block_word, part[0]).into_bytes(),
            content: content_of(geometry, shift, part),
            remark: format!("{count}, of no known file{padding}"),
        });
    }
    keepsakes
}

/// `zeros` bytes of zeros, and then what the blocks hold.
fn content_of(geometry: &Geometry, zeros: u64, blocks: &[u64]) -> Content {
    let mut content = Content::default();
    content.append(zeros, Stored::Hole);
    for &block in blocks {
        content.append(geometry.payload, Stored::Data(geometry.offset_of(block)));
    }
    content
}

fn is_pointer_list(tree: &Tree, block: u64) -> bool {
    let volume = tree.volume();
    let geometry = &volume.summary().geometry;
    let bytes = volume
        .image()
        .read_or_zeros(geometry.offset_of(block), geometry.block_size as usize);
    volume
        .remnants()
        .stray_pointers(BlockId(block), &bytes)
        .is_some()
}

/// The carved files that lie on any of `blocks`.
fn carved_files(carved: &Tree, blocks: &Runs, largest_file: u64) -> Vec<Keepsake> {
    let items = carved
        .deleted()
        .into_iter()
        .flat_map(|deleted| deleted.items());
    let mut keepsakes = Vec::new();
    for (index, item) in items.enumerate() {
        let is_on_blocks = item
            .content
            .block_runs
            .iter()
            .any(|held| blocks.count_within(held.blocks.clone()) > 0);
        // A deleted inode's size and pointers say nothing of what was written to its blocks since.
        if !is_on_blocks || item.inode.is_some() || item.content.len() > largest_file {
            continue;
        }
        let integrity = carved.integrity(Handle::Deleted(index), &item.node, &item.content);
        let remark = match integrity.status {
            Status::Complete => "complete".into(),
            status => format!("{}: {}", status.word(), integrity.explanation()),
        };
        keepsakes.push(Keepsake {
            name: item.name.clone(),
            content: item.content.clone(),
            remark,
        });
    }
    keepsakes
}

/// A file for each remnant that lists blocks which nothing in use holds. Takes its blocks out of `rest`.
fn listed_files(carved: &Tree, remnants: &[Remnant], rest: &mut Runs) -> Vec<Keepsake> {
    let Some(survey) = carved.survey().filter(|_| !remnants.is_empty()) else {
        return Vec::new();
    };
    let geometry = &carved.volume().summary().geometry;
    let word = geometry.block_word;
    let unowned = survey.unowned_blocks(carved.volume());
    let all_listed: Runs = remnants
        .iter()
        .flat_map(|remnant| &remnant.blocks)
        .copied()
        .filter(|&block| unowned.contains(block))
        .collect();
    let mut unlisted: BTreeSet<u64> = rest.without(&all_listed).iter().flatten().collect();
    let mut seen = HashSet::new();

    let mut keepsakes = Vec::new();
    for remnant in remnants {
        let mut listed = remnant.blocks.clone();
        listed.retain(|&block| unowned.contains(block) && seen.insert(block));
        let Some(&first) = listed.first() else {
            continue;
        };
        // Blocks are mostly handed out in ascending order, so the nearest ones below are the likeliest start.
        let mut start: Vec<u64> = unlisted
            .range(..first)
            .rev()
            .take(remnant.blocks_before)
            .copied()
            .collect();
        start.reverse();
        for block in &start {
            unlisted.remove(block);
        }

        let count = |blocks: usize| text::counted(blocks as u64, word);
        let mut remark = format!(
            "uncertain: {} that the records of inode {} list",
            count(listed.len()),
            remnant.node
        );
        if !start.is_empty() {
            remark += &format!(", after {} that may be its start", count(start.len()));
        }
        if listed.len() < remnant.blocks.len() {
            remark += &format!(
                ", without {} that it cannot have",
                count(remnant.blocks.len() - listed.len())
            );
        }
        let content = content_of(geometry, 0, &[start, listed].concat());
        keepsakes.push(Keepsake {
            name: name_of(remnant),
            content,
            remark,
        });
    }
    *rest = unlisted.into_iter().collect();
    keepsakes
}

/// The remnant's records as they were, since they may hold more than a name and blocks.
fn records_of(remnant: &Remnant) -> Keepsake {
    let count = text::counted(remnant.records.len() as u64, "record");
    Keepsake {
        name: [name_of(remnant).as_slice(), b".records"].concat(),
        content: Content::of_spans(remnant.records.iter().copied()),
        remark: format!(
            "{count} that continued inode {}, byte for byte",
            remnant.node
        ),
    }
}

/// Such as `inode-7`, or `inode-7.t-quarter.pdf` where the end of the name is left.
fn name_of(remnant: &Remnant) -> Vec<u8> {
    let mut name = numbered_name(remnant.node);
    if !remnant.name.is_empty() {
        name.push(b'.');
        name.extend(&remnant.name);
    }
    name
}
