//! ELF: it ends with the last of its tables, segments and sections.

use super::{big, little};
use crate::analysis::carve::cursor::{Cursor, Stop, Walk, require};

const STRING_TABLE: u64 = 3;
const NO_BITS: u64 = 8;
/// In the header, this index or count says that the real one is in section 0.
const SEE_SECTION_0: u64 = 0xffff;
const NO_SECTIONS: &str = "its section table is not where its header says";

/// The width of an address, and the byte order.
#[derive(Clone, Copy)]
struct Class {
    word: usize,
    number: fn(&[u8]) -> u64,
}

struct Section {
    name: u64,
    kind: u64,
    offset: u64,
    len: u64,
    link: u64,
    info: u64,
}

impl Class {
    /// The field of `width` bytes that lies `words` addresses and `bytes` more into a record.
    fn field(self, record: &[u8], words: usize, bytes: usize, width: usize) -> u64 {
        (self.number)(&record[words * self.word + bytes..][..width])
    }

    fn section_len(self) -> usize {
        16 + 6 * self.word
    }

    fn segment_len(self) -> usize {
        8 + 6 * self.word
    }

    fn section(self, cursor: &mut Cursor) -> Walk<Section> {
        let record = cursor.bytes(self.section_len() as u16)?;
        let field = |words, bytes, width| self.field(&record, words, bytes, width);
        let (offset, len) = (field(2, 8, self.word), field(3, 8, self.word));
        Ok(Section {
            name: field(0, 0, 4),
            kind: field(0, 4, 4),
            offset,
            len,
            link: field(4, 8, 4),
            info: field(4, 12, 4),
        })
    }
}

pub fn walk(cursor: &mut Cursor) -> Walk<()> {
    let class = match cursor.look_ahead(7)?[..] {
        [_, _, _, _, width @ 1..=2, order @ 1..=2, 1] => Class {
            word: 4 * usize::from(width),
            number: if order == 1 { little } else { big },
        },
        _ => return Err(Stop::Invalid("its class is unknown")),
    };
    let head = cursor.bytes(40 + 3 * class.word as u16)?;
    let [segments_at, sections_at] = [1, 2].map(|words| class.field(&head, words, 24, class.word));
    let [
        head_len,
        segment_len,
        mut segments,
        section_len,
        mut sections,
        mut names,
    ] = [28, 30, 32, 34, 36, 38].map(|bytes| class.field(&head, 3, bytes, 2));
    let is_sized = head_len == head.len() as u64
        && (segments == 0 || segment_len == class.segment_len() as u64)
        && (sections_at == 0 || section_len == class.section_len() as u64);
    require(
        is_sized && (segments > 0 || sections_at > 0),
        "its header is not valid",
    )?;
    cursor.notes.is_genuine = true;
    cursor.doubt("ELF has no checksum: its tables agree, but its code and data cannot be proved");

    let mut end = head_len;
    if sections_at > 0 {
        cursor.seek(sections_at)?;
        let first = class.section(cursor)?;
        require(first.name | first.kind | first.offset == 0, NO_SECTIONS)?;
        sections = if sections == 0 { first.len } else { sections };
        names = if names == SEE_SECTION_0 {
            first.link
        } else {
            names
        };
        segments = if segments == SEE_SECTION_0 {
            first.info
        } else {
            segments
        };
        end = end.max(end_of_sections(cursor, class, sections, names)?);
    }
    if segments > 0 {
        cursor.seek(segments_at)?;
        for _ in 0..segments {
            let record = cursor.bytes(class.segment_len() as u16)?;
            let [offset, len] = [1, 4].map(|words| class.field(&record, words, 0, class.word));
            end = end.max(cursor.position()).max(if len > 0 {
                offset.saturating_add(len)
            } else {
                0
            });
        }
    }
    cursor.seek(end)
}

/// Reads the sections after the first, and checks them against the table of their names.
fn end_of_sections(cursor: &mut Cursor, class: Class, count: u64, names_index: u64) -> Walk<u64> {
    let (mut end, mut last_name, mut names) = (0, 0, None);
    for index in 1..count {
        let section = class.section(cursor)?;
        require(section.link < count, NO_SECTIONS)?;
        if section.kind != NO_BITS && section.len > 0 {
            end = end.max(section.offset.saturating_add(section.len));
        }
        last_name = last_name.max(section.name);
        if index == names_index {
            names = Some(section);
        }
    }
    let table_end = cursor.position();
    if names_index > 0 {
        let names = names.filter(|names| names.kind == STRING_TABLE && last_name < names.len);
        let names = names.ok_or(Stop::Invalid(NO_SECTIONS))?;
        for border in [names.offset, names.offset.saturating_add(names.len - 1)] {
            cursor.seek(border)?;
            let is_nul = cursor.byte()? == 0;
            cursor.damage_unless(is_nul, "its section names are not where its table says");
        }
    }
    Ok(end.max(table_end))
}
