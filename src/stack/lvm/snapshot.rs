//! A snapshot that is not thin: its origin, with the chunks that have changed since laid over it.
//!
//! The store starts with a header chunk. Then a chunk of exceptions alternates with the chunks that
//! those point to. See Linux's `drivers/md/dm-snap-persistent.c`.

use super::Budget;
use super::builder::Built;
use crate::base::Span;
use crate::record::fields;
use crate::stack::mapping::Mapping;
use crate::stack::table::Table;
use crate::stack::{BlockDevice, Remarks, SECTOR, sectors};

const MAGIC: &[u8] = b"SnAp";
const EXCEPTION_LEN: usize = 16;
/// LVM's own limit.
const LONGEST_CHUNK: u64 = 512 << 10;

const INVALID: &str = "its snapshot is invalid, so later changes to the origin show in it";
const UNREAD: &str = "its snapshot's list of changed chunks is not whole";

fields! {
    /// The start of the store.
    mod header {
        /// "SnAp"
        MAGIC: 0, 4, Text;
        /// 0 once the store has overflowed
        VALID: 4, 4, Uint;
        /// The sectors in a chunk
        CHUNK_SIZE: 12, 4, Uint;
    }
}

fields! {
    /// One chunk that differs from the origin's.
    mod exception {
        /// Its number in the origin
        OLD_CHUNK: 0, 8, Uint;
        /// Its number in the store. 0 ends the list
        NEW_CHUNK: 8, 8, Uint;
    }
}

/// Exceptions that follow each other in the origin and in the store.
struct Run {
    old: u64,
    new: u64,
    count: u64,
}

pub(super) fn open(
    origin: &BlockDevice,
    store: &BlockDevice,
    len: u64,
    budget: &mut Budget,
    remarks: &mut Remarks,
) -> Built {
    let bytes = store.image().read_or_zeros(0, SECTOR as usize);
    let chunk_len = sectors(header::CHUNK_SIZE.get(&bytes));
    if header::MAGIC.bytes(&bytes) != MAGIC || !(1..=LONGEST_CHUNK).contains(&chunk_len) {
        return Err("the header of its store is missing or damaged".into());
    }
    let mut table = Table::default().read_only("it is a snapshot, which shares its origin's bytes");
    if header::VALID.get(&bytes) == 0 {
        remarks.problem("the snapshot is invalid, as after its store overflowed");
        table = table.doubted(INVALID);
    }
    let mut runs = Vec::new();
    if let Err(why) = read_exceptions(store, chunk_len, budget, &mut runs) {
        remarks.problem(format!("the snapshot's list of changed chunks {why}"));
        table = table.doubted(UNREAD);
    }
    runs.sort_by_key(|run| run.old);

    let origin = table.add_target(origin);
    let store = table.add_target(store);
    for run in runs {
        let start = run.old.saturating_mul(chunk_len);
        if start < table.len() {
            remarks.problem("the snapshot lists a chunk twice");
            table = table.doubted(UNREAD);
            continue;
        }
        table.push_on(origin, Span::between(table.len(), start.min(len)));
        let run_len = (run.count * chunk_len).min(len.saturating_sub(start));
        table.push_on(store, Span::new(run.new * chunk_len, run_len));
    }
    table.push_on(origin, Span::between(table.len(), len));
    Ok(table.into_device())
}

/// The error completes "the list of changed chunks …".
fn read_exceptions(
    store: &BlockDevice,
    chunk_len: u64,
    budget: &mut Budget,
    runs: &mut Vec<Run>,
) -> Result<(), &'static str> {
    const TOO_LONG: &str = "is longer than the limit";
    let chunks = store.len() / chunk_len;
    let per_area = chunk_len as usize / EXCEPTION_LEN;
    for area in (1..chunks).step_by(per_area + 1) {
        if !budget.spend_on_tables(chunk_len) {
            return Err(TOO_LONG);
        }
        let bytes = store.image().read(area * chunk_len, chunk_len as usize);
        let bytes = bytes.ok_or("cannot be read to its end")?;
        let mut entries = bytes.chunks(EXCEPTION_LEN);
        while let Some(entry) = entries.next() {
            let old = exception::OLD_CHUNK.get(entry);
            let new = exception::NEW_CHUNK.get(entry);
            if new == 0 {
                // The kernel zeroes a chunk before it lists anything in it.
                let is_blank = entries.all(|entry| exception::NEW_CHUNK.get(entry) == 0);
                return is_blank.then_some(()).ok_or("has a hole in it");
            }
            if new >= chunks {
                return Err("points outside the store");
            }
            match runs.last_mut() {
                Some(run)
                    if run.new + run.count == new
                        && run.old.checked_add(run.count) == Some(old) =>
                {
                    run.count += 1;
                }
                _ if !budget.spend_on_run() => return Err(TOO_LONG),
                _ => runs.push(Run { old, new, count: 1 }),
            }
        }
    }
    Ok(())
}
