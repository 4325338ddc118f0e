//! Prints a file's bytes on a terminal as text that the terminal cannot act on.

use crate::base::text;
use std::io::{self, Write};

/// Escapes bytes that arrive in pieces, where a character may be split between two of them.
#[derive(Default)]
pub struct TerminalText {
    /// The start of a character whose end has not come yet.
    unfinished: Vec<u8>,
}

impl TerminalText {
    pub fn write(&mut self, bytes: &[u8], out: &mut impl Write) -> io::Result<()> {
        self.unfinished.extend_from_slice(bytes);
        // Invalid bytes at the very end may yet turn out to start a character.
        let last_chunk = self.unfinished.utf8_chunks().last();
        let held_back = last_chunk.map_or(0, |chunk| chunk.invalid().len());
        let ready = self.unfinished.len() - held_back;
        let whole: Vec<u8> = self.unfinished.drain(..ready).collect();
        out.write_all(text::escape_lines(&whole).as_bytes())
    }

    pub fn finish(self, out: &mut impl Write) -> io::Result<()> {
        out.write_all(text::escape(&self.unfinished).as_bytes())
    }
}
