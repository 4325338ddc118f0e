//! One record of the B-tree: a node, or an extension record that continues one.
//!
//! See "Node" and "ExtensionNode" in the specification. We chose that both are in the same B-tree.
//! No field says which of the two a record is: an extension record's first region type lies where a
//! node has its attributes. In a sound volume the chains tell. For a damaged one, this module
//! judges a record by its bytes alone.

use super::fields::{NONE, RECORD_LEN, attribute, extension, node, region, region_type};
use crate::base::Span;
use crate::formats::shared::table::is_zeros;
use crate::record::Field;
use std::ops::Range;

/// The id of the root directory (observed).
pub const ROOT_ID: u64 = 0;
pub const REGION_HEADER_LEN: usize = region::RESERVED.end();
/// Where the first region starts in an extension record.
pub const FIRST_REGION: usize = extension::EXTENSION.end();
/// No volume is this large: it has fewer than 2^32 clusters, of at most 2^20 bytes.
const ABSURD_SIZE: u64 = 1 << 52;

/// The bytes of a record, and where they came from.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct TreeRecord {
    /// Where it is stored in the volume.
    pub offset: u64,
    pub raw: [u8; RECORD_LEN],
    /// Why it may not be the current copy.
    pub doubt: Option<&'static str>,
}

/// A region of an extension record: more of a node's name, slots or node extensions.
pub struct ExtensionRegion {
    /// One of [`region_type`].
    pub kind: u64,
    /// Where its data is in the record.
    pub data: Range<usize>,
}

/// The regions of an extension record, as far as they can be read.
pub struct ExtensionRegions {
    pub valid: Vec<ExtensionRegion>,
    /// Where in the record a malformed region starts, if one ends the list.
    pub malformed_at: Option<usize>,
}

impl TreeRecord {
    /// The record at the start of `bytes`. It is all zeros if they are too few.
    pub fn new(offset: u64, bytes: &[u8]) -> Self {
        Self {
            offset,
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

    /// The value of [`node::ID`], read directly because every search and sort asks for it.
    pub fn id(&self) -> u64 {
        u32::from_le_bytes([self.raw[0], self.raw[1], self.raw[2], self.raw[3]]).into()
    }

    /// A node's directory, or the node that an extension record extends.
    pub fn parent(&self) -> u64 {
        self.get(node::PARENT)
    }

    /// The id of the next extension record on its chain.
    pub fn next(&self) -> Option<u64> {
        node::EXTENSION.pointer(&self.raw)
    }

    pub fn span(&self) -> Span {
        Span::new(self.offset, RECORD_LEN as u64)
    }

    /// The root is one whatever its attributes say. See "MDT ROOT Node".
    pub fn is_directory(&self) -> bool {
        self.id() == ROOT_ID || self.get(node::ATTRIBUTES) & attribute::DIRECTORY != 0
    }

    pub fn is_deleted(&self) -> bool {
        self.id() != ROOT_ID && self.get(node::ATTRIBUTES) & attribute::DELETED != 0
    }

    /// Sets or clears bits of a node's attributes.
    pub fn set_attribute(&mut self, bits: u64, is_set: bool) {
        let others = self.get(node::ATTRIBUTES) & !bits;
        self.put(
            node::ATTRIBUTES,
            if is_set { others | bits } else { others },
        );
    }

    /// What is wrong with it if it is read as a node, as a clause.
    pub fn node_defect(&self) -> Option<&'static str> {
        let is_root = self.id() == ROOT_ID;
        if self.get(node::RESERVED) != 0 {
            return Some("its reserved byte is set");
        }
        if self.get(node::DATA_SIZE) >= ABSURD_SIZE {
            return Some("its size is absurd");
        }
        if is_root && self.parent() != NONE {
            return Some("it is the root, and has a parent");
        }
        if self
            .next()
            .is_some_and(|next| next == ROOT_ID || next == self.id())
        {
            return Some("its extension is impossible");
        }
        // The root's attributes are ignored, and its name is the label, which may be empty.
        if is_root {
            return None;
        }
        let attributes = self.get(node::ATTRIBUTES);
        if attributes & attribute::RESERVED != 0 {
            return Some("reserved attributes are set");
        }
        if self.next().is_some() != (attributes & attribute::EXTENDED != 0) {
            return Some("its extension disagrees with its attributes");
        }
        if self.get(node::NAME_SIZE) == 0 || is_zeros(node::NAME.bytes(&self.raw)) {
            return Some("it has no name");
        }
        None
    }

    /// Whether it reads as an extension record and not as a node.
    ///
    /// The first region's reserved bytes are zeros, and a node has its name's length there.
    pub fn looks_like_extension(&self) -> bool {
        self.get(region::RESERVED.shifted(FIRST_REGION)) == 0
            && self.id() != ROOT_ID
            && self.starts_with_region()
    }

    /// Whether it may follow the record `previous` on the chain of the node `owner`.
    ///
    /// A sound node never may, so a wrong pointer cannot hide a file by making it part of a chain.
    pub fn can_extend(&self, owner: u64, previous: u64) -> bool {
        let points_back =
            self.parent() == owner || (self.parent() == previous && self.looks_like_extension());
        if !points_back || self.id() == ROOT_ID || self.id() == owner {
            return false;
        }
        let has_no_name = self.get(node::NAME_SIZE) == 0;
        has_no_name || (self.starts_with_region() && self.node_defect().is_some())
    }

    /// Whether it is a well-formed record of either kind, which other data is unlikely to be.
    pub fn is_plausible(&self) -> bool {
        if self.raw[node::RESERVED.offset] != 0 || self.id() == NONE || self.id() == self.parent() {
            return false;
        }
        if self.looks_like_extension() {
            self.next() != Some(ROOT_ID) && self.regions().malformed_at.is_none()
        } else {
            self.node_defect().is_none()
        }
    }

    fn starts_with_region(&self) -> bool {
        let kind = self.get(region::TYPE.shifted(FIRST_REGION));
        (region_type::NAME..=region_type::EXTENSIONS).contains(&kind)
            && self.get(region::LENGTH.shifted(FIRST_REGION)) > 0
    }

    /// Reads it as an extension record.
    pub fn regions(&self) -> ExtensionRegions {
        let mut regions = ExtensionRegions {
            valid: Vec::new(),
            malformed_at: None,
        };
        let mut start = FIRST_REGION;
        while start + REGION_HEADER_LEN <= RECORD_LEN {
            let kind = self.get(region::TYPE.shifted(start));
            if kind == region_type::END {
                break;
            }
            let len = self.get(region::LENGTH.shifted(start)) as usize;
            let data = start + REGION_HEADER_LEN..start + REGION_HEADER_LEN + len;
            let splits_a_slot = kind == region_type::SLOTS && !len.is_multiple_of(node::SLOT.width);
            if kind > region_type::EXTENSIONS || data.end > RECORD_LEN || splits_a_slot {
                regions.malformed_at = Some(start);
                break;
            }
            start = data.end;
            regions.valid.push(ExtensionRegion { kind, data });
        }
        regions
    }

    /// The node that it is a part of, judging by this record alone.
    pub fn owner(&self) -> u64 {
        if self.looks_like_extension() {
            self.parent()
        } else {
            self.id()
        }
    }

    /// The values of its slots that are not empty, judging by this record alone.
    pub fn filled_slots(&self) -> Vec<u64> {
        let mut slots = Vec::new();
        if self.looks_like_extension() {
            for region in self.regions().valid {
                if region.kind == region_type::SLOTS {
                    slots.extend(region.slots().each(&self.raw));
                }
            }
        } else {
            slots.extend(node::SLOT.each(&self.raw));
        }
        slots.retain(|&slot| is_filled(slot));
        slots
    }
}

impl ExtensionRegion {
    /// Its data as an array of slots.
    pub fn slots(&self) -> Field {
        let first = Field {
            offset: self.data.start,
            ..node::SLOT
        };
        first.times(self.data.len() / node::SLOT.width)
    }
}

/// Whether a slot points to something.
///
/// Cluster 0 is a block's header and node 0 is the root, so no slot can rightly hold 0.
pub fn is_filled(slot: u64) -> bool {
    slot != 0 && slot != NONE
}
