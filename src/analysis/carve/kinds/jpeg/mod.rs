//! JPEG: marker segments, and scans whose codes must give exactly the blocks that the frame has.

mod bits;
mod scan;

use super::big;
use crate::analysis::carve::cursor::{Cursor, Stop, Walk, require};
use bits::{Bits, Huffman};
use scan::{Frame, Scan};

const BASELINE: u8 = 0xc0;
const PROGRESSIVE: u8 = 0xc2;
const HUFFMAN_TABLES: u8 = 0xc4;
const ARITHMETIC_TABLES: u8 = 0xcc;
const LAST_FRAME: u8 = 0xcf;
const RESTARTS: std::ops::RangeInclusive<u8> = 0xd0..=0xd7;
const END_OF_IMAGE: u8 = 0xd9;
const START_OF_SCAN: u8 = 0xda;
const RESTART_INTERVAL: u8 = 0xdd;
const APPLICATION_2: u8 = 0xe2;
/// The cost, in bytes read, of building a table.
const TABLE_COST: u64 = 256;

/// What the segments so far have set up.
#[derive(Default)]
struct State {
    frame: Option<Frame>,
    /// Four for DC, then four for AC.
    tables: [Option<Box<Huffman>>; 8],
    restart_interval: u64,
    has_scan: bool,
}

pub fn walk(cursor: &mut Cursor) -> Walk<()> {
    cursor.seek(2)?;
    let (mut state, mut marker) = (State::default(), next_marker(cursor)?);
    while marker != END_OF_IMAGE {
        require(
            matches!(marker, BASELINE..=LAST_FRAME | START_OF_SCAN..),
            "no segment starts where one should",
        )?;
        let len = u16::from_be_bytes(cursor.array()?)
            .checked_sub(2)
            .ok_or(Stop::Invalid("a segment is too short"))?;
        let (from, body) = (cursor.position(), cursor.bytes(len)?);
        cursor.unchecked_since(from);
        state.read_segment(cursor, marker, &body)?;
        marker = if marker == START_OF_SCAN {
            state.read_scan(cursor, &body)?
        } else {
            next_marker(cursor)?
        };
    }
    require(state.has_scan, "it has no image data")
}

fn next_marker(cursor: &mut Cursor) -> Walk<u8> {
    require(cursor.byte()? == 0xff, "no segment starts where one should")?;
    bits::after_ff(cursor)
}

impl State {
    fn read_segment(&mut self, cursor: &mut Cursor, marker: u8, mut body: &[u8]) -> Walk<()> {
        match marker {
            HUFFMAN_TABLES => {
                while let [slot, rest @ ..] = body {
                    cursor.pay(TABLE_COST)?;
                    let read = Huffman::read(rest).filter(|_| slot & !0x13 == 0);
                    let (table, rest) =
                        read.ok_or(Stop::Invalid("a Huffman table is not valid"))?;
                    (self.tables[usize::from(slot >> 2 | slot & 3)], body) = (Some(table), rest);
                }
            }
            ARITHMETIC_TABLES => {}
            BASELINE..=LAST_FRAME => {
                self.frame = Some(
                    Frame::read(marker, body)
                        .ok_or(Stop::Invalid("its frame header is not valid"))?,
                );
                cursor.notes.is_genuine = true;
            }
            RESTART_INTERVAL => self.restart_interval = big(body.get(..2).unwrap_or_default()),
            APPLICATION_2 if body.starts_with(b"MPF\0") => {
                cursor.doubt("its header says that more pictures followed it")
            }
            _ => {}
        }
        Ok(())
    }

    /// Gives the marker that ends the scan.
    fn read_scan(&mut self, cursor: &mut Cursor, header: &[u8]) -> Walk<u8> {
        let frame = self
            .frame
            .as_mut()
            .ok_or(Stop::Invalid("a scan comes before the frame header"))?;
        require(
            Scan::is_header(header, frame),
            "a scan's header is not valid",
        )?;
        self.has_scan = true;
        let mut bits = Bits::new(cursor);
        match Scan::read(header, frame, &self.tables)
            .map(|scan| scan.decode(frame, self.restart_interval, &mut bits))
        {
            None => bits
                .cursor
                .doubt("its image data is coded in a way that is not checked"),
            Some(Err(Stop::Invalid(_))) => bits
                .cursor
                .damage_unless(false, "its image data does not decode"),
            Some(ended) => return ended,
        }
        bits.skip_to_segment()
    }
}
