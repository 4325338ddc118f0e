//! Leaves a changed volume safe for its format's original driver to write to, and says what that costs.
//!
//! Files in use outrank deleted ones. Each deleted file that loses bytes is named in a note.

use super::Workbench;
use super::draft::Draft;
use crate::analysis::{Handle, Origin, Recoverable, Tree};
use crate::base::{Result, Runs, text};
use crate::model::{BlockId, Finding, NodeState, Problem, Report, Role, Severity};

/// Further warnings are only counted. `check` lists them all.
const MOST_WARNINGS: usize = 5;

/// Whether a kind of finding says that the original driver is not safe on the volume.
pub fn concerns_the_driver(problem: Problem) -> bool {
    matches!(problem, Problem::DriverLimit | Problem::OverwriteAhead)
}

/// The first few of `details`, and a count of the rest.
pub fn abridged(details: impl Iterator<Item = String>) -> Vec<String> {
    let mut warnings: Vec<_> = details.collect();
    if warnings.len() > MOST_WARNINGS {
        let rest = warnings.split_off(MOST_WARNINGS).len();
        warnings.push(format!(
            "and {rest} more, which `inodium check --verbose` lists"
        ));
    }
    warnings
}

/// What the original driver cannot handle in a surveyed volume. Already escaped.
pub fn warnings(tree: &Tree) -> Vec<String> {
    let findings = tree
        .survey()
        .into_iter()
        .flat_map(|survey| survey.report.findings());
    let is_warning = |finding: &&Finding| concerns_the_driver(finding.problem);
    abridged(
        findings
            .filter(is_warning)
            .map(|finding| tree.explain(finding)),
    )
}

impl Workbench<'_> {
    /// The last step of every operation: closes the gaps in used numbers and clears the start of each free block,
    /// where the format's driver needs that.
    pub(super) fn make_safe_for_driver(&mut self) -> Result<()> {
        let tree = self.tree_in_use()?;
        let Some(survey) = tree.survey() else {
            return Ok(());
        };
        if !tree.volume().editing().writer()?.rules().dense {
            return Ok(());
        }
        if !accounts_for_everything(&survey.report) {
            if survey
                .report
                .counts()
                .any(|(problem, _)| problem == Problem::OverwriteAhead)
            {
                let advice = "do not let the original driver write to this volume until a full `inodium repair`";
                self.notes.push(format!(
                    "{advice}: making it safe now could destroy what is left of damaged files"
                ));
            }
            return Ok(());
        }
        let cleared_before = self.close_gaps()?;
        let tree = self.tree()?;
        self.apply(&tree, |draft| {
            clear_free_blocks(draft, &cleared_before);
            Ok(())
        })
    }

    /// Names the deleted files of `before` whose inode or bytes have gone to files in use since, apart from those
    /// whose inode is in `spared`.
    pub(super) fn note_overwritten(&mut self, before: &Tree, spared: &Runs) -> Result<()> {
        let after = self.tree_in_use()?;
        let (Some(old), Some(new)) = (before.survey(), after.survey()) else {
            return Ok(());
        };
        let geometry = &after.volume().summary().geometry;
        let taken = new.usage.blocks.without(&old.usage.blocks);
        for (handle, item) in deleted_files(before) {
            let id = item.node.id;
            if spared.contains(id.0) || item.content.stored_len() == 0 {
                continue;
            }
            let mut sources = item
                .content
                .extents
                .iter()
                .filter_map(|extent| extent.source());
            let loses_data =
                sources.any(|source| taken.count_within(geometry.blocks_under(source)) > 0);
            let loses_pointers = item
                .content
                .blocks_as(&[Role::Pointers])
                .any(|block| taken.contains(block));
            let loses_inode = new.graph.is_in_use(id) || after.volume().node(id).is_none();
            let loss = match (loses_inode, loses_data || loses_pointers) {
                (true, _) => "loses its inode, and can no longer be undeleted",
                (false, true) => "loses bytes, since some of its blocks are used again",
                (false, false) => continue,
            };
            self.notes.push(loss_note(before, handle, loss));
        }
        Ok(())
    }
}

/// Whether every inode and block is known to be in use or free. Otherwise, moving and clearing blocks could overwrite
/// lost data, or make a damaged file look whole.
fn accounts_for_everything(report: &Report) -> bool {
    report.counts().all(|(problem, _)| {
        problem.severity() == Severity::Note
            || matches!(
                problem,
                Problem::LinkCount | Problem::NameInvalid | Problem::NameDuplicate
            )
    })
}

fn deleted_files(tree: &Tree) -> impl Iterator<Item = (Handle, &Recoverable)> {
    let items = tree
        .deleted()
        .into_iter()
        .flat_map(|deleted| deleted.items());
    let with_handles = items
        .enumerate()
        .map(|(index, item)| (Handle::Deleted(index), item));
    with_handles.filter(|(_, item)| item.origin == Origin::Deleted)
}

fn loss_note(tree: &Tree, handle: Handle, loss: &str) -> String {
    format!(
        "the deleted file {} {loss}",
        tree.shown_path(handle).unwrap_or_default()
    )
}

/// `cleared_before` has the inodes of deleted files that have lost these bytes already, and need no second note.
fn clear_free_blocks(draft: &mut Draft, cleared_before: &Runs) {
    let tree = draft.tree;
    let geometry = &tree.volume().summary().geometry;
    let len = draft.rules.cleared_start;
    let is_uncleared = |&block: &u64| {
        let start = tree
            .volume()
            .image()
            .read_or_zeros(geometry.offset_of(block), len);
        start.iter().any(|&byte| byte != 0)
    };
    let uncleared: Runs = draft
        .survey
        .unowned_blocks(tree.volume())
        .iter()
        .flatten()
        .filter(is_uncleared)
        .collect();
    if uncleared.is_empty() {
        return;
    }

    let mut pointer_blocks = Runs::default();
    for (handle, item) in deleted_files(tree) {
        // The pointers of a doubtful file may be another file's data, and a record that looks live is read as one.
        let is_plainly_deleted = item.node.state == NodeState::Deleted || item.node.is_directory();
        if is_plainly_deleted && item.content.doubt.is_none() {
            item.content
                .blocks_as(&[Role::Pointers])
                .for_each(|block| pointer_blocks.insert_one(block));
        }
        let is_touched = item
            .content
            .block_runs
            .iter()
            .any(|held| uncleared.count_within(held.blocks.clone()) > 0);
        let has_bytes_in_blocks =
            item.content.stored_len() > 0 && item.content.blocks_as(&[Role::Data]).next().is_some();
        if is_touched && has_bytes_in_blocks && !cleared_before.contains(item.node.id.0) {
            let loss = format!("loses bytes, at least the first {len} of each block");
            draft.notes.push(loss_note(tree, handle, &loss));
        }
    }

    draft.because("clear the start of each free block, for the original driver");
    for block in uncleared.iter().flatten() {
        draft.clear_start(BlockId(block), pointer_blocks.contains(block));
    }
    draft.notes.push(format!(
        "the start of {} is cleared, or the original driver would take old data for pointers. \
         `inodium carve` gets deleted files out beforehand, and `inodium undo` brings the bytes back",
        text::counted(uncleared.count(), "free block")
    ));
}
