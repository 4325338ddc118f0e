//! The extended header of a tar member, which holds what a ustar header cannot.
//!
//! It is specified in POSIX, under the pax utility, "pax Extended Header".

use super::acl::{self, Acl};
use crate::model::Piece;
use std::io::{self, Write};
use tar::{EntryType, Header};

/// Everything in an archive is padded to a multiple of this.
pub const BLOCK_LEN: u64 = 512;

/// The records for one member.
#[derive(Default)]
pub struct ExtendedHeader {
    records: Vec<u8>,
    has_binary_names: bool,
}

impl ExtendedHeader {
    /// Adds a record: `LENGTH KEY=VALUE` and a newline, where the length counts its own digits too.
    pub fn add(&mut self, key: impl AsRef<[u8]>, value: impl AsRef<[u8]>) {
        let record = [b" ", key.as_ref(), b"=", value.as_ref(), b"\n"].concat();
        let mut len = record.len();
        while len != record.len() + len.to_string().len() {
            len += 1;
        }
        self.records.extend(len.to_string().bytes());
        self.records.extend(record);
    }

    /// Adds a path or a link's target. Readers take those for UTF-8 unless the header says not to.
    pub fn add_name(&mut self, key: &str, name: &[u8]) {
        self.has_binary_names |= str::from_utf8(name).is_err();
        self.add(key, name);
    }

    /// Adds an extended attribute.
    ///
    /// The keys come from star, and GNU tar and bsdtar both read them. They restore an ACL from its
    /// text, so that is added too.
    pub fn add_attribute(&mut self, name: &[u8], value: &[u8]) {
        self.add(attribute_key(name), value);
        let key = match name {
            acl::ACCESS => "SCHILY.acl.access",
            acl::DEFAULT => "SCHILY.acl.default",
            _ => return,
        };
        if let Some(list) = Acl::parse(value) {
            self.add(key, list.to_text());
        }
    }

    /// Writes nothing if there is no record.
    pub fn write_to(self, out: &mut impl Write) -> io::Result<()> {
        if self.records.is_empty() {
            return Ok(());
        }
        let mut all = Self::default();
        if self.has_binary_names {
            all.add("hdrcharset", "BINARY");
        }
        all.records.extend(self.records);
        let len = all.records.len() as u64;
        let mut header = Header::new_ustar();
        header.set_entry_type(EntryType::XHeader);
        header.set_size(len);
        header.set_cksum();
        out.write_all(header.as_bytes())?;
        out.write_all(&all.records)?;
        write_padding(len, out)
    }
}

/// Writes the zeros that fill the last block of `len` bytes.
pub fn write_padding(len: u64, out: &mut impl Write) -> io::Result<()> {
    let padding = (BLOCK_LEN - len % BLOCK_LEN) % BLOCK_LEN;
    Piece::Zeros(padding).write_to(out)
}

/// A key ends at `=`, so GNU tar reads `%3D` as that, and `%25` as `%`. bsdtar takes both as they
/// stand, so a `%` is encoded only where GNU tar would misread it.
fn attribute_key(name: &[u8]) -> Vec<u8> {
    let mut key = b"SCHILY.xattr.".to_vec();
    for index in 0..name.len() {
        match name[index..] {
            [b'=', ..] => key.extend(b"%3D"),
            [b'%', b'3', b'D', ..] | [b'%', b'2', b'5', ..] => key.extend(b"%25"),
            _ => key.push(name[index]),
        }
    }
    key
}
