//! A quick measure of how well a salvaged volume hangs together, to choose between two places for
//! it.
//!
//! Inference can make most of a volume fit a sector away from its true start. Its bitmaps and inode
//! numbers then disagree with its files, so a walk over the first few files finds more flaws at the
//! wrong place.

use crate::model::{Content, EntryRole, NodeState, Report, Volume};

const FILES_SAMPLED: usize = 256;

/// Counts what is wrong near the root. The number means something only beside that of another
/// reading.
pub(super) fn count(volume: &dyn Volume) -> u64 {
    let summary = volume.summary();
    let mut report = Report::muted();
    let allocated_nodes = volume.allocation().allocated_nodes();
    let allocated_blocks = volume.allocation().allocated_blocks(&mut report);
    let is_cut_short = summary.min_image_len > volume.image().len();
    let mut flaws = summary.findings.problems() + u64::from(is_cut_short);

    let mut content = Content::default();
    let mut found = Vec::from_iter(summary.root);
    let mut visited = 0;
    while let Some(&id) = found.get(visited) {
        visited += 1;
        let Some(node) = volume.node(id).filter(|node| node.state == NodeState::Live) else {
            // A missing root hides all the flaws below it, so it must not come out cheaper than
            // they would.
            flaws += if visited == 1 {
                FILES_SAMPLED as u64
            } else {
                1
            };
            continue;
        };
        volume.map(&node, &mut content, &mut report);
        let is_unmarked = |run: &std::ops::Range<u64>| {
            allocated_blocks
                .as_ref()
                .is_some_and(|marked| marked.count_within(run.clone()) < run.end - run.start)
        };
        flaws += u64::from(
            content
                .block_runs
                .iter()
                .any(|held| is_unmarked(&held.blocks)),
        );
        flaws += u64::from(
            allocated_nodes
                .as_ref()
                .is_some_and(|marked| !marked.contains(id.0)),
        );
        if node.is_directory() && found.len() < FILES_SAMPLED {
            volume.entries(&node, &content, &mut report, &mut |entry| {
                if entry.role == EntryRole::Child && found.len() < FILES_SAMPLED {
                    found.push(entry.node);
                }
            });
        }
    }
    flaws + report.problems()
}
