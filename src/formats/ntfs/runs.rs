//! Run lists, which say where the clusters of a non-resident value are.
//!
//! A run starts with a byte whose low half is the width of its length, and whose high half is the
//! width of its start. The start has a sign, and counts from the start of the last run that had
//! one. A run with no start is a hole. A byte of 0 ends the list. See "NTFS Documentation",
//! concept "Data Runs".

use crate::record::{Field, Kind};

/// One run, and the fields that state it. Their offsets count from the start of the attribute.
#[derive(Clone, Copy, Debug)]
pub struct Run {
    /// Its first cluster. `None` for a hole.
    pub cluster: Option<u64>,
    pub count: u64,
    pub widths_field: Field,
    pub length_field: Field,
    pub start_field: Field,
}

/// Gives the runs up to the end of the list, or up to the first that is malformed.
pub struct RunList<'a> {
    attribute: &'a [u8],
    position: usize,
    last_cluster: u64,
}

impl<'a> RunList<'a> {
    pub fn new(attribute: &'a [u8], position: usize) -> Self {
        Self {
            attribute,
            position,
            last_cluster: 0,
        }
    }

    /// Whether the runs so far are followed by the byte that ends a list.
    pub fn is_at_its_end(&self) -> bool {
        self.attribute.get(self.position) == Some(&0)
    }
}

impl Iterator for RunList<'_> {
    type Item = Run;

    fn next(&mut self) -> Option<Run> {
        let widths = usize::from(*self.attribute.get(self.position)?);
        let widths_field = Field::new("WIDTHS", self.position, 1, Kind::Hex);
        let length_field = Field::new("LENGTH", widths_field.end(), widths & 0xf, Kind::Uint);
        let start_field = Field::new("START", length_field.end(), widths >> 4, Kind::Int);
        let are_widths_possible = (1..=8).contains(&length_field.width) && start_field.width <= 8;
        if !are_widths_possible || start_field.end() > self.attribute.len() {
            return None;
        }
        let count = Some(length_field.get(self.attribute)).filter(|&count| count > 0)?;
        let mut cluster = None;
        if start_field.width > 0 {
            let distance = start_field.get_signed(self.attribute);
            self.last_cluster = self.last_cluster.checked_add_signed(distance)?;
            cluster = Some(self.last_cluster);
        }
        self.position = start_field.end();
        Some(Run {
            cluster,
            count,
            widths_field,
            length_field,
            start_field,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn decoded(bytes: &[u8]) -> (Vec<(Option<u64>, u64)>, bool) {
        let mut list = RunList::new(bytes, 0);
        let runs = list.by_ref().map(|run| (run.cluster, run.count)).collect();
        (runs, list.is_at_its_end())
    }

    #[test]
    fn starts_count_from_the_last_run_that_is_no_hole() {
        let bytes = [0x21, 0x18, 0x34, 0x56, 0x01, 0x60, 0x11, 0x02, 0xfc, 0];
        let runs = vec![(Some(0x5634), 0x18), (None, 0x60), (Some(0x5630), 2)];
        assert_eq!(decoded(&bytes), (runs, true));
    }

    #[test]
    fn a_malformed_run_ends_the_list_early() {
        let before_the_volume: &[u8] = &[0x11, 1, 0xff, 0];
        for bytes in [
            before_the_volume,
            &[0x11, 0, 5, 0],
            &[0x19, 1],
            &[0x21, 1, 5],
        ] {
            assert_eq!(decoded(bytes), (Vec::new(), false));
        }
    }
}
