//! MPEG transport streams: packets of 188 bytes, or of 192 with the time code that AVCHD adds.
//!
//! A stream has no header and no end. A recording starts with its tables, and the packets of each
//! programme identifier (PID) are counted, which shows where another recording begins. See ITU-T
//! H.222.0, section 2.4.3.

use super::{FileType, big_endian};
use crate::analysis::carve::cursor::{Cursor, Stop, Walk, require};
use crate::analysis::carve::label::Label;
use std::collections::HashMap;

pub static TYPE: FileType = FileType::new("MPEG-TS", &[&[SYNC]], walk)
    .or_from_byte_4(&[&[SYNC]])
    .named(&["ts", "mts"])
    .confirmed_by(|start| prefix_len(start).is_some());

const SYNC: u8 = 0x47;
const PACKET_LEN: usize = 188;
const TIME_CODE_LEN: usize = 4;
/// The PIDs of the programme association, service description and selection information tables.
const TABLE_PIDS: [u16; 3] = [0x00, 0x11, 0x1f];
const NULL_PID: u16 = 0x1fff;
/// A packet with a PID beyond this many is taken for noise.
const MAX_PIDS: usize = 256;
/// Fewer packets than this could be chance.
const CONVINCING_PACKETS: u64 = 8;
/// If the counts start anew within this many packets of the tables, those began another recording.
const OPENING_PACKETS: u64 = 8;
/// AVCHD keeps its date in the first picture, within this many packets.
const DATED_PACKETS: u64 = 64;

/// How many bytes precede each packet, if `start` is that of a recording.
fn prefix_len(start: &[u8]) -> Option<usize> {
    [0, TIME_CODE_LEN].into_iter().find(|&prefix| {
        let packet = |index: usize| start.get(prefix + index * (prefix + PACKET_LEN)..);
        let is_in_step = (0..3).all(|index| packet(index).and_then(<[u8]>::first) == Some(&SYNC));
        is_in_step && packet(0).is_some_and(starts_table)
    })
}

fn starts_table(packet: &[u8]) -> bool {
    let is_unit_start = packet[1] & 0xc0 == 0x40;
    is_unit_start && TABLE_PIDS.contains(&pid_of(packet))
}

fn pid_of(packet: &[u8]) -> u16 {
    big_endian(&packet[1..3]) as u16 & 0x1fff
}

fn walk(cursor: &mut Cursor) -> Walk<()> {
    let prefix = prefix_len(&cursor.look_ahead(512)?).ok_or(Stop::OutOfBytes)?;
    let stride = (prefix + PACKET_LEN) as u64;
    cursor.notes.extension = (prefix > 0).then_some("mts");
    cursor.doubt("nothing marks the end of a transport stream, and no checksum covers its data");
    let mut counters = HashMap::new();
    // The last packet that could start a file of its own.
    let mut opening = 0;
    let mut index = 0;
    while let Some(packet) = read_packet(cursor, index * stride + prefix as u64)? {
        let start = index * stride;
        if starts_table(&packet) && cursor.is_block_start(start) {
            opening = index;
        }
        if !follows_on(&packet, &mut counters) {
            if opening > 0 && index - opening < OPENING_PACKETS {
                index = opening;
                break;
            }
            // The same test after a gap in the broadcast must not end the file.
            if counters.len() > MAX_PIDS || !goes_on(cursor, start + stride + prefix as u64)? {
                break;
            }
        }
        if index < DATED_PACKETS {
            read_date(&mut cursor.notes.label, &packet);
        }
        cursor.note_part_at(start);
        cursor.notes.valid_len = Some(start + prefix as u64 + 1);
        index += 1;
        cursor.notes.is_genuine = index >= CONVINCING_PACKETS;
    }
    require(cursor.notes.is_genuine, "it has too few packets")?;
    cursor.seek(index * stride)
}

/// `None` if no packet starts at `position`.
fn read_packet(cursor: &mut Cursor, position: u64) -> Walk<Option<[u8; PACKET_LEN]>> {
    if !goes_on(cursor, position)? {
        return Ok(None);
    }
    cursor.seek(position)?;
    cursor.array().map(Some)
}

fn goes_on(cursor: &mut Cursor, position: u64) -> Walk<bool> {
    match cursor.seek(position).and_then(|()| cursor.byte()) {
        Err(Stop::OutOfBytes) => Ok(false),
        first => Ok(first? == SYNC),
    }
}

/// Whether the packet's continuity counter is the next of its PID. A packet may be sent twice.
fn follows_on(packet: &[u8], counters: &mut HashMap<u16, u8>) -> bool {
    let pid = pid_of(packet);
    let counter = packet[3] & 15;
    let last = counters.insert(pid, counter);
    last.is_some_and(|last| pid == NULL_PID || counter.wrapping_sub(last) & 15 <= 1)
}

/// Looks for the "modified DV pack metadata" of AVCHD: a count, and then records of a tag and 4
/// bytes. Tags 0x18 and 0x19 have the zone, the date and the time, in binary-coded decimal.
fn read_date(label: &mut Label, packet: &[u8]) {
    let Some(start) = memchr::memmem::find(packet, b"MDPM") else {
        return;
    };
    // H.264 puts a 3 after two zeros, which is no part of the data.
    let escaped = &packet[start..];
    let is_data = |&index: &usize| !escaped[..=index].ends_with(&[0, 0, 3]);
    let indices = (5..escaped.len()).filter(is_data);
    let data: Vec<u8> = indices.map(|index| escaped[index]).collect();
    let (records, _) = data.as_chunks::<5>();
    let record = |tag| records.iter().find(|record| record[0] == tag);
    if let (Some(date), Some(time)) = (record(0x18), record(0x19)) {
        let digits = [&date[2..], &time[1..]].concat();
        let number = |index: usize| u64::from((digits[index] >> 4) * 10 + (digits[index] & 15));
        let year = number(0) * 100 + number(1);
        label.set_date([year, number(2), number(3), number(4), number(5), number(6)]);
    }
}
