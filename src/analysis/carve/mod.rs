//! Files that no inode leads to: found by their content, by their chains and pointer blocks, or as text.

mod by_content;
mod cursor;
mod ground;
mod join;
mod kinds;
mod remnants;
mod route;
#[cfg(test)]
mod tests;
mod text;

use super::{Origin, Recoverable, Tree};
use crate::base::{Error, ErrorKind, Progress, Result, RunTree};
use crate::model::{Content, Geometry, Node, NodeKind, NodeState};
use ground::Ground;

/// What carving looks for, and its limit.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct CarveOptions {
    /// Whether runs of text become files too.
    pub text: bool,
    /// The fewest bytes that count as a run of text.
    pub min_text: u64,
    /// Finding more files than this is an error, which bounds the memory.
    pub max_files: u64,
}

impl Default for CarveOptions {
    fn default() -> Self {
        Self {
            text: false,
            min_text: 32,
            max_files: 200_000,
        }
    }
}

/// A file that carving found, before it has a name.
struct Find {
    origin: Origin,
    extension: &'static str,
    /// The first byte, in the volume.
    start: u64,
    content: Content,
    extent: Length,
    /// See [`Recoverable::source`].
    source: String,
}

/// What is known of a find's true length.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Length {
    Exact,
    /// It ends in its last block, and not before its content does.
    InLastBlock,
    Unknown,
}

/// Gives `tree` with the carved files after its deleted ones, in the order of their first bytes in the volume.
/// A deleted file that carving has learnt more about keeps its index.
pub fn carve(tree: &Tree, options: &CarveOptions, progress: &Progress) -> Result<Tree> {
    let (Some(survey), Some(deleted)) = (tree.survey(), tree.deleted()) else {
        return carve(&tree.with_deleted(progress)?, options, progress);
    };
    let mut deleted = deleted.clone();
    let ground = Ground::scan(tree.volume(), survey, &deleted, progress)?;
    let mut finds = Finds {
        all: Vec::new(),
        taken: RunTree::default(),
        limit: options.max_files,
    };
    ground
        .claimed
        .iter()
        .for_each(|run| finds.taken.insert(run));

    for find in join::with_inodes(
        by_content::find(&ground, options, progress)?,
        &mut deleted,
        &ground,
    ) {
        finds.add(find)?;
    }
    remnants::pointer_lists(&ground, &mut finds, progress)?;
    remnants::chains(&ground, &mut finds, progress)?;
    if options.text {
        text::runs(&ground, options.min_text, &mut finds, progress)?;
    }
    let mut finds = join::with_names(finds.all, &mut deleted, ground.geometry);
    finds.sort_by_key(|find| find.start);
    let items = finds
        .into_iter()
        .map(|find| find.into_item(ground.geometry))
        .collect();
    Ok(tree.with_recoverables(deleted.with(items)))
}

struct Finds {
    all: Vec<Find>,
    /// The blocks of these, and of the deleted files.
    taken: RunTree,
    limit: u64,
}

impl Finds {
    fn add(&mut self, find: Find) -> Result<()> {
        find.content
            .block_runs
            .iter()
            .for_each(|held| self.taken.insert(held.blocks.clone()));
        self.all.push(find);
        within_limit(self.all.len(), self.limit)
    }
}

fn within_limit(count: usize, limit: u64) -> Result<()> {
    if count as u64 <= limit {
        return Ok(());
    }
    let message = format!(
        "carving finds more than the limit of {}",
        crate::base::text::counted(limit, "file")
    );
    Err(Error::new(ErrorKind::Limit, message)
        .advise("`carve --max-files` raises the limit, and `extract --deleted` gets deleted files without carving."))
}

impl Find {
    fn into_item(self, geometry: &Geometry) -> Recoverable {
        let block = geometry
            .blocks_under(crate::base::Span::new(self.start, 1))
            .start;
        let name = match self.start - geometry.offset_of(block) {
            0 => format!("{}-{block}.{}", geometry.block_word, self.extension),
            within => format!(
                "{}-{block}+{within}.{}",
                geometry.block_word, self.extension
            ),
        };
        let size = self.content.len();
        Recoverable {
            origin: self.origin,
            node: Node {
                kind: NodeKind::File,
                state: NodeState::Deleted,
                size,
                ..Node::default()
            },
            inode: None,
            name: name.into_bytes(),
            directory: None,
            content: self.content,
            reused: Vec::new(),
            source: self.source,
        }
    }
}

/// Keeps the first `len` bytes of a file that lies in data blocks, and holds just the blocks under them.
fn cut(content: &Content, len: u64, geometry: &Geometry) -> Content {
    let mut kept = Content {
        doubt: content.doubt.clone(),
        ..Content::default()
    };
    for extent in content.extents_in(crate::base::Span::new(0, len)) {
        kept.append(extent.span.len, extent.stored);
        if let Some(source) = extent.source() {
            kept.hold(geometry.blocks_under(source), crate::model::Role::Data);
        }
    }
    kept
}
