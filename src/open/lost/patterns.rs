//! Matches sectors against the signatures of every format and layer.

use super::place::Kind;
use crate::base::Span;
use crate::formats::Choice;
use crate::image::{Clue, Image, SCAN_SECTOR, Sighting, Signature};
use std::collections::BTreeMap;

/// A sector that starts with this many zeros matches no signature that lies within them. That
/// keeps blank sectors cheap, though some signatures are zeros.
const BLANK_LEN: usize = 64;

/// A clue, and the sector that gave it.
pub struct Match {
    pub offset: u64,
    /// The position of its kind in [`Kind::all`].
    pub kind: usize,
    pub clue: Clue,
}

/// Every signature, in the order of their offsets in a sector.
pub struct Patterns {
    columns: Vec<Column>,
    /// The index of the first column that lies past [`BLANK_LEN`].
    first_late: usize,
}

/// The signatures that lie at one offset of a sector. One lookup rules them all out for most
/// sectors.
struct Column {
    offset: usize,
    is_first_byte: [bool; 256],
    /// Each with its kind, as in [`Match::kind`].
    signatures: Vec<(usize, &'static Signature)>,
}

impl Patterns {
    pub fn new() -> Self {
        let mut columns = BTreeMap::new();
        for (number, kind) in Kind::all().enumerate() {
            for signature in kind.signatures {
                let column = columns.entry(signature.offset).or_insert(Column {
                    offset: signature.offset,
                    is_first_byte: [false; 256],
                    signatures: Vec::new(),
                });
                column.is_first_byte[usize::from(signature.bytes[0])] = true;
                column.signatures.push((number, signature));
            }
        }
        Self {
            first_late: columns.range(..BLANK_LEN).count(),
            columns: columns.into_values().collect(),
        }
    }

    /// The clues in the whole sectors of `bytes`, which are the disk's from `start`.
    pub fn find(&self, disk: &Image, start: u64, bytes: &[u8]) -> Vec<Match> {
        let mut matches = Vec::new();
        let (sectors, _) = bytes.as_chunks::<{ SCAN_SECTOR as usize }>();
        for (index, sector) in sectors.iter().enumerate() {
            let is_blank = sector[..BLANK_LEN].iter().fold(0, |bits, it| bits | it) == 0;
            let first = if is_blank { self.first_late } else { 0 };
            for column in &self.columns[first..] {
                if column.is_first_byte[usize::from(sector[column.offset])] {
                    let sighting = Sighting {
                        disk,
                        offset: start + index as u64 * SCAN_SECTOR,
                        sector,
                    };
                    column.follow(&sighting, &mut matches);
                }
            }
        }
        matches
    }
}

impl Column {
    fn follow(&self, sighting: &Sighting, matches: &mut Vec<Match>) {
        let rest = &sighting.sector[self.offset..];
        for &(kind, signature) in &self.signatures {
            if rest.iter().zip(signature.bytes).all(|(a, b)| a == b) {
                let offset = sighting.offset;
                let clues = (signature.read_clues)(sighting).into_iter();
                matches.extend(clues.map(|clue| Match { offset, kind, clue }));
            }
        }
    }
}

/// The place of a layer's member that has its header in `bytes` and states its length. `bytes` are
/// the disk's from `start`.
pub fn member_with(disk: &Image, start: u64, bytes: &[u8]) -> Option<Span> {
    for (sector, index) in bytes.chunks_exact(SCAN_SECTOR as usize).zip(0..) {
        let sighting = Sighting {
            disk,
            offset: start + index * SCAN_SECTOR,
            sector,
        };
        for kind in Kind::all().filter(|kind| kind.is_layer()) {
            let present =
                (kind.signatures.iter()).filter(|it| sector[it.offset..].starts_with(it.bytes));
            for clue in present.flat_map(|signature| (signature.read_clues)(&sighting)) {
                let mut place = kind.at(clue.start);
                place.len = clue.len;
                if let Some(found) = clue
                    .len
                    .and_then(|_| place.open(disk, &Choice::default(), false))
                {
                    return Some(found.span);
                }
            }
        }
    }
    None
}
