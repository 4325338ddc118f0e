//! Finds a physical volume by its label, which states its own sector and the device's length.

use super::fields::{LABEL_SIGNATURE, label, volume};
use crate::image::{Clue, SCAN_SECTOR, Sighting, Signature, Witness};

pub const SIGNATURES: &[Signature] = &[Signature {
    offset: 0,
    bytes: LABEL_SIGNATURE,
    read_clues: |sighting| Vec::from_iter(of_label(sighting)),
}];

fn of_label(sighting: &Sighting) -> Option<Clue> {
    let distance = (label::SECTOR.get(sighting.sector)).checked_mul(SCAN_SECTOR)?;
    let header_offset = label::HEADER_OFFSET.get(sighting.sector) as usize;
    let len = volume::DEVICE_SIZE.get(sighting.sector.get(header_offset..)?);
    sighting.clue(Witness::Header, distance, (len > 0).then_some(len))
}
