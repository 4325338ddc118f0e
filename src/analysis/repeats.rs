//! Bounds the work on blocks that are described again and again, whatever size the volume claims to have.

use crate::base::RunTree;
use crate::model::{Content, Node, Role, Volume};
use std::sync::{Mutex, PoisonError};

/// How much work may go into blocks that were met before: this floor, and a multiple of all other work.
const REPEATED_FLOOR: u64 = 1 << 21;
const REPEATED_MULTIPLE: u64 = 4;
/// A directory's entries are kept, so its bytes weigh much. Where an entry is a mere pointer, each byte is a unit.
const DIRECTORY_BYTES_PER_UNIT: u64 = 4;
/// A node that costs no more than this is paid for by its own record.
const TRIFLE: u64 = 16;

#[derive(Default)]
pub struct Repeats(Mutex<Account>);

#[derive(Default)]
struct Account {
    met: RunTree,
    fresh: u64,
    repeated: u64,
}

impl Repeats {
    /// Counts a node that has been mapped, and says whether the work is still within the limit.
    pub fn allow(&self, volume: &dyn Volume, node: &Node, content: &Content) -> bool {
        let summary = volume.summary();
        let entries = || {
            let lists = content
                .block_runs
                .iter()
                .filter(|held| held.role == Role::Pointers);
            let pointer_bytes =
                lists.map(|held| summary.geometry.run_span(held.blocks.clone()).len);
            pointer_bytes.fold(
                content.stored_len() / DIRECTORY_BYTES_PER_UNIT,
                u64::saturating_add,
            )
        };
        let work = content
            .cost(&summary.geometry)
            .saturating_add(if node.is_directory() { entries() } else { 0 });
        if work <= TRIFLE {
            return true;
        }
        let may_be_shared = |role| match role {
            Role::Data => volume.checks().files_may_share_data() && !node.is_directory(),
            Role::Attributes | Role::Record => true,
            Role::Spare | Role::Pointers => false,
        };
        let mut account = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let (mut all, mut fresh) = (0, 0);
        for held in content
            .block_runs
            .iter()
            .filter(|held| !may_be_shared(held.role))
        {
            all += u128::from(held.blocks.end - held.blocks.start);
            account.met.take(held.blocks.clone(), |run| {
                fresh += u128::from(run.end - run.start)
            });
        }
        let fresh = (u128::from(work) * fresh)
            .checked_div(all)
            .map_or(work, |share| share as u64);
        account.fresh = account.fresh.saturating_add(fresh);
        account.repeated = account.repeated.saturating_add(work - fresh);
        account.repeated
            <= account
                .fresh
                .saturating_mul(REPEATED_MULTIPLE)
                .saturating_add(REPEATED_FLOOR)
    }
}
