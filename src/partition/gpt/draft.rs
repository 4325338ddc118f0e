//! Changes a GPT's entries, and writes both copies from the sound one.

use super::copy::{GptCopy, PRIMARY_SECTOR};
use super::fields::{self, entry, header};
use crate::base::{Error, ErrorKind, Result, Span};
use crate::image::{Canvas, Image};
use crate::model::PartitionType;
use crate::partition::mbr;
use crate::partition::restore::{OrWhyNot, TableDraft, WantedPartition, write_changed};
use crate::record::Field;
use sha2::{Digest, Sha256};
use uuid::{Uuid, uuid};

pub struct Draft {
    sector_size: u64,
    /// The header and the entries of the sound copy.
    header: Vec<u8>,
    entries: Vec<u8>,
    /// The sectors of the header and of the entries: the primary's, and then the backup's.
    places: [(u64, u64); 2],
    /// `None` if sector 0 is to stay as it is.
    protective: Option<mbr::BootRecord>,
}

impl Draft {
    pub fn of(disk: &Image, sector_size: u64, notes: &mut Vec<String>) -> Result<Self> {
        let refuse = |why: &str| {
            Error::new(
                ErrorKind::Refused,
                format!("the GPT cannot be mended: {why}"),
            )
            .advise("Nothing was written. `inodium set --partition 0` changes fields by hand.")
        };
        let primary = GptCopy::read(disk, sector_size, PRIMARY_SECTOR);
        let backup = super::find_backup(disk, sector_size, primary.as_ref());
        let [primary, backup] = [primary, backup].map(|copy| copy.filter(GptCopy::is_sound));
        let source = primary.as_ref().or(backup.as_ref());
        let source = source.ok_or_else(|| refuse("neither copy passes its checksums"))?;
        match (&primary, &backup) {
            (Some(primary), Some(backup)) if primary.agrees_with(backup) => {}
            (Some(_), _) => notes.push("the backup GPT is rewritten from the primary".into()),
            _ => notes.push("the primary GPT is rewritten from the backup".into()),
        }

        let get = |field: Field| field.get(&source.header);
        let entry_sectors = (source.entries.len() as u64).div_ceil(sector_size);
        let last = get(header::THIS_SECTOR).max(get(header::OTHER_SECTOR));
        let entries_of = |copy: &Option<GptCopy>, usual: u64| match copy {
            Some(copy) => header::ENTRIES_SECTOR.get(&copy.header),
            None => usual,
        };
        let first_entries = entries_of(&primary, PRIMARY_SECTOR + 1);
        let last_entries = entries_of(&backup, last.saturating_sub(entry_sectors));
        if last >= disk.len() / sector_size {
            return Err(refuse("the image ends before the place of the backup"));
        }
        let is_clear_of_data = first_entries + entry_sectors <= get(header::FIRST_USABLE)
            && last_entries > get(header::LAST_USABLE)
            && last_entries + entry_sectors <= last;
        let between = (first_entries + entry_sectors) * sector_size..last_entries * sector_size;
        let is_between = |span: Span| between.start <= span.start && span.end() <= between.end;
        if !is_clear_of_data || !super::spans_in(source, sector_size).all(is_between) {
            return Err(refuse("a copy would lie where a partition may"));
        }
        let lacks_mbr = mbr::readings(disk, &[sector_size])
            .iter()
            .all(|it| it.is_doubtful);
        Ok(Self {
            sector_size,
            header: source.header.clone(),
            entries: source.entries.clone(),
            places: [(PRIMARY_SECTOR, first_entries), (last, last_entries)],
            protective: lacks_mbr
                .then(|| mbr::BootRecord::protective(disk, disk.len() / sector_size)),
        })
    }

    /// An id that depends only on the disk and the place, so that a save writes what its preview
    /// showed.
    fn guid_for(&self, first: u64) -> Uuid {
        let hash = Sha256::new()
            .chain_update(header::DISK_GUID.bytes(&self.header))
            .chain_update(first.to_le_bytes())
            .finalize();
        uuid::Builder::from_random_bytes(std::array::from_fn(|index| hash[index])).into_uuid()
    }
}

impl TableDraft for Draft {
    fn enter(&mut self, wanted: &WantedPartition, first: u64, count: u64) -> OrWhyNot<u32> {
        let last = first + count - 1;
        if first < header::FIRST_USABLE.get(&self.header)
            || last > header::LAST_USABLE.get(&self.header)
        {
            return Err("it lies outside the sectors that the GPT gives to partitions".into());
        }
        let guid = self.guid_for(first);
        let entry_size = header::ENTRY_SIZE.get(&self.header) as usize;
        let mut all = (1..).zip(self.entries.chunks_exact_mut(entry_size));
        let chosen = match wanted.number {
            Some(wanted) => all.find(|(number, _)| *number == wanted),
            None => all.find(|(_, bytes)| !fields::is_used(bytes)),
        };
        let (number, bytes) = chosen.ok_or("every entry of the GPT is in use")?;
        if wanted.number.is_none() {
            bytes.fill(0);
            for (field, id) in [(entry::TYPE, type_guid(wanted.kind)), (entry::GUID, guid)] {
                bytes[field.offset..field.end()].copy_from_slice(&id.to_bytes_le());
            }
        }
        entry::FIRST_SECTOR.put(bytes, first);
        entry::LAST_SECTOR.put(bytes, last);
        Ok(number)
    }

    fn write(&self, canvas: &mut dyn Canvas) {
        let [primary, backup] = self.places;
        for (name, (own, entries), (other, _)) in [
            ("the GPT", primary, backup),
            ("the backup GPT", backup, primary),
        ] {
            let mut bytes = self.header.clone();
            header::THIS_SECTOR.put(&mut bytes, own);
            header::OTHER_SECTOR.put(&mut bytes, other);
            header::ENTRIES_SECTOR.put(&mut bytes, entries);
            header::ENTRIES_CRC.put(&mut bytes, crc32fast::hash(&self.entries).into());
            let checksum = fields::header_crc(&bytes);
            header::HEADER_CRC.put(&mut bytes, checksum);
            write_changed(canvas, entries * self.sector_size, &self.entries, name);
            write_changed(canvas, own * self.sector_size, &bytes, name);
        }
        if let Some(protective) = &self.protective {
            write_changed(canvas, 0, protective.bytes(), "the master boot record");
        }
    }
}

fn type_guid(kind: PartitionType) -> Uuid {
    use PartitionType::*;
    match kind {
        Fat12 | Fat16 | Fat32 | Windows => uuid!("ebd0a0a2-b9e5-4433-87c0-68b6b72699c7"),
        Lvm => uuid!("e6d6d379-f507-44c2-a23c-238f2a3df928"),
        Raid => uuid!("a19d880f-05fc-4d3b-a006-743f0f84911e"),
        Linux => uuid!("0fc63daf-8483-4772-8e79-3d69d8477de4"),
    }
}
