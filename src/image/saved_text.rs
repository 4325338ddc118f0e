//! Reads text files however an editor, a shell or another system has saved them. ddrescue maps and
//! VMDK descriptors are often edited or copied by hand.

const BYTE_ORDER_MARK: &[u8] = b"\xef\xbb\xbf";
/// DOS programs end a text with this byte.
const END_OF_TEXT: &[u8] = b"\x1a";

/// Turns UTF-16, with or without a byte-order mark, into UTF-8. Any other encoding keeps ASCII as
/// it is, and stays. The text must start with a mark or an ASCII character.
pub fn without_utf16(bytes: &[u8]) -> Vec<u8> {
    let encoding = match bytes {
        [0xff, 0xfe, ..] | [1..=127, 0, ..] => encoding_rs::UTF_16LE,
        [0xfe, 0xff, ..] | [0, 1..=127, ..] => encoding_rs::UTF_16BE,
        _ => return bytes.to_vec(),
    };
    let (text, _) = encoding.decode_with_bom_removal(bytes);
    text.into_owned().into_bytes()
}

/// The lines, whether LF, CR LF or CR ends them, without byte-order marks and the white space
/// around them.
pub fn lines(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    text.split(|&byte| byte == b'\n')
        .flat_map(|line| line.trim_ascii_end().split(|&byte| byte == b'\r'))
        .map(trimmed)
}

fn trimmed(mut line: &[u8]) -> &[u8] {
    while let Some(rest) = line.strip_prefix(BYTE_ORDER_MARK) {
        line = rest;
    }
    line.strip_suffix(END_OF_TEXT).unwrap_or(line).trim_ascii()
}
