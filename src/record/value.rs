//! A record and its values, as `stat`, `set` and the browser show them.
//!
//! A format reads a [`Record`], decodes it with a field table, and then corrects what a table
//! cannot express with [`Record::explain`], [`Record::point`] and [`Record::extend_time`].

use super::{Adds, BlockId, Field, Kind, Link, NodeId, Order, TimeExtension, describe};
use crate::base::{Span, Time};
use crate::image::Image;

/// An on-disk record, decoded for people. Parsers that need speed use [`Field`] on plain bytes
/// instead.
#[derive(Clone, Debug, PartialEq)]
pub struct Record {
    /// Such as `inode 17` or `pointer block 93`. Already escaped.
    pub title: String,
    /// Where its bytes are, in order. More than one where the record crosses a block border.
    pub spans: Vec<Span>,
    /// Its fields, in the order in which they were added.
    pub values: Vec<Value>,
    /// See [`Record::inode`].
    inode: Option<NodeId>,
    /// The bytes of all of `spans`, joined.
    bytes: Vec<u8>,
    /// The parts of the volume that could not be read for it.
    gaps: Vec<Span>,
}

/// One field of a [`Record`], or one element of an array field.
#[derive(Clone, Debug, PartialEq)]
pub struct Value {
    /// Such as `size` or `direct[3]`.
    pub name: String,
    /// The field, whose offset counts from the start of the record.
    pub field: Field,
    /// Where its bytes are in the volume, in order.
    pub spans: Vec<Span>,
    /// Its own bytes, without the rest of the record.
    pub bytes: Vec<u8>,
    /// What the value means, such as `4.79 KiB`. Empty if it speaks for itself. Already escaped.
    pub meaning: String,
    /// Where it leads, if it is a pointer to something.
    pub link: Option<Link>,
    /// Whether some of its bytes could not be read.
    pub lost: bool,
    /// Where the rest of a time is kept.
    pub extension: Option<Box<TimeExtension>>,
}

impl Record {
    /// Reads the record at `span`. It has no values until [`Record::with`] adds some. The caller
    /// bounds the length.
    pub fn read(image: &Image, title: impl Into<String>, span: Span) -> Self {
        Self::gather(image, title, vec![span])
    }

    /// As [`Record::read`], for a node's own inode.
    pub fn of_inode(image: &Image, id: NodeId, span: Span) -> Self {
        Self {
            inode: Some(id),
            ..Self::read(image, format!("inode {id}"), span)
        }
    }

    /// The same record as the inode of a node, for one that is gathered from pieces.
    pub fn for_inode(self, id: NodeId) -> Self {
        Self {
            inode: Some(id),
            ..self
        }
    }

    /// As [`Record::read`], for a record that is stored in pieces.
    pub fn gather(image: &Image, title: impl Into<String>, spans: Vec<Span>) -> Self {
        let mut bytes = Vec::new();
        let mut gaps = Vec::new();
        for span in &spans {
            let filled = bytes.len();
            bytes.resize(filled + span.len as usize, 0);
            let unread = image.read_at(span.start, &mut bytes[filled..]);
            gaps.extend(unread.iter().map(|gap| gap.span));
        }
        Self {
            title: title.into(),
            spans,
            values: Vec::new(),
            inode: None,
            bytes,
            gaps,
        }
    }

    /// Decodes each field of `table` that lies within the record.
    pub fn with(mut self, table: &[Field]) -> Self {
        for &field in table {
            self.push(field);
        }
        self
    }

    /// As [`Record::with`], for a format whose byte order is known only from the image.
    pub fn with_order(mut self, table: &[Field], order: Order) -> Self {
        for field in table {
            self.push(field.ordered(order));
        }
        self
    }

    /// Adds a field, or one value for each element of an array.
    pub fn push(&mut self, field: Field) {
        self.push_as("", field);
    }

    /// As [`Record::push`], with a prefix such as `extent[2].` on the name.
    pub fn push_as(&mut self, prefix: &str, field: Field) {
        let name = format!("{prefix}{}", field.name.to_ascii_lowercase());
        for index in 0..field.count {
            let element = field.nth(index);
            if element.width == 0 || element.end() > self.bytes.len() {
                return;
            }
            let name = if field.count == 1 {
                name.clone()
            } else {
                format!("{name}[{index}]")
            };
            self.values.push(self.decode(name, element));
        }
    }

    /// Replaces the meaning of the last value that has this field's offset and name.
    pub fn explain(&mut self, field: Field, meaning: impl Into<String>) {
        if let Some(value) = self.value_of(field) {
            value.meaning = meaning.into();
        }
    }

    /// Replaces where a field's value leads, for a pointer that is split, relative or special.
    pub fn point(&mut self, field: Field, link: Option<Link>) {
        if let Some(value) = self.value_of(field) {
            value.link = link;
            value.meaning = describe::link(link);
        }
    }

    /// Says that `extra` holds the rest of the time in `base`, if the record has values for both.
    pub fn extend_time(&mut self, base: Field, extra: Field, adds: Adds) {
        let Some(Value { spans, bytes, .. }) = self.value_of(extra).cloned() else {
            return;
        };
        let field = extra.at(0);
        if let Some(value) = self.value_of(base) {
            value.extension = Some(Box::new(TimeExtension {
                adds,
                field,
                spans,
                bytes,
            }));
        }
    }

    /// The node whose inode this record is. `None` for any other record.
    pub fn inode(&self) -> Option<NodeId> {
        self.inode
    }

    /// All of the record's bytes. Those that could not be read are zeros.
    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// The offset in the volume of its first byte.
    pub fn start(&self) -> u64 {
        self.spans.first().map_or(0, |span| span.start)
    }

    /// Whether the volume's byte at `offset` is part of the record.
    pub fn contains(&self, offset: u64) -> bool {
        self.spans.iter().any(|span| span.contains(offset))
    }

    /// The index of the value that holds the byte at `offset`.
    pub fn index_at(&self, offset: u64) -> Option<usize> {
        self.values
            .iter()
            .position(|value| value.spans.iter().any(|span| span.contains(offset)))
    }

    /// Finds a value by name. Case, `_` and `-` do not matter, so a specification's own spelling
    /// works.
    pub fn value(&self, name: &str) -> Option<&Value> {
        let plain = |name: &str| name.replace(['_', '-'], "").to_ascii_lowercase();
        let wanted = plain(name);
        self.values
            .iter()
            .find(|value| plain(&value.name) == wanted)
    }

    /// The last value that was made from this field.
    fn value_of(&mut self, field: Field) -> Option<&mut Value> {
        self.values
            .iter_mut()
            .rfind(|value| value.field.offset == field.offset && value.field.name == field.name)
    }

    /// Where a field's bytes are in the volume. There are several spans if it crosses from one
    /// piece of the record to the next.
    fn spans_of(&self, field: Field) -> Vec<Span> {
        let mut spans = Vec::new();
        let mut position = 0;
        for piece in &self.spans {
            if let Some(part) = Span::new(position, piece.len).intersection(field.span(0)) {
                let start = piece.start.saturating_add(part.start - position);
                spans.push(Span::new(start, part.len));
            }
            position += piece.len;
        }
        spans
    }

    fn overlaps_gap(&self, span: Span) -> bool {
        self.gaps.iter().any(|gap| gap.intersection(span).is_some())
    }

    /// Makes the value of one element. One with lost bytes gets no link and no meaning, since its
    /// zeros would mislead.
    fn decode(&self, name: String, field: Field) -> Value {
        let spans = self.spans_of(field);
        let lost = spans.iter().any(|&span| self.overlaps_gap(span));
        let link = match field.kind {
            _ if lost => None,
            Kind::Node(_) => field.pointer(&self.bytes).map(NodeId).map(Link::Node),
            Kind::Block(_) => field.pointer(&self.bytes).map(BlockId).map(Link::Block),
            _ => None,
        };
        let meaning = if lost {
            String::new()
        } else {
            describe::meaning(field, &self.bytes, link)
        };
        Value {
            name,
            field,
            spans,
            bytes: field.bytes(&self.bytes).to_vec(),
            meaning,
            link,
            lost,
            extension: None,
        }
    }
}

impl Value {
    /// The offset in the volume of its first byte.
    pub fn start(&self) -> u64 {
        self.spans.first().map_or(0, |span| span.start)
    }

    /// The value as a number, if it is of a kind that is one.
    pub fn number(&self) -> Option<u64> {
        let field = self.field.at(0);
        field.kind.is_number().then(|| field.get(&self.bytes))
    }

    /// The whole time, if this is one with an extension.
    pub fn extended_time(&self) -> Option<Time> {
        let extension = self.extension.as_ref()?;
        let base = self.field.at(0).time(&self.bytes);
        Some(extension.extend(base))
    }

    /// The same field with other bytes. Those past its own go to its extension.
    pub fn with_bytes(&self, mut bytes: Vec<u8>) -> Value {
        let mut extension = self.extension.clone();
        if let Some(extension) = &mut extension
            && bytes.len() > self.bytes.len()
        {
            extension.bytes = bytes.split_off(self.bytes.len());
        }
        let field = self.field.at(0);
        let record = Record {
            title: String::new(),
            spans: self.spans.clone(),
            values: Vec::new(),
            inode: None,
            bytes,
            gaps: Vec::new(),
        };
        let mut value = Value {
            field: self.field,
            extension,
            ..record.decode(self.name.clone(), field)
        };
        if let Some(time) = value.extended_time() {
            value.meaning = time.shown();
        }
        value
    }

    /// The value and its meaning.
    pub fn summary(&self) -> String {
        format!("{}  {}", self.text(), self.meaning)
            .trim_end()
            .into()
    }

    /// The value as people write it, escaped. Long runs of bytes are cut short.
    pub fn text(&self) -> String {
        if self.lost {
            "(lost)".into()
        } else {
            describe::value(self.field.at(0), &self.bytes)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::record::fields;

    fields! {
        mod sample {
            /// Type and permissions
            MODE: 0, 2, Mode;
            NEXT_BLOCK[2]: 2, 2, Block(Null::Zero);
            NAME: 6, 4, Text;
        }
    }

    #[test]
    fn values_know_their_bytes_across_pieces_and_gaps() {
        let image = Image::new(b"\xa4\x81\x07....\0\0\0ab".to_vec());
        let record = Record::gather(&image, "sample", vec![Span::new(0, 3), Span::new(7, 7)])
            .with(sample::TABLE);
        let [mode, first, second, name] = &record.values[..] else {
            panic!("{record:?}")
        };
        assert_eq!(
            (mode.text(), mode.meaning.as_str()),
            ("0x81a4".into(), "file rw-r--r--")
        );
        assert_eq!(mode.field.about, "Type and permissions");
        assert_eq!(first.spans, [Span::new(2, 1), Span::new(7, 1)]);
        assert_eq!(
            (first.link, second.link),
            (Some(Link::Block(BlockId(7))), None)
        );
        assert_eq!(record.value("nextBlock[1]"), Some(second));
        assert_eq!(name.text(), "(lost)");
    }
}
