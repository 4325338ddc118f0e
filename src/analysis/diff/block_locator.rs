//! Locates many bytes of one block without decoding its records for each.

use crate::analysis::{Locator, Place, Tree};
use crate::model::Role;
use crate::record::Record;

/// A [`Locator`] that keeps the records of the last block of entries or pointers.
///
/// A further place in that block is a copy of the first with another record. So its trail, and its
/// position in a directory, cannot be relied on.
#[derive(Default)]
pub struct BlockLocator {
    locator: Locator,
    /// The last place in a block of entries or pointers, without its record, and all the records of
    /// that block.
    last: Option<(Place, Vec<Record>)>,
}

impl BlockLocator {
    /// See [`Locator::work`].
    pub fn work(&self) -> u64 {
        self.locator.work()
    }

    pub fn locate(&mut self, tree: &Tree, offset: u64) -> Place {
        let block = tree.volume().summary().geometry.block_at(offset);
        if let Some((place, records)) = &self.last
            && place.block.map(|(last, _)| last) == block
        {
            let record = records
                .iter()
                .find(|record| record.contains(offset))
                .cloned();
            return Place {
                offset,
                record,
                ..place.clone()
            };
        }
        let place = self.locator.locate(tree, offset);
        if let [holder] = &place.holders[..]
            && let Some(records) = self.locator.take_neighbours()
            && let Some(file) = self.locator.file(tree, holder.handle)
        {
            let (node, _) = &*file;
            let holds_entries = holder.role == Role::Data && node.is_directory();
            if holds_entries || holder.role == Role::Pointers {
                let template = Place {
                    record: None,
                    ..place.clone()
                };
                self.last = Some((template, records));
            }
        }
        place
    }
}
