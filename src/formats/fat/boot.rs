//! Writes the boot sector, its backup and the FSInfo sector, for a repair and for `mkfs`.

use super::fields::{
    FAT32_SHIFT, FSINFO_LEAD, FSINFO_UNKNOWN, HAS_VOLUME_ID, boot_end, bpb, bpb32, fsinfo,
    volume_id,
};
use super::geometry::{BOOT_LEN, FatGeometry};
use super::infer::starts_a_fat;
use super::probe::Source;
use super::volume::Fat;
use crate::base::{Error, ErrorKind, Result, Span};
use crate::formats::fat_family::SLOT_LEN;
use crate::formats::fat_family::write::Outcome;
use crate::image::Canvas;
use crate::model::{Problem, Volume};
use crate::record::Field;

pub const FIXED_DISK: u64 = 0xf8;
pub const FLOPPY: u64 = 0xf0;
pub const NO_LABEL: &[u8] = b"NO NAME    ";
const FSINFO_SECTOR: u64 = 1;
const BACKUP_SECTOR: u64 = 6;
const FSINFO_STRUCT: u64 = 0x6141_7272;
const FSINFO_TRAIL: u64 = 0xaa55_0000;
const BOOT_SIGNATURE: u64 = 0xaa55;
/// Asks the BIOS to boot from another disk (`int 0x18`), and then loops.
const BOOT_CODE: [u8; 4] = [0xcd, 0x18, 0xeb, 0xfe];

/// What a boot sector says besides the geometry.
pub struct Identity<'a> {
    pub media: u64,
    pub serial: u64,
    /// 11 bytes.
    pub label: &'a [u8],
}

/// A boot sector that states `geometry`.
pub fn boot_sector(geometry: &FatGeometry, identity: &Identity) -> Vec<u8> {
    let mut sector = vec![0; BOOT_LEN];
    let sectors = |len: u64| len / geometry.sector_size;
    let shift = if geometry.is_fat32() { FAT32_SHIFT } else { 0 };
    let code_start = volume_id::TYPE_NAME.shifted(shift).end();
    bpb::JUMP.put_bytes(&mut sector, &[0xeb, code_start as u8 - 2, 0x90]);
    sector[code_start..][..BOOT_CODE.len()].copy_from_slice(&BOOT_CODE);
    // The specification recommends this name, since some drivers look at it.
    bpb::OEM_NAME.put_bytes(&mut sector, b"MSWIN4.1");
    bpb::BYTES_PER_SECTOR.put(&mut sector, geometry.sector_size);
    bpb::SECTORS_PER_CLUSTER.put(&mut sector, sectors(geometry.cluster_size));
    bpb::RESERVED_SECTORS.put(&mut sector, sectors(geometry.fat_start));
    bpb::FAT_COUNT.put(&mut sector, geometry.fat_count);
    bpb::ROOT_ENTRIES.put(&mut sector, geometry.root_len / SLOT_LEN as u64);
    bpb::MEDIA.put(&mut sector, identity.media);
    put_length(&mut sector, geometry, geometry.len);

    // mtools wants a whole number of tracks.
    let is_floppy = identity.media == FLOPPY;
    let usual_track = if is_floppy { 18 } else { 32 };
    let track = (1..=usual_track).rfind(|&len| sectors(geometry.len).is_multiple_of(len));
    bpb::SECTORS_PER_TRACK.put(&mut sector, track.unwrap_or(1));
    bpb::HEADS.put(&mut sector, if is_floppy { 2 } else { 64 });

    if geometry.is_fat32() {
        bpb32::FAT_SECTORS_32.put(&mut sector, sectors(geometry.fat_len));
        bpb32::ROOT_CLUSTER.put(&mut sector, geometry.root_cluster);
        let if_reserved = |number| Some(number).filter(|&it| it < sectors(geometry.fat_start));
        bpb32::FSINFO_SECTOR.put(&mut sector, if_reserved(FSINFO_SECTOR).unwrap_or(0));
        bpb32::BACKUP_SECTOR.put(&mut sector, if_reserved(BACKUP_SECTOR).unwrap_or(0));
    } else {
        bpb::FAT_SECTORS_16.put(&mut sector, sectors(geometry.fat_len));
    }

    let id = &mut sector[shift..];
    let type_name = format!("{:8}", geometry.layout().to_uppercase());
    volume_id::DRIVE.put(id, if is_floppy { 0 } else { 0x80 });
    volume_id::BOOT_SIGNATURE.put(id, HAS_VOLUME_ID);
    volume_id::SERIAL.put(id, identity.serial);
    volume_id::LABEL.put_bytes(id, identity.label);
    volume_id::TYPE_NAME.put_bytes(id, type_name.as_bytes());
    boot_end::SIGNATURE.put(&mut sector, BOOT_SIGNATURE);
    sector
}

fn put_length(sector: &mut [u8], geometry: &FatGeometry, len: u64) {
    let sectors = len / geometry.sector_size;
    let is_short = !geometry.is_fat32() && sectors <= bpb::TOTAL_SECTORS_16.max();
    bpb::TOTAL_SECTORS_16.put(sector, if is_short { sectors } else { 0 });
    bpb::TOTAL_SECTORS_32.put(sector, if is_short { 0 } else { sectors });
}

/// The offset of the reserved sector that a field of FAT32's boot sector names.
fn named_sector(geometry: &FatGeometry, boot: &[u8], field: Field) -> Option<u64> {
    let start = field.get(boot) * geometry.sector_size;
    (geometry.is_fat32() && (1..geometry.fat_start).contains(&start)).then_some(start)
}

/// Writes a boot sector with its backup, and a new FSInfo sector if that is not sound.
pub fn write_boot(geometry: &FatGeometry, boot: &[u8], free: u64, canvas: &mut dyn Canvas) {
    canvas.write(0, boot);
    let backup = named_sector(geometry, boot, bpb32::BACKUP_SECTOR);
    if let Some(start) = backup {
        canvas.write(start, boot);
    }
    let info = named_sector(geometry, boot, bpb32::FSINFO_SECTOR);
    let Some(start) = info.filter(|_| info != backup) else {
        return;
    };
    if fsinfo::LEAD_SIGNATURE.get(&canvas.read(start, BOOT_LEN)) == FSINFO_LEAD {
        return;
    }
    let mut sector = vec![0; BOOT_LEN];
    fsinfo::LEAD_SIGNATURE.put(&mut sector, FSINFO_LEAD);
    fsinfo::STRUCT_SIGNATURE.put(&mut sector, FSINFO_STRUCT);
    fsinfo::FREE_COUNT.put(&mut sector, free);
    fsinfo::NEXT_FREE.put(&mut sector, FSINFO_UNKNOWN);
    fsinfo::TRAIL_SIGNATURE.put(&mut sector, FSINFO_TRAIL);
    canvas.write(start, &sector);
    let copy = backup.map(|backup| backup + start);
    if let Some(copy) = copy.filter(|&copy| copy < geometry.fat_start) {
        canvas.write(copy, &sector);
    }
}

/// The media byte that a FAT starts with, or else the usual one.
pub fn media_in_fats(fat: &Fat) -> u64 {
    let copies = fat.files.heap.tables.iter();
    let mut heads = copies.map(|copy| fat.image().read_or_zeros(copy.span().start, 4));
    let head = heads.find(|head| starts_a_fat(head));
    head.map_or(FIXED_DISK, |head| head[0].into())
}

/// Brings the reserved sectors in line with the volume as a change leaves it.
pub fn close(fat: &Fat, outcome: &Outcome, canvas: &mut dyn Canvas) -> Result<()> {
    let geometry = &fat.geometry;
    let free = geometry
        .cluster_count
        .saturating_sub(outcome.unavailable.count());
    if outcome.closing.header || outcome.root_cluster != geometry.root_cluster {
        let mut boot = mended_boot_sector(fat)?;
        if geometry.is_fat32() {
            bpb32::ROOT_CLUSTER.put(&mut boot, outcome.root_cluster);
        }
        canvas.because("write the header");
        write_boot(geometry, &boot, free, canvas);
    }
    if let Some((start, mut sector)) = fat.fsinfo()
        && fsinfo::FREE_COUNT.get(&sector) != FSINFO_UNKNOWN
    {
        fsinfo::FREE_COUNT.put(&mut sector, free);
        canvas.because("account for what is in use");
        canvas.write(start, &sector);
    }
    Ok(())
}

/// A boot sector for the geometry in use, with all else from the one that was read.
fn mended_boot_sector(fat: &Fat) -> Result<Vec<u8>> {
    let geometry = &fat.geometry;
    let mut findings = fat.summary.findings.findings().iter();
    let is_contradicted = findings.any(|finding| {
        finding.problem == Problem::HeaderInvalid && finding.span == Span::new(0, BOOT_LEN as u64)
    });
    if fat.source == Source::BootSector && is_contradicted {
        let message = "the boot sector does not fit the directories, and no other geometry does";
        let advice = "If the boot sector is right, name the other findings with --only.";
        return Err(Error::new(ErrorKind::Damaged, message).advise(advice));
    }

    let mut boot = fat.boot.clone();
    if fat.source == Source::Inferred {
        let label = fat.stored_label_in_root();
        let identity = Identity {
            media: media_in_fats(fat),
            serial: 0,
            label: label.as_deref().unwrap_or(NO_LABEL),
        };
        boot = boot_sector(geometry, &identity);
    } else if fat.has_volume_id() && fat.labels_differ() && fat.label_to_restore().is_none() {
        let label = fat.stored_label_in_root();
        fat.id_field(volume_id::LABEL)
            .put_bytes(&mut boot, label.as_deref().unwrap_or(NO_LABEL));
    }
    let used_len = geometry.heap_start + geometry.cluster_count * geometry.cluster_size;
    if geometry.len >= used_len + geometry.cluster_size {
        put_length(&mut boot, geometry, used_len);
    }

    let stated = FatGeometry::from_boot_sector(&boot).map(|stated| FatGeometry {
        len: geometry.len,
        ..stated
    });
    if stated != Ok(*geometry) {
        let message = format!("no boot sector can state {}", geometry.describe());
        let advice =
            "`inodium extract` gets the files out, and `mkfs --from` makes a sound volume of them.";
        return Err(Error::new(ErrorKind::Damaged, message).advise(advice));
    }
    Ok(boot)
}
