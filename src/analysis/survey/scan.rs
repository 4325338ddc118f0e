//! Reads every node, on all cores, with its entries and the blocks that it holds.

use super::{Claim, Edge, EntryState, Facts, Graph, SurveyDepth};
use crate::analysis::repeats::Repeats;
use crate::base::{Error, ErrorKind, Progress, Result, Runs, text};
use crate::model::{
    Content, EntryRole, Node, NodeKind, NodeState, Problem, Report, StoredEntry, Volume,
};
use rayon::prelude::*;
use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

const NODES_PER_TASK: u64 = 1024;
/// Results are joined after this many tasks, which bounds the memory that is held twice.
const TASKS_PER_ROUND: usize = 64;
/// Sound metadata describes each block once, and an entry takes some bytes. These leave room for a lot of damage.
const PASSES_OVER_BLOCKS: u64 = 8;
const BYTES_PER_ENTRY: u64 = 16;
const WORK_FLOOR: u64 = 1 << 20;
const WORK_CEILING: u64 = u32::MAX as u64 / 2;

#[derive(Default)]
pub struct Scan {
    pub graph: Graph,
    pub claims: Vec<Claim>,
    /// Includes findings about nodes that will turn out to be deleted.
    pub report: Report,
}

struct Scanner<'a> {
    volume: &'a dyn Volume,
    marked: Option<&'a Runs>,
    depth: SurveyDepth,
    work_done: AtomicU64,
    work_allowed: u64,
    repeats: Repeats,
}

pub fn scan(
    volume: &dyn Volume,
    marked: Option<&Runs>,
    depth: SurveyDepth,
    progress: &Progress,
) -> Result<Scan> {
    let len = volume.image().len().min(volume.summary().size);
    let work_allowed =
        len / volume.summary().geometry.block_size * PASSES_OVER_BLOCKS + len / BYTES_PER_ENTRY;
    let work_allowed = work_allowed.saturating_add(WORK_FLOOR).min(WORK_CEILING);
    let scanner = Scanner {
        volume,
        marked,
        depth,
        work_done: AtomicU64::new(0),
        work_allowed,
        repeats: Repeats::default(),
    };

    let ranges = volume.node_ranges();
    progress.begin("reading inodes", ranges.count());
    let mut tasks = ranges.iter().flat_map(|range| {
        range
            .clone()
            .step_by(NODES_PER_TASK as usize)
            .map(move |start| start..range.end.min(start.saturating_add(NODES_PER_TASK)))
    });
    let mut whole = Scan::default();
    whole.graph.root = volume.summary().root;
    loop {
        let round: Vec<_> = tasks.by_ref().take(TASKS_PER_ROUND).collect();
        if round.is_empty() {
            whole.graph.names.shrink_to_fit();
            return Ok(whole);
        }
        let parts: Vec<_> = round
            .into_par_iter()
            .map(|ids| scanner.scan_range(ids, progress))
            .collect::<Result<_>>()?;
        for part in parts {
            whole.graph.append(part.graph);
            whole.claims.extend(part.claims);
            whole.report.absorb(&part.report);
        }
    }
}

impl Scanner<'_> {
    fn scan_range(&self, ids: Range<u64>, progress: &Progress) -> Result<Scan> {
        let (mut scan, mut content, mut work) = (Scan::default(), Content::default(), 0);
        self.volume.scan_nodes(ids.clone(), &mut |node| {
            let mut facts = Facts::of(node);
            // A record that says "deleted" and is still marked used may only have a wrong count.
            facts.was_read = node.state != NodeState::Deleted
                || self.marked.is_some_and(|set| set.contains(node.id.0));
            if facts.was_read && work + self.work_done.load(Relaxed) <= self.work_allowed {
                work += self.read_node(node, &mut facts, &mut content, &mut scan);
            }
            scan.graph.nodes.push(facts);
        });
        if self.work_done.fetch_add(work, Relaxed) + work > self.work_allowed {
            let message = "the inodes claim the same blocks many times over, which is past the limit for a survey";
            return Err(Error::new(ErrorKind::Limit, message)
                .advise("`stat`, `cat` and `hex` with --inode still read single files."));
        }
        progress.advance(ids.end - ids.start)?;
        Ok(scan)
    }

    /// Gives a measure of the work done: runs of blocks and entries.
    fn read_node(
        &self,
        node: &Node,
        facts: &mut Facts,
        content: &mut Content,
        scan: &mut Scan,
    ) -> u64 {
        if node.kind == NodeKind::Unknown && node.state == NodeState::Live {
            scan.report
                .about(node.id, Problem::NodeInvalid, node.span, || {
                    "its type is unknown".into()
                });
        }
        if self.depth == SurveyDepth::Names && !node.is_directory() {
            return 0;
        }
        self.volume.map(node, content, &mut scan.report);
        if !self.repeats.allow(self.volume, node, content) {
            return self.work_allowed + 1;
        }
        if self.depth == SurveyDepth::Full {
            let claims = content.block_runs.iter();
            scan.claims.extend(claims.map(|held| Claim {
                blocks: held.blocks.clone(),
                node: node.id,
                role: held.role,
            }));
        }
        let work = content.cost(&self.volume.summary().geometry);
        if !node.is_directory() {
            return work;
        }
        let first = scan.graph.edges.len() as u32;
        let mut own_entries = Report::default();
        self.volume.entries(
            node,
            content,
            &mut scan.report,
            &mut |entry| match entry.role {
                EntryRole::Child => _ = scan.graph.push_edge(edge_for(node, entry), entry.name),
                EntryRole::Parent => facts.stated_parent = Some(entry.node),
                EntryRole::Own if entry.node == node.id => {}
                EntryRole::Own => {
                    own_entries.about(node.id, Problem::EntryInvalid, entry.span, || {
                        format!("`{}` names inode {}", text::escape(entry.name), entry.node)
                    })
                }
            },
        );
        scan.report.absorb(&own_entries);
        facts.entries = first..scan.graph.edges.len() as u32;
        work + facts.entries.len() as u64
            + content.stored_len().min(self.volume.image().len()) / 512
    }
}

fn edge_for(directory: &Node, entry: StoredEntry) -> Edge {
    Edge {
        directory: directory.id,
        child: entry.node,
        offset: entry.span.start,
        name_start: 0,
        name_len: 0,
        entry_len: entry.span.len.min(u16::MAX.into()) as u16,
        stated_kind: entry.kind,
        kind: EntryState::Dangling,
    }
}
