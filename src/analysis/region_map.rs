//! A volume's regions, and a quick way from a byte to its region.

use crate::model::{Region, RegionKind};

pub struct RegionMap {
    regions: Vec<Region>,
    /// For the format's own regions and then for those of data: each one's index, by start, with the highest end
    /// among it and those before it.
    layers: [Vec<(usize, u64)>; 2],
}

impl RegionMap {
    pub fn new(regions: Vec<Region>) -> Self {
        let layers = [false, true].map(|is_data| {
            let mut indices: Vec<_> = (0..regions.len())
                .filter(|&index| (regions[index].kind == RegionKind::Data) == is_data)
                .collect();
            indices.sort_by_key(|&index| regions[index].span.start);
            let mut reach = 0;
            let with_reach = |index: usize| {
                reach = regions[index].span.end().max(reach);
                (index, reach)
            };
            indices.into_iter().map(with_reach).collect()
        });
        Self { regions, layers }
    }

    /// In the format's order.
    pub fn all(&self) -> &[Region] {
        &self.regions
    }

    /// The smallest of the regions that hold `offset`. One of data counts only where there is no other.
    pub fn at(&self, offset: u64) -> Option<Region> {
        let span = |index: usize| self.regions[index].span;
        let smallest = self.layers.iter().find_map(|layer| {
            let near = layer[layer.partition_point(|&(_, reach)| reach <= offset)..]
                .iter()
                .map(|&(index, _)| index);
            let holding = near
                .take_while(|&index| span(index).start <= offset)
                .filter(|&index| span(index).contains(offset));
            holding.min_by_key(|&index| (span(index).len, index))
        });
        smallest.map(|index| self.regions[index])
    }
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
            shapes in prop::collection::vec((0..50u64, 0..30u64, any::<bool>()), 0..12),
        ) {
            let region = |(number, (start, len, is_data))| {
                let kind = if is_data { RegionKind::Data } else { RegionKind::Index };
                Region::new("", kind, Span::new(start, len)).numbered(number)
            };
            let map = RegionMap::new((0..).zip(shapes).map(region).collect());
            for offset in 0..82 {
                let holding = map.all().iter().filter(|region| region.span.contains(offset));
                let due = holding.min_by_key(|region| (region.kind == RegionKind::Data, region.span.len));
                prop_assert_eq!(map.at(offset), due.copied());
            }
        }
    }
}
