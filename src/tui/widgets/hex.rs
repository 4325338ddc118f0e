//! A hex dump whose bytes can each have a style.
//!
//! The `hex` command uses hexyl, but that colours bytes by their value alone.

use crate::base::{Span, Time};
use crate::record::{Field, Kind, Order};
use crate::tui::layout::HexGrid;
use crate::tui::prose::keep_what_fits;
use crate::tui::theme;
use ratatui::buffer::Buffer;
use ratatui::layout::Rect;
use ratatui::style::{Modifier, Style};

/// One screenful of bytes.
pub struct Dump<'a> {
    pub grid: HexGrid,
    /// The offset of the first byte.
    pub top: u64,
    pub bytes: &'a [u8],
    /// Shown as `--`, so that they cannot be taken for zeros.
    pub lost: &'a [Span],
    /// `None` unless the pane has the keys.
    pub cursor: Option<u64>,
    /// The first digit of a byte that is being typed at the cursor.
    pub typed_digit: Option<u8>,
}

/// How one byte is drawn.
struct ByteCell {
    digits: String,
    glyph: char,
    style: Style,
}

impl Dump<'_> {
    /// `style_of` gives the style of the byte at an offset, if it has a special one.
    pub fn draw(&self, buffer: &mut Buffer, area: Rect, style_of: impl Fn(u64) -> Option<Style>) {
        let mut put = |x: usize, y: u16, text: &str, style: Style| {
            if x + text.chars().count() <= area.width.into() {
                buffer.set_string(area.x + x as u16, y, text, style);
            }
        };
        let rows = self.bytes.chunks(self.grid.columns as usize);
        for (bytes, y) in rows.zip(area.top()..area.bottom()) {
            let start = self.top + u64::from(y - area.top()) * self.grid.columns;
            let label = format!("{start:0digits$x}", digits = self.grid.digits);
            put(0, y, &label, theme::FAINT);
            for (column, &byte) in (0..).zip(bytes) {
                let offset = start + column;
                let cell = self.cell(offset, byte, style_of(offset));
                let mut utf8 = [0; 4];
                let glyph = cell.glyph.encode_utf8(&mut utf8);
                put(self.grid.hex_x(column), y, &cell.digits, cell.style);
                put(self.grid.text_x(column), y, glyph, cell.style);
            }
        }
    }

    fn cell(&self, offset: u64, byte: u8, style: Option<Style>) -> ByteCell {
        let mut cell = if self.lost.iter().any(|span| span.contains(offset)) {
            ByteCell {
                digits: "--".into(),
                glyph: '░',
                style: theme::BAD,
            }
        } else {
            let is_printable = matches!(byte, b' '..=b'~');
            let usual = if byte == 0 {
                theme::FAINT
            } else {
                theme::PLAIN
            };
            ByteCell {
                digits: format!("{byte:02x}"),
                glyph: if is_printable { char::from(byte) } else { '·' },
                style: style.unwrap_or(usual),
            }
        };
        if self.cursor == Some(offset) {
            cell.style = theme::STRONG.add_modifier(Modifier::REVERSED);
            if let Some(digit) = self.typed_digit {
                cell.digits = format!("{digit:x}_");
            }
        }
        cell
    }
}

/// The bytes at the cursor as integers and as a Unix time, as many of them as fit `width`.
pub fn readings(bytes: &[u8], order: Order, width: usize) -> String {
    const SEPARATOR: &str = "  ";
    let number = |len: usize| {
        let field = Field::new("", 0, len, Kind::Uint).ordered(order);
        (bytes.len() >= len).then(|| field.get(bytes))
    };
    // The reading of the lowest rank is the last to be dropped.
    let mut ranked = Vec::new();
    if order == Order::Big {
        ranked.push((0, "BE".to_owned()));
    }
    for (rank, len) in [(3, 1), (1, 2), (0, 4), (4, 8)] {
        if let Some(number) = number(len) {
            ranked.push((rank, format!("u{} {number}", len * 8)));
        }
    }
    if let Some(seconds) = number(4) {
        ranked.push((2, Time::from_seconds(seconds.cast_signed()).to_minute()));
    }
    let width_of = |reading: &String| reading.len() + SEPARATOR.len();
    keep_what_fits(ranked, width + SEPARATOR.len(), width_of).join(SEPARATOR)
}
