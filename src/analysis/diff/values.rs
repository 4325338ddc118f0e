//! Compares the values of one record in two states of a volume.

use super::{Change, ChangeKind};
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
const BYTES_SHOWN: usize = 16;

/// `records` are what each tree has at one offset. The later one's fields are compared, or else the
/// earlier one's.
pub fn compare(trees: [&Tree; 2], records: [Option<&Record>; 2], owner: &str) -> Vec<Change> {
    let Some(layout) = records[1].or(records[0]) else {
        return Vec::new();
    };
    let [old, new] =
        [0, 1].map(|side| values_under(layout, records[side], trees[side].volume().image()));
    let changed: Vec<_> = old
        .zip(new)
        .filter(|(old, new)| old.bytes != new.bytes)
        .map(|(old, new)| [old.into_owned(), new.into_owned()])
        .collect();

    let mut changes = Vec::new();
    let are_neighbours = |[_, one]: &[Value; 2], [_, next]: &[Value; 2]| {
        one.field.name == next.field.name && one.field.end() == next.field.offset
    };
    for run in changed.chunk_by(are_neighbours) {
        if matches!(run[0][1].field.kind, Kind::Bitmap(_)) {
            run.iter()
                .for_each(|pair| push_marks(trees[1].volume(), pair, owner, &mut changes));
        } else if run.len() > ELEMENTS_LISTED {
            changes.push(elements(run, owner));
        } else {
            changes.extend(run.iter().map(|pair| field(pair, owner)));
        }
    }
    changes
}

/// For each value of `layout`, the same field of `own`, or else the bytes that `image` has there.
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
        let in_step = own.get(index).filter(|own| key(own) == key(value));
        in_step
            .or_else(|| by_key.get(&key(value)).copied())
            .map_or_else(
                || {
                    let bytes = value.field.bytes(stored.bytes()).to_vec();
                    Cow::Owned(Value {
                        bytes,
                        meaning: String::new(),
                        link: None,
                        lost: false,
                        ..value.clone()
                    })
                },
                Cow::Borrowed,
            )
    })
}

/// Hex digits, cut short.
pub fn some_hex(bytes: &[u8]) -> String {
    let more = if bytes.len() > BYTES_SHOWN { "…" } else { "" };
    format!(
        "{}{more}",
        text::hex(&bytes[..bytes.len().min(BYTES_SHOWN)])
    )
}

fn field([old, new]: &[Value; 2], owner: &str) -> Change {
    let (mut name, mut shown) = (new.name.clone(), [old, new].map(shown));
    let differs = || {
        old.bytes
            .iter()
            .zip(&new.bytes)
            .map(|(old, new)| old != new)
    };
    let (first, last) = (
        differs().position(|is| is).unwrap_or(0),
        differs().rposition(|is| is).unwrap_or(0),
    );
    // The usual form would hide a change after the end of a text, or far into a run of bytes.
    if shown[0] == shown[1] || new.field.kind == Kind::Bytes && last >= BYTES_SHOWN {
        name = format!("{name}+{first}");
        shown = [old, new].map(|value| some_hex(&value.bytes[first..=last]));
    }
    let mut places = new.spans.iter().flat_map(|span| span.start..span.end());
    let [old, new_text] = shown;
    Change {
        kind: ChangeKind::Field,
        span: new.spans.first().copied().unwrap_or_default(),
        first: places.nth(first).unwrap_or(new.start()),
        owner: owner.into(),
        name,
        old,
        new: new_text,
    }
}

fn shown(value: &Value) -> String {
    let is_plain =
        value.meaning.is_empty() || value.link.is_some() || value.field.kind == Kind::Bytes;
    match value.field.kind {
        Kind::Time(_) if !is_plain => value.meaning.clone(),
        _ if is_plain => value.text(),
        _ if value.meaning == "none" => value.meaning.clone(),
        _ => format!("{} ({})", value.text(), value.meaning),
    }
}

fn elements(run: &[[Value; 2]], owner: &str) -> Change {
    let (first, last) = (&run[0], &run[run.len() - 1]);
    let list = |side: usize| match run.iter().all(|pair| pair[side].bytes == first[side].bytes) {
        true => format!("all {}", first[side].text()),
        false => format!(
            "{}, {} … {}",
            first[side].text(),
            run[1][side].text(),
            last[side].text()
        ),
    };
    Change {
        span: Span::between(
            first[1].start(),
            last[1].spans.last().map_or(0, |span| span.end()),
        ),
        name: format!("{} to {}", first[1].name, last[1].name),
        old: list(0),
        new: list(1),
        ..field(first, owner)
    }
}

/// Adds a change for each run of bits that went the same way, joining the first to the last change
/// where it can.
fn push_marks(
    volume: &dyn Volume,
    [old, new]: &[Value; 2],
    owner: &str,
    changes: &mut Vec<Change>,
) {
    let Kind::Bitmap(first) = new.field.kind else {
        return;
    };
    for bit in 0..new.bytes.len() * 8 {
        let (index, mask) = (bit / 8, 1 << (bit % 8));
        if (old.bytes[index] ^ new.bytes[index]) & mask == 0 {
            continue;
        }
        let (number, at) = (
            first.saturating_add(bit as u64),
            new.start().saturating_add(index as u64),
        );
        let (noun, numbers) = marked_by(volume, number, (at, mask));
        let [was, is] = if new.bytes[index] & mask == 0 {
            ["used", "free"]
        } else {
            ["free", "used"]
        };
        let change = Change {
            name: text::numbered(noun, &numbers),
            kind: ChangeKind::Marks(noun, numbers),
            span: Span::new(at, 1),
            first: at,
            owner: owner.into(),
            old: was.into(),
            new: is.into(),
        };
        change.push_onto(changes);
    }
}

/// What a bit stands for. Only the volume knows, so each guess is put to it.
fn marked_by(volume: &dyn Volume, number: u64, mark: (u64, u8)) -> (&'static str, Range<u64>) {
    let geometry = &volume.summary().geometry;
    let is = |link| volume.allocation().allocation_bit(link) == Some(mark);
    let run = |first: u64, len| first..first.saturating_add(len);
    let mut nodes = [Some(NodeId(number)), volume.summary().root]
        .into_iter()
        .flatten();
    let mut blocks = [number.saturating_mul(geometry.cluster_blocks), number].into_iter();
    if let Some(node) = nodes.find(|&node| is(Link::Node(node))) {
        ("inode", run(node.0, 1))
    } else if let Some(block) = blocks.find(|&block| is(Link::Block(BlockId(block)))) {
        (geometry.block_word, run(block, geometry.cluster_blocks))
    } else {
        ("bit", run(number, 1))
    }
}
