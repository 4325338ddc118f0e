//! A node's name, slots and extension data, which run on from its record through a chain of extension records.

use super::fields::{NONE, RECORD_LEN, attribute, continues, node, region};
use super::record::{FIRST_REGION, REGION_HEADER_LEN, TreeRecord, is_filled};
use crate::base::{Result, Span};
use crate::model::Problem;
use crate::record::Field;
use std::collections::{HashMap, HashSet};

/// How many bytes of node extensions go before the name. The rest go on the chain.
const LOCAL_EXTENSIONS: usize = 6;

/// Somewhere to look up records.
pub trait RecordLookup {
    fn record(&self, id: u64) -> Option<TreeRecord>;

    /// The extension records that name `owner`, and lie beyond a break in its chain.
    fn cut_off_from(&self, owner: u64) -> Vec<TreeRecord>;
}

/// The size of each node extension that the volume declares, by ordinal.
#[derive(Clone, Copy, Default)]
pub struct Extensions(pub [Option<u8>; 8]);

impl Extensions {
    /// The flags that are declared.
    pub fn mask(self) -> u64 {
        (0..8)
            .filter(|&bit| self.0[bit].is_some())
            .map(|bit| 1 << bit)
            .sum()
    }

    pub fn declares(self, record: &TreeRecord) -> bool {
        let flags = record.get(node::EXT_FLAGS);
        flags == 0 || flags & !self.mask() == 0
    }

    fn len_in(self, record: &TreeRecord) -> usize {
        let flags = record.get(node::EXT_FLAGS);
        (0..8)
            .filter(|bit| flags >> bit & 1 != 0)
            .filter_map(|bit| self.0[bit])
            .map(usize::from)
            .sum()
    }

    /// Where the name is in a node's own record. Without a size for every flag, its end tells where it starts.
    pub fn name_field(self, record: &TreeRecord) -> Field {
        let before = match record.get(node::EXT_FLAGS) {
            0 => 0,
            _ if self.declares(record) => self.len_in(record),
            _ => filled_len(node::NAME.bytes(&record.raw))
                .saturating_sub(record.get(node::NAME_SIZE) as usize),
        };
        let before = before.min(LOCAL_EXTENSIONS);
        node::NAME.shifted(before).sized(node::NAME.width - before)
    }
}

/// The length without the zeros at the end.
fn filled_len(bytes: &[u8]) -> usize {
    bytes
        .iter()
        .rposition(|&byte| byte != 0)
        .map_or(0, |last| last + 1)
}

pub struct Fault {
    pub problem: Problem,
    pub span: Span,
    pub detail: String,
}

/// A node's extension records, as far as they lead.
#[derive(Default)]
pub struct Chain {
    pub records: Vec<TreeRecord>,
    pub fault: Option<Fault>,
}

impl Chain {
    pub fn of(owner: &TreeRecord, records: &dyn RecordLookup) -> Self {
        let (mut chain, mut entered, mut last) = (Self::default(), HashSet::new(), *owner);
        while let Some(id) = last.next() {
            let fault = |problem, span, detail| {
                Some(Fault {
                    problem,
                    span,
                    detail,
                })
            };
            let pointer = node::EXTENSION.span(last.at);
            if !entered.insert(id) || id == owner.id() {
                chain.fault = fault(
                    Problem::ChainLoop,
                    pointer,
                    format!("a link leads back to record {id}"),
                );
                break;
            }
            let Some(next) = records
                .record(id)
                .filter(|next| next.can_extend(owner.id(), last.id()))
            else {
                chain.fault = fault(
                    Problem::StructureInvalid,
                    pointer,
                    format!("its extension record {id} is gone"),
                );
                break;
            };
            chain.records.push(next);
            if let Some(offset) = next.regions().1 {
                let span = Span::new(next.at + offset as u64, REGION_HEADER_LEN as u64);
                chain.fault = fault(
                    Problem::StructureInvalid,
                    span,
                    format!("its extension record {id} is malformed"),
                );
                break;
            }
            last = next;
        }
        chain
    }
}

/// The end of a broken chain, from the only record that ends one back to the break.
fn end_of_chain(cut_off: &[TreeRecord]) -> Vec<TreeRecord> {
    let mut leading_to: HashMap<_, _> = cut_off
        .iter()
        .map(|record| (record.next(), *record))
        .collect();
    let ends = cut_off
        .iter()
        .filter(|record| record.next().is_none())
        .count();
    let (mut end, mut next) = (Vec::new(), None);
    while let Some(record) = leading_to
        .remove(&next)
        .filter(|record| ends == 1 && record.regions().1.is_none())
    {
        next = Some(record.id());
        end.push(record);
    }
    end.reverse();
    end
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Slot {
    pub value: u64,
    pub at: u64,
}

impl Slot {
    pub fn span(self) -> Span {
        Span::new(self.at, node::SLOT.width as u64)
    }
}

#[derive(Default)]
pub struct Parts {
    pub name: Vec<u8>,
    /// Up to the last that is filled.
    pub slots: Vec<Slot>,
    /// Before which of `slots` some were lost with their extension records, and how many.
    pub gap: Option<(usize, u64)>,
    pub extension_data: Vec<u8>,
    /// Every extension record of the node, those beyond a break included.
    pub chain: Vec<TreeRecord>,
    pub fault: Option<Fault>,
    pub doubt: Option<&'static str>,
}

impl Parts {
    /// `slots_due` is how many slots the node's size calls for. It places those that lie beyond a break.
    pub fn gather(
        record: &TreeRecord,
        records: &dyn RecordLookup,
        extensions: Extensions,
        slots_due: Option<u64>,
    ) -> Self {
        let (name, name_len) = (
            extensions.name_field(record),
            record.get(node::NAME_SIZE) as usize,
        );
        let local_len = if extensions.declares(record) {
            name_len
        } else {
            filled_len(name.bytes(&record.raw))
        };
        let mut parts = Self {
            name: name
                .sized(name.width.min(local_len))
                .bytes(&record.raw)
                .to_vec(),
            extension_data: record.raw[node::NAME.offset..name.offset].to_vec(),
            doubt: record.doubt,
            ..Self::default()
        };
        parts.add_slots(record, node::SLOT);
        let chain = Chain::of(record, records);
        chain
            .records
            .iter()
            .for_each(|link| parts.add_regions(link));
        parts.chain = chain.records;
        if chain.fault.is_some() {
            let cut_off = records.cut_off_from(record.id());
            parts.add_end(&end_of_chain(&cut_off), name_len, slots_due);
            parts.chain.extend(cut_off);
        }
        // Where the size of an extension is unknown, a name that comes out too long starts with that extension's data.
        if !extensions.declares(record) {
            parts.name.drain(
                ..parts
                    .name
                    .len()
                    .saturating_sub(name_len)
                    .min(LOCAL_EXTENSIONS),
            );
        }
        parts.name.truncate(name_len);
        parts.trim_slots();
        Self {
            fault: chain.fault,
            ..parts
        }
    }

    fn add_slots(&mut self, record: &TreeRecord, list: Field) {
        let fields = (0..list.count).map(|index| list.nth(index));
        self.slots.extend(fields.map(|field| Slot {
            value: record.get(field),
            at: field.span(record.at).start,
        }));
    }

    fn trim_slots(&mut self) {
        while self.slots.pop_if(|slot| !is_filled(slot.value)).is_some() {}
    }

    fn add_regions(&mut self, link: &TreeRecord) {
        self.doubt = self.doubt.or(link.doubt);
        for region in link.regions().0 {
            match region.of {
                continues::NAME => self.name.extend(&link.raw[region.data]),
                continues::SLOTS => self.add_slots(link, region.slots()),
                _ => self.extension_data.extend(&link.raw[region.data]),
            }
        }
    }

    fn add_end(&mut self, links: &[TreeRecord], name_len: usize, slots_due: Option<u64>) {
        let mut end = Self::default();
        links.iter().for_each(|link| end.add_regions(link));
        end.trim_slots();
        if self.name.len() + end.name.len() == name_len {
            self.name.extend(end.name);
        }
        let gap =
            slots_due.and_then(|due| due.checked_sub((self.slots.len() + end.slots.len()) as u64));
        if let Some(gap) = gap.filter(|_| !end.slots.is_empty()) {
            self.gap = Some((self.slots.len(), gap));
            self.slots.extend(end.slots);
            self.doubt
                .get_or_insert("its chain of extension records was broken, and was joined to the records that name it");
        }
    }

    /// Writes the parts into `record`, and gives the extension records for what does not fit there.
    pub fn spread(
        &self,
        record: &mut TreeRecord,
        extensions: Extensions,
        mut take_id: impl FnMut() -> Result<u64>,
    ) -> Result<Vec<TreeRecord>> {
        if !extensions.declares(record) {
            record.put(node::EXT_FLAGS, 0);
        }
        let mut extension_data = self.extension_data.clone();
        extension_data.resize(extensions.len_in(record), 0);
        let slots: Vec<u8> = self
            .slots
            .iter()
            .flat_map(|slot| (slot.value as u32).to_le_bytes())
            .collect();
        let name = extensions.name_field(record);
        let local_extensions = node::NAME.sized(name.offset - node::NAME.offset);
        record.put(node::NAME_SIZE, self.name.len() as u64);

        let (mut chain, mut start): (Vec<TreeRecord>, _) = (Vec::new(), RECORD_LEN);
        for (of, local, bytes) in [
            (continues::EXTENSIONS, local_extensions, &extension_data),
            (continues::NAME, name, &self.name),
            (continues::SLOTS, node::SLOT, &slots),
        ] {
            local.put_bytes(&mut record.raw, bytes);
            let mut rest = bytes.get(local.end() - local.offset..).unwrap_or_default();
            while !rest.is_empty() {
                let room = RECORD_LEN.saturating_sub(start + REGION_HEADER_LEN) / node::SLOT.width
                    * node::SLOT.width;
                let Some(link) = chain.last_mut().filter(|_| room > 0) else {
                    chain.push(TreeRecord::with_id(take_id()?));
                    start = FIRST_REGION;
                    continue;
                };
                let data;
                (data, rest) = rest.split_at(room.min(rest.len()));
                link.put(region::TYPE.shifted(start), of);
                link.put(region::LENGTH.shifted(start), data.len() as u64);
                link.raw[start + REGION_HEADER_LEN..][..data.len()].copy_from_slice(data);
                start += REGION_HEADER_LEN + data.len();
            }
        }
        let mut next = NONE;
        for link in chain.iter_mut().rev() {
            link.put(node::PARENT, record.id());
            link.put(node::EXTENSION, std::mem::replace(&mut next, link.id()));
        }
        let extended = if chain.is_empty() {
            0
        } else {
            attribute::EXTENDED
        };
        record.put(node::EXTENSION, next);
        record.put(
            node::ATTRIBUTES,
            record.get(node::ATTRIBUTES) & !attribute::EXTENDED | extended,
        );
        Ok(chain)
    }
}
