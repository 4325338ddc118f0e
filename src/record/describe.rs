//! Turns a field's bytes into words.

use super::{Field, Kind, Link};
use crate::base::text;

/// A field of plain bytes is cut short after this many.
const BYTES_SHOWN: usize = 16;

/// Up to this many plain bytes can be taken in at a glance, and need no summary.
const FEW_BYTES: usize = 4;

/// What the field holds, such as `4905` or `0x81a4`. Already escaped.
pub fn value(field: Field, record: &[u8]) -> String {
    let bytes = field.bytes(record);
    let number = field.get(record);
    let in_hex = || format!("{number:#0digits$x}", digits = 2 + 2 * field.width);
    match field.kind {
        Kind::Hex | Kind::Flags(_) | Kind::Mode | Kind::Checksum => in_hex(),
        Kind::Node(_) | Kind::Block(_) if number == field.max() && field.null() == Some(number) => {
            in_hex()
        }
        Kind::Int => field.get_signed(record).to_string(),
        Kind::Text => format!("\"{}\"", text::escape(field.text(record))),
        Kind::Utf16 => format!("\"{}\"", text::escape(utf16(bytes).as_bytes())),
        Kind::Uuid => uuid(bytes),
        Kind::Bytes | Kind::Bitmap(_)
            if bytes.len() > FEW_BYTES && bytes.iter().all(|&byte| byte == 0) =>
        {
            "zeros".into()
        }
        Kind::Bytes | Kind::Bitmap(_) if bytes.len() > BYTES_SHOWN => {
            format!("{}…", text::hex(&bytes[..BYTES_SHOWN]))
        }
        Kind::Bytes | Kind::Bitmap(_) => text::hex(bytes),
        _ => number.to_string(),
    }
}

/// What the value means, such as `4.79 KiB`, or nothing if it speaks for itself. `target` is where
/// it leads, if it is a pointer.
pub fn meaning(field: Field, record: &[u8], target: Option<Link>) -> String {
    let bytes = field.bytes(record);
    let number = field.get(record);
    match field.kind {
        Kind::Size if number >= 1024 => text::size(number),
        Kind::Enum(names) => {
            let known = names.iter().find(|(value, _)| *value == number);
            known.map_or("unknown", |(_, name)| name).into()
        }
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
        Kind::Time(_) => field.time(record).shown(),
        Kind::Node(_) | Kind::Block(_) => link(target),
        Kind::Bytes if bytes.len() > FEW_BYTES => text::counted(bytes.len() as u64, "byte"),
        Kind::Bitmap(first) => {
            let set: u32 = bytes.iter().map(|byte| byte.count_ones()).sum();
            format!("{set} of {} set, from {first}", bytes.len() * 8)
        }
        _ => String::new(),
    }
}

/// UTF-16 up to its terminator, or up to the 0xffff with which FAT pads a long name.
pub fn utf16(bytes: &[u8]) -> String {
    let (pairs, _) = bytes.as_chunks();
    let units: Vec<_> = pairs
        .iter()
        .map(|&pair| u16::from_le_bytes(pair))
        .take_while(|unit| ![0, 0xffff].contains(unit))
        .collect();
    String::from_utf16_lossy(&units)
}

/// A UUID in its usual form, or plain hex if there are not 16 bytes.
pub fn uuid(bytes: &[u8]) -> String {
    match uuid::Uuid::from_slice(bytes) {
        Ok(uuid) => uuid.to_string(),
        Err(_) => text::hex(bytes),
    }
}

/// Where a pointer leads, such as `→ block 93`.
pub fn link(target: Option<Link>) -> String {
    match target {
        Some(Link::Node(node)) => format!("→ inode {node}"),
        Some(Link::Block(block)) => format!("→ block {block}"),
        Some(Link::Offset(offset)) => format!("→ {offset:#x}"),
        None => "none".into(),
    }
}

/// The names of the flags that are set, and then in hex any bits that have no name.
fn flags(names: &[(u64, &str)], number: u64) -> String {
    let mut words = Vec::new();
    let mut unnamed = number;
    for &(mask, name) in names {
        if number & mask == mask {
            words.push(name.to_owned());
            unnamed &= !mask;
        }
    }
    if unnamed != 0 {
        words.push(format!("{unnamed:#x}"));
    }
    words.join(" ")
}

/// The type in a POSIX mode. The numbers are the `S_IF*` values of `<sys/stat.h>`.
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
    // The user with setuid, the group with setgid, and others with the sticky bit.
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
