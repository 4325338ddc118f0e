//! The rules of `check` that are FAT's own: its copies, its counts and its 8.3 names.

use super::fields::{FSINFO_UNKNOWN, STATE_DIRTY, bpb, bpb32, fsinfo, short, volume_id};
use super::geometry::{BOOT_LEN, FatGeometry};
use super::infer::starts_a_fat;
use super::probe::Source;
use super::volume::Fat;
use crate::base::{Span, text};
use crate::formats::fat_family::EntryWidth;
use crate::model::{Checks, Problem, Report, Scope, Usage, Volume};
use std::collections::HashMap;

impl Fat {
    /// Notes a volume that was not unmounted. Linux says so in the boot sector, and DOS in entry 1
    /// of the FAT, by clearing the highest bit that counts.
    pub fn report_if_dirty(&mut self) {
        let state = self.id_field(volume_id::STATE);
        let width = self.geometry.width;
        let table = &self.files.heap.tables[0];
        let head = self.image().read_or_zeros(table.span().start, 8);
        let clean_bit = width.mask() / 2 + 1;
        let span = if self.has_volume_id() && state.get(&self.boot) & STATE_DIRTY != 0 {
            state.span(0)
        } else if width != EntryWidth::Fat12
            && starts_a_fat(&head)
            && width.entry(&head, 1) & clean_bit == 0
        {
            table.span_of(1)
        } else {
            return;
        };
        self.summary
            .findings
            .add(Problem::NotClean, span, || "its dirty flag is set".into());
    }

    fn check_copies(&self, report: &mut Report) {
        let tables = &self.files.heap.tables;
        for (number, other) in (2..).zip(&tables[1..]) {
            if let Some(cluster) = tables[0].first_difference(other) {
                report.add(Problem::FatsDiffer, other.span_of(cluster), || {
                    format!("FAT 1 and FAT {number} differ, first at cluster {cluster}")
                });
            } else if !tables[0].has_the_bytes_of(other) {
                report.add(Problem::Quirk, other.span(), || {
                    format!("FAT 1 and FAT {number} differ in bits that are in no chain")
                });
            }
        }
        for table in tables.iter().filter(|_| self.geometry.has_fat()) {
            let start = Span::new(table.span().start, 3);
            if self
                .image()
                .read(start.start, 3)
                .is_some_and(|head| !starts_a_fat(&head))
            {
                report.add(Problem::FatsDiffer, start, || {
                    "a FAT does not start with the media byte and ones".into()
                });
            }
        }
    }

    /// Only the geometry is compared, since tools change the label and the boot code in one copy
    /// alone.
    fn check_backup(&self, report: &mut Report) {
        let Some(span) = self
            .reserved_sector(bpb32::BACKUP_SECTOR)
            .filter(|_| self.source == Source::BootSector)
        else {
            return;
        };
        let Some(backup) = self.image().read(span.start, BOOT_LEN) else {
            return;
        };
        let stated = FatGeometry::from_boot_sector(&backup).map(|backup| FatGeometry {
            active_fat: self.geometry.active_fat,
            ..backup
        });
        match stated {
            Ok(geometry) if geometry == self.geometry => {}
            Err(_) if bpb::BYTES_PER_SECTOR.get(&backup) == 0 => {
                report.add(Problem::StaleCopy, span, || {
                    "the backup boot sector is blank".into()
                });
            }
            _ => report.add_scoped(Scope::NoFile, Problem::HeaderInvalid, span, || {
                "the boot sector and its backup state different geometries".into()
            }),
        }
    }

    pub fn labels_differ(&self) -> bool {
        self.label_in_root().unwrap_or_default() != self.label_in_boot_sector()
    }

    fn note_differing_labels(&self, report: &mut Report) {
        if self.source != Source::BootSector || !self.labels_differ() {
            return;
        }
        // A boot sector from before DOS 4 has no place for a label.
        let problem = if self.has_volume_id() {
            Problem::StaleCopy
        } else {
            Problem::Quirk
        };
        let in_root = self.label_in_root().unwrap_or_default();
        let in_boot_sector = self.label_in_boot_sector();
        let span = self.id_field(volume_id::LABEL).span(0);
        report.add(problem, span, || {
            format!(
                "the label is \"{}\" in the root directory, and \"{}\" in the boot sector",
                text::escape(&in_root),
                text::escape(&in_boot_sector)
            )
        });
    }

    /// Some cameras pad it with zeros.
    fn note_invalid_label(&self, report: &mut Report) {
        let label = self.stored_label_in_root().unwrap_or_default();
        if label.iter().any(|&byte| byte < b' ') {
            report.add(Problem::Quirk, Span::default(), || {
                "the label in the root directory has a control character".into()
            });
        }
    }

    /// It holds only hints, so drivers do without it.
    fn note_missing_fsinfo(&self, report: &mut Report) {
        let should_have_it = self.geometry.is_fat32() && self.source == Source::BootSector;
        if should_have_it && self.fsinfo().is_none() {
            report.add(Problem::Quirk, bpb32::FSINFO_SECTOR.span(0), || {
                "the boot sector leads to no FSInfo sector".into()
            });
        }
    }

    fn check_free_count(&self, usage: &Usage, report: &mut Report) {
        let (Some((start, sector)), Some(allocated)) = (self.fsinfo(), &usage.allocated_blocks)
        else {
            return;
        };
        let stated = fsinfo::FREE_COUNT.get(&sector);
        let bad = self.files.heap.tables[0].in_use_and_bad().1.count();
        let [by_fat, by_use] = [allocated, &usage.blocks].map(|used| {
            self.geometry
                .cluster_count
                .saturating_sub(used.count() + bad)
        });
        if ![FSINFO_UNKNOWN, by_fat, by_use].contains(&stated) {
            report.add_scoped(
                Scope::NoFile,
                Problem::CountWrong,
                fsinfo::FREE_COUNT.span(start),
                || format!("free_count is {stated}, and should be {by_use}"),
            );
        }
    }

    /// Files whose long names differ must still differ in their 8.3 names.
    fn check_short_names(&self, report: &mut Report) {
        let mut seen = HashMap::new();
        self.files.for_each_directory(|directory, files| {
            seen.clear();
            for (span, file) in files {
                let name: Option<[u8; 11]> = file.raw.first_chunk().copied();
                let has_long_name = file.slot_count > 1;
                let earlier = seen.insert(name, has_long_name);
                if earlier.is_some_and(|had_long_name| had_long_name || has_long_name) {
                    report.about_unharmed(
                        directory,
                        Problem::AliasDuplicate,
                        short::NAME.span(span.start),
                        || {
                            let alias = self.slots.short_name(&file.raw, 0);
                            format!(
                                "\"{}\" has the 8.3 name {}",
                                text::escape(&file.name),
                                text::escape(&alias)
                            )
                        },
                    );
                }
            }
        });
    }
}

impl Checks for Fat {
    fn audit(&self, usage: &Usage, report: &mut Report) {
        self.check_copies(report);
        self.check_backup(report);
        self.note_differing_labels(report);
        self.note_invalid_label(report);
        self.note_missing_fsinfo(report);
        self.check_free_count(usage, report);
        self.check_short_names(report);
    }
}
