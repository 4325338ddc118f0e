//! Finds a pattern in everything that a volume holds, and says whose each hit is.
//!
//! Files are searched as their contents, and not as the volume's raw bytes, so a match is found
//! even where it crosses from one fragment to the next. This file decides what is searched and in
//! which order, and keeps track so that no byte is searched twice. It hands each piece, a
//! `stretch`, to the `scanner`, which cuts it into windows and looks for the `pattern` in each.

mod pattern;
mod scanner;
mod stretch;
mod window;

pub use pattern::{Encoding, Pattern};

use super::{Filter, Handle, Reachability, Survey, Tree};
use crate::base::{Error, Progress, Result, RunTree, Span};
use crate::image::ReadAhead;
use crate::model::{Content, Extent, Stored};
use scanner::MatchScanner;
use std::ops::ControlFlow;
use std::sync::Arc;
use stretch::Stretch;
use window::Match;

/// The framing of this many free blocks is read at once, to see whether it is all zeros.
const FRAMES_PER_READ: u64 = 256;

/// One place where the pattern matches.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Hit {
    /// Where its first byte is in the volume. In a compressed file, where its unit starts.
    pub offset: u64,
    /// Its length in bytes. Where it crosses a block's border, they need not follow each other in
    /// the volume.
    pub len: u64,
    pub area: Area,
    /// The file that holds the bytes, or the deleted one that did.
    pub owner: Option<Handle>,
    /// Where the hit starts in its owner's content. `None` in slack and in blocks of pointers.
    pub position: Option<u64>,
    pub encoding: Encoding,
    /// What matched, or its start if that is long. Already escaped.
    pub text: String,
    /// The hit with some of the text around it. Already escaped.
    pub snippet: String,
}

/// The kind of place where a hit is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Area {
    /// In the contents of a file in use.
    File,
    /// In what is left of a deleted file.
    DeletedFile,
    /// In a file's blocks, past its end or never written.
    Slack,
    /// In blocks that nothing holds, or after the end of the volume.
    Free,
    /// Headers, inodes, directories, pointers and the journal.
    Metadata,
}

impl Area {
    /// The word that listings and JSON use.
    pub fn word(self) -> &'static str {
        match self {
            Self::File => "file",
            Self::DeletedFile => "deleted",
            Self::Slack => "slack",
            Self::Free => "free",
            Self::Metadata => "metadata",
        }
    }
}

/// Visits each hit, until `visit` breaks: those in files and their slack by inode number, then
/// those in deleted files, in free space and in metadata. Each byte is searched once, as a part of
/// the first of these that holds it.
///
/// A tree without deleted files is searched with them, and [`Tree::with_deleted`] gives the tree
/// that the owners are in.
pub fn search(
    tree: &Tree,
    pattern: &Pattern,
    progress: &Progress,
    visit: &mut dyn FnMut(Hit) -> ControlFlow<()>,
) -> Result<()> {
    let scope = SearchScope::default();
    search_within(tree, pattern, &scope, progress, visit)
}

/// Narrows a search. The default is the whole volume.
#[derive(Default)]
pub struct SearchScope {
    /// Unless it is empty, only the files that match are searched, with their slack. A file with
    /// several names matches if one of them does.
    pub filter: Filter,
    /// Bytes of the volume that are passed over, such as partitions that get a search of their own.
    pub left_out: Vec<Span>,
}

/// As [`search`], within `scope`.
pub fn search_within(
    tree: &Tree,
    pattern: &Pattern,
    scope: &SearchScope,
    progress: &Progress,
    visit: &mut dyn FnMut(Hit) -> ControlFlow<()>,
) -> Result<()> {
    let Some(survey) = tree.survey().filter(|_| tree.deleted().is_some()) else {
        let tree = tree.with_deleted(progress)?;
        return search_within(&tree, pattern, scope, progress, visit);
    };
    let image = tree.volume().image();
    progress.begin("searching", image.len());
    let _reading_ahead = ReadAhead::begin();
    let report = |source: Source, found: Match| match visit(source.hit(found, tree, survey)) {
        ControlFlow::Continue(()) => Ok(()),
        ControlFlow::Break(()) => Err(Halt::Enough),
    };
    let mut searcher = Searcher {
        tree,
        survey,
        scanner: MatchScanner::new(image, pattern, progress, Box::new(report)),
        searched: RunTree::default(),
    };
    for span in &scope.left_out {
        searcher.searched.insert_and_visit_new(span.range(), |_| {});
    }
    let searched = if scope.filter.is_empty() {
        searcher.search_everything()
    } else {
        searcher.search_files(scope.filter.matching_files(tree, progress)?)
    };
    match searched.and_then(|()| searcher.scanner.flush()) {
        Ok(()) | Err(Halt::Enough) => Ok(()),
        Err(Halt::Failed(error)) => Err(error),
    }
}

/// What a stretch is a part of.
#[derive(Clone, Copy)]
struct Source {
    area: Area,
    owner: Option<Handle>,
    /// The position of the stretch in the content of its owner.
    start: u64,
}

impl Source {
    fn hit(self, found: Match, tree: &Tree, survey: &Survey) -> Hit {
        let has_position = self.owner.is_some() && self.area != Area::Slack;
        Hit {
            offset: found.offset,
            len: found.span.len,
            area: self.area,
            owner: (self.owner).or_else(|| file_holding(tree, survey, found.offset)),
            position: has_position.then(|| self.start + found.span.start),
            encoding: found.encoding,
            text: found.text,
            snippet: found.snippet,
        }
    }
}

/// The outcome of a part of the search. An `Err` ends all of it.
type Searched = std::result::Result<(), Halt>;

/// Why a search ends early.
enum Halt {
    /// The caller wants no more hits.
    Enough,
    Failed(Error),
}

impl From<Error> for Halt {
    fn from(error: Error) -> Self {
        Self::Failed(error)
    }
}

struct Searcher<'a> {
    tree: &'a Tree,
    survey: &'a Survey,
    scanner: MatchScanner<'a>,
    /// The bytes of the volume that have been searched.
    searched: RunTree,
}

impl Searcher<'_> {
    fn search_everything(&mut self) -> Searched {
        let volume = self.tree.volume();
        let geometry = &volume.summary().geometry;
        let image_len = volume.image().len();

        self.search_files_in_use()?;
        self.search_deleted_files()?;

        let free = self.take_free_space();
        for &span in &free {
            self.search_stretch(&Stretch::Payload(geometry, span), Area::Free, None, 0)?;
        }
        let after_volume = Span::between(volume.summary().size, image_len);
        self.search_content(&Content::of_spans([after_volume]), Area::Free, None)?;

        // Whatever has not been searched by now is metadata.
        let whole_image = Content::of_spans([Span::new(0, image_len)]);
        self.search_content(&whole_image, Area::Metadata, None)?;
        for span in free {
            self.search_framing(span)?;
        }
        Ok(())
    }

    fn search_files_in_use(&mut self) -> Searched {
        let tree = self.tree;
        for facts in self.survey.graph.nodes() {
            let handle = Handle::Node(facts.id);
            // The format's own files are metadata, and may hold the inline bytes of others.
            if !facts.reachability.has_path() || tree.is_system_file(handle) {
                continue;
            }
            self.search_file(handle)?;
            self.search_streams(handle)?;
        }
        Ok(())
    }

    fn search_streams(&mut self, file: Handle) -> Searched {
        let streams = self.tree.streams_of(file).into_iter();
        self.search_files(streams.map(|(handle, _)| handle))
    }

    fn search_files(&mut self, files: impl IntoIterator<Item = Handle>) -> Searched {
        files
            .into_iter()
            .try_for_each(|file| self.search_file(file))
    }

    /// Searches one file or stream and, if it is in use, its slack.
    fn search_file(&mut self, handle: Handle) -> Searched {
        let tree = self.tree;
        let Some(node) = tree.node(handle) else {
            return Ok(());
        };
        let content = tree.content(handle, &node);
        if handle.is_deleted() {
            return self.search_content(&content, Area::DeletedFile, Some(handle));
        }
        let area = if node.is_directory() {
            Area::Metadata
        } else {
            Area::File
        };
        self.search_content(&content, area, Some(handle))?;
        let slack = content.slack(&tree.volume().summary().geometry);
        self.search_content(&slack, Area::Slack, Some(handle))
    }

    fn search_deleted_files(&mut self) -> Searched {
        let Some(deleted) = self.tree.deleted() else {
            return Ok(());
        };
        for (index, item) in deleted.items().iter().enumerate() {
            let owner = Handle::Deleted(index);
            self.search_content(&item.content, Area::DeletedFile, Some(owner))?;
            self.search_streams(owner)?;
        }
        Ok(())
    }

    /// Returns the parts of unowned blocks that have not been searched, and counts them as
    /// searched.
    fn take_free_space(&mut self) -> Vec<Span> {
        let volume = self.tree.volume();
        let geometry = &volume.summary().geometry;
        let image_len = volume.image().len();
        let in_image = geometry.blocks_under(Span::new(0, image_len));
        let mut free = Vec::new();
        for blocks in self.survey.unowned_blocks(volume).within(in_image) {
            let span = geometry.run_span(blocks);
            let bytes = span.start..span.end().min(image_len);
            self.searched
                .insert_and_visit_new(bytes, |part| free.push(Span::between(part.start, part.end)));
        }
        free
    }

    /// Searches the framing of the blocks in `span`: what each has after its file data, such as a
    /// link to the next.
    fn search_framing(&mut self, span: Span) -> Searched {
        let geometry = &self.tree.volume().summary().geometry;
        if geometry.payload >= geometry.block_size {
            return Ok(());
        }
        let frame_of = |block| {
            let whole = geometry.run_span(block..block + 1);
            Span::between(whole.start + geometry.payload, whole.end()).intersection(span)
        };
        let mut next = span.start;
        loop {
            let rest = Span::between(self.scanner.next_data(next), span.end());
            let blocks = geometry.blocks_under(rest);
            if blocks.is_empty() {
                return Ok(());
            }
            let end = blocks.end.min(blocks.start + FRAMES_PER_READ);
            let frames = (blocks.start..end).filter_map(frame_of);
            if !self
                .scanner
                .can_pass_over(&Content::of_spans(frames.clone()))
            {
                // One at a time, since no match runs from one block's framing into the next one's.
                for frame in frames {
                    let bytes = Content::of_spans([frame]);
                    self.search_stretch(&Stretch::Listed(&bytes), Area::Metadata, None, 0)?;
                }
            }
            next = geometry.offset_of(end);
        }
    }

    /// Searches each unbroken stretch of `content` that is in the image and has not been searched.
    fn search_content(&mut self, content: &Content, area: Area, owner: Option<Handle>) -> Searched {
        if content.encoding.is_some() {
            return self.search_decoded(content, area, owner);
        }
        let image_len = self.tree.volume().image().len();
        let mut unsearched = Vec::new();
        for extent in &content.extents {
            let Some(source) = extent.source() else {
                continue;
            };
            let bytes = source.start..source.end().min(image_len);
            self.searched.insert_and_visit_new(bytes, |part| {
                let position = extent.span.start + (part.start - source.start);
                unsearched.push(Extent {
                    span: Span::new(position, part.end - part.start),
                    stored: Stored::Data(part.start),
                });
            });
        }
        for run in unsearched.chunk_by(|one, next| one.span.end() == next.span.start) {
            let bytes = Content::of_spans(run.iter().filter_map(|extent| extent.source()));
            self.search_stretch(&Stretch::Listed(&bytes), area, owner, run[0].span.start)?;
        }
        Ok(())
    }

    /// Searches a file that has encoded extents as it reads, unless all its bytes have been
    /// searched for another.
    fn search_decoded(&mut self, content: &Content, area: Area, owner: Option<Handle>) -> Searched {
        let mut has_new_bytes = false;
        for placed in content.placements() {
            let bytes = placed.source.start..placed.source.end();
            self.searched
                .insert_and_visit_new(bytes, |_| has_new_bytes = true);
        }
        if !has_new_bytes {
            return Ok(());
        }
        let shared = Arc::new(content.clone());
        let both_stored = |one: &Extent, next: &Extent| one.is_stored() && next.is_stored();
        for run in content.extents.chunk_by(both_stored) {
            let span = Span::between(run[0].span.start, run[run.len() - 1].span.end());
            if run[0].is_stored() {
                self.search_stretch(&Stretch::Decoded(&shared, span), area, owner, span.start)?;
            }
        }
        Ok(())
    }

    /// `start` is the position of `stretch` in the content of its `owner`.
    fn search_stretch(
        &mut self,
        stretch: &Stretch,
        area: Area,
        owner: Option<Handle>,
        start: u64,
    ) -> Searched {
        self.scanner.scan(stretch, Source { area, owner, start })
    }
}

/// The file in use that holds the block at `offset`. The format's own nodes are not files.
fn file_holding(tree: &Tree, survey: &Survey, offset: u64) -> Option<Handle> {
    let geometry = &tree.volume().summary().geometry;
    let block = geometry.blocks_under(Span::new(offset, 1));
    let node = survey.owners.claims_in(block).next()?.node;
    let is_file = tree.reachability(node)? != Reachability::Reserved;
    is_file.then_some(Handle::Node(node))
}
