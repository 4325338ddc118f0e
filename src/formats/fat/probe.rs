//! Recognises a FAT volume, and decides which geometry to read it with.
//!
//! A boot sector has no checksum, and one wrong bit in it moves every cluster. So a geometry is
//! tried on the root directory: each subdirectory must start with a `.` that names its own cluster,
//! and each file's chain must be as long as its size needs. If the boot sector is gone or fails
//! that, its backup and the geometries that `infer` offers are tried the same way, and the best one
//! is taken.

use super::fields::{bpb, bpb32};
use super::geometry::{BOOT_LEN, FatGeometry};
use super::slots::FatSlots;
use super::volume::Fat;
use super::{folders, infer};
use crate::base::Span;
use crate::formats::fat_family::{ChainEnd, Dialect, Item, Look, Root};
use crate::formats::{Locale, Probe, Score, Verdict};
use crate::image::Image;
use crate::model::{Problem, Scope};
use std::cmp::Reverse;

/// The sector of FAT32's backup boot sector. The specification allows others, and advises against
/// them.
pub const BACKUP_SECTOR: u64 = 6;
/// How much of the root directory a geometry is tried on.
const ROOT_SAMPLED: u64 = 4096;
const DIRECTORIES_SAMPLED: u32 = 16;

/// Where a geometry comes from.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Source {
    BootSector,
    /// The backup at this offset.
    Backup(u64),
    Inferred,
}

/// How well a geometry fits what is on the image.
#[derive(Clone, Copy, Default)]
struct Fit {
    /// Whether a FAT starts with the media byte and ones, as it must.
    has_fat: bool,
    /// Whether the root starts with slots that make sense.
    has_root: bool,
    right_dots: u32,
    wrong_dots: u32,
    right_chains: u32,
    wrong_chains: u32,
}

pub fn probe(image: &Image, probe: &Probe) -> Verdict {
    let boot = image.read_or_zeros(0, BOOT_LEN);
    let stated = FatGeometry::from_boot_sector(&boot);
    let weigh = |geometry: FatGeometry, source| (geometry, source, Fit::of(image, &geometry));
    let mut best = stated
        .ok()
        .map(|geometry| weigh(geometry, Source::BootSector));

    let is_borne_out = best.is_some_and(|(_, _, fit)| fit.is_flawless());
    if probe.salvage && !is_borne_out {
        let backups = backup(image)
            .into_iter()
            .map(|(geometry, offset)| weigh(geometry, Source::Backup(offset)));
        let guesses = infer::geometries(image)
            .into_iter()
            .map(|geometry| weigh(geometry, Source::Inferred));
        for rival in backups.chain(guesses) {
            if best.is_none_or(|(_, _, fit)| rival.2.rank() > fit.rank()) {
                best = Some(rival);
            }
        }
    }
    best = best.filter(|(_, source, fit)| *source != Source::Inferred || fit.agreements() > 0);
    if best.is_none() && probe.salvage && probe.is_chosen {
        let guesses = folders::geometries(image).into_iter();
        let weighed = guesses.map(|geometry| weigh(geometry, Source::Inferred));
        best = weighed.min_by_key(|(_, _, fit)| Reverse(fit.rank()));
    }
    let Some((geometry, source, fit)) = best else {
        let why = stated.err().unwrap_or_default();
        return Verdict::no(if probe.salvage {
            format!("{why}, no backup, and no FAT that a root fits")
        } else {
            why.into()
        });
    };
    if probe
        .layout
        .is_some_and(|layout| layout != geometry.layout())
    {
        return Verdict::no(format!("it is {}", geometry.layout()));
    }

    let mut fat = Fat::new(image, geometry, source, &probe.locale);
    fat.summary
        .evidence
        .extend((source == Source::BootSector).then(|| "a BIOS parameter block".into()));
    fat.summary.evidence.extend(fit.evidence());
    report_header(&mut fat, &boot, stated.ok(), fit);
    let score = match source {
        Source::BootSector if is_borne_out || probe.salvage && fit.holds() => Score::Confirmed,
        Source::Backup(_) if fit.holds() => Score::Inferred,
        Source::Inferred if !geometry.has_fat() => Score::Inferred,
        Source::Inferred if fit.holds() && fit.agreements() >= 2 => Score::Inferred,
        _ => Score::Weak,
    };
    Verdict::fits(score, fat)
}

/// FAT32's backup boot sector, and its offset.
fn backup(image: &Image) -> Option<(FatGeometry, u64)> {
    [512, 1024, 2048, 4096].into_iter().find_map(|sector_size| {
        let offset = BACKUP_SECTOR * sector_size;
        let geometry = FatGeometry::from_boot_sector(&image.read(offset, BOOT_LEN)?).ok()?;
        (geometry.is_fat32() && geometry.sector_size == sector_size).then_some((geometry, offset))
    })
}

/// Announces a geometry that is not the boot sector's, and casts doubt where nothing bears it out.
fn report_header(fat: &mut Fat, boot: &[u8], stated: Option<FatGeometry>, fit: Fit) {
    let span = Span::new(0, BOOT_LEN as u64);
    let described = fat.geometry.describe();
    let summary = &mut fat.summary;
    let is_there = stated.is_some() || boot.ends_with(&[0x55, 0xaa]);
    let (problem, state) = if is_there {
        (Problem::HeaderInvalid, "does not fit the volume")
    } else {
        (Problem::HeaderMissing, "is gone")
    };
    match fat.source {
        Source::BootSector if fit.is_contradicted() => {
            let detail =
                || "the subdirectories of the root are not where its geometry puts them".into();
            summary.findings.add(Problem::HeaderInvalid, span, detail);
        }
        Source::BootSector => {
            if fat.geometry.is_fat32() && bpb32::VERSION.get(boot) != 0 {
                let detail = || format!("the FAT32 version is {:#x}", bpb32::VERSION.get(boot));
                summary
                    .findings
                    .add(Problem::UnknownFeature, bpb32::VERSION.span(0), detail);
            }
            let room = (fat.geometry.len - fat.geometry.heap_start) / fat.geometry.cluster_size;
            if room > fat.geometry.cluster_count {
                let detail = || {
                    format!(
                        "it has room for {room} clusters, and a FAT for {}",
                        fat.geometry.cluster_count
                    )
                };
                summary.findings.add_scoped(
                    Scope::NoFile,
                    Problem::HeaderInvalid,
                    bpb::FAT_SECTORS_16.span(0),
                    detail,
                );
            }
        }
        Source::Backup(offset) => {
            summary.assumptions.push(format!(
                "the boot sector {state}; read its backup at {offset:#x}"
            ));
            summary
                .findings
                .add_scoped(Scope::NoFile, problem, span, || {
                    "its backup stands in for it".into()
                });
        }
        Source::Inferred => {
            summary.assumptions.push(format!(
                "the boot sector {state}; inferred fat with {described}"
            ));
            if !fat.geometry.has_fat() {
                let clause = "no FAT is left, so each file is taken to be in one piece";
                summary.assumptions.push(clause.into());
            }
            // Chains give the size of a cluster, and only a `.` entry shows where the clusters
            // start.
            let scope = if fit.right_dots > 0 && fat.geometry.has_fat() {
                Scope::NoFile
            } else {
                Scope::Volume
            };
            summary.findings.add_scoped(scope, problem, span, || {
                format!("what remains gives {described}")
            });
        }
    }
}

impl Fit {
    fn of(image: &Image, geometry: &FatGeometry) -> Self {
        let heap = geometry.heap(image);
        let slots = FatSlots {
            is_fat32: geometry.is_fat32(),
            locale: Locale::default(),
        };
        let root = match geometry.root() {
            Root::Fixed(span) => span,
            Root::Chain(cluster) => heap.geometry.run_span(cluster..cluster + 1),
        };
        let root = image.read_or_zeros(root.start, root.len.min(ROOT_SAMPLED) as usize);
        let mut heads =
            (0..geometry.fat_count).map(|index| image.read_or_zeros(geometry.fat(index).start, 4));
        let mut fit = Self {
            has_fat: geometry.has_fat() && heads.any(|head| infer::starts_a_fat(&head)),
            has_root: slots.look(0, &root[..root.len().min(BOOT_LEN)]) == Some(Look::Whole),
            ..Self::default()
        };
        slots.parse(&root, &mut |item| {
            let Item::File(file) = item else { return };
            let fields = slots.fields(&file.raw);
            let Some(start) = heap
                .geometry
                .block_span(crate::model::BlockId(fields.first_cluster))
            else {
                return;
            };
            if file.is_deleted || file.fault.is_some() {
                return;
            }
            if let Some(size) = fields.size {
                let chain = heap.clusters_of(&fields).chain;
                let is_right = chain.cluster_count() == heap.clusters_for(size);
                fit.right_chains += u32::from(chain.end == ChainEnd::Marked && is_right);
                fit.wrong_chains += u32::from(chain.end == ChainEnd::Marked && !is_right);
            } else if fit.right_dots + fit.wrong_dots < DIRECTORIES_SAMPLED
                && let Some(head) = image.read(start.start, BOOT_LEN)
            {
                let is_right = matches!(
                    slots.look(fields.first_cluster, &head),
                    Some(Look::First { .. })
                );
                fit.right_dots += u32::from(is_right);
                fit.wrong_dots += u32::from(!is_right);
            }
        });
        fit
    }

    fn agreements(self) -> u32 {
        self.right_dots + self.right_chains
    }

    /// Whether there is no reason to look for another geometry.
    fn is_flawless(self) -> bool {
        self.has_fat && self.wrong_dots == 0 && self.wrong_chains <= self.right_chains
    }

    /// Whether most of the root's subdirectories are missing. One alone may just be damaged.
    fn is_contradicted(self) -> bool {
        self.wrong_dots > self.right_dots && self.wrong_dots + self.wrong_chains >= 2
    }

    /// Whether this is surely a FAT volume, if perhaps a damaged one.
    fn holds(self) -> bool {
        self.has_fat || self.has_root && self.right_dots >= self.wrong_dots
    }

    /// Higher for a geometry that fits better.
    fn rank(self) -> (u32, u32, bool, bool) {
        (
            self.right_dots,
            self.right_chains,
            self.has_root,
            self.has_fat,
        )
    }

    fn evidence(self) -> Vec<String> {
        let mut clauses = Vec::from_iter(
            self.has_fat
                .then(|| "a FAT that starts with its media byte".into()),
        );
        let sampled = self.agreements() + self.wrong_dots + self.wrong_chains;
        if sampled > 0 {
            clauses.push(format!(
                "{} of {sampled} sampled entries of the root fit",
                self.agreements()
            ));
        }
        clauses
    }
}
