//! Recognises ext, and chooses the superblock to read it with.
//!
//! The first superblock is used if its checksum holds and the volume bears it out. Otherwise, if
//! salvage is allowed, something may stand in for it. In order of preference that is:
//!
//! 1. A backup that was written by the same format as what is left at the volume's start.
//! 2. The first superblock after all, if the volume bears it out.
//! 3. The first superblock with one field corrected, unless a backup has the same UUID.
//! 4. Any other backup. It comes late because it may be left from an earlier format.
//! 5. A superblock that is inferred from the group descriptors.
//!
//! A stand-in that agrees with the first superblock only confirms it.

use super::fields::{SUPERBLOCK, superblock};
use super::geometry::ExtGeometry;
use super::salvage::{self, CorrectedSuperblock};
use super::volume::Ext;
use super::{infer, journal, summary};
use crate::formats::shared::evidence::note_inferred;
use crate::formats::{Probe, Score, Verdict};
use crate::image::Image;

/// Opens `image` as ext, with a pending journal replayed unless `probe` forbids it.
pub fn probe(image: &Image, probe: &Probe) -> Verdict {
    let primary =
        ExtGeometry::read(image, SUPERBLOCK.start).map(|found| Ext::new(image.clone(), found));
    let is_usable = primary.as_ref().is_ok_and(is_borne_out);
    let is_trusted = is_usable && primary.as_ref().is_ok_and(is_intact_original);
    let stand_in = if probe.salvage && !is_trusted {
        find_stand_in(image, is_usable)
    } else {
        None
    };
    let corrected = stand_in
        .as_ref()
        .and_then(|stand_in| stand_in.corrected.clone());

    let (score, ext) = match (primary, stand_in.map(|stand_in| stand_in.ext)) {
        (Ok(ext), Some(other)) if ext.geometry.agrees_with(&other.geometry) => {
            (Score::Confirmed, ext)
        }
        (_, Some(other)) => (Score::Inferred, other),
        (Ok(ext), None) if is_trusted || (probe.salvage && is_usable) => (Score::Confirmed, ext),
        (Ok(ext), None) => (Score::Weak, ext),
        (Err(why), None) if probe.salvage => {
            return Verdict::no(format!("{why}, and no backup superblock or descriptors"));
        }
        (Err(why), None) => return Verdict::no(why),
    };

    let mut ext = journal::recover(ext, probe.no_replay, &probe.journals.0);
    if let Some(CorrectedSuperblock { geometry, field }) = corrected {
        let inferred = format!(
            "{} {}",
            field.name.to_ascii_lowercase(),
            geometry.get(field)
        );
        note_inferred(
            &mut ext.summary,
            field.span(geometry.start),
            true,
            &inferred,
        );
    }
    summary::describe_opening(&mut ext);
    Verdict::fits(score, ext)
}

/// The volume as something other than its first superblock describes it.
struct StandIn {
    ext: Ext,
    /// `None` if it comes from a backup, or is inferred.
    corrected: Option<CorrectedSuperblock>,
}

/// Goes through the order of preference that the module's comment gives.
fn find_stand_in(image: &Image, primary_is_usable: bool) -> Option<StandIn> {
    let as_it_is = |ext| StandIn {
        ext,
        corrected: None,
    };
    let backup = salvage::find_backup(image);
    if backup.as_ref().is_some_and(salvage::is_current) {
        return backup.map(as_it_is);
    }
    if primary_is_usable {
        return None;
    }
    let Some(corrected) = salvage::correct_one_field(image) else {
        let ext = backup.or_else(|| infer::from_descriptors(image));
        return ext.map(as_it_is);
    };
    // Where both are of one volume, a backup is better than a guess.
    if backup
        .as_ref()
        .is_some_and(|ext| ext.geometry.uuid() == corrected.geometry.uuid())
    {
        return backup.map(as_it_is);
    }
    Some(StandIn {
        ext: Ext::new(image.clone(), corrected.geometry.clone()),
        corrected: Some(corrected),
    })
}

/// Whether the descriptors, or the root, are where the superblock puts them.
fn is_borne_out(ext: &Ext) -> bool {
    let has_descriptors = ext.geometry.checksum_seed.is_some() && ext.groups().is_sound(0);
    // A scan of the disk may come upon a backup and take it for the start of a volume. That is
    // followed by descriptors too, but not by the inodes that they lead to.
    (has_descriptors && says_group_0(ext)) || salvage::has_root(ext)
}

/// Whether the superblock is undamaged, and no backup. Each group is laid out like the first, so
/// a backup that a scan has come upon can even lead to a directory where the root would be.
fn is_intact_original(ext: &Ext) -> bool {
    ext.geometry.checksum_holds() && says_group_0(ext)
}

fn says_group_0(ext: &Ext) -> bool {
    ext.geometry.get(superblock::BLOCK_GROUP_NR) == 0
}
