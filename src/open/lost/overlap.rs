//! Works out which bytes of a lost volume may have been overwritten, and casts doubt on its files
//! there.
//!
//! Times cannot tell which of two volumes is the newer: an image that is written over a disk brings
//! older times than the disk has. So each is doubted where the other lies, unless one has a sound
//! header and covers the place where the other's is gone.

use super::listed::{Holds, Listed};
use super::place::Found;
use super::sift::pieces_of_table;
use crate::base::{Runs, Span, text};
use crate::formats::Detection;
use crate::image::{Image, Witness};
use crate::model::{
    Allocation, Attribute, Checks, Content, Editing, Names, Node, NodeId, NodeState, Problem,
    Records, Region, Remnants, Report, Scope, StoredEntry, Streams, Summary, Volume,
};
use std::ops::Range;
use std::sync::Arc;

/// How much of an inode table is searched for the first inode that survives.
const PIECES_SEARCHED: usize = 4096;

/// Notes in each place the other lost volumes that may have been written over it.
pub fn note_rivals(found: &mut [Found]) {
    for index in 0..found.len() {
        let own = &found[index];
        let is_older = |other: &Found| {
            own.witness == Witness::Header
                && other.witness != Witness::Header
                && own.span.contains(other.span.start)
        };
        let others = (found.iter().enumerate())
            .filter(|&(number, other)| number != index && !is_older(other));
        let rivals = others.filter_map(|(_, other)| other.span.intersection(own.span));
        let rivals: Runs = rivals.map(Span::range).collect();
        let spans = rivals.iter().map(|run| Span::between(run.start, run.end));
        found[index].place.rivals = spans.collect();
    }
}

/// The offsets in a lost volume at which something else may have been written.
pub fn overwritten(found: &Found, listed: &Listed) -> Runs {
    // A partition that starts with it and holds nothing else is its own.
    let newer = (listed.parts.iter())
        .filter(|it| !matches!(it.contents, Holds::Unknown) || it.span.start != found.span.start);
    let others = newer
        .map(|part| part.span)
        .chain(found.place.rivals.clone());
    let mut overwritten = super::within(found.span, others);
    if found.witness != Witness::Header
        && let Some(volume) = found.volume()
    {
        // What destroyed the header went on for an unknown way, and stopped before this.
        overwritten.insert(0..first_survivor(volume).unwrap_or(found.span.len));
    }
    overwritten
}

/// The offset of the first inode that is still in use.
fn first_survivor(volume: &dyn Volume) -> Option<u64> {
    pieces_of_table(volume)
        .take(PIECES_SEARCHED)
        .find_map(|ids| {
            let mut first = None;
            volume.scan_nodes(ids, &mut |node| {
                // The format's own files may be read from a mirror, which lies anywhere.
                let is_own = volume.summary().system_nodes.contains(node.id.0);
                if first.is_none() && node.state == NodeState::Live && node.span.len > 0 && !is_own
                {
                    // Noise can pass for an inode, but hardly for one without a fault.
                    let mut report = Report::default();
                    volume.map(node, &mut Content::default(), &mut report);
                    first = (report.problems() == 0).then_some(node.span.start);
                }
            });
            first
        })
}

/// The same volume, with a finding on the files that lie in `overwritten`.
pub fn with_doubt(mut detection: Detection, overwritten: &Runs) -> Detection {
    if overwritten.is_empty() {
        return detection;
    }
    let mut summary = detection.volume.summary().clone();
    for run in overwritten.iter() {
        let span = Span::between(run.start, run.end);
        let detail = || format!("{} from {:#x}", text::size(span.len), span.start);
        (summary.findings).add_scoped(Scope::Bytes(span), Problem::Overwritten, span, detail);
    }
    summary.assumptions.push(format!(
        "up to {} of the volume may have been overwritten; no file there is complete",
        text::size(overwritten.count())
    ));
    detection.volume = Arc::new(Doubted {
        inner: detection.volume,
        summary,
    });
    detection
}

/// A volume with another summary.
struct Doubted {
    inner: Arc<dyn Volume>,
    summary: Summary,
}

#[deny(clippy::missing_trait_methods)]
impl Volume for Doubted {
    fn summary(&self) -> &Summary {
        &self.summary
    }

    fn image(&self) -> &Image {
        self.inner.image()
    }

    fn regions(&self) -> Vec<Region> {
        self.inner.regions()
    }

    fn node(&self, id: NodeId) -> Option<Node> {
        self.inner.node(id)
    }

    fn map(&self, node: &Node, content: &mut Content, report: &mut Report) {
        self.inner.map(node, content, report);
    }

    fn entries(
        &self,
        directory: &Node,
        content: &Content,
        report: &mut Report,
        visit: &mut dyn FnMut(StoredEntry),
    ) {
        self.inner.entries(directory, content, report, visit);
    }

    fn node_ranges(&self) -> Runs {
        self.inner.node_ranges()
    }

    fn scan_nodes(&self, ids: Range<u64>, visit: &mut dyn FnMut(&Node)) {
        self.inner.scan_nodes(ids, visit);
    }

    fn extended_attributes(&self, node: &Node) -> Vec<Attribute> {
        self.inner.extended_attributes(node)
    }

    fn names(&self) -> &dyn Names {
        self.inner.names()
    }

    fn streams(&self) -> &dyn Streams {
        self.inner.streams()
    }

    fn records(&self) -> &dyn Records {
        self.inner.records()
    }

    fn allocation(&self) -> &dyn Allocation {
        self.inner.allocation()
    }

    fn checks(&self) -> &dyn Checks {
        self.inner.checks()
    }

    fn remnants(&self) -> &dyn Remnants {
        self.inner.remnants()
    }

    fn editing(&self) -> &dyn Editing {
        self.inner.editing()
    }
}
