//! Chooses which members of an array to read, and says what follows from those that are missing.

use super::{Array, Geometry, Layout};
use crate::base::text;
use crate::stack::mapping::Mapping;
use crate::stack::{BlockDevice, Remarks};
use std::cmp::Reverse;

const STALE: &str = "its array needs a member that dropped out before the last writes";
const DIRTY: &str = "its array lacks a member and is out of sync, so rebuilt bytes may be wrong";

/// A device that has held a role in an array.
pub(in crate::stack) struct Candidate {
    /// What messages call it.
    pub name: String,
    pub role: u64,
    /// Its data area, as far as that has been written.
    pub data: BlockDevice,
    /// How many changes of the array's state it has seen.
    pub events: u64,
    /// Whether the array went on without it.
    pub is_stale: bool,
    /// Whether it was still being filled from the others.
    pub is_rebuilding: bool,
}

/// Makes an array of the best candidate for each role.
///
/// A stale member is used only if data would be lost without it, and then the array is in doubt.
/// `is_in_sync` says that copies and parity match the data, which a crash can undo.
pub(in crate::stack) fn assemble(
    geometry: Geometry,
    mut candidates: Vec<Candidate>,
    is_in_sync: bool,
    remarks: &mut Remarks,
) -> Result<BlockDevice, String> {
    candidates.retain(|candidate| candidate.role < geometry.width);
    candidates.sort_by_key(|one| (one.is_stale, one.is_rebuilding, Reverse(one.events)));
    let newest = candidates.iter().map(|one| one.events).max().unwrap_or(0);
    let mut members = vec![None; geometry.width as usize];
    let mut is_whole = vec![false; members.len()];
    let mut doubt = None;
    for candidate in candidates {
        let Candidate { name, events, .. } = &candidate;
        let role = candidate.role as usize;
        let is_taken = members[role].is_some();
        if candidate.is_stale {
            let mut stale = format!("{name} is stale");
            if *events < newest {
                stale += &format!(" (event count {events}, against {newest})");
            }
            if is_taken || geometry.survives_with(|member| is_whole[member]) {
                remarks.note(format!("{stale}, and is not used"));
                continue;
            }
            remarks.problem(format!(
                "{stale}, but is used, since too few others are left"
            ));
            doubt = Some(STALE);
        } else if is_taken {
            remarks.note(format!(
                "{name} has the role of another member, and is not used"
            ));
            continue;
        } else if candidate.is_rebuilding {
            let done = text::size(candidate.data.len());
            remarks.note(format!(
                "{name} was being rebuilt, so only {done} of it is used"
            ));
        }
        is_whole[role] = !candidate.is_rebuilding;
        members[role] = Some(candidate.data);
    }

    report_missing(&geometry, &is_whole, remarks);
    // A resync copies from the first member of a mirror, so that one is right by definition.
    let needs_redundancy = match geometry.layout {
        Layout::Striped => false,
        Layout::Mirror => !is_whole[0],
        _ => is_whole.contains(&false),
    };
    if !is_in_sync && needs_redundancy {
        remarks.problem("it is out of sync, as after a crash, and lacks a member");
        doubt = doubt.or(Some(DIRTY));
    } else if !is_in_sync && geometry.redundancy() > 0 {
        remarks.note("it is out of sync, as after a crash, so its redundancy is not used");
    }
    let array = Array {
        geometry,
        members,
        may_rebuild: is_in_sync || needs_redundancy,
    };
    let device = array.into_device().within_fan_out()?;
    Ok(match doubt {
        Some(why) => device.doubted(why),
        None => device,
    })
}

fn report_missing(geometry: &Geometry, is_whole: &[bool], remarks: &mut Remarks) {
    let present = is_whole.iter().filter(|&&is_whole| is_whole).count() as u64;
    let count = format!(
        "it is read from {present} of its {} members",
        geometry.width
    );
    if present == geometry.width {
        return;
    }
    if !geometry.survives_with(|member| is_whole[member]) {
        remarks.problem(format!("{count}, so data is missing; --with adds a member"));
    } else if let Layout::Parity { .. } = geometry.layout {
        remarks.note(format!("{count}, and the rest is rebuilt from parity"));
    } else {
        remarks.note(format!("{count}, which is enough for all its data"));
    }
}

/// Whether the candidates that are up to date hold all the data.
pub(in crate::stack) fn are_enough(geometry: &Geometry, candidates: &[Candidate]) -> bool {
    geometry.survives_with(|role| {
        let mut holders = candidates.iter().filter(|one| one.role == role as u64);
        holders.any(|one| !one.is_stale && !one.is_rebuilding)
    })
}
