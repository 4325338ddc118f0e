//! Where each pane is, and the arithmetic of moving in one. Drawing, scrolling and the mouse all
//! ask here, so they cannot disagree.

use super::keys::Motion;
use ratatui::layout::Constraint::{Fill, Length, Percentage};
use ratatui::layout::{Layout, Margin, Position, Rect, Size};

/// On a smaller screen the browser only asks for more room.
pub const SMALLEST: Size = Size::new(50, 14);
/// From this width, even lists with long rows stand beside the other panes.
const WIDE: u16 = 160;
/// The width of the other panes there.
const DETAILS_BESIDE_LONG_ROWS: u16 = 82;
/// A hex pane of 8 bytes a row, with its borders.
const NARROW_HEX: u16 = 46;
/// A hex pane of 16 bytes a row, with its borders.
const WIDE_HEX: u16 = 79;
/// From this width, the wide hex pane leaves enough room for the fields beside it.
const WIDE_HEX_BESIDE_FIELDS: u16 = 130;
/// On a narrow screen, the hex gives way to keep this width for the fields beside it.
const MIN_FIELDS_WIDTH: u16 = 18;
/// From this height, the fields need less than half of it.
const TALL: u16 = 40;
/// The widths between which a list of names is useful.
const MIN_LIST_WIDTH: u16 = 30;
const MAX_LIST_WIDTH: u16 = 56;
/// The width that a short name needs with its date and size.
const LIST_WITH_DATES: u16 = 34;
/// Above a picture, the fields get a third of the height, and at least this much.
const FIELDS_ABOVE_PICTURE: u16 = 7;
/// From this width, a grid of thumbnails leaves room for the other panes beside it.
const WIDE_FOR_THUMBNAILS: u16 = 124;
/// The least room for a thumbnail and its name. It holds a photo of 3:2 in half blocks.
const TILE: Size = Size::new(26, 9);

/// One of the three parts of the screen that can have the keys.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pane {
    List,
    Fields,
    Bytes,
}

impl Pane {
    pub fn next(self) -> Self {
        match self {
            Self::List => Self::Fields,
            Self::Fields => Self::Bytes,
            Self::Bytes => Self::List,
        }
    }

    pub fn previous(self) -> Self {
        self.next().next()
    }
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
    pub has_thumbnails: bool,
    /// Whether the bytes pane shows a picture.
    pub has_picture: bool,
    pub focus: Pane,
}

impl Needs {
    /// Whether there is anything to put in a pane.
    pub fn shows(self, pane: Pane) -> bool {
        match pane {
            Pane::List => true,
            Pane::Fields => self.has_details,
            Pane::Bytes => self.has_bytes,
        }
    }
}

/// The areas of the screen, with their borders. A pane that is not shown is empty.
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
    /// `maximised` is the pane that fills the body, if one does.
    pub fn of(screen: Rect, needs: Needs, maximised: Option<Pane>) -> Self {
        let [title, tabs, body, status, hints] =
            Layout::vertical([Length(1), Length(1), Fill(1), Length(1), Length(1)]).areas(screen);
        let none = Rect::default();
        let [list, fields, bytes] = match maximised {
            _ if !needs.has_details => [body, none, none],
            Some(Pane::List) => [body, none, none],
            Some(Pane::Fields) => [none, body, none],
            Some(Pane::Bytes) => [none, none, body],
            None if needs.has_thumbnails && screen.width >= WIDE_FOR_THUMBNAILS => {
                list_at_left(body, needs, screen.height)
            }
            None if needs.has_thumbnails && needs.focus == Pane::List => [body, none, none],
            None if needs.has_long_rows && screen.width < WIDE => list_on_top(body, needs),
            None => list_at_left(body, needs, screen.height),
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

    fn outside(&self, pane: Pane) -> Rect {
        match pane {
            Pane::List => self.list,
            Pane::Fields => self.fields,
            Pane::Bytes => self.bytes,
        }
    }

    /// A pane without its border.
    pub fn inside(&self, pane: Pane) -> Rect {
        self.outside(pane).inner(Margin::new(1, 1))
    }

    pub fn pane_at(&self, at: Position) -> Option<Pane> {
        [Pane::List, Pane::Fields, Pane::Bytes]
            .into_iter()
            .find(|&pane| self.outside(pane).contains(at))
    }
}

/// The list above, in at most half the height, and the fields and bytes side by side under it.
fn list_on_top(body: Rect, needs: Needs) -> [Rect; 3] {
    let with_borders = needs.rows.saturating_add(2);
    let height = with_borders.min((body.height / 2).into()) as u16;
    let [list, rest] = Layout::vertical([Length(height), Fill(1)]).areas(body);
    if !needs.has_bytes {
        return [list, rest, Rect::default()];
    }
    let hex_width = if body.width < WIDE_HEX_BESIDE_FIELDS {
        NARROW_HEX.min(body.width.saturating_sub(MIN_FIELDS_WIDTH))
    } else {
        WIDE_HEX
    };
    let [fields, bytes] = Layout::horizontal([Fill(1), Length(hex_width)]).areas(rest);
    [list, fields, bytes]
}

/// The list at the left, and the fields above the bytes at the right.
fn list_at_left(body: Rect, needs: Needs, screen_height: u16) -> [Rect; 3] {
    let widths = if needs.has_thumbnails && body.width >= WIDE_FOR_THUMBNAILS {
        [Fill(1), Length(NARROW_HEX.max(body.width / 3))]
    } else if needs.has_long_rows {
        [Fill(1), Length(DETAILS_BESIDE_LONG_ROWS)]
    } else {
        [Length(list_width(body.width)), Fill(1)]
    };
    let [list, rest] = Layout::horizontal(widths).areas(body);
    if !needs.has_bytes {
        return [list, rest, Rect::default()];
    }
    let fields_height = match screen_height {
        _ if needs.has_picture => Length(
            FIELDS_ABOVE_PICTURE
                .max(body.height / 3)
                .min(body.height / 2),
        ),
        ..TALL => Percentage(55),
        _ => Percentage(42),
    };
    let [fields, bytes] = Layout::vertical([fields_height, Fill(1)]).areas(rest);
    [list, fields, bytes]
}

/// Three eighths of the screen, or less where that lets the hex show 16 bytes a row.
fn list_width(screen: u16) -> u16 {
    let share = (screen / 8 * 3).min(MAX_LIST_WIDTH);
    let beside_wide_hex = screen.saturating_sub(WIDE_HEX);
    if beside_wide_hex >= MIN_LIST_WIDTH {
        share.min(beside_wide_hex)
    } else {
        share.max(screen.saturating_sub(NARROW_HEX).min(LIST_WITH_DATES))
    }
}

/// The part of the list pane that holds the rows, and the room for each.
#[derive(Clone, Copy)]
pub struct Grid {
    pub area: Rect,
    pub cell: Size,
}

impl Grid {
    pub fn of_rows(area: Rect) -> Self {
        let cell = Size::new(area.width.max(1), 1);
        Self { area, cell }
    }

    /// As many thumbnails as fit, which share the room that is left over.
    pub fn of_tiles(area: Rect) -> Self {
        let side = |all: u16, least: u16| (all / (all / least).max(1)).max(1);
        let cell = Size::new(side(area.width, TILE.width), side(area.height, TILE.height));
        Self { area, cell }
    }

    /// How many rows stand side by side.
    pub fn columns(self) -> usize {
        (self.area.width / self.cell.width).max(1).into()
    }

    /// How many of those lines are on screen.
    pub fn lines(self) -> u16 {
        self.area.height / self.cell.height
    }

    /// The room for the row that is `number` places after the first on screen.
    pub fn cell_area(self, number: usize) -> Rect {
        let x = self.area.x + (number % self.columns()) as u16 * self.cell.width;
        let y = self.area.y + (number / self.columns()) as u16 * self.cell.height;
        Rect::new(x, y, self.cell.width, self.cell.height)
    }

    /// The inverse of [`Grid::cell_area`].
    pub fn number_at(self, at: Position) -> Option<usize> {
        let column = usize::from(at.x.checked_sub(self.area.x)? / self.cell.width);
        let line = at.y.checked_sub(self.area.y)? / self.cell.height;
        (column < self.columns() && line < self.lines())
            .then(|| usize::from(line) * self.columns() + column)
    }
}

/// The room for the picture in a tile. Its name has the row under that.
pub fn thumbnail_in(tile: Rect) -> Rect {
    let room = tile.inner(Margin::new(1, 0));
    // A cell is twice as high as wide, so that is what a photo of 3:2 needs.
    let height = room.width.div_ceil(3).min(tile.height.saturating_sub(1));
    Rect { height, ..room }
}

/// The columns of a hex dump: offset, bytes, characters.
#[derive(Clone, Copy, Debug)]
pub struct HexGrid {
    /// The hex digits of an offset.
    pub digits: usize,
    /// The bytes in a row.
    pub columns: u64,
}

impl HexGrid {
    /// The widest grid for offsets below `len` that fits `width`.
    pub fn fitting(width: u16, len: u64) -> Self {
        let last_offset = len.saturating_sub(1).max(1);
        let digits = (last_offset.ilog2() as usize / 4 + 1).max(8);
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

    /// Where a byte's character is.
    pub fn text_x(self, column: u64) -> usize {
        self.hex_x(self.columns - 1) + 4 + column as usize
    }

    /// The byte of a row whose digits or character are at `x`.
    fn column_at(self, x: usize) -> Option<u64> {
        (0..self.columns).find(|&column| {
            let digits = self.hex_x(column)..self.hex_x(column) + 3;
            digits.contains(&x) || self.text_x(column) == x
        })
    }

    /// The offset of the first row to show, moved from `top` as little as keeps `offset` in sight.
    pub fn scrolled_to(self, offset: u64, top: u64, height: u16) -> u64 {
        scrolled_to(offset / self.columns, top / self.columns, height) * self.columns
    }
}

/// The byte at a column and row of a hex dump of `len` bytes, whose first row shows `top`.
pub fn byte_at(x: usize, y: usize, width: u16, top: u64, len: u64) -> Option<u64> {
    let grid = HexGrid::fitting(width, len);
    let offset = top.checked_add(y as u64 * grid.columns + grid.column_at(x)?)?;
    (offset < len).then_some(offset)
}

/// The position after a motion among `count` things, `columns` to a row and `height` rows a page.
pub fn moved(position: u64, count: u64, motion: Motion, columns: u64, height: u16) -> u64 {
    let last = count.saturating_sub(1);
    let rows = match motion {
        Motion::Start => return 0,
        Motion::End => return last,
        Motion::Columns(steps) => return position.saturating_add_signed(steps).min(last),
        Motion::Rows(rows) => rows,
        // One row of the old page stays in sight.
        Motion::Pages(pages) => pages * i64::from(height.max(2) - 1),
    };
    let in_first_row = position % columns;
    let target = position.checked_add_signed(rows * columns.cast_signed());
    target.unwrap_or(in_first_row).min(last)
}

/// The first of `height` rows to show, moved from `top` as little as keeps `row` in sight.
pub fn scrolled_to(row: u64, top: u64, height: u16) -> u64 {
    top.clamp(row.saturating_sub(u64::from(height.max(1)) - 1), row)
}
