//! Names the files that were in doubt before a repair, and pass for sound after it.
//!
//! A repair removes the evidence of damage, such as a checksum that fails. It cannot make a file's
//! bytes any more certain, so its notes are then the only record of which files to look over.

use super::RepairState;
use crate::analysis::{Handle, Integrity, Status, Tree};
use crate::base::Result;
use crate::edit::Workbench;
use crate::model::{NodeId, NodeState};

impl Workbench<'_> {
    /// `before` is the volume without the repair. Its format must never renumber a node.
    pub(super) fn note_doubted_files(
        &mut self,
        before: &Tree,
        state: &mut RepairState,
    ) -> Result<()> {
        let after = self.tree_in_use()?;
        let Some(survey) = before.survey() else {
            return Ok(());
        };
        for id in survey.usage.nodes.iter().flatten().map(NodeId) {
            self.progress.advance(0)?;
            let Some(doubted) = doubt_about(before, id) else {
                continue;
            };
            if doubt_about(&after, id).is_none() {
                let status = doubted.status.word();
                let why = doubted.explanation();
                let note = || {
                    format!(
                        "{}: look it over, it was {status}: {why}",
                        after.describe(id)
                    )
                };
                state.add_note(&mut self.notes, note);
            }
        }
        Ok(())
    }
}

/// The integrity of a file or a directory, unless it is complete.
fn doubt_about(tree: &Tree, id: NodeId) -> Option<Integrity> {
    let handle = Handle::Node(id);
    let node = tree.node(handle)?;
    if node.state == NodeState::Reserved {
        return None;
    }
    let integrity = tree.integrity(handle, &node, &tree.content(handle, &node));
    (integrity.status != Status::Complete).then_some(integrity)
}
