//! Decides which files a repair makes of orphaned blocks, and of the records that are left of lost
//! nodes. [`super::strays`] then adds those files to the volume.

use crate::analysis::{Handle, Status, Tree, numbered_name};
use crate::base::{Runs, text};
use crate::edit::deleted_items;
use crate::model::{BlockId, Content, Geometry, Remnant, Stored};
use std::collections::{BTreeSet, HashSet};

/// How many zeros go before the blocks in [`Packing::Shifted`]. The number is our choice.
const SHIFT: u64 = 16;

/// A file to be made. Its content refers to the volume as it was before the repair.
pub(super) struct SalvagedFile {
    pub name: Vec<u8>,
    pub content: Content,
    /// Says what it is, and how whole. Already escaped.
    pub remark: String,
}

/// How orphaned blocks are divided among files.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Packing {
    /// Each file that carving or a remnant tells of, and then the other blocks in their order.
    FileByFile,
    /// All blocks in one file, which needs only one inode.
    Together,
    /// As `Together`, without the blocks that are lists of pointers. The new file can then use
    /// those for its own pointers.
    DataOnly,
    /// As `Together`, after a few zeros. No old inode then lies at the start of a block, where it
    /// would pass for a real one.
    Shifted,
}

/// The files that hold `blocks` and `remnants`, none larger than the format's `largest_file`.
///
/// `carved` is the volume before the repair, with its carved files.
pub(super) fn pack(
    carved: &Tree,
    blocks: &Runs,
    remnants: &[Remnant],
    packing: Packing,
    largest_file: u64,
) -> Vec<SalvagedFile> {
    let mut files = Vec::new();
    let mut rest = blocks.clone();
    let mut shift = 0;
    match packing {
        Packing::FileByFile => {
            files = carved_files(carved, blocks, largest_file);
            rest = rest.without(&Content::held_by(files.iter().map(|file| &file.content)));
            files.extend(files_of_remnants(carved, remnants, &mut rest));
        }
        Packing::Together => {}
        Packing::DataOnly => {
            let all = blocks.iter().flatten();
            rest = all
                .filter(|&block| !is_pointer_list(carved, block))
                .collect();
        }
        Packing::Shifted => shift = SHIFT,
    }
    files.extend(remnants.iter().map(file_of_records));

    let geometry = &carved.volume().summary().geometry;
    let blocks_per_file = largest_file.saturating_sub(shift) / geometry.payload;
    let blocks_per_file = usize::try_from(blocks_per_file).unwrap_or(usize::MAX);
    let rest: Vec<u64> = rest.iter().flatten().collect();
    for part in rest.chunks(blocks_per_file.max(1)) {
        files.push(file_of_unknown_blocks(geometry, shift, part));
    }
    files
}

/// A file of `shift` zeros and then `blocks`, which must not be empty.
fn file_of_unknown_blocks(geometry: &Geometry, shift: u64, blocks: &[u64]) -> SalvagedFile {
    let word = geometry.block_word;
    let count = text::counted(blocks.len() as u64, word);
    let mut remark = format!("{count}, of no known file");
    if shift > 0 {
        remark += &format!(", after {shift} zeros");
    }
    SalvagedFile {
        name: format!("{word}s-from-{}.bin", blocks[0]).into_bytes(),
        content: content_of(geometry, shift, blocks),
        remark,
    }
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
    let offset = geometry.offset_of(block);
    let bytes = volume
        .image()
        .read_or_zeros(offset, geometry.block_size as usize);
    let pointers = volume.remnants().stray_pointers(BlockId(block), &bytes);
    pointers.is_some()
}

/// The carved files that lie on any of `blocks`.
fn carved_files(carved: &Tree, blocks: &Runs, largest_file: u64) -> Vec<SalvagedFile> {
    let mut files = Vec::new();
    for (index, item) in deleted_items(carved).iter().enumerate() {
        // A deleted inode's size and pointers say nothing of what was written to its blocks since.
        if item.inode.is_some() || item.content.len() > largest_file {
            continue;
        }
        let mut runs = item.content.block_runs.iter();
        if !runs.any(|run| blocks.count_within(run.blocks.clone()) > 0) {
            continue;
        }
        let integrity = carved.integrity(Handle::Deleted(index), &item.node, &item.content);
        let remark = match integrity.status {
            Status::Complete => "complete".into(),
            status => format!("{}: {}", status.word(), integrity.explanation()),
        };
        files.push(SalvagedFile {
            name: item.name.clone(),
            content: item.content.clone(),
            remark,
        });
    }
    files
}

/// A file for each remnant that lists blocks without an owner. Takes those blocks out of `rest`.
///
/// A remnant lists only the later blocks of its file. It says how many came before, but not which.
/// Blocks are mostly allocated in ascending order, so we guess that they are the nearest stray
/// blocks below its first, and call the file uncertain.
fn files_of_remnants(carved: &Tree, remnants: &[Remnant], rest: &mut Runs) -> Vec<SalvagedFile> {
    let Some(survey) = carved.survey().filter(|_| !remnants.is_empty()) else {
        return Vec::new();
    };
    let geometry = &carved.volume().summary().geometry;
    let unowned = survey.unowned_blocks(carved.volume());
    let all_listed: Runs = remnants
        .iter()
        .flat_map(|remnant| &remnant.blocks)
        .copied()
        .filter(|&block| unowned.contains(block))
        .collect();
    let mut unlisted: BTreeSet<u64> = rest.without(&all_listed).iter().flatten().collect();
    let mut seen = HashSet::new();

    let mut files = Vec::new();
    for remnant in remnants {
        let mut listed = remnant.blocks.clone();
        listed.retain(|&block| unowned.contains(block) && seen.insert(block));
        let Some(&first) = listed.first() else {
            continue;
        };
        let nearest_below = unlisted.range(..first).rev();
        let mut guessed: Vec<u64> = nearest_below.take(remnant.blocks_before).copied().collect();
        guessed.reverse();
        for block in &guessed {
            unlisted.remove(block);
        }
        files.push(SalvagedFile {
            name: name_of(remnant),
            remark: remark_on(remnant, listed.len(), guessed.len(), geometry.block_word),
            content: content_of(geometry, 0, &[guessed, listed].concat()),
        });
    }
    *rest = unlisted.into_iter().collect();
    files
}

/// Says how many blocks of a file come from its remnant's list, and how many are a guess.
fn remark_on(remnant: &Remnant, listed: usize, guessed: usize, block_word: &str) -> String {
    let count = |blocks: usize| text::counted(blocks as u64, block_word);
    let node = remnant.node;
    let mut remark = format!(
        "uncertain: {} that the records of inode {node} list",
        count(listed)
    );
    if guessed > 0 {
        remark += &format!(", after {} that may be its start", count(guessed));
    }
    let rejected = remnant.blocks.len() - listed;
    if rejected > 0 {
        remark += &format!(", without {} that it cannot have", count(rejected));
    }
    remark
}

/// The remnant's records as they were, since they may hold more than a name and blocks.
fn file_of_records(remnant: &Remnant) -> SalvagedFile {
    let count = text::counted(remnant.records.len() as u64, "record");
    let node = remnant.node;
    SalvagedFile {
        name: [name_of(remnant).as_slice(), b".records"].concat(),
        content: Content::of_spans(remnant.records.iter().copied()),
        remark: format!("{count} that continued inode {node}, byte for byte"),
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
