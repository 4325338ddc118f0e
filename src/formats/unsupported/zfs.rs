//! Recognises a member of a ZFS pool.
//!
//! A member starts with two labels, and each has a list of names and values in XDR encoding. See
//! the ZFS On-Disk Specification, section 1.3.

use crate::field::fields;
use crate::image::Image;
use crate::model::Unsupported;

const LIST_STARTS: [u64; 2] = [16 << 10, (256 + 16) << 10];
/// The pairs that are wanted come first, so the rest of the list is not read.
const LIST_READ: usize = 1024;
const XDR_ENCODING: u64 = 1;
/// XDR pads every item to a multiple of this.
const WORD: usize = 4;

fields! {
    mod list(Big) {
        ENCODING: 0, 1, Uint;
        FLAGS: 8, 4, Hex;
    }
}

fields! {
    mod pair(Big) {
        LEN: 0, 4, Size;
        NAME_LEN: 8, 4, Size;
    }
}

fields! {
    /// What follows a pair's name. A type and a count come first.
    mod value(Big) {
        NUMBER: 8, 8, Uint;
        TEXT_LEN: 8, 4, Size;
    }
}

pub fn zfs(image: &Image) -> Option<Unsupported> {
    LIST_STARTS
        .into_iter()
        .find_map(|start| member(&image.read(start, LIST_READ)?))
}

/// A spare or a cache device has a state, and no pool.
fn member(list: &[u8]) -> Option<Unsupported> {
    if list::ENCODING.get(list) != XDR_ENCODING {
        return None;
    }
    find(list, b"version")?;
    find(list, b"state")?;
    let name = find(list, b"name").and_then(|bytes| {
        let len = value::TEXT_LEN.get(bytes) as usize;
        bytes.get(value::TEXT_LEN.end()..)?.get(..len)
    });
    let advice = "`zpool import -o readonly=on` opens the pool.";
    Some(Unsupported {
        label: name.unwrap_or_default().into(),
        uuid: find(list, b"pool_guid").map(|bytes| value::NUMBER.get(bytes).to_string()),
        ..Unsupported::new("zfs", "a member of a ZFS pool", advice)
    })
}

/// The value of the pair with this name. The list ends with a pair of length 0.
fn find<'a>(list: &'a [u8], wanted: &[u8]) -> Option<&'a [u8]> {
    let mut rest = list.get(list::FLAGS.end()..)?;
    loop {
        let (pair, after) = rest.split_at_checked(pair::LEN.get(rest) as usize)?;
        let name_len = pair::NAME_LEN.get(pair) as usize;
        let named = pair.get(pair::NAME_LEN.end()..)?;
        if named.get(..name_len)? == wanted {
            return named.get(name_len.next_multiple_of(WORD)..);
        }
        rest = after;
    }
}
