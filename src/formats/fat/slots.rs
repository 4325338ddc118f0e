//! Reads FAT's directory slots: short entries, and the long names that come before them.
//!
//! A long name is stored backwards, 13 units to a slot, and each slot carries a checksum of the 8.3
//! name that it belongs to. Deleting overwrites the first byte of every slot, which takes the order
//! of the long slots and the first letter of the short name. The checksum gives that letter back:
//! for any ten other bytes, exactly one first byte has that checksum.

use super::fields::{DELETED, ESCAPED_E5, LAST_OF_NAME, attribute, case, long, short};
use crate::base::Runs;
use crate::formats::Locale;
use crate::formats::fat_family::times::DosTime;
use crate::formats::fat_family::{
    Dialect, FileFields, Heap, Item, Look, RAW_LEN, SLOT_LEN, StoredFile, names,
};
use crate::model::{Problem, Times};

pub const SHORT_NAME_LEN: usize = 11;
pub const DOT: &[u8] = b".          ";
pub const DOT_DOT: &[u8] = b"..         ";
/// A name has 255 units at most.
const MOST_LONG_SLOTS: usize = 20;
/// Stands for the first letter of a deleted name, where nothing gives it back.
const UNKNOWN_LETTER: u8 = b'_';

static BAD_SHORT_NAME: (Problem, &str) = (
    Problem::NodeInvalid,
    "its 8.3 name holds a character that FAT forbids",
);
static ALIAS_ONLY: (Problem, &str) = (
    Problem::ReservedField,
    "it is flagged as having no 8.3 name, and has no long name",
);
static RESERVED_IN_LONG_SLOT: (Problem, &str) = (
    Problem::ReservedField,
    "a slot of its long name states a type or a cluster",
);
static DIRECTORY_WITH_SIZE: (Problem, &str) =
    (Problem::NodeInvalid, "it is a directory, and states a size");

pub struct FatSlots {
    pub is_fat32: bool,
    pub locale: Locale,
}

type Slot = [u8; SLOT_LEN];

/// The checksum that ties a long name to its 8.3 name. See "FAT Long Directory Entries".
pub fn name_checksum(short_name: &[u8]) -> u8 {
    short_name
        .iter()
        .fold(0, |sum: u8, &byte| sum.rotate_right(1).wrapping_add(byte))
}

/// The first byte that gives a name with this `rest` that `checksum`.
fn first_byte_from(checksum: u8, rest: &[u8]) -> u8 {
    rest.iter()
        .rfold(checksum, |sum, &byte| sum.wrapping_sub(byte).rotate_left(1))
}

pub fn is_long(slot: &[u8]) -> bool {
    short::ATTRIBUTES.get(slot) & attribute::DEFINED == attribute::LONG_NAME
}

pub fn is_dot(slot: &[u8]) -> bool {
    [DOT, DOT_DOT].contains(&short::NAME.bytes(slot))
}

pub fn is_label(slot: &[u8]) -> bool {
    !is_long(slot)
        && short::ATTRIBUTES.get(slot) & (attribute::VOLUME_LABEL | attribute::DIRECTORY)
            == attribute::VOLUME_LABEL
}

/// Whether a slot is marked as the label, and states a cluster or a size as only a file may.
pub fn is_false_label(slot: &[u8]) -> bool {
    is_label(slot) && (short::CLUSTER.get(slot) != 0 || short::SIZE.get(slot) != 0)
}

/// Whether a slot is marked as deleted and never held a file, as where a stray end marker was.
fn is_freed_blank(slot: &Slot) -> bool {
    slot[0] == DELETED && slot[1..].iter().all(|&byte| byte == 0)
}

/// Whether an 8.3 name may hold this byte. Small letters are not meant to, but some cameras write
/// them.
pub fn is_short_name_byte(byte: u8) -> bool {
    byte >= 0x20 && byte != 0x7f && !br#""*./:<>?\|"#.contains(&byte)
}

fn is_valid_short_name(name: &[u8]) -> bool {
    let is_first_valid = name[0] == ESCAPED_E5 || name[0] != b' ' && is_short_name_byte(name[0]);
    is_first_valid && name[1..].iter().all(|&byte| is_short_name_byte(byte))
}

/// The units of a long name, from its slots in stored order.
fn long_name_units(slots: &[Slot]) -> impl Iterator<Item = u16> + '_ {
    let parts = slots
        .iter()
        .rev()
        .flat_map(|slot| [long::NAME1, long::NAME2, long::NAME3].map(|part| part.bytes(slot)));
    parts
        .flat_map(names::units_in)
        .take_while(|&unit| unit != 0)
}

impl FatSlots {
    /// An 8.3 name with its dot, as UTF-8. `flags` are those of [`case`].
    pub fn short_name(&self, stored: &[u8], flags: u64) -> Vec<u8> {
        let mut stored: [u8; SHORT_NAME_LEN] = stored
            .first_chunk()
            .copied()
            .unwrap_or([b' '; SHORT_NAME_LEN]);
        if stored[0] == ESCAPED_E5 {
            stored[0] = DELETED;
        }
        let (base, extension) = stored.split_at(8);
        let mut name = String::with_capacity(SHORT_NAME_LEN + 1);
        self.push_part(&mut name, base, flags & case::LOWER_BASE != 0);
        if !extension.trim_ascii_end().is_empty() {
            name.push('.');
            self.push_part(&mut name, extension, flags & case::LOWER_EXTENSION != 0);
        }
        name.into_bytes()
    }

    fn push_part(&self, name: &mut String, part: &[u8], is_lower: bool) {
        let len = part
            .iter()
            .rposition(|&byte| byte != b' ')
            .map_or(0, |last| last + 1);
        for letter in part[..len].iter().map(|&byte| self.locale.decode(byte)) {
            if is_lower {
                name.extend(letter.to_lowercase());
            } else {
                name.push(letter);
            }
        }
    }

    /// A volume label, as UTF-8.
    pub fn label(&self, stored: &[u8]) -> Vec<u8> {
        let mut label = String::new();
        self.push_part(&mut label, crate::base::text::until_nul(stored), false);
        label.into_bytes()
    }

    fn first_cluster(&self, slot: &[u8]) -> u64 {
        // In FAT12 and FAT16, OS/2 keeps the handle of a file's extended attributes in the high
        // word.
        let high = if self.is_fat32 {
            short::CLUSTER_HIGH.get(slot)
        } else {
            0
        };
        high << 16 | short::CLUSTER.get(slot)
    }

    /// The file whose short entry is the last of `slots`. The others are the long slots just before
    /// it.
    fn file(&self, slots: &[Slot], main_slot: u32) -> Option<StoredFile> {
        let (main, before) = slots.split_last()?;
        let is_deleted = main[0] == DELETED;
        let own = if is_deleted {
            deleted_long_slots(before, main)
        } else {
            long_slots(before, main)
        };
        let mut name = names::from_utf16(long_name_units(own));
        if name.is_empty() {
            let mut stored = *main;
            if is_deleted {
                stored[0] = UNKNOWN_LETTER;
            }
            name = self.short_name(&stored, short::CASE.get(main));
        }
        let mut raw = [0; RAW_LEN];
        raw[..SLOT_LEN].copy_from_slice(main);
        Some(StoredFile {
            first_slot: main_slot - own.len() as u32,
            main_slot,
            slot_count: own.len() as u16 + 1,
            is_deleted,
            fault: fault_in(own, main),
            name: name.into(),
            raw,
        })
    }

    /// Whether a slot could be one that a driver wrote. Random bytes pass about once in a million.
    fn is_plausible(&self, slot: &Slot) -> bool {
        if is_long(slot) {
            let order = long::ORDER.get(slot) & !LAST_OF_NAME;
            let is_ordered = slot[0] == DELETED || (1..=MOST_LONG_SLOTS as u64).contains(&order);
            return is_ordered && long::TYPE.get(slot) == 0 && long::CLUSTER.get(slot) == 0;
        }
        short::ATTRIBUTES.get(slot) & !attribute::DEFINED == 0
            && short::CASE.get(slot) & !(case::LOWER_BASE | case::LOWER_EXTENSION) == 0
            && is_valid_short_name(short::NAME.bytes(slot))
            && !short::NAME.bytes(slot).iter().any(u8::is_ascii_lowercase)
            && crate::field::dos_date_time(short::MODIFIED.get(slot) as u32).is_some()
    }
}

/// What is wrong with the short entry `main`, or with its long slots.
fn fault_in(long_slots: &[Slot], main: &Slot) -> Option<&'static (Problem, &'static str)> {
    let is_directory = short::ATTRIBUTES.get(main) & attribute::DIRECTORY != 0;
    let has_reserved = |slot: &Slot| long::TYPE.get(slot) != 0 || long::CLUSTER.get(slot) != 0;
    if !is_valid_short_name(short::NAME.bytes(main)) {
        Some(&BAD_SHORT_NAME)
    } else if is_directory && short::SIZE.get(main) != 0 {
        Some(&DIRECTORY_WITH_SIZE)
    } else if long_slots.is_empty() && short::CASE.get(main) & case::NO_SHORT_NAME != 0 {
        Some(&ALIAS_ONLY)
    } else {
        let is_set = long_slots.iter().any(has_reserved);
        is_set.then_some(&RESERVED_IN_LONG_SLOT)
    }
}

/// The slots at the end of `before` that hold the whole long name of the live entry `main`.
fn long_slots<'a>(before: &'a [Slot], main: &Slot) -> &'a [Slot] {
    let checksum = u64::from(name_checksum(short::NAME.bytes(main)));
    for (order, slot) in (1..).zip(before.iter().rev().take(MOST_LONG_SLOTS)) {
        let stated = long::ORDER.get(slot);
        if stated & !LAST_OF_NAME != order || long::CHECKSUM.get(slot) != checksum {
            break;
        }
        if stated & LAST_OF_NAME != 0 {
            return &before[before.len() - order as usize..];
        }
    }
    &[]
}

/// As [`long_slots`], for a deleted entry. The end of the name may have been overwritten since.
fn deleted_long_slots<'a>(before: &'a [Slot], main: &Slot) -> &'a [Slot] {
    let Some(nearest) = before.last() else {
        return &[];
    };
    let checksum = long::CHECKSUM.get(nearest);
    let mut count = 0;
    for slot in before.iter().rev().take(MOST_LONG_SLOTS) {
        if long::CHECKSUM.get(slot) != checksum {
            break;
        }
        count += 1;
        // A part with fewer than 13 units is the end of the name.
        if long_name_units(std::slice::from_ref(slot)).count() < 13 {
            break;
        }
    }
    let slots = &before[before.len() - count..];
    let letter = first_byte_from(checksum as u8, &main[1..SHORT_NAME_LEN]);
    // An 8.3 name starts with the long name's first letter, or with `_` or an OEM letter in its
    // place.
    let first =
        long_name_units(slots).find(|&unit| unit != u16::from(b'.') && unit != u16::from(b' '));
    let is_its_own = match first.map(u8::try_from) {
        None => false,
        Some(Ok(byte)) if byte.is_ascii_alphanumeric() => letter == byte.to_ascii_uppercase(),
        Some(Ok(byte)) if byte.is_ascii() => letter == byte || letter == b'_',
        Some(_) => {
            letter == ESCAPED_E5 || is_short_name_byte(letter) && !letter.is_ascii_lowercase()
        }
    };
    if is_its_own { slots } else { &[] }
}

impl Dialect for FatSlots {
    fn parse(&self, slots: &[u8], visit: &mut dyn FnMut(Item)) {
        let slots: &[Slot] = slots.as_chunks().0;
        // The start of the run of long slots that leads up to the current one.
        let mut run_start = 0;
        let report_strays = |strays: std::ops::Range<usize>, visit: &mut dyn FnMut(Item)| {
            if let Some(slot) = strays.into_iter().find(|&index| slots[index][0] != DELETED) {
                let detail = "no short entry follows with its checksum";
                visit(Item::Fault {
                    slot: slot as u32,
                    problem: Problem::OrphanLongName,
                    detail,
                });
            }
        };
        for (index, slot) in slots.iter().enumerate() {
            if slot[0] != 0 && is_long(slot) {
                continue;
            }
            let mut strays = run_start..index;
            let name = short::NAME.bytes(slot);
            if is_dot(slot) && !self.fields(slot).is_directory {
                visit(Item::Fault {
                    slot: index as u32,
                    problem: Problem::EntryInvalid,
                    detail: "`.` or `..` is not marked as a directory",
                });
            } else if is_dot(slot) {
                visit(Item::Dot {
                    slot: index as u32,
                    is_parent: name == DOT_DOT,
                    cluster: self.first_cluster(slot),
                });
            } else if self.is_in_use(slot) && is_false_label(slot) {
                visit(Item::Fault {
                    slot: index as u32,
                    problem: Problem::EntryInvalid,
                    detail: "a volume label states a cluster or a size",
                });
            } else if slot[0] != 0
                && !is_label(slot)
                && !is_freed_blank(slot)
                && let Some(file) = self.file(&slots[run_start..=index], index as u32)
            {
                if !file.is_deleted {
                    strays.end = file.first_slot as usize;
                }
                visit(Item::File(file));
            }
            report_strays(strays, visit);
            run_start = index + 1;
        }
        report_strays(run_start..slots.len(), visit);
    }

    fn is_in_use(&self, slot: &[u8]) -> bool {
        slot[0] != 0 && slot[0] != DELETED
    }

    fn fields(&self, raw: &[u8]) -> FileFields {
        let is_directory = short::ATTRIBUTES.get(raw) & attribute::DIRECTORY != 0;
        let size = short::SIZE.get(raw);
        FileFields {
            is_directory,
            first_cluster: self.first_cluster(raw),
            size: (!is_directory).then_some(size),
            valid_size: size,
            is_contiguous: false,
        }
    }

    fn times(&self, raw: &[u8]) -> Times {
        let time = |stamp: u64, hundredths: u64| {
            DosTime {
                stamp: stamp as u32,
                hundredths: hundredths as u8,
                utc_offset: 0,
            }
            .to_time(self.locale.zone.as_ref())
        };
        Times {
            modified: time(short::MODIFIED.get(raw), 0),
            accessed: time(short::ACCESSED.get(raw) << 16, 0),
            created: time(short::CREATED.get(raw), short::CREATED_10MS.get(raw)),
            ..Times::default()
        }
    }

    fn look(&self, cluster: u64, head: &[u8]) -> Option<Look> {
        let slots: &[Slot] = head.as_chunks().0;
        let [first, second, ..] = slots else {
            return None;
        };
        if short::NAME.bytes(first) == DOT && short::NAME.bytes(second) == DOT_DOT {
            return (self.first_cluster(first) == cluster).then(|| Look::First {
                parent: self.first_cluster(second),
            });
        }
        let mut written = slots.iter().take_while(|slot| slot[0] != 0);
        if first[0] == 0 || !written.all(|slot| self.is_plausible(slot)) {
            return None;
        }
        let is_mid_name =
            is_long(first) && first[0] != DELETED && long::ORDER.get(first) & LAST_OF_NAME == 0;
        Some(if is_mid_name {
            Look::Continued
        } else {
            Look::Whole
        })
    }

    fn is_garbage(&self, slots: &[u8]) -> bool {
        let mut slots = slots.as_chunks::<SLOT_LEN>().0.iter();
        !slots.any(|slot| is_dot(slot) || self.is_plausible(slot))
    }

    fn unfinished_slots(&self, slots: &[u8]) -> usize {
        let slots = slots.rchunks_exact(SLOT_LEN).take(MOST_LONG_SLOTS);
        slots
            .take_while(|slot| slot[0] != 0 && is_long(slot))
            .count()
    }

    fn allocated(&self, heap: &Heap) -> Option<Runs> {
        Some(heap.chained_clusters())
    }

    fn fold(&self, name: &[u8]) -> Vec<u8> {
        let text = match std::str::from_utf8(name) {
            Ok(text) if !text.is_ascii() => text,
            _ => return name.to_ascii_uppercase(),
        };
        // Windows folds a letter to one letter or leaves it, so `ß` does not become `SS`.
        let fold_letter = |letter: char| {
            let mut capitals = letter.to_uppercase();
            capitals
                .next()
                .filter(|_| capitals.next().is_none())
                .unwrap_or(letter)
        };
        text.chars()
            .map(fold_letter)
            .collect::<String>()
            .into_bytes()
    }

    fn has_dot_entries(&self) -> bool {
        true
    }

    fn may_lose_high_word(&self) -> bool {
        self.is_fat32
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_checksum_gives_the_first_letter_back() {
        for name in [b"README  TXT", b"_ONFIG~1   ", b"\x05BC     \xff\xfe\xfd"] {
            assert_eq!(first_byte_from(name_checksum(name), &name[1..]), name[0]);
        }
    }

    #[test]
    fn short_names_follow_their_flags_and_code_page() {
        let slots = FatSlots {
            is_fat32: false,
            locale: Locale::default(),
        };
        let name =
            |stored: &[u8], flags| String::from_utf8(slots.short_name(stored, flags)).unwrap();
        assert_eq!(name(b"README  TXT", case::LOWER_EXTENSION), "README.txt");
        assert_eq!(name(b"CAF\x90       ", case::LOWER_BASE), "café");
        assert_eq!(name(b"\x05 X     A  ", 0), "σ X.A");
    }
}
