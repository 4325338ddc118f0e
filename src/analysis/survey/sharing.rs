//! Compares the blocks that several files hold with the volume's own account of them.
//!
//! A volume with reflinks counts the holders of each shared block. Sharing that it counts is no
//! damage, and any other is a cross-link, as it would be on any volume.

use super::Owners;
use crate::base::{Runs, text};
use crate::model::{Problem, Report, Scope, SharedRun, Volume};
use std::collections::BTreeMap;

pub fn check(volume: &dyn Volume, owners: &Owners, report: &mut Report) {
    let Some(stated) = volume.allocation().shared_blocks() else {
        return;
    };
    let geometry = &volume.summary().geometry;
    let actual = count_holders(owners);
    let blocks_of =
        |runs: &[SharedRun]| -> Runs { runs.iter().map(|run| run.blocks.clone()).collect() };
    let uncounted = blocks_of(&actual).without(&blocks_of(stated));
    for run in uncounted.without(owners.shared()).iter() {
        let span = geometry.run_span(run.clone());
        report.add_scoped(Scope::Bytes(span), Problem::BlockShared, span, || {
            let blocks = text::numbered(geometry.block_word, &run);
            format!("{blocks} held more than once, and not counted as shared")
        });
    }
    for run in stated {
        let index = actual.partition_point(|other| other.blocks.end <= run.blocks.start);
        let is_right = actual.get(index).is_some_and(|other| {
            other.holders == run.holders
                && other.blocks.start <= run.blocks.start
                && run.blocks.end <= other.blocks.end
        });
        if !is_right {
            let span = geometry.run_span(run.blocks.clone());
            report.add_scoped(Scope::NoFile, Problem::CountWrong, span, || {
                let blocks = text::numbered(geometry.block_word, &run.blocks);
                format!("{blocks} wrongly counted as held {} times", run.holders)
            });
        }
    }
}

/// The longest runs of blocks that have the same number of claims, where that is more than one.
fn count_holders(owners: &Owners) -> Vec<SharedRun> {
    // How the number of claims changes at each block, for those that overlap another.
    let mut steps = BTreeMap::<u64, i64>::new();
    let mut claims = owners.claims_in(0..u64::MAX).peekable();
    let mut claimed_up_to = 0;
    while let Some(claim) = claims.next() {
        let blocks = &claim.blocks;
        let meets_next = claims
            .peek()
            .is_some_and(|next| next.blocks.start < blocks.end);
        if meets_next || blocks.start < claimed_up_to {
            *steps.entry(blocks.start).or_default() += 1;
            *steps.entry(blocks.end).or_default() -= 1;
        }
        claimed_up_to = claimed_up_to.max(blocks.end);
    }
    let mut shared = Vec::new();
    let mut start = 0;
    let mut holders = 0_i64;
    for (block, step) in steps.into_iter().filter(|&(_, step)| step != 0) {
        if holders > 1 {
            shared.push(SharedRun {
                blocks: start..block,
                holders: holders.cast_unsigned(),
            });
        }
        start = block;
        holders += step;
    }
    shared
}
