//! Reads files on their way out: within the limit on output, hashed if asked, and with a status
//! for each.
//!
//! Honest files add up to the size of their volume at most. But thousands of inodes can claim the
//! same blocks, and so a small image could fill any disk. Every byte that goes out is therefore
//! charged to a limit, which by default is a few times the volume. Holes cost nothing in a folder,
//! but they take time to hash, so hashed zeros have a budget of their own.

use super::names::NameRules;
use super::selection::{Item, Visit};
use super::{Outcome, Selection};
use crate::analysis::{Handle, Integrity, Status, Tree};
use crate::base::{Algorithm, Error, ErrorKind, Hasher, Progress, Result, text};
use crate::model::{Content, ContentReader, Node, NodeKind, Piece};
use std::collections::HashSet;
use std::io;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// How much of a file is read at a time.
pub(super) const BUFFER_LEN: usize = 256 << 10;
/// The default limit on output is this multiple of the volume, plus the floor. That leaves room for
/// deleted files, which may overlap those in use.
const OUTPUT_MULTIPLE: u64 = 4;
const OUTPUT_FLOOR: u64 = 256 << 20;
/// Under the default limit, this many decompressed bytes count as one. NTFS's own compression can
/// shrink a file no further.
const DECODED_BYTES_PER_CHARGE: u64 = 16;
/// How many bytes of holes may be hashed, beyond the limit on output.
const HASHED_ZEROS_FLOOR: u64 = 2 << 30;
/// The longest target that Linux takes for a link: `PATH_MAX` without its final zero.
pub(super) const MAX_TARGET_LEN: usize = 4095;

pub(super) const LINK_AS_FILE: &str = "a symbolic link, written as a file that holds its target";

/// One extraction's way to read files. Several threads may use it at once.
pub struct Transfer<'a> {
    pub(super) tree: &'a Tree,
    pub(super) progress: &'a Progress,
    /// The names that go out follow these, and any stricter ones of their destination.
    pub(super) name_rules: NameRules,
    hashes: bool,
    limit: u64,
    /// Whether `limit` follows from the volume's size, and is not one that the user gave.
    has_default_limit: bool,
    /// How many bytes have been charged to `limit`.
    written: AtomicU64,
    zeros_hashed: AtomicU64,
}

impl<'a> Transfer<'a> {
    /// `limit` overrules the default for how many bytes may go out.
    ///
    /// Fails if `selection` is sure to pass the limit.
    pub fn new(
        tree: &'a Tree,
        selection: &Selection,
        hashes: bool,
        limit: Option<u64>,
        progress: &'a Progress,
    ) -> Result<Self> {
        let transfer = Self::for_a_part(tree, hashes, limit, progress);
        transfer.check_ahead(selection)?;
        Ok(transfer)
    }

    /// As [`Transfer::new`], for a job that may read only a part of its selection. It fails only once
    /// it does pass the limit.
    pub fn for_a_part(
        tree: &'a Tree,
        hashes: bool,
        limit: Option<u64>,
        progress: &'a Progress,
    ) -> Self {
        let volume_len = tree.volume().image().len();
        let default_limit = volume_len
            .saturating_mul(OUTPUT_MULTIPLE)
            .saturating_add(OUTPUT_FLOOR)
            .saturating_add(bytes_in_copies(tree));
        Self {
            tree,
            progress,
            name_rules: NameRules::Posix,
            hashes,
            limit: limit.unwrap_or(default_limit),
            has_default_limit: limit.is_none(),
            written: AtomicU64::new(0),
            zeros_hashed: AtomicU64::new(0),
        }
    }

    /// Makes what goes out fit for every host: names follow the rules of Windows, and a symbolic link
    /// becomes a file.
    pub fn make_portable(&mut self) {
        self.name_rules = NameRules::Windows;
    }

    /// Looks up the node and content behind an outcome, and gives it their integrity.
    ///
    /// If there is nothing to write, it returns neither, and the outcome is `failed`.
    pub(super) fn prepare(&self, mut outcome: Outcome) -> (Outcome, Option<(Node, Content)>) {
        if outcome.status() == Status::Failed {
            return (outcome, None);
        }
        let Some(node) = self.tree.node(outcome.handle) else {
            return (outcome.failed("its inode cannot be read"), None);
        };
        let content = self.tree.content(outcome.handle, &node);
        let integrity = self.tree.integrity(outcome.handle, &node, &content);
        if integrity.status == Status::Failed {
            return (outcome.unwritten(integrity), None);
        }
        outcome.integrity = integrity;
        if !self.tree.lists_streams() {
            outcome.streams_left_out = node.stream_count;
        }
        (outcome, Some((node, content)))
    }

    /// Counts a file, of which `len` bytes are written, against the limit on output.
    pub(super) fn charge_file(&self, content: &Content, len: u64) -> Result<()> {
        self.charge(self.cost_of(content, len))
    }

    fn cost_of(&self, content: &Content, len: u64) -> u64 {
        if !self.has_default_limit {
            return len;
        }
        let decoded = content.decoded_len();
        len - decoded + decoded / DECODED_BYTES_PER_CHARGE
    }

    /// Counts bytes against the limit on output.
    pub(super) fn charge(&self, bytes: u64) -> Result<()> {
        // A single huge size is turned away first, so that it cannot wrap the counter around.
        if bytes > self.limit {
            return Err(self.past_limit("stopped"));
        }
        let earlier = self.written.fetch_add(bytes, Relaxed);
        if earlier.saturating_add(bytes) > self.limit {
            return Err(self.past_limit("stopped"));
        }
        Ok(())
    }

    /// Refuses a selection that is sure to pass the limit, before any of it is written.
    ///
    /// That takes a walk of its own, which is skipped if all files of the volume would fit.
    fn check_ahead(&self, selection: &Selection) -> Result<()> {
        if self.bytes_claimed() <= self.limit {
            return Ok(());
        }
        let mut left = self.limit;
        let mut counted = HashSet::new();
        selection.for_each(self.tree, self.name_rules, &mut |visit| {
            let Visit::Leaf(Item {
                entry: Some(entry),
                obstacle: None,
                ..
            }) = visit
            else {
                return Ok(());
            };
            let Some(node) = self.tree.node(entry.handle) else {
                return Ok(());
            };
            // A file with several names is written once.
            if node.kind != NodeKind::File || !counted.insert(entry.handle) {
                return Ok(());
            }
            let content = self.tree.content(entry.handle, &node);
            if self.tree.integrity(entry.handle, &node, &content).status != Status::Failed {
                let cost = self.cost_of(&content, content.stored_len());
                if cost > left {
                    return Err(self.past_limit("nothing was written"));
                }
                left -= cost;
            }
            self.progress.advance(0)
        })
    }

    /// What all the volume's files hold, in use or not. A block counts once for each of them.
    fn bytes_claimed(&self) -> u64 {
        let geometry = &self.tree.volume().summary().geometry;
        let mut total: u64 = 0;
        if let Some(survey) = self.tree.survey() {
            for claim in survey.owners.claims_in(0..u64::MAX) {
                total = total.saturating_add(geometry.run_span(claim.blocks.clone()).len);
            }
        }
        if let Some(deleted) = self.tree.deleted() {
            for item in deleted.items() {
                total = total.saturating_add(item.content.stored_len());
            }
        }
        total
    }

    fn past_limit(&self, result: &str) -> Error {
        let message = format!(
            "{result}: the files add up to more than the limit of {}",
            text::size(self.limit)
        );
        Error::new(ErrorKind::Limit, message).advise(
            "Files that large share blocks or are mostly holes; `inodium check` tells. \
             On the command line, --max-output raises the limit.",
        )
    }

    /// Reads all of `content` into `take`, and puts the size, hash and integrity into `outcome`.
    pub(super) fn copy(
        &self,
        content: &Content,
        buffer: &mut [u8],
        outcome: &mut Outcome,
        mut take: impl FnMut(&Piece) -> io::Result<()>,
    ) -> io::Result<()> {
        let is_hashed = self.hashes && self.may_hash(content, outcome);
        let mut hasher = is_hashed.then(|| Hasher::new(&[Algorithm::Sha256]));
        let mut reader = ContentReader::new(self.tree.volume().image(), content);
        reader.stream(buffer, |piece| {
            if let Piece::Bytes(bytes) = piece {
                self.progress
                    .advance(bytes.len() as u64)
                    .map_err(io::Error::other)?;
            }
            if let Some(hasher) = &mut hasher {
                piece.write_to(hasher)?;
            }
            take(&piece)
        })?;
        outcome.size = content.len();
        outcome.sha256 = hasher.and_then(|hasher| hasher.finish().sha256);
        outcome.integrity = Integrity::after_reading(content, reader.losses());
        Ok(())
    }

    /// A symbolic link's target, if a host can make a link of it.
    ///
    /// If not, the link goes out as a file that holds the target, and a note says so.
    pub(super) fn target_of(
        &self,
        node: &Node,
        content: &Content,
        outcome: &mut Outcome,
    ) -> Option<Vec<u8>> {
        if node.kind != NodeKind::Symlink {
            return None;
        }
        if self.name_rules == NameRules::Windows {
            outcome.notes.push(LINK_AS_FILE.into());
            return None;
        }
        let mut reader = ContentReader::new(self.tree.volume().image(), content);
        let target = reader.read(0, MAX_TARGET_LEN + 1);
        if (1..=MAX_TARGET_LEN).contains(&target.len())
            && !target.contains(&0)
            && content.missing_tail == 0
        {
            return Some(target);
        }
        outcome
            .notes
            .push("written as a file, since no link can have its target".into());
        None
    }

    /// Whether other names of the same file may go out too.
    pub(super) fn has_other_names(&self, outcome: &Outcome) -> bool {
        let Handle::Node(id) = outcome.handle else {
            return false;
        };
        let Some(survey) = self.tree.survey() else {
            return false;
        };
        outcome.kind != NodeKind::Directory
            && survey.graph.facts(id).is_some_and(|facts| facts.names > 1)
    }

    /// Whether a file can be hashed. If so, its holes are charged to the budget for zeros.
    pub(super) fn may_hash(&self, content: &Content, outcome: &mut Outcome) -> bool {
        let zeros = content.len() - content.stored_len();
        let budget = self.limit.saturating_add(HASHED_ZEROS_FLOOR);
        let add_if_it_fits = |hashed: u64| hashed.checked_add(zeros).filter(|&sum| sum <= budget);
        let charged = self
            .zeros_hashed
            .fetch_update(Relaxed, Relaxed, add_if_it_fits);
        if charged.is_err() {
            let note = "not hashed, since its holes are past the limit; --max-output raises it";
            outcome.notes.push(note.into());
        }
        charged.is_ok()
    }
}

/// What reflinked copies add to the files' bytes, by the volume's own count of shared blocks.
fn bytes_in_copies(tree: &Tree) -> u64 {
    let volume = tree.volume();
    let shared = volume.allocation().shared_blocks().unwrap_or_default();
    let geometry = &volume.summary().geometry;
    shared.iter().fold(0, |total: u64, run| {
        let len = geometry.run_span(run.blocks.clone()).len;
        total.saturating_add(len.saturating_mul(run.holders.saturating_sub(1)))
    })
}
