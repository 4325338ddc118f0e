//! Blocks that were marked used and had no owner may be all that is left of a file, and so may records that no node
//! leads to. A repair keeps both as files.

use super::Workbench;
use super::draft::Draft;
use super::keepsakes::{self, Keepsake, Packing};
use crate::analysis::carve::{CarveOptions, carve};
use crate::analysis::{LOST_AND_FOUND_NAME, Tree};
use crate::base::{Error, ErrorKind, Progress, Result, Runs, Time, text};
use crate::model::{BlockId, Content, Node, NodeId, NodeKind, Remnant, Role, Times};

const REASON: &str = "orphan-block: keep what they hold as files";
const READ_LEN: u64 = 256 << 10;

/// What one round of a repair has freed or dropped, with the volume as it was before that.
pub(super) struct Strays {
    blocks: Runs,
    remnants: Vec<Remnant>,
    tree: Tree,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Home {
    LostAndFound,
    /// For a volume that has no room for another directory, or where a file is named `lost+found`.
    Root,
}

/// The ways to keep strays, the best first. The later ones need fewer inodes and blocks.
const ATTEMPTS: [(Packing, Home); 6] = [
    (Packing::FileByFile, Home::LostAndFound),
    (Packing::FileByFile, Home::Root),
    (Packing::Together, Home::LostAndFound),
    (Packing::Together, Home::Root),
    (Packing::DataOnly, Home::Root),
    (Packing::Shifted, Home::LostAndFound),
];

impl Workbench<'_> {
    /// Makes files of all that holds data. Gives the reason if some of it cannot be kept.
    pub(super) fn keep_all(&mut self, all: &[Strays]) -> Result<Option<Error>> {
        let mut obstacle = None;
        for strays in all {
            match self.keep(strays) {
                Err(cause) if cause.kind() != ErrorKind::Cancelled => obstacle = Some(cause),
                outcome => outcome?,
            }
        }
        Ok(obstacle)
    }

    /// Says that the repair has given up strays of the volume `before` it.
    pub(super) fn note_not_kept(&mut self, before: &Tree, why: &str) {
        let word = before.volume().summary().geometry.block_word;
        let advice = "`carve --text` on the image as it was gets their data out";
        self.notes.push(format!(
            "orphaned {word}s or records were freed and not kept, since {why}; {advice}"
        ));
    }

    fn keep(&mut self, strays: &Strays) -> Result<()> {
        let Some(blocks) = strays.worth_keeping(&self.tree_in_use()?, self.progress)? else {
            let why = "they are far more than the header counts as used, so the marks themselves must be damaged";
            self.note_not_kept(&strays.tree, why);
            return Ok(());
        };
        if blocks.is_empty() && strays.remnants.is_empty() {
            return Ok(());
        }
        let carved = match carve(&strays.tree, &CarveOptions::default(), self.progress) {
            Err(cause) if cause.kind() == ErrorKind::Limit => strays.tree.clone(),
            outcome => outcome?,
        };
        let largest_file = strays
            .tree
            .volume()
            .editing()
            .writer()?
            .rules()
            .largest_file;
        let mut first_failure = None;
        for (packing, home) in ATTEMPTS {
            let keepsakes =
                keepsakes::pack(&carved, &blocks, &strays.remnants, packing, largest_file);
            match self.all_or_nothing(|bench| bench.add_all(&keepsakes, home, &carved)) {
                Err(cause) if cause.kind() != ErrorKind::Cancelled => {
                    first_failure = first_failure.or(Some(cause))
                }
                outcome => return outcome,
            }
        }
        first_failure.map_or(Ok(()), Err)
    }

    fn add_all(&mut self, keepsakes: &[Keepsake], home: Home, before: &Tree) -> Result<()> {
        let tree = self.sound_tree()?;
        self.apply(&tree, |draft| {
            draft.closing.is_repair = true;
            let directory = match home {
                Home::LostAndFound => draft.lost_and_found(REASON)?,
                Home::Root => tree.volume().summary().root.unwrap_or_default(),
            };
            keepsakes
                .iter()
                .try_for_each(|keepsake| add(draft, directory, home, keepsake, before))
        })?;
        // Where any block may be an inode, old bytes can pass for one.
        let problems = |tree: Tree| tree.survey().map(|survey| survey.report.problems());
        if problems(self.tree_in_use()?) > problems(tree) {
            return Err(Error::new(
                ErrorKind::Refused,
                "they would be taken for the volume's own structures",
            ));
        }
        Ok(())
    }
}

impl Strays {
    /// What the round that turned `before` into `after` has given up, if anything: the `freed` blocks, and the remnants
    /// that went with the old index.
    pub fn of_round(before: &Tree, after: &Tree, freed: Runs) -> Result<Option<Self>> {
        let mut remnants = before.volume().editing().writer()?.remnants();
        let still_there: Runs = after
            .volume()
            .editing()
            .writer()?
            .remnants()
            .iter()
            .map(|remnant| remnant.node.0)
            .collect();
        remnants.retain(|remnant| !still_there.contains(remnant.node.0));
        let is_anything = !freed.is_empty() || !remnants.is_empty();
        Ok(is_anything.then(|| Self {
            blocks: freed,
            remnants,
            tree: before.clone(),
        }))
    }

    /// Leaves out the blocks that hold no data, those that a mended file has taken back, and a deleted file's pointers.
    ///
    /// Gives `None` if they are so many that the header's count gives the marks the lie.
    fn worth_keeping(&self, repaired: &Tree, progress: &Progress) -> Result<Option<Runs>> {
        let (Some(before), Some(after)) = (self.tree.survey(), repaired.survey()) else {
            return Ok(None);
        };
        let mended = Content::held_by(before.mended_contents()).intersection(after.owners.held());
        let left = self
            .blocks
            .without(&mended)
            .without(&self.structure_of_deleted_files());

        let volume = self.tree.volume();
        let image = volume.image();
        let geometry = &volume.summary().geometry;
        let used = after.usage.blocks.count();
        let (_, stated) = volume.summary().stated_use;
        let half_of_the_rest = geometry.block_count().saturating_sub(used) / 2;
        let most = stated.map_or(u64::MAX, |stated| stated.max(used).max(half_of_the_rest));
        let mut filled = Runs::default();
        let mut count = 0;
        let mut next = 0;
        while let Some(run) = left.within(next..u64::MAX).next() {
            progress.advance(0)?;
            let Some(BlockId(first)) =
                geometry.block_at(image.next_data(geometry.offset_of(run.start)))
            else {
                break;
            };
            next = first
                .saturating_add(READ_LEN.div_ceil(geometry.block_size))
                .min(run.end)
                .max(first);
            let span = geometry.run_span(first..next);
            let bytes = image.read_or_zeros(
                span.start,
                span.len.min(image.len().saturating_sub(span.start)) as usize,
            );
            for (block, bytes) in (first..).zip(bytes.chunks_exact(geometry.block_size as usize)) {
                if !volume.allocation().has_free_mark(bytes)
                    && bytes[..geometry.payload as usize]
                        .iter()
                        .any(|&byte| byte != 0)
                {
                    filled.insert_one(block);
                    count += 1;
                }
            }
            if count > most {
                return Ok(None);
            }
        }
        Ok(Some(filled))
    }

    /// The pointers and records of deleted files that read as sound, and so have not been written over.
    ///
    /// A deleted file's data is not among these: a block that is marked as used may be a lost file's by now.
    fn structure_of_deleted_files(&self) -> Runs {
        let items = self
            .tree
            .deleted()
            .into_iter()
            .flat_map(|deleted| deleted.items());
        let block_runs = items
            .filter(|item| item.content.doubt.is_none())
            .flat_map(|item| &item.content.block_runs);
        let structure =
            block_runs.filter(|held| matches!(held.role, Role::Pointers | Role::Record));
        structure.map(|held| held.blocks.clone()).collect()
    }
}

/// Its bytes come from `before`, since freeing a block may have overwritten some. They stay in place if they can.
fn add(
    draft: &mut Draft,
    directory: NodeId,
    home: Home,
    keepsake: &Keepsake,
    before: &Tree,
) -> Result<()> {
    draft.because(REASON);
    let body = draft.reclaim(before.volume().image(), &keepsake.content)?;
    let node = Node {
        kind: NodeKind::File,
        permissions: Some(0o600),
        size: keepsake.content.len(),
        times: Times::all(Time::now()),
        ..Node::default()
    };
    let id = draft.create(node, None, body, REASON)?;
    let name = draft.free_name(directory, &keepsake.name, id, REASON)?;
    draft.link(directory, &name, id, REASON)?;
    let path = match (draft.rules.longest_name, home) {
        (0, _) => format!("/inode-{id}"),
        (_, Home::Root) => format!("/{}", text::escape(&name)),
        (_, Home::LostAndFound) => format!(
            "/{}/{}",
            text::escape(LOST_AND_FOUND_NAME),
            text::escape(&name)
        ),
    };
    draft.notes.push(format!(
        "{path}: made of what nothing owned ({})",
        keepsake.remark
    ));
    Ok(())
}
