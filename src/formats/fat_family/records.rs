//! The records that both formats show alike: pieces of a table, and the slots of a directory.

use super::{EntryWidth, FIRST_CLUSTER, Heap, SLOT_LEN};
use crate::base::Span;
use crate::model::{BlockId, Link, Node};
use crate::record::{Field, Kind, Null, Record};

/// How many of a table's entries make one record. It is even, so that a record starts on a byte.
const ENTRIES_PER_RECORD: u64 = 128;

/// The piece of the table at `table` that holds the byte at `offset`.
pub fn table_piece(heap: &Heap, table: Span, width: EntryWidth, offset: u64) -> Option<Record> {
    let piece_len = width.bytes_for(ENTRIES_PER_RECORD);
    let first = offset.checked_sub(table.start)? / piece_len * ENTRIES_PER_RECORD;
    let count = heap
        .geometry
        .blocks
        .end
        .checked_sub(first)
        .filter(|&count| count > 0)?
        .min(ENTRIES_PER_RECORD);
    let span = Span::new(table.start + width.bytes_for(first), width.bytes_for(count));
    let mut record = Record::read(
        &heap.image,
        format!("FAT entries {first}-{}", first + count - 1),
        span,
    );
    for index in 0..count {
        let field = entry_field(width, index);
        let entry = field.get(record.bytes());
        record.push(field);
        let Some(value) = record.values.last_mut() else {
            break;
        };
        value.name = format!("entry[{}]", first + index);
        value.link = (first + index >= FIRST_CLUSTER && heap.has(entry))
            .then_some(Link::Block(BlockId(entry)));
        value.meaning = match entry {
            _ if value.lost => String::new(),
            _ if first + index < FIRST_CLUSTER => "reserved".into(),
            0 => "free".into(),
            _ if heap.has(entry) => format!("→ cluster {entry}"),
            _ if entry == width.bad_mark() => "bad cluster".into(),
            _ if entry > width.bad_mark() => "end of chain".into(),
            _ => "out of range".into(),
        };
    }
    Some(record)
}

fn entry_field(width: EntryWidth, index: u64) -> Field {
    let offset = (index * width.bits() / 8) as usize;
    let field = Field::new(
        "ENTRY",
        offset,
        width.bits().div_ceil(8) as usize,
        Kind::Block(Null::Zero),
    )
    .about("The next cluster of the chain; 0 if this cluster is free");
    match width {
        EntryWidth::Fat12 => field.bits(if index % 2 == 1 { 4 } else { 0 }, 12),
        EntryWidth::Fat32 => field.bits(0, 28),
        EntryWidth::Fat16 | EntryWidth::ExFat => field,
    }
}

/// A record for each slot of a cluster that is not blank, if its `owner` is a directory.
pub fn slots_in(
    heap: &Heap,
    owner: &Node,
    cluster: BlockId,
    record_of: impl Fn(Span) -> Record,
) -> Vec<Record> {
    let span = heap.geometry.block_span(cluster);
    let Some(span) = span.filter(|_| owner.is_directory()) else {
        return Vec::new();
    };
    let bytes = heap.image.read_or_zeros(span.start, span.len as usize);
    let slots = (span.start..)
        .step_by(SLOT_LEN)
        .zip(bytes.chunks_exact(SLOT_LEN));
    let written = slots.filter(|(_, slot)| slot.iter().any(|&byte| byte != 0));
    written
        .map(|(start, _)| record_of(Span::new(start, SLOT_LEN as u64)))
        .collect()
}

/// The slot that holds the byte at `offset`. Every directory starts on a multiple of 32.
pub fn slot_holding(offset: u64) -> Span {
    Span::new(offset - offset % SLOT_LEN as u64, SLOT_LEN as u64)
}
