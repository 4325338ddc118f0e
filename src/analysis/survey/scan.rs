//! Reads every node, on all cores, with its entries and the blocks that it holds.
//!
//! # The work budget
//!
//! On a sound volume each block is described once, and each directory entry takes up some bytes, so
//! the work of a scan is bounded by the volume's size. A damaged or hostile one can point a million
//! inodes at the same large directory, and take hours and all memory. So the scan counts its work,
//! at about one unit for each run of blocks, each entry and each sector of pointers or entries. It
//! gives up at a total that no sound volume of this size can reach.
//!
//! A sparse image can be huge at no cost, which makes that total useless. [`RepeatBudget`] covers
//! that case, since it does not depend on the size.

use super::{Claim, Edge, Facts, Graph, RepeatBudget, SurveyDepth};
use crate::base::{Error, ErrorKind, Progress, Result, Runs, text};
use crate::model::{
    Content, EntryRole, Node, NodeKind, NodeState, Problem, Report, StoredEntry, Volume,
};
use rayon::prelude::*;
use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// How many node numbers one thread takes at a time.
const NODES_PER_TASK: u64 = 1024;
/// Results are joined after this many tasks, which bounds the memory that is held twice.
const TASKS_PER_ROUND: usize = 64;
/// The budget lets every block be described this many times, which leaves room for much damage.
const PASSES_OVER_BLOCKS: u64 = 8;
/// The budget also allows one directory entry for every so many bytes of the volume.
const BYTES_PER_ENTRY: u64 = 16;
/// Reading this many bytes of a directory is one unit of work, even if they hold no entry.
const DIRECTORY_BYTES_PER_UNIT: u64 = 512;
/// Added to every budget, so that a small volume is never refused over little work.
const WORK_FLOOR: u64 = 1 << 20;
/// Each entry is a unit of work, so this keeps the indices of edges within a `u32`.
const WORK_CEILING: u64 = u32::MAX as u64 / 2;

/// What was read from a range of nodes, before anything is known about which are in use.
#[derive(Default)]
pub struct Scan {
    pub graph: Graph,
    pub claims: Vec<Claim>,
    /// Includes findings about nodes that will turn out to be deleted.
    pub report: Report,
}

/// Reads all nodes. `allocated` holds those that the inode bitmap has, if there is one.
pub fn scan(
    volume: &dyn Volume,
    allocated: Option<&Runs>,
    depth: SurveyDepth,
    progress: &Progress,
) -> Result<Scan> {
    let scanner = NodeScanner {
        volume,
        allocated,
        depth,
        work_done: AtomicU64::new(0),
        work_allowed: work_allowed_for(volume),
        repeats: RepeatBudget::default(),
    };

    let ranges = volume.node_ranges();
    progress.begin("reading inodes", ranges.count());
    let mut tasks = ranges.iter().flat_map(split_into_tasks);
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

fn work_allowed_for(volume: &dyn Volume) -> u64 {
    let summary = volume.summary();
    let len = volume.image().len().min(summary.size);
    let for_blocks = len / summary.geometry.block_size * PASSES_OVER_BLOCKS;
    let for_entries = len / BYTES_PER_ENTRY;
    (for_blocks + for_entries)
        .saturating_add(WORK_FLOOR)
        .min(WORK_CEILING)
}

fn split_into_tasks(ids: Range<u64>) -> impl Iterator<Item = Range<u64>> {
    let end = ids.end;
    ids.step_by(NODES_PER_TASK as usize)
        .map(move |start| start..end.min(start.saturating_add(NODES_PER_TASK)))
}

/// What the threads of one scan share.
struct NodeScanner<'a> {
    volume: &'a dyn Volume,
    allocated: Option<&'a Runs>,
    depth: SurveyDepth,
    /// The work of the tasks that have finished.
    work_done: AtomicU64,
    work_allowed: u64,
    repeats: RepeatBudget,
}

impl NodeScanner<'_> {
    fn scan_range(&self, ids: Range<u64>, progress: &Progress) -> Result<Scan> {
        let mut scan = Scan::default();
        let mut content = Content::default();
        let mut work = 0;
        self.volume.scan_nodes(ids.clone(), &mut |node| {
            let mut facts = Facts::of(node);
            facts.was_read = self.may_be_in_use(node);
            // The visit cannot be broken off, so past the budget it only stops doing the work.
            if facts.was_read && work + self.work_done.load(Relaxed) <= self.work_allowed {
                work += self.read_node(node, &mut facts, &mut content, &mut scan);
            }
            scan.graph.nodes.push(facts);
        });
        let total_work = self.work_done.fetch_add(work, Relaxed) + work;
        if total_work > self.work_allowed {
            return Err(over_budget());
        }
        progress.advance(ids.end - ids.start)?;
        Ok(scan)
    }

    /// An inode that says "deleted" and is still allocated may only have a wrong link count.
    fn may_be_in_use(&self, node: &Node) -> bool {
        node.state != NodeState::Deleted
            || self
                .allocated
                .is_some_and(|allocated| allocated.contains(node.id.0))
    }

    /// Adds a node's blocks and entries to `scan`, and returns the units of work that this took.
    ///
    /// `content` is only a buffer, which is reused from node to node.
    fn read_node(
        &self,
        node: &Node,
        facts: &mut Facts,
        content: &mut Content,
        scan: &mut Scan,
    ) -> u64 {
        if node.kind == NodeKind::Unknown && node.state == NodeState::Live {
            let detail = || "its type is unknown".into();
            scan.report
                .about(node.id, Problem::NodeInvalid, node.span, detail);
        }
        if self.depth == SurveyDepth::Names && !node.is_directory() {
            return 0;
        }
        self.volume.map(node, content, &mut scan.report);
        if !self.repeats.allows(self.volume, node, content) {
            // Using up the whole budget ends the scan.
            return self.work_allowed + 1;
        }
        if self.depth == SurveyDepth::Full {
            scan.claims
                .extend(content.block_runs.iter().map(|run| Claim {
                    blocks: run.blocks.clone(),
                    node: node.id,
                    role: run.role,
                }));
        }
        let work = content.cost(&self.volume.summary().geometry);
        if !node.is_directory() {
            return work;
        }
        self.read_entries(node, content, facts, scan);
        let bytes_read = content.stored_len().min(self.volume.image().len());
        work + facts.entries.len() as u64 + bytes_read / DIRECTORY_BYTES_PER_UNIT
    }

    fn read_entries(
        &self,
        directory: &Node,
        content: &Content,
        facts: &mut Facts,
        scan: &mut Scan,
    ) {
        let first_edge = scan.graph.edges.len() as u32;
        // The format has `scan.report` while it visits, so a wrong `.` is reported apart.
        let mut dot_report = Report::default();
        let mut visit = |entry: StoredEntry| match entry.role {
            EntryRole::Child => {
                scan.graph
                    .push_edge(Edge::stored(directory.id, &entry), entry.name);
            }
            EntryRole::Parent => facts.stated_parent = Some(entry.node),
            EntryRole::Own if entry.node == directory.id => {}
            EntryRole::Own => {
                let detail =
                    || format!("`{}` names inode {}", text::escape(entry.name), entry.node);
                dot_report.about(directory.id, Problem::EntryInvalid, entry.span, detail);
            }
        };
        self.volume
            .entries(directory, content, &mut scan.report, &mut visit);
        scan.report.absorb(&dot_report);
        facts.entries = first_edge..scan.graph.edges.len() as u32;
    }
}

fn over_budget() -> Error {
    let message = "the inodes claim the same blocks many times over, as on no sound volume; \
                   reading them all could take hours, so the survey was stopped";
    Error::new(ErrorKind::Limit, message)
        .advise("`stat`, `cat` and `hex` with --inode still read single files.")
}
