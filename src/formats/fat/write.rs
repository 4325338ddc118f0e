//! Writes FAT's slots, and keeps its boot sector and its free count right.
//!
//! Any name that is not an 8.3 name in capitals gets a long name, as it does in Linux. Windows
//! would set the lower-case flags instead, and the name would then lose a letter when it is
//! deleted.

use super::aliases::{self, Aliases, ShortName};
use super::boot;
use super::fields::{DELETED, ESCAPED_E5, LAST_OF_NAME, attribute, bpb, case, long, short};
use super::infer::starts_a_fat;
use super::slots::{self, DOT, DOT_DOT, SHORT_NAME_LEN};
use super::volume::Fat;
use crate::base::{Result, Time};
use crate::formats::fat_family::times::DosTime;
use crate::formats::fat_family::write::{Encoder, EntryChange, NewName, Outcome, TableEditor};
use crate::formats::fat_family::{Dialect, RAW_LEN, SLOT_LEN, names};
use crate::image::Canvas;
use crate::model::{Closing, Space, Times};
use jiff::tz::TimeZone;
use std::collections::HashSet;

const UNITS_PER_LONG_SLOT: usize = 13;
/// Fills a long slot after the zero that ends the name.
const PADDING: u16 = 0xffff;
/// The attribute that drivers give a new file, to say that it has no backup yet.
const ARCHIVE: u64 = 0x20;

pub struct FatEncoder<'a>(pub &'a Fat);

impl FatEncoder<'_> {
    fn put_cluster(&self, slot: &mut [u8], cluster: u64) {
        short::CLUSTER.put(slot, cluster & 0xffff);
        if self.0.geometry.is_fat32() {
            short::CLUSTER_HIGH.put(slot, cluster >> 16);
        }
    }

    fn zone(&self) -> Option<&TimeZone> {
        self.0.slots.locale.zone.as_ref()
    }
}

impl Encoder for FatEncoder<'_> {
    const LARGEST_FILE: u64 = u32::MAX as u64;
    /// See "Other Notes Relating to FAT Directories".
    const MOST_SLOTS: usize = 1 << 16;
    const HAS_BITMAP: bool = false;

    fn is_free(slot: &[u8]) -> bool {
        slot[0] == DELETED
    }

    fn mark_free(slot: &mut [u8]) {
        slot[0] = DELETED;
    }

    fn may_stay(&self, slot: &[u8], _previous: Option<u8>, _is_in_root: bool) -> bool {
        slots::is_label(slot) && !slots::is_false_label(slot) && !slots::is_dot(slot)
    }

    /// A file with no long name keeps its 8.3 name, since it has no other.
    fn clashing(&self, sets: &[&[u8]]) -> Vec<usize> {
        let has_long_name = |set: &[u8]| set.len() > SLOT_LEN;
        let short_only = sets.iter().filter(|set| !has_long_name(set));
        let mut taken: HashSet<_> = short_only.map(|set| short_name_of(set)).collect();
        (0..sets.len())
            .filter(|&index| has_long_name(sets[index]))
            .filter(|&index| !taken.insert(short_name_of(sets[index])))
            .collect()
    }

    fn new_sets(&self, kept: &[&[u8]], names: &[NewName]) -> Vec<Vec<u8>> {
        let mut aliases = Aliases::default();
        for set in kept {
            aliases.claim(short_name_of(set));
        }
        // These come first, so that no numbered alias is another file's whole name.
        let exact: Vec<_> = names
            .iter()
            .map(|new| aliases::exact(new.name).filter(|&name| aliases.claim(name)))
            .collect();
        let mut sets = Vec::with_capacity(names.len());
        for (new, exact) in names.iter().zip(exact) {
            let alias = exact.unwrap_or_else(|| aliases.numbered(new.name));
            let mut set = Vec::new();
            if exact.is_none() || new.name.iter().any(u8::is_ascii_lowercase) {
                set = long_slots(new.name, slots::name_checksum(&alias));
            }
            let mut main = main_slot_of(&new.old_set);
            short::NAME.put_bytes(&mut main, &alias);
            short::CASE.put(&mut main, 0);
            set.extend(main);
            sets.push(set);
        }
        sets
    }

    fn update(&self, set: &mut [u8], change: &EntryChange) {
        let (long_slots, main) = set.split_at_mut(set.len() - SLOT_LEN);
        if change.is_new && change.is_directory {
            short::ATTRIBUTES.put(main, attribute::DIRECTORY);
        } else if change.is_new {
            short::ATTRIBUTES.put(main, ARCHIVE);
        }
        if let Some(place) = change.place {
            self.put_cluster(main, place.first_cluster);
            short::SIZE.put(main, if change.is_directory { 0 } else { place.size });
        }
        put_times(main, change.times, self.zone());
        if change.is_repair {
            let name = &mut main[..SHORT_NAME_LEN];
            mend_short_name(name);
            for slot in long_slots.chunks_exact_mut(SLOT_LEN) {
                long::CHECKSUM.put(slot, slots::name_checksum(name).into());
                long::TYPE.put(slot, 0);
                long::CLUSTER.put(slot, 0);
            }
            if long_slots.is_empty() {
                short::CASE.put(main, short::CASE.get(main) & !case::NO_SHORT_NAME);
            }
        }
    }

    fn write_dots(&self, slots: &mut [u8], own: u64, parent: Option<u64>, created: Time) {
        let dots = [(DOT, Some(own)), (DOT_DOT, parent)];
        for (slot, (name, cluster)) in slots.chunks_exact_mut(SLOT_LEN).zip(dots) {
            if short::NAME.bytes(slot) != name || !self.0.slots.fields(slot).is_directory {
                slot.fill(0);
                short::NAME.put_bytes(slot, name);
                short::ATTRIBUTES.put(slot, attribute::DIRECTORY);
                put_times(slot, Times::all(created), self.zone());
            }
            if let Some(cluster) = cluster {
                self.put_cluster(slot, cluster);
            }
        }
    }

    /// A root that has lost its label gets it back from the boot sector.
    fn restore_root_slots(
        &mut self,
        _space: &mut dyn Space,
        _canvas: &mut dyn Canvas,
    ) -> Result<Vec<u8>> {
        let label = self.0.label_to_restore();
        Ok(label.map_or(Vec::new(), |label| label_slot(label, Time::now()).to_vec()))
    }

    /// Entry 0 holds the media byte, and entry 1 an end mark with the flags of a clean volume.
    fn link_own_entries(&self, closing: Closing, table: &mut TableEditor, canvas: &dyn Canvas) {
        let fat = self.0;
        let mut copies = fat.files.heap.tables.iter();
        let are_sound = copies.all(|copy| starts_a_fat(&canvas.read(copy.span().start, 4)));
        if closing.is_repair && !are_sound {
            let media = match bpb::MEDIA.get(&fat.boot) {
                stated @ (0xf0 | 0xf8..) => stated,
                _ => boot::media_in_fats(fat),
            };
            let ones = fat.geometry.width.mask();
            table.set(0, ones & !0xff | media, canvas);
            table.set(1, ones, canvas);
        }
    }

    fn close(&self, outcome: &Outcome, canvas: &mut dyn Canvas) -> Result<()> {
        boot::close(self.0, outcome, canvas)
    }
}

/// The root's slot for a label of 11 bytes.
pub fn label_slot(label: &[u8], now: Time) -> [u8; SLOT_LEN] {
    let mut slot = [0; SLOT_LEN];
    short::NAME.put_bytes(&mut slot, label);
    short::ATTRIBUTES.put(&mut slot, attribute::VOLUME_LABEL);
    put_times(&mut slot, Times::all(now), None);
    slot
}

fn put_times(slot: &mut [u8], times: Times, zone: Option<&TimeZone>) {
    let stored = |time: Option<Time>| time.map(|time| DosTime::local(time, zone));
    if let Some(modified) = stored(times.modified) {
        short::MODIFIED.put(slot, modified.stamp.into());
    }
    if let Some(accessed) = stored(times.accessed) {
        short::ACCESSED.put(slot, (accessed.stamp >> 16).into());
    }
    if let Some(created) = stored(times.created) {
        short::CREATED.put(slot, created.stamp.into());
        short::CREATED_10MS.put(slot, created.hundredths.into());
    }
}

/// The short entry of [`NewName::old_set`], or zeros if there is none.
fn main_slot_of(set: &[u8]) -> [u8; SLOT_LEN] {
    // The fields of a deleted file are its short entry, padded with a blank slot.
    let is_padded = set.len() == RAW_LEN && set[SLOT_LEN] == 0;
    let main = if is_padded {
        set.first_chunk()
    } else {
        set.last_chunk()
    };
    main.copied().unwrap_or_default()
}

fn short_name_of(set: &[u8]) -> ShortName {
    let main = main_slot_of(set);
    std::array::from_fn(|index| main[index])
}

fn mend_short_name(name: &mut [u8]) {
    for (index, byte) in name.iter_mut().enumerate() {
        let is_valid = match (index, *byte) {
            (0, ESCAPED_E5) => true,
            (0, b' ') => false,
            (_, other) => slots::is_short_name_byte(other),
        };
        if !is_valid {
            *byte = b'_';
        }
    }
}

/// The slots of a long name, in stored order.
fn long_slots(name: &[u8], checksum: u8) -> Vec<u8> {
    let mut units = names::units_to_store(name);
    if !units.len().is_multiple_of(UNITS_PER_LONG_SLOT) {
        units.push(0);
    }
    let count = units.len().div_ceil(UNITS_PER_LONG_SLOT);
    units.resize(count * UNITS_PER_LONG_SLOT, PADDING);

    let mut slots = Vec::with_capacity((count + 1) * SLOT_LEN);
    for (index, part) in units.chunks(UNITS_PER_LONG_SLOT).enumerate().rev() {
        let mut slot = [0; SLOT_LEN];
        let last_mark = if index + 1 == count { LAST_OF_NAME } else { 0 };
        long::ORDER.put(&mut slot, (index as u64 + 1) | last_mark);
        long::ATTRIBUTES.put(&mut slot, attribute::LONG_NAME);
        long::CHECKSUM.put(&mut slot, checksum.into());
        let bytes = names::bytes_of(part);
        let mut rest = bytes.as_slice();
        for field in [long::NAME1, long::NAME2, long::NAME3] {
            field.put_bytes(&mut slot, rest);
            rest = &rest[field.end() - field.offset..];
        }
        slots.extend(slot);
    }
    slots
}
