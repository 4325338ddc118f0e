//! Finds a member's superblock, and reads either version of it into one form.

use super::fields::{self, descriptor, version0, version1};
use crate::base::{Span, text};
use crate::image::Image;
use crate::record::{Field, Record};
use crate::stack::{SECTOR, sectors};

/// The space that a superblock of either version takes.
const LEN: u64 = 4096;
/// A superblock of 0.90 starts the last whole block of this length.
const VERSION0_BLOCK: u64 = 64 << 10;
const MOST_ROLES: u64 = (LEN - version1::DEV_ROLES.offset as u64) / 2;

/// What one member says about itself and its array.
pub struct Superblock {
    /// `0.90`, `1.0`, `1.1` or `1.2`.
    pub version: &'static str,
    pub span: Span,
    pub is_checksum_right: bool,
    pub uuid: [u8; 16],
    /// The array's name without that of its host, or for 0.90 its number.
    pub name: Vec<u8>,
    /// -1 for a linear array.
    pub level: i64,
    /// `None` for a RAID 0 that does not state one.
    pub layout: Option<u64>,
    pub chunk_len: u64,
    pub width: u64,
    /// The bytes that an array with redundancy uses of each member.
    pub member_len: u64,
    /// The part of this member that can hold data.
    pub data: Span,
    pub events: u64,
    pub is_in_sync: bool,
    pub is_reshaping: bool,
    pub has_journal: bool,
    pub unknown_features: u64,
    /// This member's index in `roles`.
    pub number: usize,
    /// The role of each member. `None` for one that is spare or has failed.
    pub roles: Vec<Option<u64>>,
    /// How much of this member's data is written, if it is being rebuilt.
    pub rebuilt_len: Option<u64>,
    /// The parts of the member that md could not write, in ascending order.
    pub bad_blocks: Vec<Span>,
}

impl Superblock {
    /// The device's superblock. Of several, one with a right checksum wins, and then the one of the
    /// array that was made last.
    pub fn find(image: &Image) -> Option<Self> {
        let near_end = image.len().checked_sub(2 * LEN).map(|at| at / LEN * LEN);
        let places = [("1.2", Some(LEN)), ("1.1", Some(0)), ("1.0", near_end)];
        let found = places
            .into_iter()
            .filter_map(|(version, at)| Self::read_version1(image, version, at?))
            .chain(Self::read_version0(image));
        let best = found.max_by_key(|(superblock, made)| (superblock.is_checksum_right, *made));
        best.map(|(superblock, _)| superblock)
    }

    /// Where a device of this length has a superblock of 0.90.
    pub fn version0_offset(device_len: u64) -> Option<u64> {
        (device_len / VERSION0_BLOCK * VERSION0_BLOCK).checked_sub(VERSION0_BLOCK)
    }

    /// This member's role, by its own account.
    pub fn role(&self) -> Option<u64> {
        *self.roles.get(self.number)?
    }

    /// Gives the time when the array was made too.
    fn read_version1(image: &Image, version: &'static str, at: u64) -> Option<(Self, u64)> {
        let bytes = image.read(at, LEN as usize)?;
        let get = |field: Field| field.get(&bytes);
        // One that lies elsewhere than it says belongs to a device within this one.
        let is_here = sectors(get(version1::SUPER_OFFSET)) == at;
        if get(version1::MAGIC) != fields::MAGIC || get(version1::MAJOR_VERSION) != 1 || !is_here {
            return None;
        }
        let features = get(version1::FEATURE_MAP);
        let has = |feature: u64| features & feature != 0;
        let roles = roles_field(&bytes);
        let level = signed(get(version1::LEVEL));
        let full_name = version1::SET_NAME.text(&bytes);
        let mut superblock = Self {
            version,
            span: Span::new(at, LEN),
            is_checksum_right: is_checksum_right(&bytes[..roles.end()], version1::CHECKSUM),
            uuid: version1::SET_UUID.bytes(&bytes).try_into().ok()?,
            name: full_name.rsplit(|&byte| byte == b':').next()?.to_vec(),
            level,
            layout: (level != 0 || has(fields::HAS_RAID0_LAYOUT)).then(|| get(version1::LAYOUT)),
            chunk_len: sectors(get(version1::CHUNK_SIZE)),
            width: get(version1::RAID_DISKS),
            member_len: sectors(get(version1::SIZE)),
            data: Span::new(
                sectors(get(version1::DATA_OFFSET)),
                sectors(get(version1::DATA_SIZE)),
            ),
            events: get(version1::EVENTS),
            is_in_sync: get(version1::RESYNC_OFFSET) == u64::MAX,
            is_reshaping: has(fields::IS_RESHAPING),
            has_journal: has(fields::HAS_JOURNAL),
            unknown_features: features & !fields::KNOWN_FEATURES,
            number: get(version1::DEV_NUMBER) as usize,
            roles: (roles.each(&bytes))
                .map(|role| (role < fields::FIRST_SPECIAL_ROLE).then_some(role))
                .collect(),
            rebuilt_len: has(fields::HAS_RECOVERY_OFFSET)
                .then(|| sectors(get(version1::RECOVERY_OFFSET))),
            bad_blocks: Vec::new(),
        };
        if has(fields::HAS_BAD_BLOCKS) {
            // If the list cannot be read, any block may be on it.
            superblock.bad_blocks = bad_blocks(image, at, &bytes).unwrap_or(vec![superblock.data]);
        }
        Some((superblock, get(version1::CTIME)))
    }

    fn read_version0(image: &Image) -> Option<(Self, u64)> {
        let at = Self::version0_offset(image.len())?;
        let bytes = image.read(at, LEN as usize)?;
        let get = |field: Field| field.get(&bytes);
        if get(version0::MAGIC) != fields::MAGIC || get(version0::MAJOR_VERSION) != 0 {
            return None;
        }
        let words = [get(version0::SET_UUID0)].into_iter();
        let uuid: Vec<u8> = (words.chain(version0::SET_UUID.each(&bytes)))
            .flat_map(|word| (word as u32).to_be_bytes())
            .collect();
        let role_of = |index: usize| {
            let start = fields::DESCRIPTORS_AT + index * fields::DESCRIPTOR_LEN;
            let state = get(descriptor::STATE.shifted(start));
            let is_in_use = state & (fields::IS_FAULTY | fields::IS_SYNCED) == fields::IS_SYNCED;
            is_in_use.then(|| get(descriptor::RAID_DISK.shifted(start)))
        };
        let superblock = Self {
            version: "0.90",
            span: Span::new(at, LEN),
            is_checksum_right: is_checksum_right(&bytes, version0::CHECKSUM),
            uuid: uuid.try_into().ok()?,
            name: get(version0::MD_MINOR).to_string().into_bytes(),
            level: signed(get(version0::LEVEL)),
            layout: Some(get(version0::LAYOUT)),
            chunk_len: get(version0::CHUNK_SIZE),
            width: get(version0::RAID_DISKS),
            member_len: get(version0::SIZE) * 1024,
            data: Span::new(0, at),
            events: get(version0::EVENTS),
            is_in_sync: get(version0::STATE) & fields::IS_CLEAN != 0,
            is_reshaping: get(version0::MINOR_VERSION) > 90,
            has_journal: false,
            unknown_features: 0,
            number: get(descriptor::NUMBER.shifted(fields::THIS_DISK_AT)) as usize,
            roles: (0..fields::DESCRIPTOR_COUNT).map(role_of).collect(),
            rebuilt_len: None,
            bad_blocks: Vec::new(),
        };
        Some((superblock, get(version0::CTIME)))
    }

    /// The array's UUID as mdadm prints it.
    pub fn uuid_text(&self) -> String {
        let words: Vec<_> = self.uuid.chunks(4).map(text::hex).collect();
        words.join(":").replace(' ', "")
    }

    /// Such as `raid5`.
    pub fn level_text(&self) -> String {
        match self.level {
            -1 => "linear".into(),
            -4 => "multipath".into(),
            level => format!("raid{level}"),
        }
    }
}

/// The superblock at `span`, field by field.
pub fn record(image: &Image, span: Span) -> Record {
    let record = Record::read(image, "md superblock", span);
    if version1::MAJOR_VERSION.get(record.bytes()) == 1 {
        let fixed = &version1::TABLE[..version1::TABLE.len() - 1];
        let roles = roles_field(record.bytes());
        return record.with(fixed).with(&[roles]);
    }
    let mut record = record.with(version0::TABLE);
    let count = version0::NR_DISKS.get(record.bytes()) as usize;
    let others = (0..count.min(fields::DESCRIPTOR_COUNT)).map(|index| {
        let start = fields::DESCRIPTORS_AT + index * fields::DESCRIPTOR_LEN;
        (format!("disks[{index}]."), start)
    });
    for (prefix, start) in others.chain([("this_disk.".into(), fields::THIS_DISK_AT)]) {
        for field in descriptor::TABLE {
            record.push_as(&prefix, field.shifted(start));
        }
    }
    record
}

fn roles_field(superblock: &[u8]) -> Field {
    let count = version1::MAX_DEV.get(superblock).min(MOST_ROLES);
    version1::DEV_ROLES.times(count as usize)
}

fn signed(word: u64) -> i64 {
    (word as u32).cast_signed().into()
}

/// Both versions add up 32-bit words, and then add the carry back in.
fn is_checksum_right(bytes: &[u8], checksum: Field) -> bool {
    let word =
        |chunk: &[u8]| (chunk.iter().rev()).fold(0, |word, &byte| word << 8 | u64::from(byte));
    let stored = checksum.get(bytes);
    let sum = bytes.chunks(4).map(word).sum::<u64>() - stored;
    (sum + (sum >> 32)) & 0xffff_ffff == stored
}

/// Reads the list of bad blocks. An entry is a first block, above ten bits of count.
fn bad_blocks(image: &Image, superblock_at: u64, superblock: &[u8]) -> Option<Vec<Span>> {
    let distance = signed(version1::BBLOG_OFFSET.get(superblock)) * SECTOR as i64;
    let len = sectors(version1::BBLOG_SIZE.get(superblock)).min(LEN);
    let list = image.read(superblock_at.checked_add_signed(distance)?, len as usize)?;
    let block_len = SECTOR << version1::BBLOG_SHIFT.get(superblock).min(32);
    let entries = list.as_chunks().0.iter().copied().map(u64::from_le_bytes);
    let mut spans: Vec<_> = entries
        .take_while(|&entry| entry != u64::MAX)
        .map(|entry| {
            Span::new(
                (entry >> 10).saturating_mul(block_len),
                (entry & 0x3ff) * block_len,
            )
        })
        .collect();
    spans.sort();
    Some(spans)
}
