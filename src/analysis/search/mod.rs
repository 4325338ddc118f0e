//! Finds a pattern in everything that a volume holds, and says whose each hit is.

mod pattern;
mod scanner;
mod stretch;

pub use pattern::{Encoding, Pattern};

use super::{Handle, Reachability, Survey, Tree};
use crate::base::{Error, Progress, Result, RunTree, Span};
use crate::model::{Content, Extent, Stored};
use scanner::{Match, Scanner};
use std::ops::ControlFlow;
use stretch::Stretch;

const FRAMES_PER_READ: u64 = 256;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Hit {
    /// Of its first byte, in the volume.
    pub offset: u64,
    /// Where a hit crosses a block's border, its bytes need not follow each other in the volume.
    pub len: u64,
    pub area: Area,
    /// The file that holds the bytes, or the deleted one that did.
    pub owner: Option<Handle>,
    /// Where the hit starts in its owner's content. `None` in slack and in blocks of pointers.
    pub position: Option<u64>,
    pub encoding: Encoding,
    /// The hit with some of the text around it. Already escaped.
    pub snippet: String,
}

/// The kind of place where a hit is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Area {
    File,
    DeletedFile,
    /// In a file's blocks, past its end or never written.
    Slack,
    /// In blocks that nothing holds, or after the end of the volume.
    Free,
    /// Headers, inodes, directories, pointers and the journal.
    Metadata,
}

impl Area {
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
    let (Some(survey), Some(_)) = (tree.survey(), tree.deleted()) else {
        return search(&tree.with_deleted(progress)?, pattern, progress, visit);
    };
    progress.begin("searching", tree.volume().image().len());
    let scanner = Scanner::new(tree.volume().image(), pattern, progress);
    match (Searcher {
        tree,
        survey,
        scanner,
        searched: RunTree::default(),
        visit,
    })
    .everything()
    {
        Ok(()) | Err(Halt::Enough) => Ok(()),
        Err(Halt::Failed(error)) => Err(error),
    }
}

type Searched = std::result::Result<(), Halt>;

enum Halt {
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
    scanner: Scanner<'a>,
    /// Bytes of the volume.
    searched: RunTree,
    visit: &'a mut dyn FnMut(Hit) -> ControlFlow<()>,
}

impl Searcher<'_> {
    fn everything(&mut self) -> Searched {
        let (tree, volume) = (self.tree, self.tree.volume());
        let (geometry, image_len) = (&volume.summary().geometry, volume.image().len());
        let in_use = self.survey.graph.nodes().iter();
        for facts in in_use.filter(|facts| {
            matches!(
                facts.reachability,
                Reachability::InTree | Reachability::Orphan
            )
        }) {
            let handle = Handle::Node(facts.id);
            let Some(node) = tree.node(handle) else {
                continue;
            };
            let content = tree.content(handle, &node);
            self.content(
                &content,
                if node.is_directory() {
                    Area::Metadata
                } else {
                    Area::File
                },
                Some(handle),
            )?;
            self.content(&content.slack(geometry), Area::Slack, Some(handle))?;
        }
        for (index, item) in tree
            .deleted()
            .into_iter()
            .flat_map(|deleted| deleted.items())
            .enumerate()
        {
            self.content(
                &item.content,
                Area::DeletedFile,
                Some(Handle::Deleted(index)),
            )?;
        }
        let present = geometry.blocks_under(Span::new(0, image_len));
        let mut free = Vec::new();
        for span in self
            .survey
            .unowned_blocks(volume)
            .within(present)
            .map(|blocks| geometry.run_span(blocks))
        {
            self.searched
                .take(span.start..span.end().min(image_len), |part| {
                    free.push(Span::between(part.start, part.end))
                });
        }
        for &span in &free {
            self.stretch(&Stretch::Payload(geometry, span), Area::Free, None, 0)?;
        }
        self.content(
            &Content::of_spans([Span::between(volume.summary().size, image_len)]),
            Area::Free,
            None,
        )?;
        self.content(
            &Content::of_spans([Span::new(0, image_len)]),
            Area::Metadata,
            None,
        )?;
        free.into_iter().try_for_each(|span| self.framing(span))
    }

    /// Searches what the blocks in `span` have after their file data, such as links.
    fn framing(&mut self, span: Span) -> Searched {
        let geometry = &self.tree.volume().summary().geometry;
        let frame_of = |block| {
            let whole = geometry.run_span(block..block + 1);
            Span::between(whole.start + geometry.payload, whole.end()).intersection(span)
        };
        let mut next = span.start;
        while geometry.payload < geometry.block_size
            && let blocks =
                geometry.blocks_under(Span::between(self.scanner.next_data(next), span.end()))
            && !blocks.is_empty()
        {
            let end = blocks.end.min(blocks.start + FRAMES_PER_READ);
            let frames = || (blocks.start..end).filter_map(frame_of);
            if !self.scanner.can_pass_over(&Content::of_spans(frames())) {
                for frame in frames() {
                    self.stretch(
                        &Stretch::Listed(&Content::of_spans([frame])),
                        Area::Metadata,
                        None,
                        0,
                    )?;
                }
            }
            next = geometry.offset_of(end);
        }
        Ok(())
    }

    /// Searches each unbroken stretch of `content` that is in the image and has not been searched.
    fn content(&mut self, content: &Content, area: Area, owner: Option<Handle>) -> Searched {
        let (image_len, mut fresh) = (self.tree.volume().image().len(), Vec::new());
        for extent in &content.extents {
            let Some(source) = extent.source() else {
                continue;
            };
            self.searched
                .take(source.start..source.end().min(image_len), |part| {
                    let span = Span::new(
                        extent.span.start + (part.start - source.start),
                        part.end - part.start,
                    );
                    fresh.push(Extent {
                        span,
                        stored: Stored::Data(part.start),
                    });
                });
        }
        for run in fresh.chunk_by(|one, next| one.span.end() == next.span.start) {
            let bytes = Content::of_spans(run.iter().filter_map(|extent| extent.source()));
            self.stretch(&Stretch::Listed(&bytes), area, owner, run[0].span.start)?;
        }
        Ok(())
    }

    /// `start` is the position of `stretch` in the content of its `owner`.
    fn stretch(
        &mut self,
        stretch: &Stretch,
        area: Area,
        owner: Option<Handle>,
        start: u64,
    ) -> Searched {
        let (geometry, owners) = (&self.tree.volume().summary().geometry, &self.survey.owners);
        let holder_of = |offset| {
            let claim = owners
                .claims_in(geometry.blocks_under(Span::new(offset, 1)))
                .next()?;
            let is_file = self
                .tree
                .reachability(claim.node)
                .is_some_and(|reachability| reachability != Reachability::Reserved);
            is_file.then_some(Handle::Node(claim.node))
        };
        self.scanner.scan(
            stretch,
            |Match {
                 offset,
                 span,
                 encoding,
                 snippet,
             }| {
                let position = owner
                    .filter(|_| area != Area::Slack)
                    .map(|_| start + span.start);
                let owner = owner.or_else(|| holder_of(offset));
                let hit = Hit {
                    offset,
                    len: span.len,
                    area,
                    owner,
                    position,
                    encoding,
                    snippet,
                };
                (self.visit)(hit).continue_value().ok_or(Halt::Enough)
            },
        )
    }
}
