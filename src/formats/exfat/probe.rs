//! Recognises an exFAT volume, and chooses among its boot region, the backup, and inference.

use super::fields::{boot, boot_checksum, boot_region_checksum, volume_flag};
use super::geometry::{BOOT_LEN, BOOT_REGION_SECTORS, ExFatGeometry};
use super::infer;
use super::volume::ExFat;
use crate::base::Span;
use crate::formats::{Probe, Score, Verdict};
use crate::image::Image;
use crate::model::{Problem, Scope, Volume};

/// A boot sector that states a possible geometry.
struct BootRegion {
    geometry: ExFatGeometry,
    sector: Vec<u8>,
    has_right_checksum: bool,
}

impl BootRegion {
    fn read(image: &Image, start: u64) -> Result<Self, &'static str> {
        let sector = image.read_or_zeros(start, BOOT_LEN);
        let geometry = ExFatGeometry::from_boot_sector(&sector)?;
        let region = image.read_or_zeros(start, geometry.boot_region(0).len as usize);
        let (counted, sums) = region.split_at(region.len() - geometry.sector_size as usize);
        let expected = u64::from(boot_region_checksum(counted));
        let has_right_checksum = sums
            .chunks_exact(4)
            .all(|sum| boot_checksum::CHECKSUM.get(sum) == expected);
        Ok(Self {
            geometry,
            sector,
            has_right_checksum,
        })
    }

    /// The backup, whose place depends on the size of a sector.
    fn backup(image: &Image) -> Option<Self> {
        [512, 1024, 2048, 4096].into_iter().find_map(|sector_size| {
            let backup = Self::read(image, BOOT_REGION_SECTORS * sector_size).ok()?;
            (backup.geometry.sector_size == sector_size && backup.has_right_checksum)
                .then_some(backup)
        })
    }
}

pub fn probe(image: &Image, probe: &Probe) -> Verdict {
    let main = BootRegion::read(image, 0);
    let open = |geometry| ExFat::new(image, geometry, &probe.locale);
    let main = match main {
        Ok(main) if main.has_right_checksum => {
            let mut volume = open(main.geometry);
            read_boot_sector(&mut volume, &main.sector);
            volume
                .summary
                .evidence
                .push("a signature at 3, and the boot region's checksum".into());
            if BootRegion::backup(image).is_none()
                && image.len() >= main.geometry.boot_region(1).end()
            {
                let span = main.geometry.boot_region(1);
                let detail = || "the backup boot region".into();
                volume.summary.findings.add_scoped(
                    Scope::NoFile,
                    Problem::HeaderChecksum,
                    span,
                    detail,
                );
            }
            // A backup region, met where no volume starts, has no FAT and no root where it says.
            let score = if volume.has_its_structures() {
                Score::Confirmed
            } else {
                Score::Weak
            };
            return Verdict::fits(score, volume);
        }
        Err(why) if !probe.salvage => return Verdict::no(why),
        other => other,
    };

    let span = Span::new(0, BOOT_LEN as u64);
    let (problem, state) = match &main {
        Ok(_) => (Problem::HeaderChecksum, "fails its checksum"),
        Err(_) if image.read_or_zeros(0, BOOT_LEN).ends_with(&[0x55, 0xaa]) => {
            (Problem::HeaderInvalid, "is damaged")
        }
        Err(_) => (Problem::HeaderMissing, "is gone"),
    };
    if let Some(backup) = BootRegion::backup(image) {
        let mut volume = open(backup.geometry);
        read_boot_sector(&mut volume, &backup.sector);
        let score = if volume.has_its_structures() {
            Score::Inferred
        } else {
            Score::Weak
        };
        let summary = &mut volume.summary;
        summary
            .evidence
            .push("a backup boot region with the right checksum".into());
        summary
            .assumptions
            .push(format!("the boot region {state}; read its backup"));
        summary
            .findings
            .add_scoped(Scope::NoFile, problem, span, || {
                "the boot region; its backup stands in".into()
            });
        return Verdict::fits(score, volume);
    }

    // An up-case table with the right checksum proves where the clusters are, and how large.
    let stated = main.as_ref().ok().map(|main| open(main.geometry));
    let is_proven = |volume: &ExFat| volume.slots.structures.has_capitals();
    let inferred = || {
        infer::geometries(image)
            .into_iter()
            .map(open)
            .find(is_proven)
    };
    let (mut volume, how) = match stated {
        Some(volume) if is_proven(&volume) || !probe.salvage => (volume, "read it as stored,"),
        stated => match inferred()
            .map(|volume| (volume, "inferred exfat"))
            .or(stated.map(|volume| (volume, "read it as stored,")))
        {
            Some(found) => found,
            None => {
                return Verdict::no(format!(
                    "{}, no backup, and no up-case table",
                    main.err().unwrap_or_default()
                ));
            }
        },
    };
    let (score, scope) = if is_proven(&volume) {
        (Score::Inferred, Scope::NoFile)
    } else {
        (Score::Weak, Scope::Volume)
    };
    let described = volume.geometry.describe();
    let summary = &mut volume.summary;
    summary.evidence.extend(
        (score == Score::Inferred).then(|| "an up-case table with the right checksum".into()),
    );
    summary.assumptions.push(format!(
        "the boot region {state}, and it has no sound backup; {how} with {described}"
    ));
    summary.findings.add_scoped(scope, problem, span, || {
        format!("both boot regions; what remains gives {described}")
    });
    Verdict::fits(score, volume)
}

/// Takes the serial number, the version and the flags from a sound boot sector.
fn read_boot_sector(volume: &mut ExFat, sector: &[u8]) {
    let serial = boot::SERIAL.get(sector);
    // The backup's flags are not kept current.
    let main = volume.image().read_or_zeros(0, BOOT_LEN);
    let flags = if main[..boot::VOLUME_FLAGS.offset] == sector[..boot::VOLUME_FLAGS.offset] {
        boot::VOLUME_FLAGS.get(&main)
    } else {
        0
    };
    let summary = &mut volume.summary;
    summary.uuid = Some(format!("{:04X}-{:04X}", serial >> 16, serial & 0xffff));
    let revision = boot::REVISION.get(sector);
    if revision >> 8 != 1 {
        let detail = || {
            format!(
                "the revision is {}.{:02}, and only 1 is known",
                revision >> 8,
                revision & 0xff
            )
        };
        summary
            .findings
            .add(Problem::UnknownFeature, boot::REVISION.span(0), detail);
    }
    let notes = [
        (volume_flag::DIRTY, "its dirty flag is set"),
        (
            volume_flag::MEDIA_FAILURE,
            "the driver met read or write errors",
        ),
    ];
    for (flag, detail) in notes {
        if flags & flag != 0 {
            summary
                .findings
                .add(Problem::NotClean, boot::VOLUME_FLAGS.span(0), || {
                    detail.into()
                });
        }
    }
}
