//! Writes the two boot regions, for a repair and for `mkfs`. See section 3.

use super::fields::{SIGNATURE, boot, boot_region_checksum};
use super::geometry::ExFatGeometry;
use crate::image::Canvas;

const JUMP: [u8; 3] = [0xeb, 0x76, 0x90];
const BOOT_SIGNATURE: u64 = 0xaa55;
const REVISION: u64 = 0x0100;
const BOOT_CODE: std::ops::Range<usize> = 120..510;
/// The instruction that fills the boot code of a volume that does not boot.
const HALT: u8 = 0xf4;
/// The sectors after the boot sector that end with its signature too.
const EXTENDED_BOOT_SECTORS: usize = 8;
const PERCENT_UNKNOWN: u64 = 0xff;

/// A boot region that states `geometry`, without its checksum.
pub fn new_region(geometry: &ExFatGeometry, serial: u64) -> Vec<u8> {
    let mut region = vec![0; geometry.boot_region(0).len as usize];
    let sectors = |len: u64| len / geometry.sector_size;
    boot::JUMP.put_bytes(&mut region, &JUMP);
    boot::FILE_SYSTEM_NAME.put_bytes(&mut region, SIGNATURE);
    let numbers = [
        (boot::VOLUME_LENGTH, sectors(geometry.len)),
        (boot::FAT_OFFSET, sectors(geometry.fat_start)),
        (boot::FAT_LENGTH, sectors(geometry.fat_len)),
        (boot::CLUSTER_HEAP_OFFSET, sectors(geometry.heap_start)),
        (boot::CLUSTER_COUNT, geometry.cluster_count),
        (boot::ROOT_CLUSTER, geometry.root_cluster),
        (boot::SERIAL, serial),
        (boot::REVISION, REVISION),
        (
            boot::BYTES_PER_SECTOR_SHIFT,
            geometry.sector_size.ilog2().into(),
        ),
        (
            boot::SECTORS_PER_CLUSTER_SHIFT,
            sectors(geometry.cluster_size).ilog2().into(),
        ),
        (boot::FAT_COUNT, geometry.fat_count),
        (boot::DRIVE, 0x80),
        (boot::SIGNATURE, BOOT_SIGNATURE),
    ];
    for (field, number) in numbers {
        field.put(&mut region, number);
    }
    region[BOOT_CODE].fill(HALT);
    let later_sectors = region.chunks_mut(geometry.sector_size as usize).skip(1);
    for sector in later_sectors.take(EXTENDED_BOOT_SECTORS) {
        let signature = boot::SIGNATURE.at(sector.len() - 2);
        signature.put(sector, BOOT_SIGNATURE);
    }
    region
}

/// Writes `region`, with its checksum, as both the main boot region and the backup.
pub fn write_regions(geometry: &ExFatGeometry, region: &[u8], canvas: &mut dyn Canvas) {
    let region = sealed(geometry, region);
    let sector_size = geometry.sector_size as usize;
    for start in [0, 1].map(|index| geometry.boot_region(index).start) {
        let offsets = (start..).step_by(sector_size);
        for (offset, sector) in offsets.zip(region.chunks(sector_size)) {
            canvas.write(offset, sector);
        }
    }
}

/// The better of the stored boot regions that state `geometry`, or else a new one.
pub fn best_region(geometry: &ExFatGeometry, canvas: &dyn Canvas) -> Vec<u8> {
    let spans = [0, 1].map(|index| geometry.boot_region(index));
    let stored = spans.map(|span| canvas.read(span.start, span.len as usize));
    let fitting: Vec<&Vec<u8>> = stored
        .iter()
        .filter(|region| ExFatGeometry::from_boot_sector(region) == Ok(*geometry))
        .collect();
    if let Some(sound) = fitting
        .iter()
        .find(|region| sealed(geometry, region) == ***region)
    {
        return sound.to_vec();
    }
    let serial = fitting.first().map_or(0, |region| boot::SERIAL.get(region));
    let mut region = new_region(geometry, serial);
    if let Some(damaged) = fitting.first() {
        boot::PARTITION_OFFSET.put(&mut region, boot::PARTITION_OFFSET.get(damaged));
    }
    region
}

/// Updates the hint of how full the volume is, if it keeps one. No checksum covers it.
pub fn write_percent(geometry: &ExFatGeometry, used: u64, canvas: &mut dyn Canvas) {
    let mut sector = canvas.read(0, boot::PERCENT_IN_USE.end());
    let has_hint = boot::FILE_SYSTEM_NAME.bytes(&sector) == SIGNATURE
        && boot::PERCENT_IN_USE.get(&sector) != PERCENT_UNKNOWN;
    if has_hint {
        put_percent(geometry, used, &mut sector);
        canvas.write(0, &sector);
    }
}

pub fn put_percent(geometry: &ExFatGeometry, used: u64, sector: &mut [u8]) {
    boot::PERCENT_IN_USE.put(sector, used * 100 / geometry.cluster_count);
}

fn sealed(geometry: &ExFatGeometry, region: &[u8]) -> Vec<u8> {
    let sector_size = geometry.sector_size as usize;
    let counted = &region[..region.len() - sector_size];
    let sum = boot_region_checksum(counted).to_le_bytes();
    [counted, &sum.repeat(sector_size / sum.len())].concat()
}
