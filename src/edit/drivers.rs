//! Leaves a changed volume safe for its format's original driver to write to.
//!
//! Some drivers assume more than their specification says. The CFS driver overwrites files if used
//! numbers have gaps (see [`super::gaps`]), and takes a free block without clearing it, so that old
//! data passes for pointers. Both were observed; see docs/formats/cfs.md.
//!
//! Meeting these needs can cost deleted files bytes. Files in use outrank deleted ones, so it is
//! done all the same, and each deleted file that loses something is named in a note.

use super::draft::Draft;
use super::{Workbench, deleted_items};
use crate::analysis::{Handle, Origin, Recoverable, Tree};
use crate::base::{Result, Runs, text};
use crate::model::{BlockId, Content, Geometry, NodeState, Problem, Report, Role, Severity};

/// Further warnings are only counted. `check` lists them all.
const MAX_WARNINGS: usize = 5;

/// Whether a kind of finding says that the original driver is not safe on the volume.
pub(super) fn concerns_the_driver(problem: Problem) -> bool {
    matches!(problem, Problem::DriverLimit | Problem::OverwriteAhead)
}

/// The first few warnings, and a count of the rest.
pub(super) fn abridged(warnings: impl Iterator<Item = String>) -> Vec<String> {
    let mut warnings: Vec<_> = warnings.collect();
    if warnings.len() > MAX_WARNINGS {
        let rest = warnings.len() - MAX_WARNINGS;
        warnings.truncate(MAX_WARNINGS);
        warnings.push(format!(
            "and {rest} more, which `inodium check --verbose` lists"
        ));
    }
    warnings
}

/// What the original driver cannot handle in a surveyed volume. Already escaped.
pub fn warnings(tree: &Tree) -> Vec<String> {
    let Some(survey) = tree.survey() else {
        return Vec::new();
    };
    let findings = survey.report.findings().iter();
    let relevant = findings.filter(|finding| concerns_the_driver(finding.problem));
    abridged(relevant.map(|finding| tree.explain(finding)))
}

impl Workbench<'_> {
    /// The last step of every operation: closes the gaps in used numbers and clears the start of
    /// each free block, if the format's driver needs that.
    pub(super) fn make_safe_for_driver(&mut self) -> Result<()> {
        let tree = self.tree_in_use()?;
        let Some(survey) = tree.survey() else {
            return Ok(());
        };
        if !tree.volume().editing().writer()?.rules().dense {
            return Ok(());
        }
        if !accounts_for_everything(&survey.report) {
            let mut counts = survey.report.counts();
            if counts.any(|(problem, _)| problem == Problem::OverwriteAhead) {
                let note = "do not let the original driver write to this volume until a full \
                            `inodium repair`: making it safe now could destroy what is left of \
                            damaged files";
                self.notes.push(note.into());
            }
            return Ok(());
        }
        let already_cleared = self.close_gaps()?;
        let tree = self.tree()?;
        self.apply(&tree, |draft| {
            clear_free_blocks(draft, &already_cleared);
            Ok(())
        })
    }

    /// Names each deleted file of `before` whose inode or blocks have gone to a file in use since.
    ///
    /// `moved` has the old inodes of those that were copied elsewhere, and so have lost nothing.
    pub(super) fn note_overwritten(&mut self, before: &Tree, moved: &Runs) -> Result<()> {
        let after = self.tree_in_use()?;
        let Some(old) = before.survey() else {
            return Ok(());
        };
        let Some(new) = after.survey() else {
            return Ok(());
        };
        let geometry = &after.volume().summary().geometry;
        let newly_used = new.usage.blocks.without(&old.usage.blocks);
        for (handle, file) in deleted_files(before) {
            let id = file.node.id;
            if moved.contains(id.0) || file.content.stored_len() == 0 {
                continue;
            }
            // In a format without inodes, a deleted file's number never led to a node.
            let is_wiped = before.volume().node(id).is_some() && after.volume().node(id).is_none();
            let loss = if new.graph.is_in_use(id) || is_wiped {
                "loses its inode, and can no longer be undeleted"
            } else if depends_on(&file.content, &newly_used, geometry) {
                "loses bytes, since some of its blocks are used again"
            } else {
                continue;
            };
            self.notes.push(loss_note(before, handle, loss));
        }
        Ok(())
    }
}

/// Whether any of `blocks` holds pointers of this content, or bytes of it that can still be read.
fn depends_on(content: &Content, blocks: &Runs, geometry: &Geometry) -> bool {
    let mut sources = content.extents.iter().filter_map(|extent| extent.source());
    let mut pointers = content.blocks_as(&[Role::Pointers]);
    sources.any(|source| blocks.count_within(geometry.blocks_under(source)) > 0)
        || pointers.any(|block| blocks.contains(block))
}

/// Whether every inode and block is known to be in use or free. Otherwise, moving and clearing
/// blocks could overwrite lost data, or make a damaged file look whole.
fn accounts_for_everything(report: &Report) -> bool {
    report.counts().all(|(problem, _)| {
        let is_only_about_names = matches!(
            problem,
            Problem::LinkCount | Problem::NameInvalid | Problem::NameDuplicate
        );
        is_only_about_names || problem.severity() == Severity::Note
    })
}

/// The deleted files that still have their inode.
fn deleted_files(tree: &Tree) -> impl Iterator<Item = (Handle, &Recoverable)> {
    deleted_items(tree)
        .iter()
        .enumerate()
        .filter(|(_, item)| item.origin == Origin::Deleted)
        .map(|(index, item)| (Handle::Deleted(index), item))
}

fn loss_note(tree: &Tree, handle: Handle, loss: &str) -> String {
    let path = tree.shown_path(handle).unwrap_or_default();
    format!("the deleted file {path} {loss}")
}

/// Clears the start of every free block, and says which deleted files lose bytes by it.
///
/// `already_cleared` has the inodes of those that lost these bytes before, and need no second note.
fn clear_free_blocks(draft: &mut Draft, already_cleared: &Runs) {
    let tree = draft.tree;
    let uncleared = uncleared_free_blocks(draft);
    if uncleared.is_empty() {
        return;
    }

    for (handle, file) in deleted_files(tree) {
        let content = &file.content;
        let mut runs = content.block_runs.iter();
        let is_touched = runs.any(|run| uncleared.count_within(run.blocks.clone()) > 0);
        let has_bytes_in_blocks =
            content.stored_len() > 0 && content.blocks_as(&[Role::Data]).next().is_some();
        if is_touched && has_bytes_in_blocks && !already_cleared.contains(file.node.id.0) {
            let len = draft.rules.cleared_start;
            let loss = format!("loses bytes, at least the first {len} of each block");
            draft.notes.push(loss_note(tree, handle, &loss));
        }
    }

    let pointer_blocks = pointer_blocks_of_deleted_files(tree);
    draft.because("clear the start of each free block, for the original driver");
    for block in uncleared.iter().flatten() {
        draft.clear_start(BlockId(block), pointer_blocks.contains(block));
    }
    let count = text::counted(uncleared.count(), "free block");
    draft.notes.push(format!(
        "the start of {count} is cleared, or the original driver would take old data for \
         pointers. `inodium carve` gets deleted files out beforehand, and `inodium undo` brings \
         the bytes back"
    ));
}

/// The free blocks that do not start with the zeros that the driver needs.
fn uncleared_free_blocks(draft: &Draft) -> Runs {
    let volume = draft.tree.volume();
    let is_uncleared = |&block: &u64| {
        let offset = draft.geometry().offset_of(block);
        let start = volume
            .image()
            .read_or_zeros(offset, draft.rules.cleared_start);
        start.iter().any(|&byte| byte != 0)
    };
    let free = draft.survey.unowned_blocks(volume);
    free.iter().flatten().filter(is_uncleared).collect()
}

/// The blocks that surely list a deleted file's data or children.
fn pointer_blocks_of_deleted_files(tree: &Tree) -> Runs {
    let mut blocks = Runs::default();
    for (_, file) in deleted_files(tree) {
        // The pointers of a doubtful file may be another file's data by now. A file whose inode
        // still looks live is read as a live one, so its pointers must not be rearranged either.
        let is_plainly_deleted = file.node.state == NodeState::Deleted || file.node.is_directory();
        if is_plainly_deleted && file.content.doubt.is_none() {
            for block in file.content.blocks_as(&[Role::Pointers]) {
                blocks.insert_one(block);
            }
        }
    }
    blocks
}
