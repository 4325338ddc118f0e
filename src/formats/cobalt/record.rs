//! One record of the B-tree: a node, or an extension of one.

use super::fields::{NONE, RECORD_LEN, attribute, continues, extension, node, region};
use crate::base::Span;
use crate::formats::shared::table::is_zeros;
use crate::record::Field;
use std::ops::Range;

pub const ROOT: u64 = 0;
pub const REGION_HEADER_LEN: usize = region::RESERVED.end();
pub const FIRST_REGION: usize = extension::EXTENSION.end();
/// No cluster size and count give a volume this large.
const ABSURD_SIZE: u64 = 1 << 52;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct TreeRecord {
    /// Where it is stored.
    pub at: u64,
    pub raw: [u8; RECORD_LEN],
    /// Why it may not be the current copy.
    pub doubt: Option<&'static str>,
}

/// A region of an extension record.
pub struct Continuation {
    /// One of [`continues`].
    pub of: u64,
    pub data: Range<usize>,
}

impl TreeRecord {
    pub fn new(at: u64, bytes: &[u8]) -> Self {
        Self {
            at,
            raw: bytes.first_chunk().copied().unwrap_or([0; _]),
            doubt: None,
        }
    }

    /// An empty record that is not stored yet.
    pub fn with_id(id: u64) -> Self {
        let mut record = Self::new(0, &[]);
        record.put(node::ID, id);
        record.put(node::EXTENSION, NONE);
        record
    }

    #[inline(always)]
    pub fn get(&self, field: Field) -> u64 {
        field.get(&self.raw)
    }

    pub fn put(&mut self, field: Field, number: u64) {
        field.put(&mut self.raw, number);
    }

    pub fn id(&self) -> u64 {
        u32::from_le_bytes([self.raw[0], self.raw[1], self.raw[2], self.raw[3]]).into()
    }

    pub fn parent(&self) -> u64 {
        self.get(node::PARENT)
    }

    pub fn next(&self) -> Option<u64> {
        node::EXTENSION.pointer(&self.raw)
    }

    pub fn span(&self) -> Span {
        Span::new(self.at, RECORD_LEN as u64)
    }

    pub fn is_directory(&self) -> bool {
        self.id() == ROOT || self.get(node::ATTRIBUTES) & attribute::DIRECTORY != 0
    }

    pub fn is_deleted(&self) -> bool {
        self.id() != ROOT && self.get(node::ATTRIBUTES) & attribute::DELETED != 0
    }

    /// What makes it an unlikely node, as a clause.
    pub fn flaw(&self) -> Option<&'static str> {
        let (is_root, attributes) = (self.id() == ROOT, self.get(node::ATTRIBUTES));
        Some(match () {
            () if self.get(node::RESERVED) != 0 => "its reserved byte is set",
            () if self.get(node::DATA_SIZE) >= ABSURD_SIZE => "its size is absurd",
            () if is_root && self.parent() != NONE => "it is the root, and has a parent",
            () if self
                .next()
                .is_some_and(|next| next == ROOT || next == self.id()) =>
            {
                "its extension is impossible"
            }
            () if is_root => return None,
            () if attributes & attribute::RESERVED != 0 => "reserved attributes are set",
            () if self.next().is_some() != (attributes & attribute::EXTENDED != 0) => {
                "its extension disagrees with its attributes"
            }
            () if self.get(node::NAME_SIZE) == 0 || is_zeros(node::NAME.bytes(&self.raw)) => {
                "it has no name"
            }
            () => return None,
        })
    }

    /// Whether it reads as an extension record and not as a node, whose name has a length where a region has zeros.
    pub fn looks_like_extension(&self) -> bool {
        self.get(region::RESERVED.shifted(FIRST_REGION)) == 0
            && self.id() != ROOT
            && self.starts_with_region()
    }

    /// Whether it may follow `previous` on the chain of `owner`. A wrong pointer thus never hides a file.
    pub fn can_extend(&self, owner: u64, previous: u64) -> bool {
        let has_no_name = self.get(node::NAME_SIZE) == 0;
        (self.parent() == owner || self.parent() == previous && self.looks_like_extension())
            && ![ROOT, owner].contains(&self.id())
            && (has_no_name || self.starts_with_region() && self.flaw().is_some())
    }

    /// Whether it is too regular to be chance.
    pub fn is_plausible(&self) -> bool {
        if self.raw[node::RESERVED.offset] != 0 || self.id() == NONE || self.id() == self.parent() {
            return false;
        }
        match self.looks_like_extension() {
            true => self.next() != Some(ROOT) && self.regions().1.is_none(),
            false => self.flaw().is_none(),
        }
    }

    fn starts_with_region(&self) -> bool {
        (continues::NAME..=continues::EXTENSIONS)
            .contains(&self.get(region::TYPE.shifted(FIRST_REGION)))
            && self.get(region::LENGTH.shifted(FIRST_REGION)) > 0
    }

    /// The regions of an extension record, and the offset of a malformed one if that ends them.
    pub fn regions(&self) -> (Vec<Continuation>, Option<usize>) {
        let (mut regions, mut start) = (Vec::new(), FIRST_REGION);
        while start + REGION_HEADER_LEN <= RECORD_LEN {
            let (of, len) = (
                self.get(region::TYPE.shifted(start)),
                self.get(region::LENGTH.shifted(start)) as usize,
            );
            let data = start + REGION_HEADER_LEN..start + REGION_HEADER_LEN + len;
            let splits_a_slot = of == continues::SLOTS && !len.is_multiple_of(node::SLOT.width);
            if of == 0 {
                break;
            } else if of > continues::EXTENSIONS || data.end > RECORD_LEN || splits_a_slot {
                return (regions, Some(start));
            }
            start = data.end;
            regions.push(Continuation { of, data });
        }
        (regions, None)
    }

    /// The node that its slots belong to, and those of them that are not empty, going by its looks alone.
    pub fn owner_and_slots(&self) -> (u64, Vec<u64>) {
        let (owner, mut slots): (_, Vec<_>) = if self.looks_like_extension() {
            let lists = self
                .regions()
                .0
                .into_iter()
                .filter(|region| region.of == continues::SLOTS);
            (
                self.parent(),
                lists
                    .flat_map(|region| region.slots().each(&self.raw))
                    .collect(),
            )
        } else {
            (self.id(), node::SLOT.each(&self.raw).collect())
        };
        slots.retain(|&slot| is_filled(slot));
        (owner, slots)
    }
}

impl Continuation {
    pub fn slots(&self) -> Field {
        Field {
            offset: self.data.start,
            ..node::SLOT
        }
        .times(self.data.len() / node::SLOT.width)
    }
}

/// Cluster 0 is a block's header and node 0 is the root, so no slot can rightly hold 0.
pub fn is_filled(slot: u64) -> bool {
    slot != 0 && slot != NONE
}
