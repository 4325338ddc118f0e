//! Writes exFAT's slots and its bitmap, and replaces a bitmap or an up-case table that is lost.

use super::fields::{
    ATTRIBUTE_DIRECTORY, NO_FAT_CHAIN, UNITS_PER_NAME_SLOT, allocation, boot, checksum32,
    entry_type, file, name, set_checksum, stream, up_case,
};
use super::slots::{is_structure_without_clusters, name_units, type_in_use};
use super::volume::ExFat;
use crate::base::{Error, ErrorKind, Progress, Result, Runs, Span, Time};
use crate::formats::fat_family::times::DosTime;
use crate::formats::fat_family::write::{
    Encoder, EntryChange, NewName, Outcome, Place, TableEditor,
};
use crate::formats::fat_family::{FIRST_CLUSTER, RAW_LEN, SLOT_LEN, names};
use crate::image::Canvas;
use crate::model::{BlockId, Closing, Content, Space, Times};
use std::ops::Range;

/// The attribute that drivers give a new file, to say that it has no backup yet.
const ATTRIBUTE_ARCHIVE: u64 = 0x20;
/// Every Stream Extension has this flag. See section 7.6.2.
const ALLOCATION_POSSIBLE: u64 = 1;
/// The table's entries 0 and 1. See section 4.1.
pub const FIRST_ENTRIES: [u64; 2] = [0xffff_fff8, 0xffff_ffff];
/// How many bytes of the bitmap are written at a time.
const BITMAP_PIECE: u64 = 4096;

pub struct ExFatEncoder<'a> {
    volume: &'a ExFat,
    /// The clusters of a bitmap that replaces a lost one.
    new_bitmap: Option<Range<u64>>,
    /// The same for an up-case table.
    new_up_case: Option<Range<u64>>,
}

impl<'a> ExFatEncoder<'a> {
    pub fn new(volume: &'a ExFat) -> Self {
        Self {
            volume,
            new_bitmap: None,
            new_up_case: None,
        }
    }

    fn new_set(&self, new: &NewName) -> Vec<u8> {
        let old = new.old_set.as_slice();
        let units = names::units_to_store(new.name);
        let mut set = old[..old.len().min(RAW_LEN)].to_vec();
        set.resize(RAW_LEN, 0);
        set[0] = entry_type::FILE;
        set[SLOT_LEN] = entry_type::STREAM;
        stream::NAME_LENGTH.put(&mut set[SLOT_LEN..], units.len() as u64);
        for part in units.chunks(UNITS_PER_NAME_SLOT) {
            let mut slot = [0; SLOT_LEN];
            slot[0] = entry_type::NAME;
            name::NAME.put_bytes(&mut slot, &names::bytes_of(part));
            set.extend(slot);
        }
        let room = usize::from(u8::MAX) + 1 - set.len() / SLOT_LEN;
        let old_secondaries = old.chunks_exact(SLOT_LEN).skip(RAW_LEN / SLOT_LEN);
        let of_vendors = old_secondaries.filter(|slot| slot[0] & entry_type::BENIGN != 0);
        set.extend(of_vendors.take(room).flatten());

        let secondaries = set.len() / SLOT_LEN - 1;
        file::SECONDARY_COUNT.put(&mut set, secondaries as u64);
        self.put_name_hash(&mut set);
        let is_whole = old.len() > RAW_LEN;
        seal(&mut set, if is_whole { checksum_error(old) } else { 0 });
        set
    }

    fn put_name_hash(&self, set: &mut [u8]) {
        let hash = self.volume.slots.hash_of_name(set.as_chunks().0);
        stream::NAME_HASH.put(&mut set[SLOT_LEN..], hash.into());
    }

    fn mend_name(&self, set: &mut [u8], is_sealed: bool) {
        restore_name_length(set);
        let stored: Vec<u16> = name_units(set.as_chunks().0).collect();
        let units: Vec<u16> = stored.iter().map(|&unit| names::mended(unit)).collect();
        stream::NAME_LENGTH.put(&mut set[SLOT_LEN..], units.len() as u64);
        // In a set that fails its checksum, what passes for padding may be the name's end.
        if units != stored || is_sealed {
            let mut parts = units.chunks(UNITS_PER_NAME_SLOT);
            let slots = set[RAW_LEN..].chunks_exact_mut(SLOT_LEN);
            for slot in slots.take_while(|slot| slot[0] == entry_type::NAME) {
                name::NAME.put_bytes(slot, &names::bytes_of(parts.next().unwrap_or_default()));
            }
        }
        // Without the volume's own capitals, the stored hash is likelier to be right than ours.
        if self.volume.slots.structures.has_capitals() || units.iter().all(|&unit| unit < 0x80) {
            self.put_name_hash(set);
        }
    }

    fn put_times(&self, slot: &mut [u8], times: Times) {
        let zone = self.volume.slots.locale.zone.as_ref();
        let stored = |time: Option<Time>| time.map(|time| DosTime::with_offset(time, zone));
        if let Some(modified) = stored(times.modified) {
            file::MODIFIED.put(slot, modified.stamp.into());
            file::MODIFIED_10MS.put(slot, modified.hundredths.into());
            file::MODIFIED_UTC_OFFSET.put(slot, modified.utc_offset.into());
        }
        if let Some(accessed) = stored(times.accessed) {
            file::ACCESSED.put(slot, accessed.stamp.into());
            file::ACCESSED_UTC_OFFSET.put(slot, accessed.utc_offset.into());
        }
        if let Some(created) = stored(times.created) {
            file::CREATED.put(slot, created.stamp.into());
            file::CREATED_10MS.put(slot, created.hundredths.into());
            file::CREATED_UTC_OFFSET.put(slot, created.utc_offset.into());
        }
    }

    /// Without a bitmap, a lost directory cannot be told from a deleted one. A repair would keep
    /// its clusters as one nameless file, and the names in it could no longer be read.
    fn refuse_to_bury_directories(&self) -> Result<()> {
        let history = self.volume.files.history(&Progress::default())?;
        let mut nodes = history.nodes.iter().map(|old| &old.node);
        if !nodes.any(|node| node.is_directory() && node.is_placeholder()) {
            return Ok(());
        }
        let message = "the allocation bitmap is gone, and so are the entries of some directories: \
                       a repair would lose the names in those";
        let advice = "`inodium carve` gets their files out by name, and `extract` the others. \
                      `mkfs --from` makes a sound volume of them.";
        Err(Error::new(ErrorKind::Damaged, message).advise(advice))
    }

    /// Where the bytes of the bitmap are.
    fn bitmap_spans(&self) -> Vec<Span> {
        let volume = self.volume;
        let whole = Span::new(0, volume.geometry.cluster_count.div_ceil(8));
        if let Some(run) = &self.new_bitmap {
            let clusters = volume.summary.geometry.run_span(run.clone());
            return Content::of_spans([clusters]).sources_of(whole);
        }
        let bitmap = volume.slots.structures.bitmap.as_ref();
        bitmap.map_or(Vec::new(), |bitmap| bitmap.content.sources_of(whole))
    }
}

impl Encoder for ExFatEncoder<'_> {
    const LARGEST_FILE: u64 = u64::MAX;
    /// A directory has 256 MiB at most. See section 9.5.
    const MOST_SLOTS: usize = (256 << 20) / SLOT_LEN;
    const HAS_BITMAP: bool = true;

    fn is_free(slot: &[u8]) -> bool {
        slot[0] & entry_type::IN_USE == 0
    }

    /// The invalid type 0x80 must not become 0, which would end the directory.
    fn mark_free(slot: &mut [u8]) {
        slot[0] = (slot[0] & !entry_type::IN_USE).max(1);
    }

    fn may_stay(&self, slot: &[u8], previous: Option<u8>, is_in_root: bool) -> bool {
        let is_benign = |kind: u8| kind & entry_type::BENIGN != 0;
        match type_in_use(slot) {
            _ if is_structure_without_clusters(slot) => false,
            entry_type::BITMAP => is_in_root && self.new_bitmap.is_none(),
            entry_type::UP_CASE => is_in_root && self.new_up_case.is_none(),
            entry_type::LABEL => is_in_root,
            kind if kind & entry_type::SECONDARY != 0 => {
                previous.is_some_and(is_benign) && is_benign(kind)
            }
            kind => is_benign(kind),
        }
    }

    fn new_sets(&self, _kept: &[&[u8]], names: &[NewName]) -> Vec<Vec<u8>> {
        names.iter().map(|new| self.new_set(new)).collect()
    }

    fn update(&self, set: &mut [u8], change: &EntryChange) {
        let error = checksum_error(set);
        if change.is_new && change.is_directory {
            file::ATTRIBUTES.put(set, ATTRIBUTE_DIRECTORY);
        } else if change.is_new {
            file::ATTRIBUTES.put(set, ATTRIBUTE_ARCHIVE);
        }
        if let Some(place) = change.place {
            put_place(&mut set[SLOT_LEN..RAW_LEN], place, change.is_directory);
        }
        self.put_times(set, change.times);
        if change.is_repair {
            self.mend_name(set, error == 0);
            let extension = &mut set[SLOT_LEN..RAW_LEN];
            if allocation::SIZE.get(extension) == 0 {
                stream::FLAGS.put(extension, stream::FLAGS.get(extension) & !NO_FAT_CHAIN);
            }
        }
        seal(set, error);
    }

    fn restore_root_slots(
        &mut self,
        space: &mut dyn Space,
        canvas: &mut dyn Canvas,
    ) -> Result<Vec<u8>> {
        let structures = &self.volume.slots.structures;
        let heap = &self.volume.files.heap;
        let mut slots = Vec::new();
        if structures.bitmap.is_none() {
            self.refuse_to_bury_directories()?;
            let len = self.volume.geometry.cluster_count.div_ceil(8);
            let run = take_run(heap.clusters_for(len), space)?;
            slots.extend(structure_slot(entry_type::BITMAP, run.start, len));
            self.new_bitmap = Some(run);
        }
        if !structures.has_capitals() {
            let table = super::up_case::new_table();
            let run = take_run(heap.clusters_for(table.len() as u64), space)?;
            canvas.write(heap.geometry.offset_of(run.start), &table);
            slots.extend(up_case_slot(run.start, &table));
            self.new_up_case = Some(run);
        }
        Ok(slots)
    }

    fn link_own_entries(&self, closing: Closing, table: &mut TableEditor, canvas: &dyn Canvas) {
        if !closing.is_repair {
            return;
        }
        for (index, entry) in (0..).zip(FIRST_ENTRIES) {
            table.set(index, entry, canvas);
        }
        for (_, structure) in self.volume.slots.structures.named() {
            table.link(structure.clusters.iter().cloned().flatten(), canvas);
        }
        for run in self.new_bitmap.iter().chain(&self.new_up_case) {
            table.link(run.clone(), canvas);
        }
    }

    fn close(&self, outcome: &Outcome, canvas: &mut dyn Canvas) -> Result<()> {
        let geometry = &self.volume.geometry;
        let clusters = self.volume.summary.geometry.blocks.clone();
        write_bitmap(&self.bitmap_spans(), &outcome.unavailable, clusters, canvas);
        if outcome.closing.header || outcome.root_cluster != geometry.root_cluster {
            let mut region = super::boot::best_region(geometry, canvas);
            boot::ROOT_CLUSTER.put(&mut region, outcome.root_cluster);
            canvas.because("write the header");
            super::boot::write_regions(geometry, &region, canvas);
        }
        if outcome.closing.counts || outcome.closing.header {
            super::boot::write_percent(geometry, outcome.unavailable.count(), canvas);
        }
        Ok(())
    }
}

/// The root's slot for a structure of `len` bytes.
pub fn structure_slot(kind: u8, first_cluster: u64, len: u64) -> [u8; SLOT_LEN] {
    let mut slot = [0; SLOT_LEN];
    slot[0] = kind;
    allocation::CLUSTER.put(&mut slot, first_cluster);
    allocation::SIZE.put(&mut slot, len);
    slot
}

pub fn up_case_slot(first_cluster: u64, table: &[u8]) -> [u8; SLOT_LEN] {
    let mut slot = structure_slot(entry_type::UP_CASE, first_cluster, table.len() as u64);
    up_case::TABLE_CHECKSUM.put(&mut slot, checksum32(table.iter().copied()).into());
    slot
}

/// Makes the bitmap in `spans` mark exactly `used` among `clusters`. Any bits after those stay.
pub fn write_bitmap(spans: &[Span], used: &Runs, clusters: Range<u64>, canvas: &mut dyn Canvas) {
    let mut first = FIRST_CLUSTER;
    for span in spans {
        for start in (span.start..span.end()).step_by(BITMAP_PIECE as usize) {
            let len = BITMAP_PIECE.min(span.end() - start);
            let end = clusters.end.min(first + len * 8);
            let stored = canvas.read(start, len as usize);
            let mut bits = stored.clone();
            used.write_bits(&mut bits, first..end);
            if bits != stored {
                canvas.write(start, &bits);
            }
            first = end;
        }
    }
}

/// Where the stated length does not fit the number of name slots, the name ends at its first zero.
fn restore_name_length(set: &mut [u8]) {
    let secondaries = set[RAW_LEN..].chunks_exact(SLOT_LEN);
    let name_slots = secondaries.take_while(|slot| slot[0] == entry_type::NAME);
    let units: Vec<u16> = name_slots
        .flat_map(|slot| names::units_in(name::NAME.bytes(slot)))
        .take(names::MOST_UNITS)
        .collect();
    let stated = stream::NAME_LENGTH.get(&set[SLOT_LEN..]) as usize;
    if stated > units.len() || stated + UNITS_PER_NAME_SLOT <= units.len() {
        let len = units.iter().take_while(|&&unit| unit != 0).count();
        stream::NAME_LENGTH.put(&mut set[SLOT_LEN..], len as u64);
    }
}

fn put_place(extension: &mut [u8], place: Place, is_directory: bool) {
    let old_valid_size = stream::VALID_SIZE.get(extension);
    let has_unwritten_tail = !is_directory && old_valid_size < allocation::SIZE.get(extension);
    let valid_size = if has_unwritten_tail {
        old_valid_size.min(place.size)
    } else {
        place.size
    };
    let mut flags = stream::FLAGS.get(extension) & !NO_FAT_CHAIN | ALLOCATION_POSSIBLE;
    if place.is_contiguous {
        flags |= NO_FAT_CHAIN;
    }
    stream::FLAGS.put(extension, flags);
    stream::VALID_SIZE.put(extension, valid_size);
    allocation::CLUSTER.put(extension, place.first_cluster);
    allocation::SIZE.put(extension, place.size);
}

/// The bits in which a set's checksum is wrong.
fn checksum_error(set: &[u8]) -> u64 {
    file::SET_CHECKSUM.get(set) ^ u64::from(set_checksum(set))
}

/// Sets the checksum. One that was wrong stays wrong, or a damaged set would pass for sound.
fn seal(set: &mut [u8], error: u64) {
    let sum = u64::from(set_checksum(set));
    file::SET_CHECKSUM.put(set, sum ^ error);
}

/// Takes clusters that follow one another, since drivers read the format's structures so.
fn take_run(count: u64, space: &mut dyn Space) -> Result<Range<u64>> {
    let mut run = 0..0;
    let mut passed_over = Vec::new();
    while run.end - run.start < count {
        let BlockId(cluster) = space.take_block()?;
        if cluster != run.end {
            passed_over.extend(run);
            run = cluster..cluster;
        }
        run.end += 1;
    }
    for cluster in passed_over {
        space.release_block(BlockId(cluster));
    }
    Ok(run)
}
