//! Where a link in a chain of blocks is broken, the rest of the file is still there, and nothing owns it.

use super::Survey;
use crate::base::{Runs, Span};
use crate::formats::read_link;
use crate::model::{Content, Geometry, NodeId, Problem, Report, Role, Stored, Volume};
use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

/// Joins each file whose chain ends early to an ownerless chain of exactly the missing length, where only one
/// file and one chain have that length.
pub fn join_broken_chains(volume: &dyn Volume, survey: &Survey) -> HashMap<NodeId, Content> {
    let geometry = &volume.summary().geometry;
    let broken = if geometry.link.is_some() {
        broken_files(volume, survey)
    } else {
        BTreeMap::new()
    };
    let Some(marked) = survey
        .usage
        .allocated_blocks
        .as_ref()
        .filter(|_| !broken.is_empty())
    else {
        return HashMap::new();
    };
    let chains = chains_in(volume, &marked.without(survey.owners.held()));
    let mut mended = HashMap::new();
    for (missing, mut files) in broken {
        if let (Some([chain]), 1) = (chains.get(&missing).map(Vec::as_slice), files.len())
            && let Some((node, content)) = files.pop()
        {
            mended.insert(node, joined(content, chain, geometry));
        }
    }
    mended
}

/// The files that end in lost bytes, by the number of blocks that they lack.
fn broken_files(volume: &dyn Volume, survey: &Survey) -> BTreeMap<u64, Vec<(NodeId, Content)>> {
    use Problem::{ChainLoop, PointerOutOfRange, SizeMismatch};
    let faults = survey
        .report
        .faults()
        .filter(|(problem, _)| matches!(problem, ChainLoop | PointerOutOfRange | SizeMismatch));
    let suspects: BTreeSet<_> = faults.filter_map(|(_, node)| node).collect();
    let mut broken: BTreeMap<_, Vec<_>> = BTreeMap::new();
    for node in suspects
        .into_iter()
        .filter_map(|id| volume.node(id))
        .filter(|node| node.kind.has_data())
    {
        let mut content = Content::default();
        volume.map(&node, &mut content, &mut Report::muted());
        if let Some(tail) = content
            .extents
            .last()
            .filter(|extent| matches!(extent.stored, Stored::Lost(_)))
        {
            broken
                .entry(tail.span.len.div_ceil(volume.summary().geometry.payload))
                .or_default()
                .push((node.id, content));
        }
    }
    broken
}

/// The chains that lie wholly in `blocks` and end properly, by length.
fn chains_in(volume: &dyn Volume, blocks: &Runs) -> HashMap<u64, Vec<Vec<u64>>> {
    let (image, geometry) = (volume.image(), &volume.summary().geometry);
    let link_of = |block| {
        Some((
            block,
            read_link(image, geometry.link?, geometry.offset_of(block))?,
        ))
    };
    let present = blocks.within(geometry.blocks_under(Span::new(0, image.len())));
    let mut links: BTreeMap<u64, u64> = present.flatten().filter_map(link_of).collect();
    let targets: HashSet<u64> = links.values().copied().collect();
    let heads: Vec<u64> = links
        .keys()
        .copied()
        .filter(|block| !targets.contains(block))
        .collect();
    let mut chains: HashMap<_, Vec<_>> = HashMap::new();
    for mut block in heads {
        let mut chain = Vec::new();
        while let Some(next) = links.remove(&block) {
            chain.push(std::mem::replace(&mut block, next));
        }
        if block == 0 {
            chains.entry(chain.len() as u64).or_default().push(chain);
        }
    }
    chains
}

fn joined(mut content: Content, chain: &[u64], geometry: &Geometry) -> Content {
    let size = content.len();
    content.extents.pop();
    for &block in chain {
        content.append(
            geometry.payload.min(size - content.len()),
            Stored::Data(geometry.offset_of(block)),
        );
        content.hold(block..block + 1, Role::Data);
    }
    content.cast_doubt(
        "its chain was broken, and was joined to the only ownerless chain of the missing length",
    );
    content
}
