//! A volume's regions, and a quick way from a byte to its region.
//!
//! Regions may overlap, as when an inode table lies inside the area for data, and a large volume
//! has very many of them.

use crate::model::{Region, RegionKind};

/// The regions of one volume, indexed by offset.
pub struct RegionMap {
    regions: Vec<Region>,
    /// The regions that hold the format's own structures, by start.
    structures: Vec<Slot>,
    /// The regions for data, by start.
    data: Vec<Slot>,
}

/// A region in a list that is sorted by start.
struct Slot {
    /// Its index among all regions.
    index: usize,
    /// The highest end among it and those before it. Unlike the ends, this can be searched.
    running_end: u64,
}

impl RegionMap {
    pub fn new(regions: Vec<Region>) -> Self {
        Self {
            structures: slots(&regions, |kind| kind != RegionKind::Data),
            data: slots(&regions, |kind| kind == RegionKind::Data),
            regions,
        }
    }

    /// In the format's order.
    pub fn all(&self) -> &[Region] {
        &self.regions
    }

    /// The smallest of the regions that hold `offset`. One of data counts only where there is no
    /// other.
    pub fn at(&self, offset: u64) -> Option<Region> {
        self.smallest_at(&self.structures, offset)
            .or_else(|| self.smallest_at(&self.data, offset))
    }

    fn smallest_at(&self, slots: &[Slot], offset: u64) -> Option<Region> {
        let span = |slot: &Slot| self.regions[slot.index].span;
        let first = slots.partition_point(|slot| slot.running_end <= offset);
        let smallest = slots[first..]
            .iter()
            .take_while(|slot| span(slot).start <= offset)
            .filter(|slot| span(slot).contains(offset))
            .min_by_key(|slot| (span(slot).len, slot.index))?;
        Some(self.regions[smallest.index])
    }
}

fn slots(regions: &[Region], is_wanted: fn(RegionKind) -> bool) -> Vec<Slot> {
    let mut indices: Vec<_> = (0..regions.len())
        .filter(|&index| is_wanted(regions[index].kind))
        .collect();
    indices.sort_by_key(|&index| regions[index].span.start);
    let mut slots = Vec::with_capacity(indices.len());
    let mut running_end = 0;
    for index in indices {
        running_end = regions[index].span.end().max(running_end);
        slots.push(Slot { index, running_end });
    }
    slots
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::Span;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(crate::testing::seeded(200))]
        #[test]
        fn finds_what_a_look_at_every_region_would(
            layout in prop::collection::vec((0..50u64, 0..30u64, any::<bool>()), 0..12),
        ) {
            let region = |(number, (start, len, is_data))| {
                let kind = if is_data { RegionKind::Data } else { RegionKind::Index };
                Region::new("", kind, Span::new(start, len)).numbered(number)
            };
            let map = RegionMap::new((0..).zip(layout).map(region).collect());
            for offset in 0..82 {
                let holding = map.all().iter().filter(|region| region.span.contains(offset));
                let expected = holding
                    .min_by_key(|region| (region.kind == RegionKind::Data, region.span.len));
                prop_assert_eq!(map.at(offset), expected.copied());
            }
        }
    }
}
