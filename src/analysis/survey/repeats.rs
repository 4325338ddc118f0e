//! A work budget that stops a job when the same blocks are described again and again.
//!
//! A budget that grows with the volume's size is no guard against a sparse image, which can be
//! terabytes long and hold almost nothing. This one compares the work with itself instead. It
//! remembers the blocks of the nodes that it has seen. The cost of each further node is split in
//! proportion to its blocks: into fresh work on those met for the first time, and repeated work on
//! those met before. A sound volume has next to no repeated work, however large it is, and a few
//! cross-linked files add little. The job is stopped once the repeated work is several times the
//! fresh work.

use crate::base::RunTree;
use crate::model::{Content, Geometry, Node, Role, Volume};
use std::sync::{Mutex, PoisonError};

/// This much repeated work is always allowed.
const REPEATED_FLOOR: u64 = 1 << 21;
/// Each unit of fresh work allows this much repeated work on top.
const REPEATED_MULTIPLE: u64 = 4;
/// A directory's entries stay in memory, so every few bytes of it count as a unit of work.
const DIRECTORY_BYTES_PER_UNIT: u64 = 4;
/// A node that costs no more is not counted: reading its inode took about as long. This also keeps
/// most files from taking the lock.
const NEGLIGIBLE_WORK: u64 = 16;

/// The budget of one job. Threads may share it.
#[derive(Default)]
pub struct RepeatBudget(Mutex<Spent>);

#[derive(Default)]
struct Spent {
    blocks_seen: RunTree,
    fresh_work: u64,
    repeated_work: u64,
}

impl RepeatBudget {
    /// Counts a node that has been mapped, and says whether the job is still within the budget.
    pub fn allows(&self, volume: &dyn Volume, node: &Node, content: &Content) -> bool {
        let work = work_for(node, content, &volume.summary().geometry);
        if work <= NEGLIGIBLE_WORK {
            return true;
        }
        let mut spent = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let mut all_blocks = 0;
        let mut fresh_blocks = 0;
        for run in &content.block_runs {
            if may_be_shared(volume, node, run.role) {
                continue;
            }
            all_blocks += u128::from(run.blocks.end - run.blocks.start);
            spent
                .blocks_seen
                .insert_and_visit_new(run.blocks.clone(), |fresh| {
                    fresh_blocks += u128::from(fresh.end - fresh.start);
                });
        }
        let fresh_work = match (u128::from(work) * fresh_blocks).checked_div(all_blocks) {
            Some(share) => share as u64,
            None => work,
        };
        spent.fresh_work = spent.fresh_work.saturating_add(fresh_work);
        spent.repeated_work = spent.repeated_work.saturating_add(work - fresh_work);

        let earned = spent.fresh_work.saturating_mul(REPEATED_MULTIPLE);
        spent.repeated_work <= earned.saturating_add(REPEATED_FLOOR)
    }
}

/// The cost of mapping a node, and for a directory of keeping its entries too.
fn work_for(node: &Node, content: &Content, geometry: &Geometry) -> u64 {
    let mut work = content.cost(geometry);
    if !node.is_directory() {
        return work;
    }
    work = work.saturating_add(content.stored_len() / DIRECTORY_BYTES_PER_UNIT);
    // In some formats an entry is a mere pointer, so each byte of pointers is a unit.
    for run in &content.block_runs {
        if run.role == Role::Pointers {
            work = work.saturating_add(geometry.run_span(run.blocks.clone()).len);
        }
    }
    work
}

/// Whether a sound volume may give the blocks that `node` holds in this role to other nodes too.
fn may_be_shared(volume: &dyn Volume, node: &Node, role: Role) -> bool {
    match role {
        Role::Data => volume.checks().files_may_share_data() && !node.is_directory(),
        Role::Attributes | Role::Record => true,
        Role::Spare | Role::Pointers | Role::Stream => false,
    }
}
