//! Where each pane is. Drawing, scrolling and the mouse all ask here.

use ratatui::layout::{Constraint, Layout, Margin, Rect};

pub const SMALLEST: (u16, u16) = (50, 14);
/// From this width, even lists with long rows stand beside the other panes.
const WIDE: u16 = 160;
/// Hex panes of 8 and of 16 bytes a row, with their borders.
const NARROW_HEX: u16 = 46;
const WIDE_HEX: u16 = 79;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Pane {
    #[default]
    List,
    Fields,
    Bytes,
}

/// How a view wants the screen.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Needs {
    pub has_long_rows: bool,
    /// Above the other panes, a short list takes no more room than its rows need.
    pub rows: usize,
    /// Without bytes to show, the explanation takes their room too.
    pub has_bytes: bool,
    /// An empty list has nothing to explain.
    pub has_details: bool,
    /// The pane that fills the screen, if one does.
    pub zoomed: Option<Pane>,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Panes {
    pub title: Rect,
    pub tabs: Rect,
    pub body: Rect,
    pub list: Rect,
    pub fields: Rect,
    pub bytes: Rect,
    pub status: Rect,
    pub hints: Rect,
}

impl Panes {
    pub fn of(screen: Rect, needs: Needs) -> Self {
        use Constraint::{Fill, Length, Percentage};
        let [title, tabs, body, status, hints] =
            Layout::vertical([Length(1), Length(1), Fill(1), Length(1), Length(1)]).areas(screen);
        let none = Rect::default();
        let is_stacked = needs.has_long_rows && screen.width < WIDE;
        let [list, rest] = match (is_stacked, needs.has_long_rows) {
            (true, _) => Layout::vertical([
                Length(needs.rows.saturating_add(2).min((body.height / 2).into()) as u16),
                Fill(1),
            ])
            .areas(body),
            (false, true) => Layout::horizontal([Fill(1), Length(82)]).areas(body),
            (false, false) => {
                Layout::horizontal([Length(list_width(screen.width)), Fill(1)]).areas(body)
            }
        };
        let [fields, bytes] = match is_stacked {
            _ if !needs.has_bytes => [rest, none],
            true => Layout::horizontal([
                Fill(1),
                Length(if screen.width < 130 {
                    NARROW_HEX
                } else {
                    WIDE_HEX
                }),
            ])
            .areas(rest),
            false => Layout::vertical([
                Percentage(if screen.height < 40 { 55 } else { 42 }),
                Fill(1),
            ])
            .areas(rest),
        };
        let [list, fields, bytes] = match needs.zoomed {
            _ if !needs.has_details => [body, none, none],
            Some(Pane::List) => [body, none, none],
            Some(Pane::Fields) => [none, body, none],
            Some(Pane::Bytes) => [none, none, body],
            None => [list, fields, bytes],
        };
        Self {
            title,
            tabs,
            body,
            list,
            fields,
            bytes,
            status,
            hints,
        }
    }

    /// A pane without its border.
    pub fn inside(&self, pane: Pane) -> Rect {
        let outside = match pane {
            Pane::List => self.list,
            Pane::Fields => self.fields,
            Pane::Bytes => self.bytes,
        };
        outside.inner(Margin::new(1, 1))
    }
}

/// A list of names gives way where that lets the hex show 16 bytes a row.
fn list_width(screen: u16) -> u16 {
    let share = (screen / 8 * 3).min(56);
    screen
        .checked_sub(WIDE_HEX)
        .filter(|&left| left >= 30)
        .map_or(share, |left| share.min(left))
}

/// The columns of a hex dump: offset, bytes, characters.
#[derive(Clone, Copy, Debug)]
pub struct HexGrid {
    pub digits: usize,
    pub columns: u64,
}

impl HexGrid {
    /// The widest grid for offsets below `len` that fits `width`.
    pub fn fitting(width: u16, len: u64) -> Self {
        let digits = (len.saturating_sub(1).max(1).ilog2() as usize / 4 + 1).max(8);
        let grids = [32, 16, 8].map(|columns| Self { digits, columns });
        grids
            .into_iter()
            .find(|grid| grid.text_x(grid.columns) <= width.into())
            .unwrap_or(Self { digits, columns: 4 })
    }

    /// Where a byte's digits start. There is a wider space after every eight.
    pub fn hex_x(self, column: u64) -> usize {
        self.digits + 2 + (column * 3 + column / 8) as usize
    }

    pub fn text_x(self, column: u64) -> usize {
        self.hex_x(self.columns - 1) + 4 + column as usize
    }

    pub fn column_at(self, x: usize) -> Option<u64> {
        (0..self.columns).find(|&column| {
            (self.hex_x(column)..self.hex_x(column) + 3).contains(&x) || self.text_x(column) == x
        })
    }
}

/// The first of `height` rows to show, moved from `top` as little as keeps `row` in sight.
pub fn scrolled_to(row: u64, top: u64, height: u16) -> u64 {
    top.clamp(row.saturating_sub(u64::from(height.max(1)) - 1), row)
}
