//! Recognises an NTFS volume, and finds its MFT by whatever is left.
//!
//! A boot sector has no checksum. It is believed once the MFT's own record is where it says, or the
//! copy in the mirror is, and that record puts the MFT at the same place. The geometry comes from
//! the first of these that passes: the boot sector, its backup, and inference. Where none does, the
//! MFT is rebuilt from its records.

use super::fields::{SIGNATURE, boot};
use super::geometry::{BOOT_LEN, NtfsGeometry, SECTOR_SIZES};
use super::mft::{MIRRORED, Mft};
use super::record::{MftRecord, number};
use super::volume::Ntfs;
use super::{infer, rebuild};
use crate::base::{Span, text};
use crate::formats::{Probe, Score, Verdict};
use crate::image::Image;
use crate::model::{Problem, Report, Scope, Summary};

/// BitLocker keeps the boot sector's form, and puts this in place of the signature.
const BITLOCKER_SIGNATURE: &[u8] = b"-FVE-FS-";

/// A boot sector that states a possible geometry.
struct BootSector {
    geometry: NtfsGeometry,
    bytes: Vec<u8>,
}

impl BootSector {
    fn read(image: &Image, offset: u64) -> Result<Self, &'static str> {
        let bytes = image.read_or_zeros(offset, BOOT_LEN);
        let geometry = NtfsGeometry::from_boot_sector(&bytes)?;
        Ok(Self { geometry, bytes })
    }

    /// The backup, which lies just after the sectors that it counts: where `main` says, or at the
    /// end of the image.
    fn backup(image: &Image, main: Option<&Self>) -> Option<Self> {
        let stated = main.map(|main| main.geometry.len);
        let at_end = SECTOR_SIZES.map(|size| (image.len() / size).saturating_sub(1) * size);
        stated.into_iter().chain(at_end).find_map(|offset| {
            let backup = Self::read(image, offset).ok()?;
            (backup.geometry.len == offset).then_some(backup)
        })
    }
}

pub fn probe(image: &Image, probe: &Probe) -> Verdict {
    if boot::OEM_ID.bytes(&image.read_or_zeros(0, BOOT_LEN)) == BITLOCKER_SIGNATURE {
        return Verdict::no("the signature at 3 is BitLocker's");
    }
    let main = BootSector::read(image, 0);
    if let Err(why) = main
        && !probe.salvage
    {
        return Verdict::no(why);
    }
    let why_not = main.as_ref().err().copied();
    let main = main.ok();
    let backup = BootSector::backup(image, main.as_ref());
    // A backup that is in its own place vouches for its length, which nothing else does.
    let is_main_misled = |main: &BootSector| {
        let backup = backup.as_ref().map(|backup| backup.geometry);
        backup.is_some_and(|backup| {
            backup.len > main.geometry.len && described(image, backup).is_some()
        })
    };

    if let Some(main) = main.as_ref().filter(|main| !is_main_misled(main))
        && let Some(mft) = described(image, main.geometry)
    {
        let mut volume = open(
            mft,
            Some(main),
            "a signature at 3, and the MFT's own record",
        );
        check_backup(image, main, backup.as_ref(), &mut volume.summary);
        return Verdict::fits(Score::Confirmed, volume);
    }
    if let Some(backup) = &backup
        && let Some(mft) = described(image, backup.geometry)
    {
        let mut volume = open(
            mft,
            Some(backup),
            "a backup boot sector, and the MFT's own record",
        );
        note_lost_boot_sector(image, &mut volume.summary, "read its backup".into());
        return Verdict::fits(Score::Inferred, volume);
    }
    if !probe.salvage {
        return Verdict::no("no MFT where the boot sector says");
    }
    if let Some(geometry) = infer::geometry(image)
        && let Some(mft) = described(image, geometry)
    {
        let mut volume = open(
            mft,
            None,
            "the MFT's own record, and the records that it leads to",
        );
        let remedy = format!(
            "it has no sound backup; inferred ntfs with {}",
            geometry.describe()
        );
        note_lost_boot_sector(image, &mut volume.summary, remedy);
        return Verdict::fits(Score::Inferred, volume);
    }
    match (&main, &backup) {
        (Some(main), _) => with_rebuilt_mft(image, main, None),
        (None, Some(backup)) => with_rebuilt_mft(image, backup, Some("read its backup")),
        (None, None) => Verdict::no(format!(
            "{}, no backup, and no MFT",
            why_not.unwrap_or_default()
        )),
    }
}

/// The table by the better of the two copies of its own record, if either fits the geometry.
fn described(image: &Image, geometry: NtfsGeometry) -> Option<Mft> {
    let copies = [geometry.mft_start(), geometry.mirror_start()].into_iter();
    let weighed = copies.filter_map(|offset| {
        let mut report = Report::default();
        let mft = Mft::described_at(image, geometry, offset, &mut report)?;
        let is_torn = mft.record_at(offset)?.is_torn();
        Some(((is_torn, report.problems(), mft.misplaced_runs()), mft))
    });
    let (_, mft) = weighed.min_by_key(|(faults, _)| *faults)?;
    Some(mft)
}

fn open(mut mft: Mft, sector: Option<&BootSector>, evidence: &str) -> Ntfs {
    let mut findings = Report::default();
    let replaced = compare_with_mirror(&mut mft, &mut findings);
    let mut volume = Ntfs::new(mft);
    let summary = &mut volume.summary;
    summary.findings.absorb(&findings);
    summary.evidence.push(evidence.into());
    summary.uuid = sector.map(|sector| format!("{:016X}", boot::SERIAL.get(&sector.bytes)));
    if replaced > 0 {
        let records = text::counted(replaced, "damaged record");
        summary
            .assumptions
            .push(format!("read {records} of the MFT from its mirror"));
    }
    volume
}

/// Reports the first records that differ from their copies, and reads those that are damaged from
/// the mirror. Returns how many that is.
fn compare_with_mirror(mft: &mut Mft, report: &mut Report) -> u64 {
    let is_sound = |record: &MftRecord| !record.is_torn() && record.end_of_attributes().is_ok();
    let mut replaced = 0;
    for number in 0..MIRRORED {
        let copy_span = mft.mirror_span(number);
        let own = mft.record(number).filter(is_sound);
        let copy = mft.record_at(copy_span.start).filter(is_sound);
        let (span, state) = match (&own, &copy) {
            (Some(own), Some(copy)) if own.says_the_same_as(copy) => continue,
            (Some(_), Some(_)) => (copy_span, "differs from its copy"),
            (Some(_), None) if copy_span.end() <= mft.image.len() => {
                (copy_span, "has no sound copy")
            }
            (None, Some(_)) => {
                let span = mft
                    .place_of(number)
                    .map_or(Span::default(), |place| place.first);
                mft.use_mirror_for(number);
                replaced += 1;
                (span, "is damaged; its copy stands in")
            }
            _ => continue,
        };
        let detail = || format!("record {number} {state}");
        report.add_scoped(Scope::NoFile, Problem::MirrorDiffers, span, detail);
    }
    replaced
}

/// Reports a backup that is gone or states another geometry. Many images end just before it.
fn check_backup(
    image: &Image,
    main: &BootSector,
    backup: Option<&BootSector>,
    summary: &mut Summary,
) {
    let span = main.geometry.backup_boot_sector();
    let (problem, detail) = match backup {
        Some(backup) if backup.geometry == main.geometry => return,
        None if span.end() > image.len() => return,
        Some(_) => (
            Problem::HeaderInvalid,
            "the backup boot sector states another geometry",
        ),
        // Tools that resize or copy a volume put it at the end of the partition, or leave it out.
        None => (
            Problem::Quirk,
            "there is no backup boot sector after the last sector",
        ),
    };
    summary
        .findings
        .add_scoped(Scope::NoFile, problem, span, || detail.into());
}

fn note_lost_boot_sector(image: &Image, summary: &mut Summary, remedy: String) {
    let has_signature = boot::OEM_ID.bytes(&image.read_or_zeros(0, BOOT_LEN)) == SIGNATURE;
    let (problem, state) = if has_signature {
        (Problem::HeaderInvalid, "is damaged")
    } else {
        (Problem::HeaderMissing, "is gone")
    };
    summary
        .assumptions
        .push(format!("the boot sector {state}; {remedy}"));
    let span = Span::new(0, BOOT_LEN as u64);
    let detail = || format!("the boot sector; {remedy}");
    summary
        .findings
        .add_scoped(Scope::NoFile, problem, span, detail);
}

/// `remedy` says what stands in for the boot sector, if anything has to.
fn with_rebuilt_mft(image: &Image, sector: &BootSector, remedy: Option<&str>) -> Verdict {
    let geometry = sector.geometry;
    let (mft, is_search_whole) = rebuild::rebuild(image, geometry);
    // Records that start where the boot sector says bear it out. Others may be any volume's.
    let has_start = mft.place_of(number::ROOT).is_some_and(|place| {
        place.first.start == geometry.mft_start() + number::ROOT * geometry.record_size
    });
    let (score, scope) = if has_start {
        (Score::Inferred, Scope::NoFile)
    } else {
        (Score::Weak, Scope::Volume)
    };
    let pieces = text::counted(mft.content.block_runs.len() as u64, "piece");
    let mut volume = open(
        mft,
        Some(sector),
        "a boot sector, and records that hold their numbers",
    );
    volume.is_rebuilt = true;
    let summary = &mut volume.summary;
    if let Some(remedy) = remedy {
        note_lost_boot_sector(image, summary, remedy.into());
    }
    let rest = if is_search_whole {
        ""
    } else {
        ", in a part of the volume; `carve` searches the rest"
    };
    summary.assumptions.push(format!(
        "the MFT's own record and its mirror are gone; found {pieces} by the records' numbers{rest}"
    ));
    let span = Span::new(geometry.mft_start(), geometry.record_size);
    summary
        .findings
        .add_scoped(scope, Problem::HeaderMissing, span, || {
            "the MFT's own record, and its copy in the mirror".into()
        });
    Verdict::fits(score, volume)
}
