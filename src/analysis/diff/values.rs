//! Compares the values of one record in two states of a volume.

use super::{Change, ChangeKind, NEW, OLD};
use crate::analysis::Tree;
use crate::base::{Span, text};
use crate::image::Image;
use crate::model::{BlockId, Link, NodeId, Volume};
use crate::record::{Kind, Record, Value};
use std::borrow::Cow;
use std::cell::LazyCell;
use std::collections::HashMap;
use std::ops::Range;

/// More neighbours than this in one array become a single change.
const ELEMENTS_LISTED: usize = 4;
/// How many bytes of a value are shown in hex.
const BYTES_SHOWN: usize = 16;

/// `records` are what each tree has at one offset. The later one's fields are compared, or else the
/// earlier one's.
pub fn compare(trees: [&Tree; 2], records: [Option<&Record>; 2], owner: &str) -> Vec<Change> {
    let Some(layout) = records[NEW].or(records[OLD]) else {
        return Vec::new();
    };
    let old_values = values_under(layout, records[OLD], trees[OLD].volume().image());
    let new_values = values_under(layout, records[NEW], trees[NEW].volume().image());
    let mut changed = Vec::new();
    for (old, new) in old_values.zip(new_values) {
        if old.bytes != new.bytes {
            changed.push([old.into_owned(), new.into_owned()]);
        }
    }

    let mut changes = Vec::new();
    for run in changed.chunk_by(|one, next| are_neighbours(&one[NEW], &next[NEW])) {
        if matches!(run[0][NEW].field.kind, Kind::Bitmap(_)) {
            for pair in run {
                push_bitmap_changes(trees[NEW].volume(), pair, owner, &mut changes);
            }
        } else if run.len() > ELEMENTS_LISTED {
            changes.push(change_of_elements(run, owner));
        } else {
            changes.extend(run.iter().map(|pair| change_of_field(pair, owner)));
        }
    }
    changes
}

/// Whether two values follow each other in one array.
fn are_neighbours(one: &Value, next: &Value) -> bool {
    one.field.name == next.field.name && one.field.end() == next.field.offset
}

/// For each value of `layout`, the same field of `own`, or else the bytes that `image` has there.
///
/// The two records mostly have the same fields in the same order, so the index by key and the bytes
/// of the image are made only when they are needed.
fn values_under<'a>(
    layout: &'a Record,
    own: Option<&'a Record>,
    image: &'a Image,
) -> impl Iterator<Item = Cow<'a, Value>> {
    let key = |value: &Value| (value.start(), value.bytes.len(), value.field.name);
    let own = own.map_or(&[][..], |own| &own.values);
    let by_key = LazyCell::new(move || {
        own.iter()
            .map(|value| (key(value), value))
            .collect::<HashMap<_, _>>()
    });
    let stored = LazyCell::new(|| Record::gather(image, "", layout.spans.clone()));
    layout.values.iter().enumerate().map(move |(index, value)| {
        if let Some(same) = own.get(index)
            && key(same) == key(value)
        {
            return Cow::Borrowed(same);
        }
        if let Some(&same) = by_key.get(&key(value)) {
            return Cow::Borrowed(same);
        }
        Cow::Owned(Value {
            bytes: value.field.bytes(stored.bytes()).to_vec(),
            meaning: String::new(),
            link: None,
            lost: false,
            ..value.clone()
        })
    })
}

/// Hex digits, cut short.
pub fn short_hex(bytes: &[u8]) -> String {
    if bytes.len() > BYTES_SHOWN {
        format!("{}…", text::hex(&bytes[..BYTES_SHOWN]))
    } else {
        text::hex(bytes)
    }
}

fn change_of_field([old, new]: &[Value; 2], owner: &str) -> Change {
    let byte_pairs = old.bytes.iter().zip(&new.bytes);
    let first = byte_pairs
        .clone()
        .position(|(old, new)| old != new)
        .unwrap_or(0);
    let last = byte_pairs
        .clone()
        .rposition(|(old, new)| old != new)
        .unwrap_or(0);
    let mut offsets = new.spans.iter().flat_map(|span| span.start..span.end());
    let mut change = Change {
        kind: ChangeKind::Field,
        span: new.spans.first().copied().unwrap_or_default(),
        first: offsets.nth(first).unwrap_or(new.start()),
        owner: owner.into(),
        name: new.name.clone(),
        old: shown(old),
        new: shown(new),
    };
    // The usual form would hide a change after the end of a text, or far into a run of bytes.
    if change.old == change.new || (new.field.kind == Kind::Bytes && last >= BYTES_SHOWN) {
        change.name = format!("{}+{first}", new.name);
        change.old = short_hex(&old.bytes[first..=last]);
        change.new = short_hex(&new.bytes[first..=last]);
    }
    change
}

/// A value as it is stored, or what it means, or both, whichever tells most.
fn shown(value: &Value) -> String {
    if value.meaning.is_empty() || value.link.is_some() || value.field.kind == Kind::Bytes {
        return value.text();
    }
    if matches!(value.field.kind, Kind::Time(_)) || value.meaning == "none" {
        return value.meaning.clone();
    }
    format!("{} ({})", value.text(), value.meaning)
}

/// One change for more than [`ELEMENTS_LISTED`] neighbours in an array.
fn change_of_elements(run: &[[Value; 2]], owner: &str) -> Change {
    let first = &run[0][NEW];
    let last = &run[run.len() - 1][NEW];
    let end = last.spans.last().map_or(0, |span| span.end());
    Change {
        span: Span::between(first.start(), end),
        name: format!("{} to {}", first.name, last.name),
        old: shown_elements(run, OLD),
        new: shown_elements(run, NEW),
        ..change_of_field(&run[0], owner)
    }
}

/// Such as `all 0`, or `7, 8 … 19`.
fn shown_elements(run: &[[Value; 2]], side: usize) -> String {
    let first = &run[0][side];
    if run.iter().all(|pair| pair[side].bytes == first.bytes) {
        return format!("all {}", first.text());
    }
    let second = &run[1][side];
    let last = &run[run.len() - 1][side];
    format!("{}, {} … {}", first.text(), second.text(), last.text())
}

/// Adds a change for each run of bits that went the same way, joining the first to the last change
/// where it can.
fn push_bitmap_changes(
    volume: &dyn Volume,
    [old, new]: &[Value; 2],
    owner: &str,
    changes: &mut Vec<Change>,
) {
    let Kind::Bitmap(first_number) = new.field.kind else {
        return;
    };
    for bit in 0..new.bytes.len() * 8 {
        let index = bit / 8;
        let mask = 1 << (bit % 8);
        if (old.bytes[index] ^ new.bytes[index]) & mask == 0 {
            continue;
        }
        let number = first_number.saturating_add(bit as u64);
        let offset = new.start().saturating_add(index as u64);
        let (noun, numbers) = meaning_of_bit(volume, number, (offset, mask));
        let word_for = |byte: u8| if byte & mask == 0 { "free" } else { "used" };
        let change = Change {
            name: text::numbered(noun, &numbers),
            kind: ChangeKind::Marks(noun, numbers),
            span: Span::new(offset, 1),
            first: offset,
            owner: owner.into(),
            old: word_for(old.bytes[index]).into(),
            new: word_for(new.bytes[index]).into(),
        };
        change.push_onto(changes);
    }
}

/// The noun and the numbers that a bit stands for. `bit` is its byte's offset, and its mask.
///
/// A field does not say what kind of bitmap it is. So the volume is asked where the bit of each
/// candidate lies: the inode of that number, the root, the cluster, and the block.
fn meaning_of_bit(volume: &dyn Volume, number: u64, bit: (u64, u8)) -> (&'static str, Range<u64>) {
    let summary = volume.summary();
    let geometry = &summary.geometry;
    let has_this_bit = |link| volume.allocation().allocation_bit(link) == Some(bit);
    let run = |first: u64, len| first..first.saturating_add(len);
    for node in [Some(NodeId(number)), summary.root].into_iter().flatten() {
        if has_this_bit(Link::Node(node)) {
            return ("inode", run(node.0, 1));
        }
    }
    for block in [number.saturating_mul(geometry.cluster_blocks), number] {
        if has_this_bit(Link::Block(BlockId(block))) {
            return (geometry.block_word, run(block, geometry.cluster_blocks));
        }
    }
    ("bit", run(number, 1))
}
