//! Makes files of the blocks of pointers, and the chains of linked blocks, that no inode claims.
//!
//! These give the order of a file's blocks whatever its type, but not its length or its name. So
//! such a file is always doubted, and the zeros at its end are taken for slack.

use super::free_space::FreeSpace;
use super::label::Label;
use super::{CarvedFile, CarvedFiles, Length, file_types, text, truncated};
use crate::analysis::Origin;
use crate::base::{Progress, Result, Span, text::counted};
use crate::formats::earlier::{self, Present};
use crate::model::{Content, ContentReader, Role, Stored};
use std::collections::HashSet;

/// How much of a file's start decides its extension.
const SNIFFED_LEN: usize = 512;

/// Whether a block is free, and no recovered file holds it.
fn is_available(space: &FreeSpace, carved: &CarvedFiles, block: u64) -> bool {
    space.free.contains(block) && !carved.explained.contains(block)
}

/// Adds a file for each block of pointers of which more than half lead to available data.
///
/// A block that mostly names other files' blocks is stale, or only looks like pointers.
pub fn carve_pointer_blocks(
    space: &FreeSpace,
    carved: &mut CarvedFiles,
    progress: &Progress,
) -> Result<()> {
    let geometry = space.geometry;
    progress.begin("reading stray pointers", space.pointer_blocks.count());
    for block in space.pointer_blocks.iter().flatten() {
        progress.advance(1)?;
        if carved.explained.contains(block) {
            continue;
        }
        let pointers = space.pointers_in(block);
        let leading_to_data = pointers
            .iter()
            .filter(|&&to| is_available(space, carved, to) && !space.pointer_blocks.contains(to))
            .count();
        if leading_to_data * 2 <= pointers.len() {
            continue;
        }
        let mut content = Content::default();
        for &to in &pointers {
            let stored = if is_available(space, carved, to) {
                Stored::Data(geometry.offset_of(to))
            } else {
                Stored::Lost("their blocks were reused")
            };
            content.append(geometry.payload, stored);
        }
        content.cast_doubt("no inode gives its size, or says that these pointers are all of it");
        let word = geometry.block_word;
        let source = format!("the pointers in {word} {block}, which no inode claims");
        if let Some(mut file) = file_of_blocks(space, &content, Length::InLastBlock, source) {
            file.content.hold(block..block + 1, Role::Pointers);
            carved.add(file)?;
        }
    }
    Ok(())
}

/// Adds a file for each block of pointers that an earlier volume has left, unless its content has
/// been carved whole.
pub fn carve_earlier_pointers(
    space: &FreeSpace,
    present: &Present,
    carved: &mut CarvedFiles,
    progress: &Progress,
) -> Result<()> {
    let sound = carved.files.iter().filter(|it| it.content.doubt.is_none());
    let carved_whole: HashSet<u64> = sound.map(|file| file.start).collect();
    for found in earlier::nameless_files(present, &space.earlier_signs, progress)? {
        let mut content = found.content;
        let Some(first) = content.placements().next() else {
            continue;
        };
        if carved_whole.contains(&first.source.start) {
            continue;
        }
        let Some(len) = len_without_slack(space, &content, found.block_size) else {
            continue;
        };
        content.extents = content.extents_in(Span::new(0, len)).collect();
        carved.add(CarvedFile {
            origin: Origin::Blocks,
            extension: extension_of(space, &content),
            label: Label::default(),
            start: first.source.start,
            content,
            length: Length::Unknown,
            source: found.source,
        })?;
    }
    Ok(())
}

/// Adds a file for each chain of unexplained blocks, in a format that links its blocks.
///
/// Each block goes to one chain only, so chains that merge or loop cost no more than others. That
/// makes it matter where they are entered. Blocks with a signature come first, since one starts a
/// file even if a stale link leads to it. Then come the blocks that nothing links to. Whatever is
/// left after those lies in loops, which are entered at their lowest block.
pub fn carve_chains(
    space: &FreeSpace,
    carved: &mut CarvedFiles,
    progress: &Progress,
) -> Result<()> {
    if space.geometry.link.is_none() {
        return Ok(());
    }
    let unexplained = space.nonzero.without(&carved.explained.runs());
    let linked_to: HashSet<u64> = space
        .links
        .iter()
        .filter(|link| unexplained.contains(link.from))
        .map(|link| link.to)
        .collect();
    let with_signature = space
        .signatures
        .iter()
        .map(|hit| hit.block)
        .filter(|&block| unexplained.contains(block));
    let not_linked_to = unexplained
        .iter()
        .flatten()
        .filter(|block| !linked_to.contains(block));
    let any_other = unexplained.iter().flatten();

    progress.begin("following chains", unexplained.count());
    for head in with_signature.chain(not_linked_to).chain(any_other) {
        if !carved.explained.contains(head) {
            carve_chain(space, head, carved, progress)?;
        }
    }
    Ok(())
}

fn carve_chain(
    space: &FreeSpace,
    head: u64,
    carved: &mut CarvedFiles,
    progress: &Progress,
) -> Result<()> {
    let geometry = space.geometry;
    let mut content = Content::default();
    let mut next = Some(head);
    let mut count = 0;
    while let Some(block) = next
        && is_available(space, carved, block)
    {
        progress.advance(1)?;
        carved.explained.insert(block..block + 1);
        content.append(geometry.payload, Stored::Data(geometry.offset_of(block)));
        next = space.link_from(block);
        count += 1;
    }
    let length = match next {
        None => {
            content.cast_doubt("no inode gives its size, or says that the chain starts here");
            Length::InLastBlock
        }
        // A lone block whose link leads out of the volume is noise, as from before formatting.
        Some(target) if count == 1 && !geometry.blocks.contains(&target) => return Ok(()),
        Some(_) => {
            content.cast_doubt("its chain breaks off, at a link to a block that is not its own");
            Length::Unknown
        }
    };
    let blocks = counted(count, geometry.block_word);
    let source = format!("a chain of {blocks} that no inode claims");
    if let Some(file) = file_of_blocks(space, &content, length, source) {
        carved.add(file)?;
    }
    Ok(())
}

/// The file in these whole blocks. `None` if they hold nothing but zeros.
fn file_of_blocks(
    space: &FreeSpace,
    blocks: &Content,
    length: Length,
    source: String,
) -> Option<CarvedFile> {
    let len = len_without_slack(space, blocks, space.geometry.payload)?;
    let content = truncated(blocks, len, space.geometry);
    let extension = extension_of(space, &content);
    let first_stored = content.extents.iter().find_map(|extent| extent.source())?;
    Some(CarvedFile {
        origin: Origin::Blocks,
        extension,
        label: Label::default(),
        start: first_stored.start,
        content,
        length,
        source,
    })
}

fn extension_of(space: &FreeSpace, content: &Content) -> &'static str {
    let first_bytes = ContentReader::new(space.image, content).read(0, SNIFFED_LEN);
    match file_types::recognise(&first_bytes) {
        Some(file_type) => file_type.extensions[0],
        None if text::is_text(&first_bytes) => "txt",
        None => "bin",
    }
}

/// The length of `blocks` without the zeros that end the last one. At least one byte of that block
/// is kept, since the file had a use for it. `None` if all the blocks are zeros.
fn len_without_slack(space: &FreeSpace, blocks: &Content, payload: u64) -> Option<u64> {
    let last_start = blocks.len().checked_sub(payload)?;
    let mut reader = ContentReader::new(space.image, blocks);
    let mut last_nonzero_in = |start| {
        let bytes = reader.read(start, payload as usize);
        bytes.iter().rposition(|&byte| byte != 0)
    };
    if let Some(index) = last_nonzero_in(last_start) {
        return Some(last_start + index as u64 + 1);
    }
    // Holes are left out, since they can be of any length.
    let stored = blocks.extents.iter().filter(|extent| extent.is_stored());
    let mut earlier_starts =
        stored.flat_map(|it| (it.span.start..it.span.end()).step_by(payload as usize));
    let has_data = earlier_starts.any(|start| last_nonzero_in(start).is_some());
    has_data.then_some(last_start + 1)
}
