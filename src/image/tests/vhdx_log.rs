//! The log of `crashed.vhdx`, whose one pending entry places the disk's second mebibyte.

use super::*;

const SECTOR: usize = 4096;
const LOG: usize = 1 << 20;
const LOG_LEN: usize = 1 << 20;
const SECOND: std::ops::Range<usize> = 1 << 20..2 << 20;

/// The file with an empty log, and the entry that was pending.
fn taken_apart() -> (Vec<u8>, Vec<u8>) {
    let mut file = fixture("crashed.vhdx");
    let entry = file[LOG..][..2 * SECTOR].to_vec();
    file[LOG..][..LOG_LEN].fill(0);
    (file, entry)
}

/// Puts an entry at `offset` in the log, with this sequence number and tail.
fn append(file: &mut [u8], offset: usize, entry: &[u8], sequence: u32, tail: usize) {
    let mut entry = entry.to_vec();
    put(&mut entry, 4, &[0; 4]);
    put(&mut entry, 12, &(tail as u32).to_le_bytes());
    put(&mut entry, 16, &sequence.to_le_bytes());
    let checksum = crc32c::crc32c(&entry);
    put(&mut entry, 4, &checksum.to_le_bytes());
    for (index, sector) in entry.chunks(SECTOR).enumerate() {
        put(file, LOG + (offset + index * SECTOR) % LOG_LEN, sector);
    }
}

/// An entry that makes zeros of the sector which `entry` writes, or of none.
fn zeroing(entry: &[u8], count: u8) -> Vec<u8> {
    let mut zeroing = entry[..SECTOR].to_vec();
    put(&mut zeroing, 8, &(SECTOR as u32).to_le_bytes());
    zeroing[24] = count;
    put(&mut zeroing, 64, b"zero\0\0\0\0");
    put(&mut zeroing, 72, &(SECTOR as u64).to_le_bytes());
    zeroing
}

#[test]
fn the_log_is_replayed_and_announced() {
    let container = open_fixtures(&["crashed.vhdx"]);
    assert_gives(&container, &DISK);
    assert!(container.notes[0].contains("replayed"));

    let mut without = DISK.clone();
    without[SECOND].fill(0);
    assert_gives(&open(&[("a", &taken_apart().0)]).unwrap(), &without);
}

#[test]
fn a_sequence_runs_from_its_tail_and_may_wrap_around() {
    let (mut file, entry) = taken_apart();
    let tail = LOG_LEN - 2 * SECTOR;
    append(&mut file, tail, &zeroing(&entry, 1), 7, tail);
    append(&mut file, tail + SECTOR, &entry, 8, tail);
    append(&mut file, SECTOR, &zeroing(&entry, 0), 9, tail);
    assert_gives(&open(&[("a", &file)]).unwrap(), &DISK);

    append(&mut file, 2 * SECTOR, &zeroing(&entry, 1), 10, tail);
    assert_gives(&open(&[("a", &file)]).unwrap(), &vec![0; DISK.len()]);
}

#[test]
fn a_damaged_entry_or_a_broken_sequence_doubts_the_disk() {
    let mut torn = fixture("crashed.vhdx");
    torn[LOG + SECTOR + 100] ^= 1;

    let (mut broken, entry) = taken_apart();
    append(&mut broken, 0, &entry, 7, 0);
    append(&mut broken, 2 * SECTOR, &zeroing(&entry, 0), 9, 0);
    broken[LOG + SECTOR + 100] ^= 1;
    for file in [torn, broken] {
        assert!(open(&[("a", &file)]).unwrap().image.doubt().is_some());
    }
}

#[test]
fn a_cut_copy_is_not_filled_up_with_zeros() {
    let file = fixture("crashed.vhdx");
    let container = open(&[("a", &file[..file.len() - (1 << 20)])]).unwrap();
    assert_eq!(losses(&container, "a").count(), SECOND.len() as u64);
}
