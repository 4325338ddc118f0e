//! Makes an up-case table from Unicode's capitals. See section 7.2.5.

use super::structures::IDENTITY_RUN;
use crate::formats::fat_family::names;

/// Shorter runs are spelt out. That keeps the first 128 units, which are mandatory, uncompressed.
const SHORTEST_RUN: usize = 128;

/// The table as it is stored.
pub fn new_table() -> Vec<u8> {
    let units: Vec<u16> = (0..=u16::MAX).collect();
    let is_own_capital = |unit: u16| capital(unit) == unit;
    let mut table = Vec::new();
    for run in units.chunk_by(|&one, &next| is_own_capital(one) && is_own_capital(next)) {
        if run.len() >= SHORTEST_RUN {
            table.extend([IDENTITY_RUN, run.len() as u16]);
        } else {
            table.extend(run.iter().map(|&unit| capital(unit)));
        }
    }
    names::bytes_of(&table)
}

/// As in Windows, `ß` does not become `SS`, and the dotless `ı` does not become the ASCII `I`.
fn capital(unit: u16) -> u16 {
    let Some(letter) = char::from_u32(unit.into()) else {
        return unit;
    };
    let mut capitals = letter.to_uppercase();
    match (capitals.next(), capitals.next()) {
        (Some(only), None) if only.is_ascii() == letter.is_ascii() => {
            u16::try_from(only).unwrap_or(unit)
        }
        _ => unit,
    }
}
