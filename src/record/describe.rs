//! Turns a field's bytes into words.

use super::{Field, Kind, Link};
use crate::base::text;

const BYTES_SHOWN: usize = 16;

pub fn value(field: Field, record: &[u8]) -> String {
    let (bytes, number) = (field.bytes(record), field.get(record));
    let in_hex = || format!("{number:#0digits$x}", digits = 2 + 2 * field.width);
    match field.kind {
        Kind::Hex | Kind::Flags(_) | Kind::Mode | Kind::Checksum => in_hex(),
        Kind::Node(_) | Kind::Block(_) if number == field.max() && field.null() == Some(number) => {
            in_hex()
        }
        Kind::Text => format!("\"{}\"", text::escape(field.text(record))),
        Kind::Utf16 => format!("\"{}\"", text::escape(utf16(bytes).as_bytes())),
        Kind::Uuid => {
            uuid::Uuid::from_slice(bytes).map_or_else(|_| text::hex(bytes), |uuid| uuid.to_string())
        }
        Kind::Bytes | Kind::Bitmap(_) if bytes.len() > 4 && bytes.iter().all(|&byte| byte == 0) => {
            "zeros".into()
        }
        Kind::Bytes | Kind::Bitmap(_) if bytes.len() > BYTES_SHOWN => {
            format!("{}…", text::hex(&bytes[..BYTES_SHOWN]))
        }
        Kind::Bytes | Kind::Bitmap(_) => text::hex(bytes),
        _ => number.to_string(),
    }
}

pub fn meaning(field: Field, record: &[u8], target: Option<Link>) -> String {
    let (bytes, number) = (field.bytes(record), field.get(record));
    match field.kind {
        Kind::Size if number >= 1024 => text::size(number),
        Kind::Enum(names) => names
            .iter()
            .find(|(known, _)| *known == number)
            .map_or("unknown", |(_, name)| name)
            .into(),
        Kind::Flags(names) => flags(names, number),
        Kind::Mode if number != 0 => {
            format!("{} {}", type_name(number), permission_text(number as u16))
        }
        Kind::Time(_) if field.is_local_time() => match field.local_time(record) {
            Some(civil) if field.width == 2 => format!("{} local", civil.date()),
            Some(civil) => format!("{civil} local"),
            None if number == 0 => "none".into(),
            None => "no date".into(),
        },
        Kind::Time(_) => field.time(record).to_string(),
        Kind::Node(_) | Kind::Block(_) => link(target),
        Kind::Bytes if bytes.len() > 4 => text::counted(bytes.len() as u64, "byte"),
        Kind::Bitmap(first) => {
            let set: u32 = bytes.iter().map(|byte| byte.count_ones()).sum();
            format!("{set} of {} set, from {first}", bytes.len() * 8)
        }
        _ => String::new(),
    }
}

/// UTF-16 up to its terminator, or up to the 0xffff with which FAT pads a long name.
pub fn utf16(bytes: &[u8]) -> String {
    let units = bytes
        .as_chunks()
        .0
        .iter()
        .map(|&pair| u16::from_le_bytes(pair));
    let units: Vec<_> = units
        .take_while(|unit| ![0, 0xffff].contains(unit))
        .collect();
    String::from_utf16_lossy(&units)
}

pub fn link(target: Option<Link>) -> String {
    match target {
        Some(Link::Node(node)) => format!("→ inode {node}"),
        Some(Link::Block(block)) => format!("→ block {block}"),
        Some(Link::Offset(offset)) => format!("→ {offset:#x}"),
        None => "none".into(),
    }
}

fn flags(names: &[(u64, &str)], number: u64) -> String {
    let set = names.iter().filter(|(mask, _)| number & mask == *mask);
    let unnamed = set.clone().fold(number, |left, (mask, _)| left & !mask);
    let words = set
        .map(|(_, name)| (*name).to_owned())
        .chain((unnamed != 0).then(|| format!("{unnamed:#x}")));
    words.collect::<Vec<_>>().join(" ")
}

fn type_name(mode: u64) -> &'static str {
    match mode >> 12 {
        0x1 => "fifo",
        0x2 => "char-device",
        0x4 => "directory",
        0x6 => "block-device",
        0x8 => "file",
        0xa => "symlink",
        0xc => "socket",
        _ => "unknown type",
    }
}

/// The nine letters that `ls -l` shows for POSIX permissions, such as `rwsr-xr-x`.
pub fn permission_text(permissions: u16) -> String {
    let mut letters = String::with_capacity(9);
    for (shift, special, [executable, not_executable]) in [
        (6, 0o4000, ['s', 'S']),
        (3, 0o2000, ['s', 'S']),
        (0, 0o1000, ['t', 'T']),
    ] {
        let bits = permissions >> shift;
        letters.push(if bits & 4 != 0 { 'r' } else { '-' });
        letters.push(if bits & 2 != 0 { 'w' } else { '-' });
        letters.push(match (permissions & special != 0, bits & 1 != 0) {
            (true, true) => executable,
            (true, false) => not_executable,
            (false, true) => 'x',
            (false, false) => '-',
        });
    }
    letters
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn shows_special_bits_and_unnamed_flags() {
        assert_eq!(permission_text(0o7654), "rwSr-sr-T");
        assert_eq!(flags(&[(1, "one"), (4, "four")], 0x15), "one four 0x10");
    }
}
