//! ELF: a file ends with the last of its tables, segments and sections.
//!
//! See elf(5), which follows chapters 4 and 5 of the System V ABI. The fields have its names.

use super::{FileType, big_endian, little_endian};
use crate::analysis::carve::cursor::{Cursor, Stop, Walk, require};

pub static TYPE: FileType = FileType::new("ELF", &[b"\x7fELF"], walk)
    .named(&["elf"])
    .holding_files();

const SHT_STRTAB: u64 = 3;
/// A section of this type takes no room in the file.
const SHT_NOBITS: u64 = 8;
/// `SHN_XINDEX` and `PN_XNUM`: the real index or count is too large, and is in section 0.
const SEE_SECTION_0: u64 = 0xffff;
const NO_SECTIONS: &str = "its section table is not where its header says";

/// How a file stores its numbers. The offsets of most fields depend on the width of an address.
#[derive(Clone, Copy)]
struct Encoding {
    /// The length of an address: 4 or 8.
    word: usize,
    number: fn(&[u8]) -> u64,
}

struct FileHeader {
    e_phoff: u64,
    e_shoff: u64,
    e_ehsize: u64,
    e_phentsize: u64,
    e_phnum: u64,
    e_shentsize: u64,
    e_shnum: u64,
    e_shstrndx: u64,
}

struct SectionHeader {
    sh_name: u64,
    sh_type: u64,
    sh_offset: u64,
    sh_size: u64,
    sh_link: u64,
    sh_info: u64,
}

impl Encoding {
    /// From the class, the byte order and the version, which follow the signature.
    fn of(ident: &[u8]) -> Option<Self> {
        let [_, _, _, _, class @ 1..=2, order @ 1..=2, 1] = *ident else {
            return None;
        };
        Some(Self {
            word: 4 * usize::from(class),
            number: if order == 1 {
                little_endian
            } else {
                big_endian
            },
        })
    }

    fn field(self, record: &[u8], offset: usize, width: usize) -> u64 {
        (self.number)(&record[offset..][..width])
    }

    fn file_header_len(self) -> u64 {
        40 + 3 * self.word as u64
    }

    fn section_header_len(self) -> u64 {
        16 + 6 * self.word as u64
    }

    fn program_header_len(self) -> u64 {
        8 + 6 * self.word as u64
    }

    fn read_file_header(self, cursor: &mut Cursor) -> Walk<FileHeader> {
        let record = cursor.bytes(self.file_header_len() as u16)?;
        let word = self.word;
        Ok(FileHeader {
            e_phoff: self.field(&record, 24 + word, word),
            e_shoff: self.field(&record, 24 + 2 * word, word),
            e_ehsize: self.field(&record, 28 + 3 * word, 2),
            e_phentsize: self.field(&record, 30 + 3 * word, 2),
            e_phnum: self.field(&record, 32 + 3 * word, 2),
            e_shentsize: self.field(&record, 34 + 3 * word, 2),
            e_shnum: self.field(&record, 36 + 3 * word, 2),
            e_shstrndx: self.field(&record, 38 + 3 * word, 2),
        })
    }

    fn read_section_header(self, cursor: &mut Cursor) -> Walk<SectionHeader> {
        let record = cursor.bytes(self.section_header_len() as u16)?;
        let word = self.word;
        Ok(SectionHeader {
            sh_name: self.field(&record, 0, 4),
            sh_type: self.field(&record, 4, 4),
            sh_offset: self.field(&record, 8 + 2 * word, word),
            sh_size: self.field(&record, 8 + 3 * word, word),
            sh_link: self.field(&record, 8 + 4 * word, 4),
            sh_info: self.field(&record, 12 + 4 * word, 4),
        })
    }
}

impl FileHeader {
    /// Whether it has a table, and states the lengths that the encoding fixes.
    fn is_valid(&self, encoding: Encoding) -> bool {
        let has_segments = self.e_phnum > 0;
        let has_sections = self.e_shoff > 0;
        (has_segments || has_sections)
            && self.e_ehsize == encoding.file_header_len()
            && (!has_segments || self.e_phentsize == encoding.program_header_len())
            && (!has_sections || self.e_shentsize == encoding.section_header_len())
    }

    /// Takes from section 0 the numbers that are too large for the header's own fields.
    fn complete_from(&mut self, section_0: &SectionHeader) {
        if self.e_shnum == 0 {
            self.e_shnum = section_0.sh_size;
        }
        if self.e_shstrndx == SEE_SECTION_0 {
            self.e_shstrndx = section_0.sh_link;
        }
        if self.e_phnum == SEE_SECTION_0 {
            self.e_phnum = section_0.sh_info;
        }
    }
}

fn walk(cursor: &mut Cursor) -> Walk<()> {
    let ident = cursor.look_ahead(7)?;
    let encoding = Encoding::of(&ident).ok_or(Stop::Invalid("its class is unknown"))?;
    let mut header = encoding.read_file_header(cursor)?;
    require(header.is_valid(encoding), "its header is not valid")?;
    cursor.notes.is_genuine = true;
    cursor.doubt("ELF has no checksum: its tables agree, but its code and data cannot be proved");

    let mut end = header.e_ehsize;
    if header.e_shoff > 0 {
        cursor.seek(header.e_shoff)?;
        let first = encoding.read_section_header(cursor)?;
        let is_null = first.sh_name == 0 && first.sh_type == 0 && first.sh_offset == 0;
        require(is_null, NO_SECTIONS)?;
        header.complete_from(&first);
        end = end.max(end_of_sections(cursor, encoding, &header)?);
    }
    if header.e_phnum > 0 {
        cursor.seek(header.e_phoff)?;
        end = end.max(end_of_segments(cursor, encoding, header.e_phnum)?);
    }
    cursor.seek(end)
}

/// Reads the program headers. Returns where the last segment ends, or the table if that is later.
fn end_of_segments(cursor: &mut Cursor, encoding: Encoding, count: u64) -> Walk<u64> {
    let word = encoding.word;
    let mut end = 0;
    for _ in 0..count {
        let record = cursor.bytes(encoding.program_header_len() as u16)?;
        let p_offset = encoding.field(&record, word, word);
        let p_filesz = encoding.field(&record, 4 * word, word);
        if p_filesz > 0 {
            end = end.max(p_offset.saturating_add(p_filesz));
        }
    }
    Ok(end.max(cursor.position()))
}

/// Reads the section headers after the first, and checks them against the table of their names.
/// Returns where the last section ends, or the headers if that is later.
fn end_of_sections(cursor: &mut Cursor, encoding: Encoding, header: &FileHeader) -> Walk<u64> {
    let mut end = 0;
    let mut last_name = 0;
    let mut names = None;
    for index in 1..header.e_shnum {
        let section = encoding.read_section_header(cursor)?;
        require(section.sh_link < header.e_shnum, NO_SECTIONS)?;
        if section.sh_type != SHT_NOBITS && section.sh_size > 0 {
            end = end.max(section.sh_offset.saturating_add(section.sh_size));
        }
        last_name = last_name.max(section.sh_name);
        if index == header.e_shstrndx {
            names = Some(section);
        }
    }
    let table_end = cursor.position();
    if header.e_shstrndx > 0 {
        let names = names.ok_or(Stop::Invalid(NO_SECTIONS))?;
        require(
            names.sh_type == SHT_STRTAB && last_name < names.sh_size,
            NO_SECTIONS,
        )?;
        // A string table starts and ends with a NUL.
        let last_byte = names.sh_offset.saturating_add(names.sh_size - 1);
        for position in [names.sh_offset, last_byte] {
            cursor.seek(position)?;
            let is_nul = cursor.byte()? == 0;
            cursor.damage_unless(is_nul, "its section names are not where its table says")?;
        }
    }
    Ok(end.max(table_end))
}
