//! Joins files whose chain of blocks is broken to the rest of their data.
//!
//! In some formats each block ends with a link to the next. One damaged link cuts off the rest of a
//! file, though those blocks are untouched: they are still allocated, still linked to each other,
//! and now have no owner. The file's size tells how many blocks it lacks. So the ownerless blocks
//! are gathered into chains, and a file is joined to a chain of exactly the missing length. That is
//! done only if no other file lacks as many blocks and no other chain is as long. Even then it is a
//! guess, so the file is in doubt.

use super::Survey;
use crate::base::{Runs, Span};
use crate::formats::read_link;
use crate::model::{Content, Geometry, NodeId, Problem, Report, Role, Stored, Volume};
use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

/// The link in the last block of a chain.
const END_OF_CHAIN: u64 = 0;

/// The numbers of linked blocks, in order.
type BlockChain = Vec<u64>;

/// Returns the whole content of each file that could be joined to its rest.
pub fn join_broken_chains(volume: &dyn Volume, survey: &Survey) -> HashMap<NodeId, Content> {
    let mut joined = HashMap::new();
    let geometry = &volume.summary().geometry;
    if geometry.link.is_none() {
        return joined;
    }
    let broken = broken_files(volume, survey);
    if broken.is_empty() {
        return joined;
    }
    let Some(allocated) = &survey.usage.allocated_blocks else {
        return joined;
    };
    let chains = chains_in(volume, &allocated.without(survey.owners.held()));
    for (missing_blocks, files) in broken {
        if let Ok([(node, mut content)]) = <[_; 1]>::try_from(files)
            && let Some([chain]) = chains.get(&missing_blocks).map(Vec::as_slice)
        {
            replace_lost_end(&mut content, chain, geometry);
            joined.insert(node, content);
        }
    }
    joined
}

/// The files that end in lost bytes, by the number of blocks that they lack.
fn broken_files(volume: &dyn Volume, survey: &Survey) -> BTreeMap<u64, Vec<(NodeId, Content)>> {
    use Problem::{ChainLoop, PointerOutOfRange, SizeMismatch};
    let mut suspects = BTreeSet::new();
    for (problem, node) in survey.report.faults() {
        if matches!(problem, ChainLoop | PointerOutOfRange | SizeMismatch) {
            suspects.extend(node);
        }
    }
    let mut broken: BTreeMap<_, Vec<_>> = BTreeMap::new();
    for id in suspects {
        let Some(node) = volume.node(id).filter(|node| node.kind.has_data()) else {
            continue;
        };
        let mut content = Content::default();
        volume.map(&node, &mut content, &mut Report::muted());
        if let Some(last) = content.extents.last()
            && matches!(last.stored, Stored::Lost(_))
        {
            let missing_blocks = last.span.len.div_ceil(volume.summary().geometry.payload);
            broken
                .entry(missing_blocks)
                .or_default()
                .push((node.id, content));
        }
    }
    broken
}

/// The chains that lie wholly in `blocks` and end properly, by length.
fn chains_in(volume: &dyn Volume, blocks: &Runs) -> HashMap<u64, Vec<BlockChain>> {
    let mut links = links_in(volume, blocks);
    let targets: HashSet<u64> = links.values().copied().collect();
    let heads: Vec<u64> = links
        .keys()
        .copied()
        .filter(|block| !targets.contains(block))
        .collect();
    let mut chains: HashMap<_, Vec<_>> = HashMap::new();
    for head in heads {
        let mut chain = BlockChain::new();
        let mut block = head;
        // Each link is used up as it is followed, so a loop ends and no block is in two chains.
        while let Some(next) = links.remove(&block) {
            chain.push(block);
            block = next;
        }
        if block == END_OF_CHAIN {
            chains.entry(chain.len() as u64).or_default().push(chain);
        }
    }
    chains
}

/// For each of `blocks` whose link can be read, the block that it links to.
fn links_in(volume: &dyn Volume, blocks: &Runs) -> BTreeMap<u64, u64> {
    let image = volume.image();
    let geometry = &volume.summary().geometry;
    let with_link = |block| {
        let next = read_link(image, geometry.link?, geometry.offset_of(block))?;
        Some((block, next))
    };
    let in_image = geometry.blocks_under(Span::new(0, image.len()));
    blocks
        .within(in_image)
        .flatten()
        .filter_map(with_link)
        .collect()
}

/// Puts the blocks of `chain` in place of the last extent of `content`, which is the lost one.
fn replace_lost_end(content: &mut Content, chain: &[u64], geometry: &Geometry) {
    let size = content.len();
    content.extents.pop();
    for &block in chain {
        let len = geometry.payload.min(size - content.len());
        content.append(len, Stored::Data(geometry.offset_of(block)));
        content.hold(block..block + 1, Role::Data);
    }
    content.cast_doubt(
        "its chain was broken, and was joined to the only ownerless chain of the missing length",
    );
}
