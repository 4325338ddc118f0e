//! Carving: recovering files that no inode leads to, from the blocks that nothing in use holds.
//!
//! It goes in steps, and each step sees only the blocks that the earlier ones have left:
//!
//! 1. [`free_space`] reads every free block once. It notes which blocks start with the signature of
//!    a known file type, which look like blocks of pointers, and which link to another block.
//!    Inodes that it meets, of this volume or an earlier one, become deleted files.
//! 2. [`by_content`] validates each signature by walking the file's structure ([`file_types`]),
//!    which also tells where the file ends. If the file is not sound in consecutive blocks, it may
//!    be fragmented, and the other orders of [`block_order`] are tried. If those fail too,
//!    [`reassembly`] searches for its pieces.
//! 3. [`reconcile`] drops the files that a deleted inode gives anyway.
//! 4. [`unclaimed`] makes files of the remaining blocks of pointers and chains of linked blocks.
//! 5. [`text`] makes files of the remaining runs of text, if that is asked for.
//! 6. [`reconcile`] gives a carved file the name of a deleted one, where only they fit each other.
//!
//! The user's side of this is in `docs/carving.md`.

mod block_order;
mod by_content;
mod candidate;
mod cursor;
mod file_types;
mod findings;
mod free_space;
mod label;
mod reassembly;
mod reconcile;
#[cfg(test)]
mod tests;
mod text;
mod unclaimed;

use crate::analysis::{ContentType, Deleted, Origin, Recoverable, Tree};
use crate::base::text::counted;
use crate::base::{Error, ErrorKind, Progress, Result, RunTree, Span};
use crate::model::{Content, Geometry, Node, NodeKind, NodeState, Role, Times};
use file_types::FileType;
use findings::Findings;
use free_space::FreeSpace;
use label::Label;
use std::ops::Range;

/// The least that a driver writes at a time.
const SECTOR: u64 = 512;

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
    /// The types that are wanted, or none for all. Work on the others is left out where that
    /// changes nothing for these, so some of them may still be found.
    pub types: Vec<ContentType>,
    /// Whether the pieces of fragmented files are searched for, which can take most of the time.
    pub reassemble: bool,
}

impl Default for CarveOptions {
    fn default() -> Self {
        Self {
            text: false,
            min_text: 32,
            max_files: 200_000,
            types: Vec::new(),
            reassemble: true,
        }
    }
}

impl CarveOptions {
    fn wants(&self, file_type: &FileType) -> bool {
        let mut given = file_type
            .extensions
            .iter()
            .copied()
            .filter_map(ContentType::named);
        self.types.is_empty() || given.any(|known| self.types.contains(&known))
    }
}

/// A file that carving found, before it has a name.
struct CarvedFile {
    origin: Origin,
    extension: &'static str,
    label: Label,
    /// The offset of its first byte in the volume.
    start: u64,
    content: Content,
    length: Length,
    /// See [`Recoverable::source`].
    source: String,
}

/// What is known of a carved file's true length.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Length {
    /// Its structure says where it ends.
    Exact,
    /// Its blocks are known. It ends in the last one, no earlier than the carved bytes do.
    InLastBlock,
    /// It breaks off, or nothing marks its end.
    Unknown,
}

/// Returns `tree` with the carved files listed after its deleted ones, in the order of their first
/// bytes in the volume. Inodes that turn up in free blocks add deleted files, and move the others.
pub fn carve(tree: &Tree, options: &CarveOptions, progress: &Progress) -> Result<Tree> {
    let (Some(survey), Some(deleted)) = (tree.survey(), tree.deleted()) else {
        return carve(&tree.with_deleted(progress)?, options, progress);
    };
    let mut deleted = deleted.clone();
    let mut space = FreeSpace::scan(tree.volume(), survey, &deleted, progress)?;
    if !space.node_blocks.is_empty() && !deleted.has_strays() {
        let blocks = Some(&space.node_blocks);
        deleted = Deleted::find_with_strays(tree.volume(), survey, blocks, progress)?;
    }
    deleted = deleted.with_earlier_files(tree.volume(), survey, &space.earlier_signs, progress)?;
    space.note_deleted_files(&deleted);
    let mut carved = CarvedFiles::new(&space, options.max_files);

    let findings = find_by_content(&space, &deleted, options, progress)?;
    for file in reconcile::with_deleted_inodes(findings, &mut deleted, &space) {
        carved.add(file)?;
    }
    if !space.earlier_signs.is_empty() {
        let present = deleted.present(tree.volume(), survey);
        unclaimed::carve_earlier_pointers(&space, &present, &mut carved, progress)?;
    }
    unclaimed::carve_pointer_blocks(&space, &mut carved, progress)?;
    unclaimed::carve_chains(&space, &mut carved, progress)?;
    if options.text {
        text::carve_text(&space, options.min_text, &mut carved, progress)?;
    }

    let mut unnamed = reconcile::with_deleted_names(carved.files, &mut deleted, &space);
    unnamed.sort_by_key(|file| file.start);
    let items = unnamed
        .into_iter()
        .map(|file| file.into_recoverable(space.geometry))
        .collect();
    Ok(tree.with_recoverables(deleted.with(items)))
}

/// Finds files at the start of each block, or of each sector if many start within blocks.
fn find_by_content(
    space: &FreeSpace,
    deleted: &Deleted,
    options: &CarveOptions,
    progress: &Progress,
) -> Result<Findings> {
    let Some(sectors) = space.finer_geometry() else {
        return by_content::find(space, options, progress);
    };
    let mut findings = by_content::find(&space.in_sectors(&sectors, deleted), options, progress)?;
    for candidate in &mut findings.candidates {
        let content = &mut candidate.file.content;
        *content = truncated(content, content.len(), space.geometry);
    }
    Ok(findings)
}

/// The files that have been carved so far.
struct CarvedFiles {
    files: Vec<CarvedFile>,
    /// The blocks of these files and of the deleted ones. Later steps leave them alone.
    explained: RunTree,
    max_files: u64,
}

impl CarvedFiles {
    fn new(space: &FreeSpace, max_files: u64) -> Self {
        let mut explained = RunTree::default();
        for run in space.of_deleted_files.iter() {
            explained.insert(run);
        }
        Self {
            files: Vec::new(),
            explained,
            max_files,
        }
    }

    /// Fails if that makes more files than the limit allows.
    fn add(&mut self, file: CarvedFile) -> Result<()> {
        for run in file.blocks() {
            self.explained.insert(run);
        }
        self.files.push(file);
        check_file_limit(self.files.len(), self.max_files)
    }
}

fn check_file_limit(count: usize, max_files: u64) -> Result<()> {
    if count as u64 <= max_files {
        return Ok(());
    }
    let limit = counted(max_files, "file");
    let message = format!("carving finds more than the limit of {limit}");
    Err(Error::new(ErrorKind::Limit, message).advise(
        "`carve --max-files` raises the limit, \
         and `extract --deleted` gets deleted files without carving.",
    ))
}

impl CarvedFile {
    /// The runs of blocks that it holds.
    fn blocks(&self) -> impl Iterator<Item = Range<u64>> {
        self.content.block_runs.iter().map(|run| run.blocks.clone())
    }

    /// Names it by where it starts: `block-12.png`, or `block-12+40.txt` from byte 40 of a block.
    /// Its date and its camera come before that.
    fn into_recoverable(self, geometry: &Geometry) -> Recoverable {
        let block = geometry.blocks_under(Span::new(self.start, 1)).start;
        let place = match self.start - geometry.offset_of(block) {
            0 => block.to_string(),
            within => format!("{block}+{within}"),
        };
        let prefix = self.label.name_prefix();
        let name = format!("{prefix}{}-{place}.{}", geometry.block_word, self.extension);
        let size = self.content.len();
        Recoverable {
            origin: self.origin,
            node: Node {
                kind: NodeKind::File,
                state: NodeState::Deleted,
                size,
                times: Times {
                    modified: self.label.time(),
                    ..Times::default()
                },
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

/// The first `len` bytes of a file that lies in data blocks, holding just the blocks under them.
fn truncated(content: &Content, len: u64, geometry: &Geometry) -> Content {
    let mut kept = Content {
        doubt: content.doubt.clone(),
        breaks_off: content.breaks_off,
        ..Content::default()
    };
    for extent in content.extents_in(Span::new(0, len)) {
        kept.append(extent.span.len, extent.stored);
        if let Some(source) = extent.source() {
            kept.hold(geometry.blocks_under(source), Role::Data);
        }
    }
    kept
}
