//! Linear arrays and RAID 0, which use all of each member, however their sizes differ.
//!
//! No superblock records the sizes of the other members. So the layout is certain only as far as
//! the first member that is missing.

use super::{Member, Superblock};
use crate::base::Span;
use crate::image::GapCause;
use crate::stack::mapping::Mapping;
use crate::stack::raid::{Array, Geometry, Layout, MOST_MEMBERS};
use crate::stack::table::Table;
use crate::stack::{BlockDevice, LONGEST_DEVICE, Remarks, TOO_LONG};

const GUESSED_SIZE: &str = "its array lacks a member, whose size had to be guessed";
const GUESSED_LAYOUT: &str = "its RAID 0 has members of several sizes, and states no layout";

/// The two ways in which kernels have striped the zones after the first. See md(4), "RAID0".
const ORIGINAL_LAYOUT: u64 = 1;
const ALTERNATE_LAYOUT: u64 = 2;

/// One role of the array.
struct Slot {
    data: Option<BlockDevice>,
    len: u64,
}

pub(super) fn assemble(
    newest: &Superblock,
    members: &[&Member],
    remarks: &mut Remarks,
) -> Result<BlockDevice, String> {
    let width = newest.width;
    if !(1..=MOST_MEMBERS).contains(&width) {
        return Err(format!("an array cannot have {width} members"));
    }
    let usable_len = |member: &Member| {
        let len = member.superblock.data.len;
        len - len.checked_rem(newest.chunk_len).unwrap_or(0)
    };
    let smallest = members.iter().map(|member| usable_len(member)).min();
    let mut slots = Vec::new();
    for role in 0..width {
        let holders = (members.iter().rev()).filter(|one| one.superblock.role() == Some(role));
        let member = holders.max_by_key(|member| member.superblock.events);
        let len = member.map(|member| usable_len(member)).or(smallest);
        let len = len.unwrap_or(0);
        let data = member.map(|member| member.data(len));
        slots.push(Slot { data, len });
    }
    let present = slots.iter().filter(|slot| slot.data.is_some()).count() as u64;
    if present < width {
        remarks.problem(format!(
            "it is read from {present} of its {width} members, so data is missing; \
             --with adds a member"
        ));
    }
    let table = match newest.level {
        0 if present < width => striped(newest, &slots, remarks)?.doubted(GUESSED_SIZE),
        0 => striped(newest, &slots, remarks)?,
        _ => linear(&slots),
    };
    if table.len() > LONGEST_DEVICE {
        return Err(TOO_LONG.into());
    }
    table.into_device().within_fan_out()
}

fn linear(slots: &[Slot]) -> Table {
    let mut table = Table::default();
    for slot in slots {
        match &slot.data {
            Some(data) => table.push(data, Span::new(0, slot.len)),
            None => table.push_lost(slot.len, GapCause::MissingMember),
        }
    }
    let mut from_missing = slots.iter().skip_while(|slot| slot.data.is_some());
    if from_missing.any(|slot| slot.data.is_some()) {
        return table.doubted(GUESSED_SIZE);
    }
    table
}

/// The first zone is striped over all members, up to the end of the smallest. Each further zone is
/// striped over those that have space left.
fn striped(newest: &Superblock, slots: &[Slot], remarks: &mut Remarks) -> Result<Table, String> {
    let mut table = Table::default();
    let mut start = 0;
    let lens = || slots.iter().map(|slot| slot.len);
    while let Some(end) = lens().filter(|&len| len > start).min() {
        let zone = Span::between(start, end);
        let mut members: Vec<_> = (slots.iter().filter(|slot| slot.len > start))
            .map(|slot| slot.data.as_ref().map(|data| data.slice(zone)))
            .collect();
        let width = members.len() as u64;
        let geometry = Geometry::new(Layout::Striped, width, newest.chunk_len, zone.len)?;
        // The original layout picks the member by the chunk's number in the array, not in the zone.
        let shift = (table.len() / geometry.chunk_len % width) as usize;
        match newest.layout {
            _ if shift == 0 => {}
            Some(ORIGINAL_LAYOUT) => members.rotate_left(shift),
            Some(ALTERNATE_LAYOUT) => {}
            _ => {
                remarks.problem("it states no layout, and is read as Linux has since 3.14");
                table = table.doubted(GUESSED_LAYOUT);
            }
        }
        let device = Array::striped(members, geometry).into_device();
        table.push(&device, Span::new(0, device.len()));
        start = end;
    }
    Ok(table)
}
