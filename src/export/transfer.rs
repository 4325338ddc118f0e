//! Reads files on their way out: within the limit on output, hashed if asked, and with a verdict on each.

use super::selection::{Item, Stop};
use super::{Outcome, Selection};
use crate::analysis::{Handle, Integrity, Status, Tree};
use crate::base::{Error, ErrorKind, Progress, Result, text};
use crate::model::{Content, ContentReader, Node, NodeKind, Piece};
use sha2::{Digest, Sha256};
use std::collections::HashSet;
use std::io;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

pub(super) const BUFFER_LEN: usize = 256 << 10;
/// Files that share no blocks add up to the volume at most. The default limit is this multiple of it, plus the floor.
const OUTPUT_MULTIPLE: u64 = 4;
const OUTPUT_FLOOR: u64 = 256 << 20;
/// How many bytes of holes may be hashed, beyond the limit on output.
const HASHED_ZEROS_FLOOR: u64 = 2 << 30;
const LONGEST_TARGET: usize = 4095;

pub struct Transfer<'a> {
    pub(super) tree: &'a Tree,
    pub(super) progress: &'a Progress,
    hashes: bool,
    limit: u64,
    written: AtomicU64,
    zeros_hashed: AtomicU64,
}

impl<'a> Transfer<'a> {
    /// `limit` overrules the default for how many bytes may go out. Fails if `selection` is sure to pass it.
    pub fn new(
        tree: &'a Tree,
        selection: &Selection,
        hashes: bool,
        limit: Option<u64>,
        progress: &'a Progress,
    ) -> Result<Self> {
        let usual = tree
            .volume()
            .image()
            .len()
            .saturating_mul(OUTPUT_MULTIPLE)
            .saturating_add(OUTPUT_FLOOR);
        let (written, zeros_hashed) = Default::default();
        let transfer = Self {
            tree,
            progress,
            hashes,
            limit: limit.unwrap_or(usual),
            written,
            zeros_hashed,
        };
        transfer.check_ahead(selection).map(|()| transfer)
    }

    /// The node and content behind an outcome, which becomes `failed` if there is nothing to write.
    pub(super) fn prepare(&self, outcome: Outcome) -> (Outcome, Option<(Node, Content)>) {
        if outcome.status() == Status::Failed {
            return (outcome, None);
        }
        let Some(node) = self.tree.node(outcome.handle) else {
            return (outcome.failed("its inode cannot be read"), None);
        };
        let content = self.tree.content(outcome.handle, &node);
        match self.tree.integrity(outcome.handle, &node, &content) {
            integrity if integrity.status == Status::Failed => (outcome.unwritten(integrity), None),
            integrity => (
                Outcome {
                    integrity,
                    ..outcome
                },
                Some((node, content)),
            ),
        }
    }

    /// Counts bytes against the limit on output.
    pub(super) fn charge(&self, bytes: u64) -> Result<()> {
        if bytes > self.limit
            || self.written.fetch_add(bytes, Relaxed).saturating_add(bytes) > self.limit
        {
            return Err(self.past_limit("stopped"));
        }
        Ok(())
    }

    /// Refuses files that are sure to pass the limit, before any is written.
    fn check_ahead(&self, selection: &Selection) -> Result<()> {
        if self.bytes_claimed() <= self.limit {
            return Ok(());
        }
        let (mut left, mut counted) = (self.limit, HashSet::new());
        selection.for_each(self.tree, &mut |stop| {
            let Stop::Leaf(Item {
                row: Some(row),
                obstacle: None,
                ..
            }) = stop
            else {
                return Ok(());
            };
            let node = self
                .tree
                .node(row.handle)
                .filter(|node| node.kind == NodeKind::File);
            let Some(node) = node.filter(|_| counted.insert(row.handle)) else {
                return Ok(());
            };
            let content = self.tree.content(row.handle, &node);
            if self.tree.integrity(row.handle, &node, &content).status != Status::Failed {
                left = left
                    .checked_sub(content.stored_len())
                    .ok_or_else(|| self.past_limit("nothing was written"))?;
            }
            self.progress.advance(0)
        })
    }

    /// What all the volume's files hold, in use or not. A block counts once for each of them.
    fn bytes_claimed(&self) -> u64 {
        let geometry = &self.tree.volume().summary().geometry;
        let claims = self
            .tree
            .survey()
            .into_iter()
            .flat_map(|survey| survey.owners.claims_in(0..u64::MAX));
        let deleted = self
            .tree
            .deleted()
            .into_iter()
            .flat_map(|deleted| deleted.items());
        let in_use = claims.map(|claim| geometry.run_span(claim.blocks.clone()).len);
        in_use
            .chain(deleted.map(|item| item.content.stored_len()))
            .fold(0, u64::saturating_add)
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

    /// Reads all of `content` into `take`, and puts the size, the hash and the verdict into `outcome`.
    pub(super) fn copy(
        &self,
        content: &Content,
        buffer: &mut [u8],
        outcome: &mut Outcome,
        mut take: impl FnMut(&Piece) -> io::Result<()>,
    ) -> io::Result<()> {
        let mut hasher = self
            .may_hash(content, outcome)
            .then(|| Hasher(Sha256::new()));
        let mut reader = ContentReader::new(self.tree.volume().image(), content);
        reader.stream(buffer, |piece| {
            if let Piece::Bytes(bytes) = piece {
                self.progress
                    .advance(bytes.len() as u64)
                    .map_err(io::Error::other)?;
            }
            hasher
                .as_mut()
                .map_or(Ok(()), |hasher| piece.write_to(hasher))?;
            take(&piece)
        })?;
        outcome.size = content.len();
        outcome.sha256 = hasher.map(|hasher| hasher.0.finalize().into());
        outcome.integrity = Integrity::after_reading(content, reader.losses());
        Ok(())
    }

    /// A link's target, if a host can make a link of it. Otherwise the link goes out as a file that holds it.
    pub(super) fn target_of(
        &self,
        node: &Node,
        content: &Content,
        outcome: &mut Outcome,
    ) -> Option<Vec<u8>> {
        if node.kind != NodeKind::Symlink {
            return None;
        }
        let mut reader = ContentReader::new(self.tree.volume().image(), content);
        let target = reader.read(0, LONGEST_TARGET + 1);
        if (1..=LONGEST_TARGET).contains(&target.len())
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
        let (Handle::Node(id), Some(survey)) = (outcome.handle, self.tree.survey()) else {
            return false;
        };
        outcome.kind != NodeKind::Directory
            && survey.graph.facts(id).is_some_and(|facts| facts.names > 1)
    }

    fn may_hash(&self, content: &Content, outcome: &mut Outcome) -> bool {
        let allowed = self.limit.saturating_add(HASHED_ZEROS_FLOOR);
        let zeros = if self.hashes {
            content.len() - content.stored_len()
        } else {
            return false;
        };
        let fits = |hashed: u64| hashed.checked_add(zeros).filter(|&total| total <= allowed);
        let is_allowed = self
            .zeros_hashed
            .fetch_update(Relaxed, Relaxed, fits)
            .is_ok();
        if !is_allowed {
            outcome.notes.push(
                "not hashed, since its holes are past the limit; --max-output raises it".into(),
            );
        }
        is_allowed
    }
}

struct Hasher(Sha256);

impl io::Write for Hasher {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.update(bytes);
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
