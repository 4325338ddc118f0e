//! Finds deleted files, and their names, in the journal's old transactions.
//!
//! Deleting a file on ext3 or ext4 wipes the pointers in its inode. But each earlier change to that
//! inode put its whole block of the inode table into the journal, where it stays until the ring
//! comes round. The work has four stages:
//!
//! 1. [`copies`] orders all copies in time, so that a block can be read as it was at some moment.
//! 2. [`tracer`] goes through them from the oldest, and notes when each file appeared, what it was
//!    called and when it went.
//! 3. [`deleted`] rebuilds each file that is gone from its last state with content.
//! 4. [`reuse`] and [`overwrites`] look for signs that its blocks have since been given to another
//!    file, since the journal as a rule has a file's pointers and not its data.

mod budget;
mod copies;
mod deleted;
mod overwrites;
mod reuse;
mod tracer;

use super::Journal;
use crate::base::{Progress, Result, Time, text};
use crate::formats::ext::fields::{VOLUME_TIMES, superblock};
use crate::formats::ext::geometry::ExtGeometry;
use crate::formats::ext::volume::Ext;
use crate::model::{Event, History};
use budget::WorkBudget;
use copies::CopyIndex;
use deleted::DeletedFiles;
use tracer::Tracer;

/// Gathers what the volume remembers of its past: from the journal if it has one, and from the list
/// of orphans and the superblock.
pub fn read_history(ext: &Ext, progress: &Progress) -> Result<History> {
    let mut history = match ext.journal() {
        Some(journal) => journal_history(ext, journal, progress)?,
        None => History::default(),
    };
    history.nodes.extend(ext.files().held_open());
    history.events.extend(superblock_events(&ext.geometry));
    Ok(history)
}

fn journal_history(ext: &Ext, journal: &Journal, progress: &Progress) -> Result<History> {
    // How much there is to do is known only once the ring has been scanned.
    progress.begin("reading the journal", 0);
    let copies = CopyIndex::new(ext, journal);
    let copy_count = copies
        .steps
        .iter()
        .map(|transaction| transaction.copies.len() as u64)
        .sum();
    progress.begin("reading the journal", copy_count);

    let mut budget = WorkBudget::for_copies(copy_count);
    let mut tracer = Tracer::new(ext, &copies);
    for (step, transaction) in copies.steps.iter().enumerate() {
        tracer.read_step(step, &mut budget)?;
        progress.advance(transaction.copies.len() as u64)?;
    }
    let deleted = DeletedFiles {
        ext,
        copies: &copies,
        trace: &tracer.trace,
    };
    Ok(History {
        nodes: deleted.rebuild(&mut budget)?,
        names: tracer.trace.old_names(),
        events: journal.events().collect(),
        ..History::default()
    })
}

/// One event for each time that the superblock records.
fn superblock_events(geometry: &ExtGeometry) -> Vec<Event> {
    let raw = &geometry.raw;
    let mounted = match superblock::LAST_MOUNTED.text(raw) {
        [] => "volume last mounted".into(),
        place => format!("volume last mounted, on {}", text::escape(place)),
    };
    let first_error = text::escape(superblock::FIRST_ERROR_FUNC.text(raw));
    let last_error = text::escape(superblock::LAST_ERROR_FUNC.text(raw));
    // In the order of `VOLUME_TIMES`.
    let descriptions = [
        "volume made".into(),
        mounted,
        "superblock last written".into(),
        "volume last checked".into(),
        format!("first error, in {first_error}"),
        format!("last error, in {last_error}"),
    ];
    let mut events = Vec::new();
    for (fields, what) in VOLUME_TIMES.into_iter().zip(descriptions) {
        let seconds = fields.get(raw);
        if seconds != 0 {
            events.push(Event {
                time: Time::from_seconds(seconds.cast_signed()),
                what,
                span: fields.0.span(geometry.start),
            });
        }
    }
    events
}
