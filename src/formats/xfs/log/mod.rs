//! The log, through which every change to metadata goes. See "Journaling Log".
//!
//! A volume that was not unmounted has changes there which are not yet in their places. [`recover`]
//! replays those in memory. Older records stay until the ring comes round to them, and `deleted`
//! reads the inodes of deleted files from them.
//!
//! `ring` reads records, `transaction` joins them into items, and `replay` applies those.

pub mod logged_inode;
mod replay;
pub mod ring;
pub mod transaction;

use super::disk::Disk;
use super::fields::{BASIC_BLOCK, INODE_MAGIC, inode_stamp, superblock};
use super::geometry::XfsGeometry;
use crate::base::{Runs, Span, text};
use crate::model::{Problem, Report, Scope};
use replay::{Refusal, Replayed};
use ring::{LogRecord, Ring, SECTORS_IN_FLIGHT};
use transaction::{Assembler, Transaction};

/// Pending records are held in memory, so no more than this is replayed.
const MOST_BYTES_PENDING: u64 = 192 << 20;
const MOST_TRANSACTIONS_PENDING: usize = 1 << 19;

/// What opening found in the log.
#[derive(Clone, Default)]
pub struct LogState {
    /// The position of the newest record that can be reached.
    pub newest: Option<u64>,
    /// The position of the oldest record that is pending, if the volume was not unmounted.
    pub tail: Option<u64>,
    /// Whether the log is known to end with an unmount.
    pub is_clean: bool,
    /// The blocks that the kernel was about to free, and would free when it replays the log.
    pub released: Runs,
    pub assumptions: Vec<String>,
    pub findings: Report,
}

/// The transactions from the tail on.
struct Pending {
    transactions: Vec<Transaction>,
    /// Why later ones are out of reach, if some are.
    damage: Option<Refusal>,
}

/// Gives the volume with its log replayed, unless `no_replay` forbids that.
pub fn recover(stored: Disk, no_replay: bool) -> (Disk, LogState) {
    let mut state = LogState::default();
    let Some(ring) = Ring::of(&stored) else {
        if stored.geometry.get(superblock::LOGSTART) == 0 {
            let assumption = "the log is on another device; reading the volume as if it was clean";
            state.assumptions.push(assumption.into());
        } else {
            let span = superblock::LOGSTART.span(stored.geometry.start);
            state.give_up(span, "it lies outside the volume");
        }
        return (stored, state);
    };
    let span = ring.span;
    let Some(newest) = ring.find_end().and_then(|end| ring.last_record_before(end)) else {
        state.give_up(span, "its newest record cannot be found");
        return (stored, state);
    };
    state.newest = Some(newest.header.position);
    if newest.is_unmount() {
        state.is_clean = true;
        return (stored, state);
    }
    let detail = || "the log does not end with an unmount".into();
    (state.findings).add_scoped(Scope::NoFile, Problem::NotClean, span, detail);
    state.tail = Some(newest.header.tail);

    let pending = read_pending(ring, &newest);
    if let Some(why) = pending.damage {
        state.give_up(span, why);
    }
    if pending.transactions.is_empty() {
        return (stored, state);
    }
    let replayed = match replay::replay(&stored, &pending.transactions) {
        Ok(replayed) => replayed,
        Err(why) => {
            state.give_up(span, why);
            return (stored, state);
        }
    };
    let count = text::counted(pending.transactions.len() as u64, "transaction");
    let outcome = if no_replay {
        "left unreplayed, so the volume may contradict itself"
    } else {
        "replayed in memory; --no-replay shows the volume as stored"
    };
    (state.assumptions).push(format!("the log is dirty: {count} {outcome}"));
    let findings = &mut state.findings;
    findings.add_scoped(Scope::NoFile, Problem::JournalPending, span, || count);
    for &id in &replayed.unfinished {
        let scope = Scope::Nodes(id..id.saturating_add(1));
        findings.widen(Problem::JournalPending, scope);
    }
    if no_replay {
        for run in stale_bytes(&stored, &replayed).iter() {
            let scope = Scope::Bytes(Span::between(run.start, run.end));
            findings.widen(Problem::JournalPending, scope);
        }
        return (stored, state);
    }
    state.released = replayed.released.clone();
    (reopen(stored, replayed), state)
}

impl LogState {
    /// Nothing then tells which files have changed, so all are in doubt.
    fn give_up(&mut self, span: Span, why: &str) {
        let problem = match why {
            replay::TOO_LARGE => Problem::JournalPending,
            _ => Problem::JournalDamaged,
        };
        self.findings.add(problem, span, || why.into());
        let assumption = format!("the log cannot be replayed, since {why}; changes may be missing");
        self.assumptions.push(assumption);
    }
}

fn read_pending(ring: Ring, newest: &LogRecord) -> Pending {
    let mut pending = Pending {
        transactions: Vec::new(),
        damage: None,
    };
    let end = newest.header.end;
    let mut position = newest.header.tail;
    if position >= end || end - position > ring.sectors {
        pending.damage = Some("its newest record names an impossible tail");
        return pending;
    }
    if (end - position) * BASIC_BLOCK > MOST_BYTES_PENDING {
        pending.damage = Some(replay::TOO_LARGE);
        return pending;
    }
    let mut assembler = Assembler::default();
    while position < end {
        let record = ring.record_at(position);
        let Some((record, committed)) =
            record.and_then(|it| Some((it.header, assembler.add(&it)?)))
        else {
            // The kernel takes a break near the end for a torn write, but damage looks the same.
            pending.damage = Some(if end - position > SECTORS_IN_FLIGHT {
                "one of its pending records is damaged"
            } else {
                "one of its last records is torn or damaged"
            });
            break;
        };
        pending.transactions.extend(committed);
        if pending.transactions.len() > MOST_TRANSACTIONS_PENDING {
            pending.transactions.clear();
            pending.damage = Some(replay::TOO_LARGE);
            break;
        }
        position = record.end;
    }
    pending
}

/// The offsets of the bytes that replay would really change, by whole inodes.
fn stale_bytes(stored: &Disk, replayed: &Replayed) -> Runs {
    let geometry = &stored.geometry;
    let mut stale = Runs::default();
    for run in replayed.written.iter() {
        for start in run.step_by(geometry.inode_size as usize) {
            let len = geometry.inode_size as usize;
            let mut before = stored.image.read_or_zeros(start, len);
            let mut after = replayed.image.read_or_zeros(start, len);
            // An inode that had reached its place differs at most in its stamp.
            if geometry.is_v5 && before.starts_with(INODE_MAGIC) {
                for field in [inode_stamp::CRC, inode_stamp::LSN] {
                    field.put(&mut before, 0);
                    field.put(&mut after, 0);
                }
            }
            if before != after {
                stale.insert(start..start + geometry.inode_size);
            }
        }
    }
    stale
}

/// The log may hold a newer superblock, as it does after the volume has grown.
fn reopen(stored: Disk, replayed: Replayed) -> Disk {
    let image = replayed.image;
    let is_same_volume = |newer: &XfsGeometry| {
        let older = &stored.geometry;
        newer.checksum_holds()
            && !older.is_secondary()
            && (newer.log_span(), newer.group_size()) == (older.log_span(), older.group_size())
    };
    let newer = XfsGeometry::read(&image, 0).ok().filter(is_same_volume);
    Disk {
        image,
        geometry: newer.unwrap_or(stored.geometry),
    }
}
