//! Logical volumes with redundancy: LVM's RAID, and its older mirrors.
//!
//! See `struct dm_raid_superblock` in Linux's `drivers/md/dm-raid.c`, and `struct log_header_disk`
//! in `drivers/md/dm-log.c`.

use super::builder::{Builder, Built};
use super::group::{Area, Logical};
use crate::base::Span;
use crate::record::fields;
use crate::stack::raid::{self, Candidate, Geometry, Layout, MOST_MEMBERS};
use crate::stack::{BlockDevice, Remarks, SECTOR, sectors};

const RAID_MAGIC: &[u8] = b"DmRd";
const HAS_EXTENSIONS: u64 = 0x1;
const IS_RESHAPING: u64 = 0x1;

const LOG_MAGIC: &[u8] = b"rRiM";
const LOG_BITMAP_AT: u64 = 2 * SECTOR;
/// A log with a longer bitmap than this is not read, and so counts as out of sync.
const LONGEST_LOG_BITMAP: u64 = 4 << 20;

fields! {
    /// The start of each leg's metadata volume.
    mod superblock {
        /// "DmRd"
        MAGIC: 0, 4, Text;
        /// Whether the fields from flags on exist
        COMPAT_FEATURES: 4, 4, Hex;
        /// Counts changes of the array's state
        EVENTS: 16, 8, Uint;
        /// A bit for each of the first 64 legs that has failed
        FAILED_DEVICES: 24, 8, Hex;
        /// How many sectors of this leg have been rebuilt. All ones if it is whole
        RECOVERY_OFFSET: 32, 8, Hex;
        /// The sector up to which the legs agree. All ones if they do throughout
        RESYNC_OFFSET: 40, 8, Hex;
        /// The RAID level, as md numbers it
        LEVEL: 48, 4, Uint;
        /// The layout, as md numbers it
        LAYOUT: 52, 4, Uint;
        /// The sectors in a chunk
        STRIPE_SECTORS: 56, 4, Uint;
        /// Whether a reshape is in progress
        FLAGS: 60, 4, Hex;
        /// The sector of the leg at which the data starts
        DATA_OFFSET: 96, 8, Uint;
    }
}

fields! {
    /// The start of a mirror's log. A bitmap follows, with a set bit for each region in sync.
    mod log {
        /// "rRiM"
        MAGIC: 0, 4, Text;
        /// How many bits the bitmap has
        REGION_COUNT: 8, 8, Uint;
    }
}

/// One leg of RAID that is present, and has been used.
struct Leg<'a> {
    name: &'a str,
    role: u64,
    image: BlockDevice,
    superblock: Vec<u8>,
}

pub(super) fn raid(
    builder: &mut Builder,
    names: &[[String; 2]],
    logical: &Logical,
    remarks: &mut Remarks,
) -> Built {
    if names.len() as u64 > MOST_MEMBERS {
        return Err(format!("an array cannot have {} members", names.len()));
    }
    let mut legs = Vec::new();
    for (role, [metadata, name]) in (0..).zip(names) {
        if builder.is_absent(metadata) || builder.is_absent(name) {
            continue;
        }
        let metadata = builder.volume(metadata, remarks)?;
        let mut bytes = metadata.image().read_or_zeros(0, SECTOR as usize);
        if superblock::MAGIC.bytes(&bytes) != RAID_MAGIC {
            remarks.problem(format!("{name} has no RAID superblock, and is not used"));
            continue;
        }
        if superblock::COMPAT_FEATURES.get(&bytes) & HAS_EXTENSIONS == 0 {
            bytes.truncate(superblock::FLAGS.offset);
        }
        legs.push(Leg {
            name,
            role,
            image: builder.volume(name, remarks)?,
            superblock: bytes,
        });
    }
    let events = |leg: &Leg| superblock::EVENTS.get(&leg.superblock);
    let Some(newest) = legs.iter().max_by_key(|leg| events(leg)) else {
        return Err("none of its legs is present; --with adds a physical volume".into());
    };
    let stated = &newest.superblock;
    if superblock::FLAGS.get(stated) & IS_RESHAPING != 0 {
        return Err("a reshape is in progress, so it has two layouts".into());
    }
    let level = superblock::LEVEL.get(stated).cast_signed();
    let layout = Layout::of(level, superblock::LAYOUT.get(stated))?;
    let chunk_len = sectors(superblock::STRIPE_SECTORS.get(stated));
    let member_len = newest.data(u64::MAX).len();
    let geometry = Geometry::new(layout, names.len() as u64, chunk_len, member_len)?;

    let failed = superblock::FAILED_DEVICES.get(stated);
    let candidates = legs.iter().map(|leg| {
        let rebuilt_len = sectors(superblock::RECOVERY_OFFSET.get(&leg.superblock));
        let has_failed = failed.checked_shr(leg.role as u32).unwrap_or(0) & 1 != 0;
        Candidate {
            name: leg.name.into(),
            role: leg.role,
            data: leg.data(rebuilt_len),
            events: events(leg),
            is_stale: has_failed || events(leg).saturating_add(1) < events(newest),
            is_rebuilding: rebuilt_len < member_len,
        }
    });
    // Without a first sync, mirrors still agree wherever anything was written. Parity does not.
    let lacks_parity = logical.is_unsynced && matches!(layout, Layout::Parity { .. });
    let is_in_sync = superblock::RESYNC_OFFSET.get(stated) == u64::MAX && !lacks_parity;
    raid::assemble(geometry, candidates.collect(), is_in_sync, remarks)
}

impl Leg<'_> {
    /// Up to `len` bytes of its data.
    fn data(&self, len: u64) -> BlockDevice {
        let start = sectors(superblock::DATA_OFFSET.get(&self.superblock));
        self.image.slice(Span::new(start, len))
    }
}

pub(super) fn mirror(
    builder: &mut Builder,
    areas: &[Area],
    log: Option<&str>,
    len: u64,
    remarks: &mut Remarks,
) -> Built {
    let geometry = Geometry::new(Layout::Mirror, areas.len() as u64, len, len)?;
    let mut candidates = Vec::new();
    for (role, area) in (0..).zip(areas) {
        if builder.is_absent(&area.name) {
            continue;
        }
        let is_stale = builder.was_away(&area.name);
        candidates.extend(builder.area(area, len, remarks)?.map(|data| Candidate {
            name: area.name.clone(),
            role,
            data,
            events: 0,
            is_stale,
            is_rebuilding: false,
        }));
    }
    let is_in_sync = match log.filter(|name| !builder.is_absent(name)) {
        Some(name) => is_all_in_sync(&builder.volume(name, remarks)?, builder),
        None => false,
    };
    raid::assemble(geometry, candidates, is_in_sync, remarks)
}

fn is_all_in_sync(log: &BlockDevice, builder: &mut Builder) -> bool {
    let header = log.image().read_or_zeros(0, SECTOR as usize);
    let regions = log::REGION_COUNT.get(&header);
    let len = regions.div_ceil(8);
    if log::MAGIC.bytes(&header) != LOG_MAGIC
        || len > LONGEST_LOG_BITMAP
        || !builder.budget.spend_on_tables(len)
    {
        return false;
    }
    let bitmap = log.image().read_or_zeros(LOG_BITMAP_AT, len as usize);
    let (whole_bytes, rest) = bitmap.split_at(regions as usize / 8);
    whole_bytes.iter().all(|&byte| byte == 0xff)
        && (rest.iter()).all(|byte| u64::from(byte.trailing_ones()) >= regions % 8)
}
