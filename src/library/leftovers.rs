//! The places where old data outlives its file, each as one long file: all unallocated space, and
//! all slack. They are laid out as The Sleuth Kit's `blkls` lays them out.

use super::{File, Filesystem};
use crate::analysis::Handle;
use crate::base::{Error, ErrorKind, Progress, Result, RunTree, Runs, Span};
use crate::model::{Content, Geometry, Stored};

impl Filesystem {
    /// Opens the unallocated blocks, whole and in order. [`File::extents`] says where each is.
    ///
    /// The volume's bitmap or free list decides. If it has none, or one that is wiped, they are the
    /// blocks that nothing in use holds. It surveys the volume if that has not been done.
    pub fn open_unallocated(&mut self, progress: &Progress) -> Result<File> {
        self.survey(progress)?;
        let geometry = &self.tree.volume().summary().geometry;
        let survey = self.tree.survey();
        let survey = survey.ok_or_else(|| Error::new(ErrorKind::Invalid, "there is no survey"))?;
        let usage = &survey.usage;
        let marked = usage.allocated_blocks.as_ref();
        let allocated = marked.filter(|_| survey.allocation_is_trusted);
        let free = Runs::of(geometry.blocks.clone())
            .without(allocated.unwrap_or(&usage.blocks))
            .without(survey.owners.reserved());
        let spans = free.iter().map(|blocks| geometry.run_span(blocks));
        Ok(File::new(&self.tree, self.tree.content_of_spans(spans)))
    }

    /// Opens the slack of every file and stream in use, in the order of their inodes.
    ///
    /// Each block that has slack is given whole, with zeros in place of the file's own bytes, so
    /// that what is in it keeps its alignment. It surveys the volume if that has not been done.
    pub fn open_all_slack(&mut self, progress: &Progress) -> Result<File> {
        self.survey(progress)?;
        let tree = &self.tree;
        tree.root()?;
        let geometry = &tree.volume().summary().geometry;
        let nodes = tree.survey().map_or(&[][..], |survey| survey.graph.nodes());
        progress.begin("finding slack", nodes.len() as u64);
        let mut all = tree.content_of_spans([]);
        // Files that claim the same blocks could otherwise repeat the volume without end.
        let mut given = RunTree::default();
        for facts in nodes {
            progress.advance(1)?;
            if !facts.reachability.has_path() {
                continue;
            }
            let file = Handle::Node(facts.id);
            let streams = tree.streams_of(file).into_iter().map(|(stream, _)| stream);
            for handle in [file].into_iter().chain(streams) {
                let Some(node) = tree.node(handle) else {
                    continue;
                };
                let content = tree.content(handle, &node);
                for span in slack_of(&content, geometry) {
                    if content.doubt.is_some() {
                        all.cast_doubt("some of it belongs to files that are in doubt");
                    }
                    given.insert_and_visit_new(span.range(), |new| {
                        append_aligned(&mut all, Span::between(new.start, new.end), geometry);
                    });
                }
            }
        }
        Ok(File::new(tree, all))
    }
}

/// A file's slack, after the rest of any block in which its written bytes stop short of its end.
fn slack_of(content: &Content, geometry: &Geometry) -> Vec<Span> {
    let unwritten = content.extents.iter().filter_map(|extent| {
        let Stored::Unwritten(start) = extent.stored else {
            return None;
        };
        let block = geometry.block_span(geometry.block_at(start)?)?;
        (block.start < start).then(|| Span::between(start, block.end()))
    });
    let slack = content.slack(geometry);
    let past_end = slack.extents.iter().filter_map(|extent| extent.source());
    unwritten.chain(past_end).collect()
}

/// Appends `span`, after zeros for what comes before it in its block.
fn append_aligned(content: &mut Content, span: Span, geometry: &Geometry) {
    if let Some(block) = geometry.block_at(span.start) {
        content.append(span.start - geometry.offset_of(block.0), Stored::Hole);
    }
    content.append(span.len, Stored::Data(span.start));
}
