//! Reads exFAT's directory slots. A file is a set of them: a File entry, a Stream Extension, and a
//! File Name entry for every 15 units of its name, under one checksum. See sections 6 and 7.
//!
//! Deleting only clears the top bit of each slot's type. So a deleted file keeps its whole name,
//! and its checksum still tells whether all of the set is its own.

use super::fields::{
    ATTRIBUTE_DIRECTORY, NO_FAT_CHAIN, UNITS_PER_NAME_SLOT, allocation, entry_type, file, name,
    name_hash, set_checksum, stream,
};
use super::structures::Structures;
use crate::base::Runs;
use crate::formats::Locale;
use crate::formats::fat_family::times::DosTime;
use crate::formats::fat_family::{
    Dialect, FileFields, Heap, Item, Look, RAW_LEN, SLOT_LEN, StoredFile, names,
};
use crate::model::{Problem, Times};
use crate::record::Field;

/// A Stream Extension and 17 names. Vendors may add more, up to 255 in all.
const USUAL_SECONDARIES: std::ops::RangeInclusive<u64> = 2..=18;

static BAD_CHECKSUM: (Problem, &str) = (Problem::Checksum, "its entry set");
static BAD_NAME_HASH: (Problem, &str) = (
    Problem::NodeInvalid,
    "its name hash does not match its name",
);
static BAD_NAME: (Problem, &str) = (
    Problem::NodeInvalid,
    "its name is cut short, or holds a character that exFAT forbids",
);
static BAD_VALID_SIZE: (Problem, &str) =
    (Problem::NodeInvalid, "its valid size is more than its size");

static BAD_PADDING: (Problem, &str) = (
    Problem::ReservedField,
    "its name is followed by something other than zeros",
);
static EMPTY_AND_CONTIGUOUS: (Problem, &str) = (
    Problem::ReservedField,
    "it has no clusters, and is marked as contiguous",
);

type Slot = [u8; SLOT_LEN];

pub struct ExFatSlots {
    pub structures: Structures,
    pub locale: Locale,
}

/// A slot's type as it was while the slot was in use.
pub fn type_in_use(slot: &[u8]) -> u8 {
    slot[0] | entry_type::IN_USE
}

fn is_in_use(slot: &[u8]) -> bool {
    slot[0] & entry_type::IN_USE != 0
}

pub fn is_structure_without_clusters(slot: &[u8]) -> bool {
    matches!(slot[0], entry_type::BITMAP | entry_type::UP_CASE)
        && allocation::CLUSTER.get(slot) == 0
}

/// The units of the name in a set of slots.
pub fn name_units(set: &[Slot]) -> impl Iterator<Item = u16> + Clone + '_ {
    let len = set.get(1).map_or(0, |slot| stream::NAME_LENGTH.get(slot));
    padded_name_units(set).take(len as usize)
}

/// All the units of a set's name slots. Those after the name must be zeros (section 7.7.3).
fn padded_name_units(set: &[Slot]) -> impl Iterator<Item = u16> + Clone + '_ {
    let parts = set
        .iter()
        .skip(2)
        .take_while(|slot| type_in_use(*slot) == entry_type::NAME);
    parts
        .flat_map(|slot| name::NAME.bytes(slot).as_chunks().0)
        .map(|&pair| u16::from_le_bytes(pair))
}

/// The set that the File entry at the start of `slots` heads, as far as its slots are still there.
/// `None` if not even its Stream Extension is.
fn set_at(slots: &[Slot]) -> Option<&[Slot]> {
    let (head, rest) = slots.split_first()?;
    let belongs =
        |slot: &&Slot| slot[0] & entry_type::SECONDARY != 0 && is_in_use(*slot) == is_in_use(head);
    let count = rest
        .iter()
        .take(file::SECONDARY_COUNT.get(head) as usize)
        .take_while(belongs)
        .count();
    (count > 0 && type_in_use(&rest[0]) == entry_type::STREAM).then(|| &slots[..=count])
}

fn has_right_checksum(set: &[Slot]) -> bool {
    u64::from(set_checksum(set.as_flattened())) == file::SET_CHECKSUM.get(&set[0])
}

impl ExFatSlots {
    /// The hash that the Stream Extension of `set` should have.
    pub fn hash_of_name(&self, set: &[Slot]) -> u16 {
        name_hash(name_units(set).map(|unit| self.structures.capital(unit)))
    }

    fn file(&self, set: &[Slot], first_slot: u32) -> StoredFile {
        let mut raw = [0; RAW_LEN];
        raw.copy_from_slice(set[..2].as_flattened());
        StoredFile {
            first_slot,
            main_slot: first_slot,
            slot_count: set.len() as u16,
            is_deleted: !is_in_use(&set[0]),
            fault: self.fault_in(set),
            name: names::from_utf16(name_units(set)).into(),
            raw,
        }
    }

    fn fault_in(&self, set: &[Slot]) -> Option<&'static (Problem, &'static str)> {
        let extension = &set[1];
        let name_len = stream::NAME_LENGTH.get(extension) as usize;
        let size = allocation::SIZE.get(extension);
        let can_hash = self.structures.has_capitals() || name_units(set).all(|unit| unit < 0x80);
        if !has_right_checksum(set) {
            Some(&BAD_CHECKSUM)
        } else if name_len > (set.len() - 2) * UNITS_PER_NAME_SLOT
            || !name_units(set).all(names::is_allowed)
        {
            Some(&BAD_NAME)
        } else if can_hash && u64::from(self.hash_of_name(set)) != stream::NAME_HASH.get(extension)
        {
            Some(&BAD_NAME_HASH)
        } else if stream::VALID_SIZE.get(extension) > size {
            Some(&BAD_VALID_SIZE)
        } else if size == 0 && stream::FLAGS.get(extension) & NO_FAT_CHAIN != 0 {
            Some(&EMPTY_AND_CONTIGUOUS)
        } else {
            let mut padding = padded_name_units(set).skip(name_len);
            padding.any(|unit| unit != 0).then_some(&BAD_PADDING)
        }
    }
}

impl Dialect for ExFatSlots {
    fn parse(&self, slots: &[u8], visit: &mut dyn FnMut(Item)) {
        let slots: &[Slot] = slots.as_chunks().0;
        let mut index = 0;
        // Whether secondary slots here need no report: they follow a benign slot, or one that was
        // reported.
        let mut may_be_secondary = false;
        while let Some(slot) = slots.get(index) {
            let is_file = slot[0] != 0 && type_in_use(slot) == entry_type::FILE;
            if let Some(set) = set_at(&slots[index..]).filter(|_| is_file) {
                visit(Item::File(self.file(set, index as u32)));
                index += set.len();
                may_be_secondary = false;
                continue;
            }
            let is_secondary = slot[0] & entry_type::SECONDARY != 0;
            let detail = match slot[0] {
                _ if !is_in_use(slot) || is_secondary && may_be_secondary => None,
                _ if is_structure_without_clusters(slot) => {
                    Some("an entry for the bitmap or the up-case table names no cluster")
                }
                entry_type::BITMAP | entry_type::UP_CASE | entry_type::LABEL => None,
                entry_type::FILE => Some("a file has no stream extension"),
                _ if is_secondary => Some("a secondary entry follows no file"),
                kind if kind & entry_type::BENIGN != 0 => None,
                _ => Some("an entry has a type that is not known, and may not be ignored"),
            };
            if let Some(detail) = detail {
                visit(Item::Fault {
                    slot: index as u32,
                    problem: Problem::EntryInvalid,
                    detail,
                });
            }
            may_be_secondary = is_in_use(slot)
                && (is_secondary || detail.is_some() || slot[0] & entry_type::BENIGN != 0);
            index += 1;
        }
    }

    fn is_in_use(&self, slot: &[u8]) -> bool {
        is_in_use(slot)
    }

    fn fields(&self, raw: &[u8]) -> FileFields {
        let extension = raw.get(SLOT_LEN..).unwrap_or_default();
        FileFields {
            is_directory: file::ATTRIBUTES.get(raw) & ATTRIBUTE_DIRECTORY != 0,
            first_cluster: allocation::CLUSTER.get(extension),
            size: Some(allocation::SIZE.get(extension)),
            valid_size: stream::VALID_SIZE.get(extension),
            is_contiguous: stream::FLAGS.get(extension) & NO_FAT_CHAIN != 0,
        }
    }

    fn times(&self, raw: &[u8]) -> Times {
        let time = |stamp: Field, hundredths: u64, offset: Field| {
            let stored = DosTime {
                stamp: stamp.get(raw) as u32,
                hundredths: hundredths as u8,
                utc_offset: offset.get(raw) as u8,
            };
            stored.to_time(self.locale.zone.as_ref())
        };
        Times {
            modified: time(
                file::MODIFIED,
                file::MODIFIED_10MS.get(raw),
                file::MODIFIED_UTC_OFFSET,
            ),
            accessed: time(file::ACCESSED, 0, file::ACCESSED_UTC_OFFSET),
            created: time(
                file::CREATED,
                file::CREATED_10MS.get(raw),
                file::CREATED_UTC_OFFSET,
            ),
            ..Times::default()
        }
    }

    /// Every slot must be of a known type. A set with the right checksum then settles it. Without
    /// one, the cluster must start with the end of a set and hold nothing else.
    fn look(&self, _cluster: u64, head: &[u8]) -> Option<Look> {
        const KNOWN: [u8; 7] = [0x81, 0x82, 0x83, 0x85, 0xa0, 0xc0, 0xc1];
        let slots: &[Slot] = head.as_chunks().0;
        let count = slots
            .iter()
            .take_while(|slot| slot[0] != 0 && KNOWN.contains(&type_in_use(*slot)))
            .count();
        let (written, rest) = slots.split_at(count);
        if count == 0 || rest.first().is_some_and(|slot| slot[0] != 0) {
            return None;
        }
        let is_continued = written[0][0] & entry_type::SECONDARY != 0;
        let heads = (0..count).filter(|&index| type_in_use(&written[index]) == entry_type::FILE);
        let has_sound_set = heads
            .filter_map(|index| set_at(&written[index..]))
            .any(has_right_checksum);
        let has_long_set = count == slots.len() && self.unfinished_slots(head) > 0;
        let is_last_of_a_set = is_continued
            && written.iter().all(|slot| slot[1] <= 3)
            && type_in_use(&written[count - 1]) == entry_type::NAME
            && rest.as_flattened().iter().all(|&byte| byte == 0);
        (has_sound_set || has_long_set || is_last_of_a_set).then_some(if is_continued {
            Look::Continued
        } else {
            Look::Whole
        })
    }

    fn is_garbage(&self, slots: &[u8]) -> bool {
        let types: Vec<u8> = slots.chunks_exact(SLOT_LEN).map(type_in_use).collect();
        let starts_a_set = |pair: &[u8]| pair == [entry_type::FILE, entry_type::STREAM];
        !types.windows(2).any(starts_a_set)
    }

    fn unfinished_slots(&self, slots: &[u8]) -> usize {
        let from_the_end = slots
            .rchunks_exact(SLOT_LEN)
            .take(*USUAL_SECONDARIES.end() as usize);
        let head = (1..)
            .zip(from_the_end)
            .find(|(_, slot)| slot[0] & entry_type::SECONDARY == 0);
        let unfinished = head.filter(|&(present, slot)| {
            let secondaries = file::SECONDARY_COUNT.get(slot);
            type_in_use(slot) == entry_type::FILE
                && USUAL_SECONDARIES.contains(&secondaries)
                && secondaries >= present
        });
        unfinished.map_or(0, |(present, _)| present as usize)
    }

    fn allocated(&self, heap: &Heap) -> Option<Runs> {
        self.structures.allocated(heap)
    }

    fn structure_clusters(&self) -> Runs {
        self.structures
            .named()
            .flat_map(|(_, structure)| structure.clusters.iter().cloned())
            .collect()
    }

    fn fold(&self, name: &[u8]) -> Vec<u8> {
        match names::to_utf16(name).filter(|_| !name.is_ascii()) {
            Some(units) => {
                names::from_utf16(units.into_iter().map(|unit| self.structures.capital(unit)))
            }
            None => name.to_ascii_uppercase(),
        }
    }

    fn has_dot_entries(&self) -> bool {
        false
    }
}
