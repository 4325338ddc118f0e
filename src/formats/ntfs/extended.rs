//! Extended attributes, which WSL and a few programs keep in `$EA`. See [MS-FSCC], section 2.4.15.

use super::fields::{extended_attribute, kind};
use super::file::File;
use super::mft::Mft;
use crate::model::Attribute;

/// The most that a file's extended attributes take together.
const LONGEST_LIST: usize = 64 << 10;
const HEADER_LEN: usize = extended_attribute::VALUE_LENGTH.end();
/// Those with this prefix only serve Windows itself.
const KERNEL_PREFIX: &[u8] = b"$KERNEL.";

/// They have no namespace, which Linux needs, so they are given as `user.` attributes.
pub fn attributes(mft: &Mft, file: &File) -> Vec<Attribute> {
    let list = file.read(mft, kind::EA, "", LONGEST_LIST);
    let mut rest = list.as_deref().unwrap_or_default();
    let mut attributes = Vec::new();
    loop {
        let name_end = HEADER_LEN + extended_attribute::NAME_LENGTH.get(rest) as usize;
        let Some(name) = rest
            .get(HEADER_LEN..name_end)
            .filter(|name| !name.is_empty())
        else {
            return attributes;
        };
        let value_start = name_end + 1;
        let value_end = value_start + extended_attribute::VALUE_LENGTH.get(rest) as usize;
        if !name.starts_with(KERNEL_PREFIX) {
            attributes.push(Attribute {
                name: [b"user.", name].concat(),
                value: rest.get(value_start..value_end).map(<[u8]>::to_vec),
            });
        }
        let next = extended_attribute::NEXT.get(rest) as usize;
        rest = rest
            .get(next..)
            .filter(|_| next >= value_end)
            .unwrap_or_default();
    }
}
