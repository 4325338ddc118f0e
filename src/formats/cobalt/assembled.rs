//! Joins a node's name, slots and node extensions from the records that hold them, and splits them
//! into records again.
//!
//! Each of the three starts in the node's own record, and may run on through the regions of its
//! extension records. The original tool writes none of those, so the details are our choice; see
//! "Structure" in `docs/formats/cobalt.md`.

use super::chain::{self, ChainBreak, ExtensionChain, RecordLookup};
use super::fields::{NONE, RECORD_LEN, attribute, node, region, region_type};
use super::node_extensions::{MAX_LOCAL_LEN, NodeExtensions, unpadded_len};
use super::record::{FIRST_REGION, REGION_HEADER_LEN, TreeRecord, is_filled};
use crate::base::{Result, Span};
use crate::record::Field;

/// A pointer to one of a file's clusters, or to one of a directory's children.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Slot {
    pub value: u64,
    /// Where it is stored in the volume.
    pub offset: u64,
}

impl Slot {
    pub fn span(self) -> Span {
        Span::new(self.offset, node::SLOT.width as u64)
    }
}

/// Slots that were lost with extension records in the middle of a chain.
#[derive(Clone, Copy)]
pub struct LostSlots {
    /// The position of the first surviving slot after them.
    pub before: usize,
    pub count: u64,
}

/// The parts of a node that vary in length, each in one piece.
#[derive(Default)]
pub struct AssembledNode {
    pub name: Vec<u8>,
    /// Up to the last that is filled.
    pub slots: Vec<Slot>,
    pub lost_slots: Option<LostSlots>,
    /// The data of its node extensions.
    pub extension_data: Vec<u8>,
    /// Every extension record of the node, those beyond a break included.
    pub chain: Vec<TreeRecord>,
    pub chain_break: Option<ChainBreak>,
    /// Why the result may be wrong.
    pub doubt: Option<&'static str>,
}

impl AssembledNode {
    /// Reads a node's record and its chain.
    ///
    /// `expected_slots` is how many slots its size calls for. It places those beyond a break.
    pub fn read(
        record: &TreeRecord,
        lookup: &dyn RecordLookup,
        extensions: NodeExtensions,
        expected_slots: Option<u64>,
    ) -> Self {
        let name_field = extensions.name_field(record);
        let name_len = record.get(node::NAME_SIZE) as usize;
        let is_name_start_known = extensions.declares_all_in(record);
        let local_name = name_field.bytes(&record.raw);
        let local_len = if is_name_start_known {
            name_len.min(name_field.width)
        } else {
            unpadded_len(local_name)
        };
        let mut assembled = Self {
            name: local_name[..local_len].to_vec(),
            extension_data: record.raw[node::NAME.offset..name_field.offset].to_vec(),
            doubt: record.doubt,
            ..Self::default()
        };
        assembled.add_slots(record, node::SLOT);

        let chain = ExtensionChain::of(record, lookup);
        assembled.add_regions(&chain.records);
        assembled.chain = chain.records;
        assembled.chain_break = chain.broken;
        if assembled.chain_break.is_some() {
            let cut_off = lookup.cut_off_from(record.id());
            assembled.add_last_piece(&chain::last_piece(&cut_off), name_len, expected_slots);
            assembled.chain.extend(cut_off);
        }
        if !is_name_start_known {
            // A name that comes out too long starts with the data of an undeclared extension.
            let excess = assembled.name.len().saturating_sub(name_len);
            assembled.name.drain(..excess.min(MAX_LOCAL_LEN));
        }
        assembled.name.truncate(name_len);
        assembled.trim_slots();
        assembled
    }

    fn add_slots(&mut self, record: &TreeRecord, array: Field) {
        let fields = (0..array.count).map(|index| array.nth(index));
        self.slots.extend(fields.map(|field| Slot {
            value: record.get(field),
            offset: field.span(record.offset).start,
        }));
    }

    fn trim_slots(&mut self) {
        while self.slots.last().is_some_and(|slot| !is_filled(slot.value)) {
            self.slots.pop();
        }
    }

    fn add_regions(&mut self, chain: &[TreeRecord]) {
        for link in chain {
            self.doubt = self.doubt.or(link.doubt);
            for region in link.regions().valid {
                match region.kind {
                    region_type::NAME => self.name.extend(&link.raw[region.data]),
                    region_type::SLOTS => self.add_slots(link, region.slots()),
                    _ => self.extension_data.extend(&link.raw[region.data]),
                }
            }
        }
    }

    /// Adds what lies beyond a break, where the lengths show that it belongs.
    ///
    /// Its name counts only if it completes ours exactly. Its slots are the node's last, so the
    /// expected number tells how many were lost before them.
    fn add_last_piece(
        &mut self,
        piece: &[TreeRecord],
        name_len: usize,
        expected_slots: Option<u64>,
    ) {
        let mut end = Self::default();
        end.add_regions(piece);
        end.trim_slots();
        if self.name.len() + end.name.len() == name_len {
            self.name.extend(end.name);
        }
        if end.slots.is_empty() {
            return;
        }
        let surviving = (self.slots.len() + end.slots.len()) as u64;
        let Some(count) = expected_slots.and_then(|expected| expected.checked_sub(surviving))
        else {
            return;
        };
        self.lost_slots = Some(LostSlots {
            before: self.slots.len(),
            count,
        });
        self.slots.extend(end.slots);
        self.doubt.get_or_insert(
            "its chain of extension records was broken, and was joined to the records that name it",
        );
    }

    /// Writes into `record` what fits there, and returns extension records for the rest.
    ///
    /// `take_id` gives the id of each extension record.
    pub fn write_into(
        &self,
        record: &mut TreeRecord,
        extensions: NodeExtensions,
        mut take_id: impl FnMut() -> Result<u64>,
    ) -> Result<Vec<TreeRecord>> {
        if !extensions.declares_all_in(record) {
            record.put(node::EXT_FLAGS, 0);
        }
        let mut extension_data = self.extension_data.clone();
        extension_data.resize(extensions.len_in(record), 0);
        let slots: Vec<u8> = self
            .slots
            .iter()
            .flat_map(|slot| (slot.value as u32).to_le_bytes())
            .collect();
        let name_field = extensions.name_field(record);
        let extensions_field = node::NAME.sized(name_field.offset - node::NAME.offset);
        record.put(node::NAME_SIZE, self.name.len() as u64);

        let mut builder = ChainBuilder::default();
        for (kind, field, bytes) in [
            (region_type::EXTENSIONS, extensions_field, &extension_data),
            (region_type::NAME, name_field, &self.name),
            (region_type::SLOTS, node::SLOT, &slots),
        ] {
            field.put_bytes(&mut record.raw, bytes);
            let overflow = bytes.get(field.end() - field.offset..).unwrap_or_default();
            builder.append(kind, overflow, &mut take_id)?;
        }
        Ok(builder.link_to(record))
    }
}

/// Packs regions into new extension records, filling each before it starts the next.
#[derive(Default)]
struct ChainBuilder {
    records: Vec<TreeRecord>,
    /// Where the next region starts in the last record.
    next_region: usize,
}

impl ChainBuilder {
    fn append(
        &mut self,
        kind: u64,
        mut bytes: &[u8],
        take_id: &mut impl FnMut() -> Result<u64>,
    ) -> Result<()> {
        while !bytes.is_empty() {
            let data_start = self.next_region + REGION_HEADER_LEN;
            // Rounded down, so that no slot is split between two records.
            let room = RECORD_LEN.saturating_sub(data_start) / node::SLOT.width * node::SLOT.width;
            let Some(record) = self.records.last_mut().filter(|_| room > 0) else {
                self.records.push(TreeRecord::with_id(take_id()?));
                self.next_region = FIRST_REGION;
                continue;
            };
            let (data, rest) = bytes.split_at(room.min(bytes.len()));
            record.put(region::TYPE.shifted(self.next_region), kind);
            record.put(region::LENGTH.shifted(self.next_region), data.len() as u64);
            record.raw[data_start..][..data.len()].copy_from_slice(data);
            self.next_region = data_start + data.len();
            bytes = rest;
        }
        Ok(())
    }

    /// Sets the pointers between the records, and to and from their node.
    fn link_to(mut self, owner: &mut TreeRecord) -> Vec<TreeRecord> {
        let mut next = NONE;
        for record in self.records.iter_mut().rev() {
            record.put(node::PARENT, owner.id());
            record.put(node::EXTENSION, next);
            next = record.id();
        }
        owner.put(node::EXTENSION, next);
        owner.set_attribute(attribute::EXTENDED, !self.records.is_empty());
        self.records
    }
}
