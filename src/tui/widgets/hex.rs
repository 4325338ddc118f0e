//! A hex dump whose bytes can each have a style. hexyl colours by value alone, so the browser has its own.

use crate::base::{Span, Time};
use crate::record::{Field, Kind, Order};
use crate::tui::layout::HexGrid;
use crate::tui::theme;
use ratatui::buffer::Buffer;
use ratatui::layout::Rect;
use ratatui::style::Style;

pub struct Dump<'a> {
    pub grid: HexGrid,
    /// The offset of the first byte.
    pub top: u64,
    pub bytes: &'a [u8],
    /// Shown as `--`, so that they cannot be taken for zeros.
    pub lost: &'a [Span],
    /// The cursor, and a digit that has been typed over it.
    pub cursor: Option<(u64, Option<u8>)>,
    pub is_focused: bool,
}

impl Dump<'_> {
    pub fn draw(&self, buffer: &mut Buffer, area: Rect, style_of: impl Fn(u64) -> Option<Style>) {
        let mut put = |x: usize, y: u16, text: &str, style: Style| {
            if x + text.chars().count() <= area.width.into() {
                buffer.set_string(area.x + x as u16, y, text, style);
            }
        };
        for (row, (bytes, y)) in (0..).zip(
            self.bytes
                .chunks(self.grid.columns as usize)
                .zip(area.top()..area.bottom()),
        ) {
            let start = self.top + row * self.grid.columns;
            put(
                0,
                y,
                &format!("{start:0digits$x}", digits = self.grid.digits),
                theme::FAINT,
            );
            for (column, &byte) in (0..).zip(bytes) {
                let offset = start + column;
                let (mut digits, glyph, mut style) =
                    if self.lost.iter().any(|span| span.contains(offset)) {
                        ("--".into(), '░', theme::BAD)
                    } else {
                        let glyph = if matches!(byte, b' '..=b'~') {
                            char::from(byte)
                        } else {
                            '·'
                        };
                        (
                            format!("{byte:02x}"),
                            glyph,
                            style_of(offset).unwrap_or(if byte == 0 {
                                theme::FAINT
                            } else {
                                theme::PLAIN
                            }),
                        )
                    };
                if let Some((_, typed)) = self
                    .cursor
                    .filter(|&(cursor, _)| cursor == offset && self.is_focused)
                {
                    style = theme::STRONG.add_modifier(ratatui::style::Modifier::REVERSED);
                    digits = typed.map_or(digits, |digit| format!("{digit:x}_"));
                }
                put(self.grid.hex_x(column), y, &digits, style);
                put(
                    self.grid.text_x(column),
                    y,
                    glyph.encode_utf8(&mut [0; 4]),
                    style,
                );
            }
        }
    }
}

/// The bytes at the cursor as integers and as a time, as many of them as fit `width`.
pub fn readings(bytes: &[u8], order: Order, width: usize) -> String {
    let number = |len: usize| {
        (bytes.len() >= len).then(|| Field::new("", 0, len, Kind::Uint).ordered(order).get(bytes))
    };
    let integer = |len: usize| number(len).map(|number| format!("u{} {number}", len * 8));
    let time = number(4).map(|seconds| Time::from_seconds(seconds.cast_signed()).to_minute());
    let order = (order == Order::Big).then(|| "BE".to_owned());
    let mut ranked: Vec<_> = [
        (0, order),
        (3, integer(1)),
        (1, integer(2)),
        (0, integer(4)),
        (4, integer(8)),
        (2, time),
    ]
    .into_iter()
    .filter_map(|(rank, text)| Some((rank, text?)))
    .collect();
    while ranked.iter().map(|(_, text)| text.len() + 2).sum::<usize>() > width + 2 {
        let Some(least) = (0..ranked.len()).max_by_key(|&index| ranked[index].0) else {
            break;
        };
        ranked.remove(least);
    }
    ranked
        .into_iter()
        .map(|(_, text)| text)
        .collect::<Vec<_>>()
        .join("  ")
}
