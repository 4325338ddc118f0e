//! JPEG: marker segments, and scans of Huffman-coded data.
//!
//! There is no checksum, but a scan's codes must give exactly the blocks of 8 by 8 pixels that the
//! frame has, which foreign bytes hardly ever do. See ITU-T T.81, annex B, for the markers and
//! their segments.

mod bits;
mod scan;

use super::big_endian;
use crate::analysis::carve::cursor::{Cursor, Stop, Walk, require};
use bits::{BitReader, Huffman};
use scan::{Frame, Scan};

// The second bytes of markers, whose first is 0xff. From `BASELINE` to `LAST_FRAME`, all but those
// of tables start a frame header, and say how the picture is coded.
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

/// Starts the segment of a multi-picture file, which has further JPEG files after its end.
const MULTI_PICTURE_ID: &[u8] = b"MPF\0";
/// A Huffman table is named by its class (0 for DC, 1 for AC) in the high half of a byte, and its
/// number, up to 3, in the low half.
const TABLE_NAME_BITS: u8 = 0x13;
/// The cost, in bytes read, of building a table.
const TABLE_COST: u64 = 256;

/// The Huffman tables that have been defined, by number.
#[derive(Default)]
struct Tables {
    dc: [Option<Box<Huffman>>; 4],
    ac: [Option<Box<Huffman>>; 4],
}

/// What the segments so far have set up.
#[derive(Default)]
struct State {
    frame: Option<Frame>,
    tables: Tables,
    /// How many MCUs lie between restart markers, or 0 if there are none.
    restart_interval: u64,
    has_scan: bool,
}

pub fn walk(cursor: &mut Cursor) -> Walk<()> {
    // Past the marker that starts the image.
    cursor.seek(2)?;
    let mut state = State::default();
    let mut marker = next_marker(cursor)?;
    while marker != END_OF_IMAGE {
        require(
            matches!(marker, BASELINE..=LAST_FRAME | START_OF_SCAN..),
            "no segment starts where one should",
        )?;
        // A segment's length counts its own two bytes.
        let stated_len = u16::from_be_bytes(cursor.array()?);
        let len = stated_len
            .checked_sub(2)
            .ok_or(Stop::Invalid("a segment is too short"))?;
        let from = cursor.position();
        let body = cursor.bytes(len)?;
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
    bits::marker_code(cursor)
}

impl State {
    fn read_segment(&mut self, cursor: &mut Cursor, marker: u8, body: &[u8]) -> Walk<()> {
        match marker {
            HUFFMAN_TABLES => self.read_huffman_tables(cursor, body)?,
            ARITHMETIC_TABLES => {}
            BASELINE..=LAST_FRAME => {
                let frame = Frame::read(marker, body);
                self.frame = Some(frame.ok_or(Stop::Invalid("its frame header is not valid"))?);
                cursor.notes.is_genuine = true;
            }
            RESTART_INTERVAL => {
                self.restart_interval = big_endian(body.get(..2).unwrap_or_default())
            }
            APPLICATION_2 if body.starts_with(MULTI_PICTURE_ID) => {
                cursor.doubt("its header says that more pictures followed it")
            }
            _ => {}
        }
        Ok(())
    }

    fn read_huffman_tables(&mut self, cursor: &mut Cursor, mut body: &[u8]) -> Walk<()> {
        const INVALID: &str = "a Huffman table is not valid";
        while let [name, rest @ ..] = body {
            cursor.pay(TABLE_COST)?;
            require(name & !TABLE_NAME_BITS == 0, INVALID)?;
            let (table, rest) = Huffman::read(rest).ok_or(Stop::Invalid(INVALID))?;
            let class = match name >> 4 {
                0 => &mut self.tables.dc,
                _ => &mut self.tables.ac,
            };
            class[usize::from(name & 3)] = Some(table);
            body = rest;
        }
        Ok(())
    }

    /// Reads the coded data after a scan's header, and returns the marker that ends it.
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
        let mut bits = BitReader::new(cursor);
        let Some(scan) = Scan::read(header, frame, &self.tables) else {
            bits.cursor
                .doubt("its image data is coded in a way that is not checked");
            return bits.skip_to_segment();
        };
        match scan.decode(frame, self.restart_interval, &mut bits) {
            Err(Stop::Invalid(_)) => {
                bits.cursor.damage("its image data does not decode");
                bits.skip_to_segment()
            }
            ended => ended,
        }
    }
}
