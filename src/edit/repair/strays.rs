//! Salvages, as new files, what a repair would otherwise throw away.
//!
//! Strays are of two kinds: blocks that were allocated and had no owner, and records that no node
//! leads to ([`Remnant`]). Either may be all that is left of a file.
//!
//! A damaged volume may have no room for the best result, which is one file for each lost file, in
//! `/lost+found`. So several arrangements are tried in turn, until one fits and adds no problem.

use super::packing::{self, Packing, SalvagedFile};
use crate::analysis::carve::{CarveOptions, carve};
use crate::analysis::{LOST_AND_FOUND_NAME, Tree};
use crate::base::{Error, ErrorKind, Progress, Result, Runs, Time, text};
use crate::edit::draft::Draft;
use crate::edit::{Workbench, deleted_items};
use crate::model::{BlockId, Content, Node, NodeId, NodeKind, Remnant, Role, Times, Volume};

const REASON: &str = "orphan-block: keep what they hold as files";
/// How many bytes of stray blocks are read at a time.
const READ_LEN: u64 = 256 << 10;
/// Nobody knows whose data a salvaged file holds, so only its owner may read it.
const SALVAGED_PERMISSIONS: u16 = 0o600;

/// What one round of a repair has freed or dropped.
pub(super) struct Strays {
    blocks: Runs,
    remnants: Vec<Remnant>,
    /// The volume before that round. Freeing a block may overwrite some of it, so the strays'
    /// bytes are read from here.
    before: Tree,
}

/// The directory that salvaged files go to.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Destination {
    LostAndFound,
    /// For a volume that has no room for another directory, or where a file is named `lost+found`.
    Root,
}

/// The ways to salvage strays, the best first. The later ones need fewer inodes and blocks.
const ATTEMPTS: [(Packing, Destination); 6] = [
    (Packing::FileByFile, Destination::LostAndFound),
    (Packing::FileByFile, Destination::Root),
    (Packing::Together, Destination::LostAndFound),
    (Packing::Together, Destination::Root),
    (Packing::DataOnly, Destination::Root),
    (Packing::Shifted, Destination::LostAndFound),
];

impl Workbench<'_> {
    /// Makes files of all strays that hold data. Returns the obstacle if some cannot be salvaged.
    ///
    /// It fails only if it is cancelled.
    pub(super) fn salvage_all(&mut self, rounds: &[Strays]) -> Result<Option<Error>> {
        let mut obstacle = None;
        for strays in rounds {
            match self.salvage(strays) {
                Ok(()) => {}
                Err(error) if error.kind() == ErrorKind::Cancelled => return Err(error),
                Err(error) => obstacle = Some(error),
            }
        }
        Ok(obstacle)
    }

    /// Says that the repair has given up strays of the volume `before` it.
    pub(super) fn note_not_salvaged(&mut self, before: &Tree, why: &str) {
        let word = before.volume().summary().geometry.block_word;
        self.notes.push(format!(
            "orphaned {word}s or records were freed and not kept, since {why}; \
             `carve --text` on the image as it was gets their data out"
        ));
    }

    /// If every attempt fails, the error is that of the first.
    fn salvage(&mut self, strays: &Strays) -> Result<()> {
        let repaired = self.tree_in_use()?;
        let Some(blocks) = strays.blocks_worth_keeping(&repaired, self.progress)? else {
            let why = "they are far more than the header counts as used, \
                       so the marks themselves must be damaged";
            self.note_not_salvaged(&strays.before, why);
            return Ok(());
        };
        if blocks.is_empty() && strays.remnants.is_empty() {
            return Ok(());
        }
        let carved = match carve(&strays.before, &CarveOptions::default(), self.progress) {
            // Without carving the blocks are still kept, though not file by file.
            Err(error) if error.kind() == ErrorKind::Limit => strays.before.clone(),
            outcome => outcome?,
        };
        let rules = strays.before.volume().editing().writer()?.rules();

        let mut first_failure = None;
        for (packing, destination) in ATTEMPTS {
            let files = packing::pack(
                &carved,
                &blocks,
                &strays.remnants,
                packing,
                rules.largest_file,
            );
            match self.all_or_nothing(|bench| bench.add_salvaged(&files, destination, &carved)) {
                Ok(()) => return Ok(()),
                Err(error) if error.kind() == ErrorKind::Cancelled => return Err(error),
                Err(error) => first_failure = first_failure.or(Some(error)),
            }
        }
        first_failure.map_or(Ok(()), Err)
    }

    fn add_salvaged(
        &mut self,
        files: &[SalvagedFile],
        destination: Destination,
        before: &Tree,
    ) -> Result<()> {
        let tree = self.sound_tree()?;
        self.apply(&tree, |draft| {
            draft.closing.is_repair = true;
            let directory = match destination {
                Destination::LostAndFound => draft.lost_and_found(REASON)?,
                Destination::Root => draft.root(),
            };
            for file in files {
                add_file(draft, directory, destination, file, before)?;
            }
            Ok(())
        })?;
        // In a format where any block may be an inode, old bytes can pass for one.
        if count_problems(&self.tree_in_use()?) > count_problems(&tree) {
            let message = "they would be taken for the volume's own structures";
            return Err(Error::new(ErrorKind::Refused, message));
        }
        Ok(())
    }
}

impl Strays {
    /// What the round that turned `before` into `after` has given up, if anything: the `freed`
    /// blocks, and the remnants that went with the old index.
    pub fn of_round(before: &Tree, after: &Tree, freed: Runs) -> Result<Option<Self>> {
        let mut remnants = before.volume().editing().writer()?.remnants();
        let remaining = after.volume().editing().writer()?.remnants();
        let remaining_nodes: Runs = remaining.iter().map(|remnant| remnant.node.0).collect();
        remnants.retain(|remnant| !remaining_nodes.contains(remnant.node.0));
        if freed.is_empty() && remnants.is_empty() {
            return Ok(None);
        }
        Ok(Some(Self {
            blocks: freed,
            remnants,
            before: before.clone(),
        }))
    }

    /// The stray blocks, without those that hold no data, those that a repaired file has taken
    /// back, and the pointers of deleted files.
    ///
    /// Returns `None` if there are too many to believe. A bitmap that was overwritten with ones
    /// makes a stray of every free block, and files made of those would fill the volume.
    fn blocks_worth_keeping(&self, repaired: &Tree, progress: &Progress) -> Result<Option<Runs>> {
        let Some(before) = self.before.survey() else {
            return Ok(None);
        };
        let Some(after) = repaired.survey() else {
            return Ok(None);
        };
        let taken_back =
            Content::held_by(before.mended_contents()).intersection(after.owners.held());
        let candidates = self
            .blocks
            .without(&taken_back)
            .without(&self.structure_of_deleted_files());

        let volume = self.before.volume();
        let summary = volume.summary();
        let used = after.usage.blocks.count();
        let half_of_free = summary.geometry.block_count().saturating_sub(used) / 2;
        let (_, stated_used) = summary.stated_use;
        let max_count = match stated_used {
            Some(stated_used) => stated_used.max(used).max(half_of_free),
            None => u64::MAX,
        };
        blocks_with_data(volume, &candidates, max_count, progress)
    }

    /// The pointers and records of deleted files that read as sound, and so are not overwritten.
    ///
    /// A deleted file's data is not among these: an allocated block may be a lost file's by now.
    fn structure_of_deleted_files(&self) -> Runs {
        deleted_items(&self.before)
            .iter()
            .filter(|item| item.content.doubt.is_none())
            .flat_map(|item| &item.content.block_runs)
            .filter(|run| matches!(run.role, Role::Pointers | Role::Record))
            .map(|run| run.blocks.clone())
            .collect()
    }
}

/// Those of `candidates` that are neither all zeros nor on a free list, or `None` if there are more
/// than `max_count`. The holes of a sparse image are skipped without reading them.
fn blocks_with_data(
    volume: &dyn Volume,
    candidates: &Runs,
    max_count: u64,
    progress: &Progress,
) -> Result<Option<Runs>> {
    let image = volume.image();
    let geometry = &volume.summary().geometry;
    let blocks_per_read = READ_LEN.div_ceil(geometry.block_size);
    let mut with_data = Runs::default();
    let mut count = 0;
    let mut next = 0;
    while let Some(run) = candidates.within(next..u64::MAX).next() {
        progress.advance(0)?;
        let data_start = image.next_data(geometry.offset_of(run.start));
        let Some(BlockId(first)) = geometry.block_at(data_start) else {
            break;
        };
        // If the hole reaches past this run, nothing is read, and the search goes on from `first`.
        next = first
            .saturating_add(blocks_per_read)
            .min(run.end)
            .max(first);
        let span = geometry.run_span(first..next);
        let len = span.len.min(image.len().saturating_sub(span.start));
        let bytes = image.read_or_zeros(span.start, len as usize);
        for (block, bytes) in (first..).zip(bytes.chunks_exact(geometry.block_size as usize)) {
            if volume.allocation().has_free_mark(bytes) {
                continue;
            }
            let payload = &bytes[..geometry.payload as usize];
            if payload.iter().any(|&byte| byte != 0) {
                with_data.insert_one(block);
                count += 1;
            }
        }
        if count > max_count {
            return Ok(None);
        }
    }
    Ok(Some(with_data))
}

fn count_problems(tree: &Tree) -> Option<u64> {
    tree.survey().map(|survey| survey.report.problems())
}

/// Plans one file in `directory`, with its bytes from `before`. They stay in place if they can.
fn add_file(
    draft: &mut Draft,
    directory: NodeId,
    destination: Destination,
    file: &SalvagedFile,
    before: &Tree,
) -> Result<()> {
    draft.because(REASON);
    let body = draft.reclaim(before.volume().image(), &file.content)?;
    let node = Node {
        kind: NodeKind::File,
        permissions: Some(SALVAGED_PERMISSIONS),
        size: file.content.len(),
        times: Times::all(Time::now()),
        ..Node::default()
    };
    let id = draft.create(node, None, body, REASON)?;
    let name = draft.free_name(directory, &file.name, id, REASON)?;
    draft.link(directory, &name, id, REASON)?;

    let name = text::escape(&name);
    let path = match destination {
        _ if !draft.format_has_names() => format!("/inode-{id}"),
        Destination::Root => format!("/{name}"),
        Destination::LostAndFound => format!("/{}/{name}", text::escape(LOST_AND_FOUND_NAME)),
    };
    let note = format!("{path}: made of what nothing owned ({})", file.remark);
    draft.notes.push(note);
    Ok(())
}
