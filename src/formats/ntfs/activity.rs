//! Decides which deleted files can have been overwritten by a file that left no claim behind.
//!
//! A deleted record keeps its runs, and the survey shows which of those clusters a file has now.
//! But a file may have taken them and given them up again. That leaves one of two marks. If the
//! file was deleted, then either its record still claims the clusters, or the record has been used
//! again, which its sequence number shows. If it was cut short or rewritten, then it was changed
//! well after it was made.
//!
//! A deleted file is safe if all such marks are older than its deletion. NTFS keeps no time of
//! deletion, so the file's last change stands in for it. Windows also stamps each record with its
//! place in `$LogFile`, deleting included, and that gives the exact order.

use super::attribute::{FileName, four_times};
use super::fields::{kind, protected};
use super::mft::Mft;
use super::record::{MftRecord, number};
use super::recycle;
use crate::base::{Progress, Result, Runs, Time};
use rayon::prelude::*;

const RECORDS_PER_TASK: u64 = 4096;
/// Formatting puts the volume's own files among so many first records. What it did to them is no
/// mark.
const FORMATTED_RECORDS: u64 = 36;
/// A file that is changed within this time of its making, with no other file made meanwhile, is
/// taken to have been written just once.
const ONE_WRITE_SECONDS: i64 = 2;

/// When something happened, by the clock and by the log.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Stamp {
    pub time: Time,
    /// 0 if the driver keeps no log.
    pub lsn: u64,
}

/// What one pass over the MFT shows of the volume's past.
#[derive(Default)]
pub struct Activity {
    /// The latest mark, by each measure.
    latest: Option<Stamp>,
    /// The deleted records, each with its last change.
    deleted: Vec<(u64, Stamp)>,
    /// The deleted records that describe files in the Recycle Bin.
    pub emptied_bin: Vec<u64>,
    /// When each file was made, and when it was last changed.
    lives: Vec<(Time, Stamp)>,
}

impl Activity {
    pub fn read(mft: &Mft, progress: &Progress) -> Result<Self> {
        let present = mft.present();
        progress.begin("reading the MFT", present.count());
        let mut tasks = Vec::new();
        for run in present.within(number::FIRST_ORDINARY..u64::MAX) {
            let starts = run.clone().step_by(RECORDS_PER_TASK as usize);
            tasks.extend(starts.map(|start| start..run.end.min(start + RECORDS_PER_TASK)));
        }
        let read_part = |numbers: std::ops::Range<u64>| {
            progress.advance(numbers.end - numbers.start)?;
            let mut part = Self::default();
            mft.scan(numbers, &mut |number, record| part.add(number, &record));
            Ok(part)
        };
        let parts: Vec<Self> = tasks
            .into_par_iter()
            .map(read_part)
            .collect::<Result<_>>()?;
        let mut whole = Self::default();
        for part in parts {
            part.latest.into_iter().for_each(|stamp| whole.mark(stamp));
            whole.deleted.extend(part.deleted);
            whole.emptied_bin.extend(part.emptied_bin);
            whole.lives.extend(part.lives);
        }
        whole.mark_rewritten_files();
        Ok(whole)
    }

    fn add(&mut self, number: u64, record: &MftRecord) {
        let Some((created, changed)) = life_of(record) else {
            return;
        };
        let name = record.attributes().find_map(FileName::of);
        if number < FORMATTED_RECORDS && name.is_none_or(|name| name.name().starts_with(b"$")) {
            return;
        }
        if !record.is_in_use() {
            self.deleted.push((number, changed));
            if name.is_some_and(|name| recycle::is_description(&name.name())) {
                self.emptied_bin.push(number);
            }
        }
        if record.file_sequence() > 1 {
            self.mark(Stamp {
                time: created,
                ..changed
            });
        }
        if !record.is_flagged_as_directory() {
            self.lives.push((created, changed));
        }
    }

    fn mark(&mut self, stamp: Stamp) {
        // A record that the log does not know may have been written at any time.
        let lsn = if stamp.lsn == 0 { u64::MAX } else { stamp.lsn };
        let latest = self.latest.get_or_insert(Stamp { lsn, ..stamp });
        latest.time = latest.time.max(stamp.time);
        latest.lsn = latest.lsn.max(lsn);
    }

    fn mark_rewritten_files(&mut self) {
        let mut lives = std::mem::take(&mut self.lives);
        lives.par_sort_unstable_by_key(|(created, _)| *created);
        for (index, &(created, changed)) in lives.iter().enumerate() {
            let next_made = lives.get(index + 1).map(|(created, _)| *created);
            if changed.time.seconds - created.seconds > ONE_WRITE_SECONDS
                || next_made.is_some_and(|next| next < changed.time)
            {
                self.mark(changed);
            }
        }
    }

    /// Whether any file of the volume may have given up clusters.
    pub fn has_marks(&self) -> bool {
        self.latest.is_some()
    }

    /// See [`crate::model::History::perhaps_overwritten`].
    pub fn perhaps_overwritten(&self) -> Runs {
        let Some(latest) = self.latest else {
            return Runs::default();
        };
        let is_older = |stamp: &Stamp| stamp.time < latest.time && stamp.lsn < latest.lsn;
        let older = self.deleted.iter().filter(|(_, stamp)| is_older(stamp));
        older.map(|&(number, _)| number..number + 1).collect()
    }
}

/// When the file of a base record was made, and its last change. Programs can lower the time of
/// making in `$STANDARD_INFORMATION`, so the one with the name counts too.
pub fn life_of(record: &MftRecord) -> Option<(Time, Stamp)> {
    let first = record
        .attributes()
        .next()
        .filter(|_| record.base().is_none())?;
    let own = four_times(
        first
            .value()
            .filter(|_| first.kind() == kind::STANDARD_INFORMATION)?,
    );
    let name = record.attributes().find_map(FileName::of);
    let created = own.created.max(name.and_then(|name| name.times().created));
    let changed = Stamp {
        time: own.changed.unwrap_or_default(),
        lsn: record.get(protected::LSN),
    };
    Some((created.unwrap_or_default(), changed))
}
