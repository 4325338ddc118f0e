//! Reads a list that a person keeps, line by line, whichever system saved it.
//!
//! Lines may end in LF, CR LF or CR. The text may have a byte order mark, and may be in UTF-16, as
//! Windows PowerShell writes it. Any other bytes are passed on as they are.

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use std::io::{self, BufRead, BufReader, Read};

/// Bytes up to a line feed are held at once, and so is a whole file in UTF-16. No list has more.
const MOST_HELD: u64 = 1 << 30;
/// So much is looked at to tell the encoding, and whether it is text at all.
const START_LEN: u64 = 4096;

/// Hands each line to `take` with its number, from 1. An error of `take` ends the reading.
pub fn for_each_line(
    mut reader: impl Read,
    mut take: impl FnMut(u64, &[u8]) -> io::Result<()>,
) -> io::Result<()> {
    let mut start = Vec::new();
    reader.by_ref().take(START_LEN).read_to_end(&mut start)?;
    let (encoding, mark_len) = Encoding::for_bom(&start).unwrap_or(match start[..] {
        [1..=255, 0, 1..=255, 0, ..] => (UTF_16LE, 0),
        [0, 1..=255, 0, 1..=255, ..] => (UTF_16BE, 0),
        _ => (UTF_8, 0),
    });
    let rest = start[mark_len..].chain(reader);
    if encoding == UTF_8 {
        return split(BufReader::new(rest), &mut take);
    }
    let mut bytes = Vec::new();
    rest.take(MOST_HELD).read_to_end(&mut bytes)?;
    check_len(&bytes)?;
    let (text, _) = encoding.decode_without_bom_handling(&bytes);
    split(text.as_bytes(), &mut take)
}

fn split(
    mut reader: impl BufRead,
    take: &mut impl FnMut(u64, &[u8]) -> io::Result<()>,
) -> io::Result<()> {
    let mut number = 0;
    let mut bytes = Vec::new();
    loop {
        bytes.clear();
        // An image that is given by mistake is turned away before much of it is read.
        let is_binary = number == 0 && reader.fill_buf()?.contains(&0);
        if !is_binary
            && reader
                .by_ref()
                .take(MOST_HELD)
                .read_until(b'\n', &mut bytes)?
                == 0
        {
            return Ok(());
        }
        if is_binary || bytes.contains(&0) {
            return Err(invalid("it is not text, since it holds a zero byte"));
        }
        check_len(&bytes)?;
        let line = bytes.strip_suffix(b"\n").unwrap_or(&bytes);
        let line = line.strip_suffix(b"\r").unwrap_or(line);
        for line in line.split(|&byte| byte == b'\r') {
            number += 1;
            // Files that were joined with `cat` have a mark at the start of each.
            take(
                number,
                line.strip_prefix("\u{feff}".as_bytes()).unwrap_or(line),
            )?;
        }
    }
}

fn check_len(held: &[u8]) -> io::Result<()> {
    if held.len() as u64 >= MOST_HELD {
        return Err(invalid(
            "it is past the limit of 1 GiB for a line, or for a file in UTF-16",
        ));
    }
    Ok(())
}

/// The error for a list that cannot be understood. `why` is a clause.
pub fn invalid(why: impl Into<String>) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, why.into())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn lines_of(bytes: &[u8]) -> io::Result<Vec<String>> {
        let mut lines = Vec::new();
        for_each_line(bytes, |number, line| {
            lines.push(format!("{number} {}", str::from_utf8(line).unwrap()));
            Ok(())
        })?;
        Ok(lines)
    }

    #[test]
    fn every_system_gives_the_same_lines() {
        for bytes in [
            &b"ab\n\n\xc3\xa9"[..],
            b"\xef\xbb\xbfab\r\n\r\n\xc3\xa9\r\n",
            b"ab\r\r\xc3\xa9\r",
            b"\xff\xfea\0b\0\r\0\n\0\n\0\xe9\0",
            b"\0a\0b\0\n\0\n\0\xe9",
        ] {
            assert_eq!(lines_of(bytes).unwrap(), ["1 ab", "2 ", "3 é"], "{bytes:?}");
        }
        assert!(lines_of(&[0; 100]).is_err());
    }
}
