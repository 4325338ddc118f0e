//! Chains and lists of blocks that no inode claims. They give a file's order, but not its length or its name.

use super::ground::Ground;
use super::{Find, Finds, Length, cut, kinds, text};
use crate::analysis::Origin;
use crate::base::{Progress, Result, text::counted};
use crate::model::{Content, ContentReader, Role, Stored};
use std::collections::HashSet;

/// How much of a remnant's start decides its extension.
const SNIFFED: usize = 512;

/// A list counts if most of what it names is still to be had: one that names other files' blocks is stale, or is no list.
pub fn pointer_lists(ground: &Ground, finds: &mut Finds, progress: &Progress) -> Result<()> {
    let (geometry, word) = (ground.geometry, ground.geometry.block_word);
    progress.begin("reading stray pointers", ground.pointers.count());
    for list in ground.pointers.iter().flatten() {
        progress.advance(1)?;
        if finds.taken.contains(list) {
            continue;
        }
        let listed = ground.listed_in(list);
        let is_left = |block| ground.free.contains(block) && !finds.taken.contains(block);
        let is_data = |&&block: &&u64| is_left(block) && !ground.pointers.contains(block);
        if listed.iter().filter(is_data).count() * 2 <= listed.len() {
            continue;
        }
        let mut content = Content::default();
        for &block in &listed {
            let kept = Stored::Data(geometry.offset_of(block));
            content.append(
                geometry.payload,
                if is_left(block) {
                    kept
                } else {
                    Stored::Lost("their blocks were reused")
                },
            );
        }
        content.cast_doubt("no inode gives its size, or says that these pointers are all of it");
        let source = format!("the pointers in {word} {list}, which no inode claims");
        if let Some(mut find) = remnant(ground, &content, Length::InLastBlock, source) {
            find.content.hold(list..list + 1, Role::Pointers);
            finds.add(find)?;
        }
    }
    Ok(())
}

/// Each block goes to one chain only, so chains that merge or loop cost no more than others.
pub fn chains(ground: &Ground, finds: &mut Finds, progress: &Progress) -> Result<()> {
    if ground.geometry.link.is_none() {
        return Ok(());
    }
    let left = ground.filled.without(&finds.taken.runs());
    let targets: HashSet<u64> = ground
        .links
        .iter()
        .filter(|link| left.contains(link.0))
        .map(|link| link.1)
        .collect();
    let firsts = ground
        .starts
        .iter()
        .map(|start| start.block)
        .filter(|&block| left.contains(block));
    let heads = left
        .iter()
        .flatten()
        .filter(|block| !targets.contains(block));
    progress.begin("following chains", left.count());
    // A signature marks a head even where a stale link leads to it. What is left after the heads lies in rings.
    for head in firsts.chain(heads).chain(left.iter().flatten()) {
        if !finds.taken.contains(head) {
            chain(ground, head, finds, progress)?;
        }
    }
    Ok(())
}

fn chain(ground: &Ground, head: u64, finds: &mut Finds, progress: &Progress) -> Result<()> {
    let (geometry, mut content, mut next, mut count) =
        (ground.geometry, Content::default(), Some(head), 0);
    while let Some(block) =
        next.filter(|&block| ground.free.contains(block) && !finds.taken.contains(block))
    {
        progress.advance(1)?;
        finds.taken.insert(block..block + 1);
        content.append(geometry.payload, Stored::Data(geometry.offset_of(block)));
        (next, count) = (ground.link_from(block), count + 1);
    }
    let (extent, doubt) = match next {
        None => (
            Length::InLastBlock,
            "no inode gives its size, or says that the chain starts here",
        ),
        // Foreign bytes, such as noise from before formatting, are no chain.
        Some(target) if count == 1 && !geometry.blocks.contains(&target) => return Ok(()),
        Some(_) => (
            Length::Unknown,
            "its chain breaks off, at a link to a block that is not its own",
        ),
    };
    content.cast_doubt(doubt);
    let source = format!(
        "a chain of {} that no inode claims",
        counted(count, geometry.block_word)
    );
    remnant(ground, &content, extent, source).map_or(Ok(()), |find| finds.add(find))
}

/// `blocks` without the zeros that end its last block. `None` if it holds nothing but zeros.
fn remnant(ground: &Ground, blocks: &Content, extent: Length, source: String) -> Option<Find> {
    let (payload, mut reader) = (
        ground.geometry.payload,
        ContentReader::new(ground.image, blocks),
    );
    let last_start = blocks.len().checked_sub(payload)?;
    let mut used_in = |start| {
        reader
            .read(start, payload as usize)
            .iter()
            .rposition(|&byte| byte != 0)
    };
    let last_used = used_in(last_start);
    last_used.or_else(|| (0..last_start).step_by(payload as usize).find_map(used_in))?;
    let content = cut(
        blocks,
        last_start + last_used.map_or(1, |index| index as u64 + 1),
        ground.geometry,
    );
    let first = ContentReader::new(ground.image, &content).read(0, SNIFFED);
    let plain = if text::is_text(&first) { "txt" } else { "bin" };
    let extension = kinds::recognise(&first).map_or(plain, |kind| kind.extension);
    let start = content
        .extents
        .iter()
        .find_map(|extent| extent.source())?
        .start;
    Some(Find {
        origin: Origin::Blocks,
        extension,
        start,
        content,
        extent,
        source,
    })
}
