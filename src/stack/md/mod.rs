//! Linux software RAID, which mdadm makes.
//!
//! Every member has a superblock that describes the whole array. The one with the highest event
//! count is believed, and the others are judged by it. See the manual page md(4).

mod fields;
mod signatures;
mod superblock;
mod unprotected;

pub use signatures::SIGNATURES;
pub use superblock::Superblock;

use super::mapping::Mapping;
use super::raid::{self, Candidate, Geometry, Layout};
use super::table::Table;
use super::{BlockDevice, Headers, Remarks};
use crate::base::Span;
use crate::image::{GapCause, Image};
use crate::model::{Region, RegionKind};
use crate::record::Record;

/// The layer's id.
pub const ID: &str = "md";

const SUPERBLOCK: &str = "md superblock";
const BAD_CHECKSUM: &str = "the superblock of a member of its array fails its checksum";
const JOURNAL: &str = "its array has a write journal, which may hold newer data and is not read";

/// A device with a superblock.
pub struct Member {
    /// What messages call it.
    pub name: String,
    pub device: BlockDevice,
    pub superblock: Superblock,
}

impl Member {
    /// Its superblock and its data area as a volume. `is_mapped` says that an array shows the data.
    pub fn headers(&self, is_mapped: bool) -> Headers {
        let superblock = &self.superblock;
        let mut remarks = Remarks::default();
        if !superblock.is_checksum_right {
            remarks.problem("the md superblock fails its checksum");
        }
        let mut headers = Headers::new(ID, self.device.image(), decode, &remarks);
        headers.summary.label.clone_from(&superblock.name);
        headers.summary.uuid = Some(superblock.uuid_text());
        headers.summary.evidence.push(format!(
            "a superblock of metadata {} at {:#x}",
            superblock.version, superblock.span.start
        ));
        headers.add(Region::new(SUPERBLOCK, RegionKind::Header, superblock.span));
        if is_mapped {
            headers.add_mapped("array data", superblock.data);
        }
        headers
    }

    /// Such as `raid5 member 2 of 4, event count 17`.
    pub fn describe(&self) -> String {
        let superblock = &self.superblock;
        let role = match superblock.role() {
            Some(role) => format!("member {} of {}", role + 1, superblock.width),
            None => "spare".into(),
        };
        let level = superblock.level_text();
        format!("{level} {role}, event count {}", superblock.events)
    }

    /// The first `len` bytes of its data area, without its bad blocks.
    fn data(&self, len: u64) -> BlockDevice {
        let superblock = &self.superblock;
        let len = len.min(superblock.rebuilt_len.unwrap_or(u64::MAX));
        let area = Span::new(superblock.data.start, len.min(superblock.data.len));
        if superblock.bad_blocks.is_empty() {
            return self.device.slice(area);
        }
        let mut table = Table::default();
        let mut next = area.start;
        for listed in &superblock.bad_blocks {
            if let Some(bad) = listed.intersection(Span::between(next, area.end())) {
                table.push(&self.device, Span::between(next, bad.start));
                table.push_lost(bad.len, GapCause::ReadError);
                next = bad.end();
            }
        }
        table.push(&self.device, Span::between(next, area.end()));
        table.into_device()
    }
}

fn decode(image: &Image, region: &Region) -> Option<Record> {
    (region.name == SUPERBLOCK).then(|| superblock::record(image, region.span))
}

/// The superblock that speaks for the array. `members` is not empty.
pub fn newest<'a>(members: &[&'a Member]) -> &'a Superblock {
    let superblocks = members.iter().rev().map(|member| &member.superblock);
    superblocks
        .max_by_key(|one| (one.is_checksum_right, one.events, one.role().is_some()))
        .expect("an array has a member")
}

/// Whether every role of the array has a member, so that there is no need to wait for more.
pub fn is_complete(members: &[&Member]) -> bool {
    let is_filled = |role| (members.iter()).any(|member| member.superblock.role() == Some(role));
    (0..newest(members).width).all(is_filled)
}

/// Makes the array of `members`, which share its UUID. The error is a clause that says why it
/// cannot be read at all.
pub fn assemble(members: &[&Member], remarks: &mut Remarks) -> Result<BlockDevice, String> {
    let newest = newest(members);
    if newest.is_reshaping {
        return Err("a reshape is in progress, so it has two layouts; \
                    let mdadm finish that on a copy"
            .into());
    }
    if newest.unknown_features != 0 {
        let features = newest.unknown_features;
        return Err(format!("inodium does not know its features {features:#x}"));
    }
    if members.iter().all(|one| one.superblock.role().is_none()) {
        return Err("only spare members were given; --with adds a member".into());
    }
    let mut doubt = newest.has_journal.then_some(JOURNAL);
    if newest.has_journal {
        remarks.problem("it has a write journal, which inodium does not read");
    }
    let (trusted, damaged): (Vec<_>, Vec<_>) =
        (members.iter().copied()).partition(|member| member.superblock.is_checksum_right);
    for Member { name, .. } in &damaged {
        remarks.problem(format!("the superblock of {name} fails its checksum"));
    }
    let mut device = if let -1 | 0 = newest.level {
        if !damaged.is_empty() {
            doubt = Some(BAD_CHECKSUM);
        }
        unprotected::assemble(newest, members, remarks)?
    } else {
        let layout = Layout::of(newest.level, newest.layout.unwrap_or(0))?;
        let geometry = Geometry::new(layout, newest.width, newest.chunk_len, newest.member_len)?;
        let mut candidates = candidates_among(&trusted, newest, remarks);
        if !damaged.is_empty() && !raid::are_enough(&geometry, &candidates) {
            candidates = candidates_among(members, newest, remarks);
            doubt = Some(BAD_CHECKSUM);
        }
        raid::assemble(geometry, candidates, newest.is_in_sync, remarks)?
    };
    if let Some(why) = doubt {
        device = device.doubted(why);
    }
    Ok(device)
}

fn candidates_among(
    members: &[&Member],
    newest: &Superblock,
    remarks: &mut Remarks,
) -> Vec<Candidate> {
    let mut candidates = Vec::new();
    for member in members {
        let own = &member.superblock;
        let Some(role) = own.role() else {
            continue;
        };
        let shape = |one: &Superblock| (one.level, one.layout, one.chunk_len, one.width);
        // A mirror holds the same bytes however many members it has.
        let are_mirrors = own.level == 1 && newest.level == 1;
        if own.is_reshaping || (shape(own) != shape(newest) && !are_mirrors) {
            let name = &member.name;
            remarks.note(format!("{name} is from before a reshape, and is not used"));
            continue;
        }
        // The superblocks are written one after another, so a crash can leave one a step behind.
        let is_behind = own.events.saturating_add(1) < newest.events;
        let was_dropped = newest.roles.get(own.number) != Some(&Some(role));
        candidates.push(Candidate {
            name: member.name.clone(),
            role,
            data: member.data(newest.member_len),
            events: own.events,
            is_stale: is_behind || was_dropped,
            is_rebuilding: own.rebuilt_len.is_some_and(|len| len < newest.member_len),
        });
    }
    candidates
}
