//! Recognises XFS, and chooses the superblock to read it with.
//!
//! The first superblock is used if its checksum holds and the volume bears it out. Otherwise, if
//! salvage is allowed, a secondary one stands in for it.

use super::disk::Disk;
use super::fields::{agf, superblock};
use super::geometry::{HeaderSector, XfsGeometry};
use super::groups::Header;
use super::structure::Structure;
use super::volume::Xfs;
use super::{inode, log, secondary};
use crate::formats::{Probe, Score, Verdict};
use crate::image::Image;
use crate::model::Report;

/// Opens `image` as XFS, with a dirty log replayed unless `probe` forbids it.
pub fn probe(image: &Image, probe: &Probe) -> Verdict {
    let disk_with = |geometry| Disk {
        image: image.clone(),
        geometry,
    };
    let primary = XfsGeometry::read(image, 0).map(disk_with);
    if let Some(group) = primary.as_ref().ok().and_then(later_group) {
        return Verdict::no(format!("group {group} of a volume that starts earlier"));
    }
    let is_trusted = primary.as_ref().is_ok_and(is_trusted);
    let stand_in = (probe.salvage && !is_trusted).then(|| secondary::find(image));
    let (score, disk) = match (primary, stand_in.flatten()) {
        (Ok(disk), _) if is_trusted => (Score::Confirmed, disk),
        (Ok(disk), Some(copy)) if says_the_same(&disk.geometry, &copy) => (Score::Confirmed, disk),
        // Its signature is at the start, so this is not the remains of an earlier volume.
        (Ok(_), Some(copy)) => (Score::Confirmed, disk_with(copy)),
        (Err(_), Some(copy)) => (Score::Inferred, disk_with(copy)),
        (Ok(disk), None) if probe.salvage && has_root(&disk) => (Score::Confirmed, disk),
        (Ok(disk), None) => (Score::Weak, disk),
        (Err(why), None) if probe.salvage => {
            return Verdict::no(format!("{why}, and no secondary superblock"));
        }
        (Err(why), None) => return Verdict::no(why),
    };
    let (disk, log) = log::recover(disk, probe.no_replay);
    Verdict::fits(score, Xfs::new(disk, log))
}

/// Every group starts as the first does, so a scan of the disk comes upon each. Gives the number
/// of the group that the image starts with, if that is not the first.
fn later_group(disk: &Disk) -> Option<u64> {
    let number_in = |sector, kind| {
        let bytes = disk.read(disk.geometry.header_span(0, sector))?;
        (Structure::of(&disk.geometry, &bytes) == Some(kind)).then(|| agf::SEQNO.get(&bytes))
    };
    let number = number_in(HeaderSector::FreeSpace, Structure::FreeSpaceHeader)?;
    let agrees = number_in(HeaderSector::Inodes, Structure::InodeHeader) == Some(number);
    (agrees && number != 0).then_some(number)
}

fn is_trusted(disk: &Disk) -> bool {
    let is_sound = |sector| Header::read(disk, 0, sector, &mut Report::muted()).is_some();
    let has_header = is_sound(HeaderSector::FreeSpace) || is_sound(HeaderSector::Inodes);
    if disk.geometry.is_v5 {
        disk.geometry.checksum_holds() && (has_header || has_root(disk))
    } else {
        has_header && has_root(disk) && secondary::is_own_parent(disk, disk.geometry.root)
    }
}

fn says_the_same(primary: &XfsGeometry, copy: &XfsGeometry) -> bool {
    let lacks_root = superblock::ROOTINO.pointer(&copy.raw).is_none();
    primary.checksum_holds()
        && primary.first_difference(copy).is_none()
        && (lacks_root || primary.root == copy.root)
}

pub fn has_root(disk: &Disk) -> bool {
    inode::read(disk, disk.geometry.root).is_some_and(|root| {
        root.is_directory() && inode::is_convincing(&disk.geometry, root.id, &root.raw)
    })
}
