//! Reads the marker segments that set up a picture's scans. See ITU-T T.81, annex B.

use super::big_endian;
use super::bits::Huffman;
use super::scan::{Frame, Scan, Tables};
use crate::analysis::carve::cursor::{Cursor, Stop, Walk, require};
use std::rc::Rc;

// The second bytes of markers, whose first is 0xff. From `BASELINE` to `LAST_FRAME`, all but those
// of tables start a frame header, and say how the picture is coded.
const BASELINE: u8 = 0xc0;
const HUFFMAN_TABLES: u8 = 0xc4;
const ARITHMETIC_TABLES: u8 = 0xcc;
const LAST_FRAME: u8 = 0xcf;
pub const START_OF_SCAN: u8 = 0xda;
const QUANTISATION_TABLES: u8 = 0xdb;
const RESTART_INTERVAL: u8 = 0xdd;

/// A Huffman table is named by its class (0 for DC, 1 for AC) in the high half of a byte, and its
/// number, up to 3, in the low half.
const TABLE_NAME_BITS: u8 = 0x13;
/// The cost, in bytes read, of building a table.
const TABLE_COST: u64 = 1024;

/// What the segments so far have set up.
#[derive(Clone, Default)]
pub struct Setup {
    frame: Option<Rc<Frame>>,
    tables: Tables,
    /// How many MCUs lie between restart markers, or 0 if there are none.
    pub restart_interval: u64,
    pub segment_count: u64,
    /// With the one whose header has just been read.
    pub scan_count: u64,
    /// Set by a scan's header, if its codes can be followed.
    pub scan: Option<Rc<Scan>>,
}

pub fn starts_segment(marker: u8) -> bool {
    matches!(marker, BASELINE..=LAST_FRAME | START_OF_SCAN..)
}

impl Setup {
    pub fn read_segment(&mut self, cursor: &mut Cursor, marker: u8, body: &[u8]) -> Walk<()> {
        self.segment_count += 1;
        self.scan = None;
        match marker {
            HUFFMAN_TABLES => self.read_huffman_tables(cursor, body)?,
            ARITHMETIC_TABLES => {}
            BASELINE..=LAST_FRAME => {
                let frame = Frame::read(marker, body).filter(|_| self.scan_count == 0);
                let frame = frame.ok_or(Stop::Invalid("its frame header is not valid"))?;
                self.frame = Some(Rc::new(frame));
                cursor.notes.is_genuine = true;
            }
            QUANTISATION_TABLES => self.read_dc_steps(body),
            RESTART_INTERVAL => {
                self.restart_interval = big_endian(body.get(..2).unwrap_or_default());
            }
            START_OF_SCAN => {
                let frame = self.frame.as_ref();
                let frame = frame.ok_or(Stop::Invalid("a scan comes before the frame header"))?;
                require(Scan::is_header(body, frame), "a scan's header is not valid")?;
                self.scan_count += 1;
                self.scan = Scan::read(body, frame, &self.tables).map(Rc::new);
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
            class[usize::from(name & 3)] = Some(Rc::new(table));
            body = rest;
        }
        Ok(())
    }

    /// Each table has a name, whose high half is set for values of 2 bytes, and 64 values.
    fn read_dc_steps(&mut self, mut body: &[u8]) {
        while let Some(&name) = body.split_off_first() {
            let width = if name >> 4 == 0 { 1 } else { 2 };
            let Some(values) = body.split_off(..64 * width) else {
                return;
            };
            self.tables.dc_steps[usize::from(name & 3)] = big_endian(&values[..width]);
        }
    }
}
