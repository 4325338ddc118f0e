//! How this terminal shows pictures, and a picture made ready for it.
//!
//! Half blocks work in any terminal. One that has kitty's, iTerm2's or sixel graphics gets real
//! pixels, and half blocks only while a dialog lies over them.

use crate::preview::Picture;
use image::imageops::FilterType;
use image::{DynamicImage, RgbImage};
use ratatui::layout::Size;
use ratatui_image::picker::ProtocolType;
use ratatui_image::protocol::Protocol;
use ratatui_image::protocol::iterm2::Iterm2;
use ratatui_image::protocol::kitty::Kitty;
use ratatui_image::protocol::sixel::Sixel;
use std::sync::atomic::{AtomicU32, Ordering};

/// Names the protocol, where the terminal's own answer is wrong or cannot be had.
const CHOICE_VARIABLE: &str = "INODIUM_PICTURES";
/// The pixels of a cell, where a protocol is chosen and the terminal does not tell them.
const USUAL_CELL: (u32, u32) = (10, 20);
/// Two half blocks, one above the other.
const BLOCK_CELL: (u32, u32) = (1, 2);
/// A terminal that claims larger cells gets pictures for cells of this many pixels a side.
const LARGEST_CELL_SIDE: u32 = 64;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Graphics {
    pub protocol: ProtocolType,
    /// The width and height of a cell in pixels, if the terminal tells them.
    pub cell: Option<(u32, u32)>,
    /// Whether half blocks may have any colour, and not only one of the usual 256.
    pub has_true_colour: bool,
}

/// A picture at one size in cells.
pub struct Drawing {
    pub size: Size,
    /// Two pixels for each cell.
    pub blocks: RgbImage,
    pub pixels: Option<Protocol>,
}

impl Default for Graphics {
    fn default() -> Self {
        Self {
            protocol: ProtocolType::Halfblocks,
            cell: None,
            has_true_colour: false,
        }
    }
}

impl Graphics {
    /// What the environment and the window's size say, and whether to ask the terminal for more.
    pub fn of_environment() -> (Self, bool) {
        let variable = |name| std::env::var(name).unwrap_or_default();
        let is_multiplexed = !variable("TMUX").is_empty()
            || ["tmux", "screen"]
                .iter()
                .any(|name| variable("TERM").starts_with(name));
        // These answer for kitty's or sixel graphics too, and show iTerm2's better.
        let has_iterm2 = variable("LC_TERMINAL") == "iTerm2"
            || !variable("KONSOLE_VERSION").is_empty()
            || ["iTerm.app", "WezTerm", "mintty"].contains(&variable("TERM_PROGRAM").as_str());
        let cell = cell_of_window();
        let known = match variable(CHOICE_VARIABLE).as_str() {
            "kitty" => Some(ProtocolType::Kitty),
            "sixel" => Some(ProtocolType::Sixel),
            "iterm2" => Some(ProtocolType::Iterm2),
            "blocks" => Some(ProtocolType::Halfblocks),
            _ if is_multiplexed || cell.is_none() => Some(ProtocolType::Halfblocks),
            _ => has_iterm2.then_some(ProtocolType::Iterm2),
        };
        let graphics = Self {
            protocol: known.unwrap_or(ProtocolType::Halfblocks),
            cell,
            has_true_colour: ["truecolor", "24bit"].contains(&variable("COLORTERM").as_str()),
        };
        (graphics, known.is_none())
    }

    fn pixels_per_cell(self) -> (u32, u32) {
        match self.protocol {
            ProtocolType::Halfblocks => BLOCK_CELL,
            _ => self.cell.unwrap_or(USUAL_CELL),
        }
    }

    /// How many pixels to decode for a picture in `room`. Half blocks are averaged from more.
    pub fn bounds(self, room: Size) -> (u32, u32) {
        let (width, height) = self.pixels_per_cell().max((2, 4));
        (
            width * u32::from(room.width),
            height * u32::from(room.height),
        )
    }

    /// The cells that a picture takes in `room`, with its shape kept. It is never enlarged.
    pub fn fit(self, picture: &Picture, room: Size) -> Size {
        let (cell_width, cell_height) = self.pixels_per_cell();
        let width = f64::from(picture.width) / f64::from(cell_width);
        let height = f64::from(picture.height) / f64::from(cell_height);
        let scale = (f64::from(room.width) / width).min(f64::from(room.height) / height);
        let cells = |len: f64| (len * scale.min(1.0)).round().max(1.0) as u16;
        Size::new(cells(width), cells(height))
    }

    pub fn draw(self, picture: &Picture, size: Size) -> Drawing {
        let whole = DynamicImage::from(picture.pixels.clone());
        let scaled = |(width, height): (u32, u32)| {
            let width = width * u32::from(size.width);
            whole.resize_exact(width, height * u32::from(size.height), FilterType::Triangle)
        };
        let pixels = || scaled(self.pixels_per_cell());
        let encoded = match self.protocol {
            ProtocolType::Halfblocks => None,
            ProtocolType::Sixel => Sixel::new(pixels(), size, false).map(Protocol::Sixel).ok(),
            ProtocolType::Iterm2 => Iterm2::new(pixels(), size, false)
                .map(Protocol::ITerm2)
                .ok(),
            ProtocolType::Kitty => {
                let kitty = Kitty::new(pixels(), size, next_kitty_id(), false, false, false);
                kitty.map(Protocol::Kitty).ok()
            }
        };
        Drawing {
            size,
            blocks: scaled(BLOCK_CELL).into_rgb8(),
            pixels: encoded,
        }
    }
}

/// The terminal keeps each picture under a number, which must not be 0.
fn next_kitty_id() -> u32 {
    static LAST: AtomicU32 = AtomicU32::new(0);
    LAST.fetch_add(1, Ordering::Relaxed) % 0xff_ffff + 1
}

/// A terminal that does not give its size in pixels has no graphics that could be placed.
pub fn cell_of_window() -> Option<(u32, u32)> {
    let window = crossterm::terminal::window_size().ok()?;
    let side = |pixels: u16, cells| {
        let side = pixels.checked_div(cells).filter(|&side| side > 0)?;
        Some(u32::from(side).min(LARGEST_CELL_SIDE))
    };
    side(window.width, window.columns).zip(side(window.height, window.rows))
}

/// Asks for kitty's graphics, then for the device's attributes, which name sixel, and last for its
/// status. Every terminal answers that, which ends the wait.
///
/// `U=1` stands for pictures that are placed by characters. kitty before 0.28 has graphics but not
/// those, and does not answer a question with that key.
pub const QUESTION: &str = "\x1b_Gi=31,s=1,v=1,a=q,t=d,f=24,U=1;AAAA\x1b\\\x1b[c\x1b[5n";

/// Reads the answers to [`QUESTION`]. It must run before anything else reads the terminal.
#[cfg(unix)]
pub fn read_answer() -> ProtocolType {
    use ratatui_image::picker::cap_parser::{Parser, Response};
    use rustix::event::{PollFd, PollFlags, Timespec, poll};
    use std::time::{Duration, Instant};

    let stdin = std::io::stdin();
    let end = Instant::now() + Duration::from_secs(2);
    // One byte at a time, so that no key that follows the answers is taken with them.
    let next_byte = || {
        let wait = Timespec::try_from(end.checked_duration_since(Instant::now())?).ok()?;
        let ready = poll(&mut [PollFd::new(&stdin, PollFlags::IN)], Some(&wait)).ok()?;
        let mut byte = [0];
        (ready > 0 && rustix::io::read(&stdin, &mut byte) == Ok(1)).then_some(byte[0])
    };
    let mut parser = Parser::new();
    let mut protocol = ProtocolType::Halfblocks;
    for answer in std::iter::from_fn(next_byte).flat_map(|byte| parser.push(byte.into())) {
        match answer {
            Response::Kitty => protocol = ProtocolType::Kitty,
            Response::Sixel if protocol != ProtocolType::Kitty => protocol = ProtocolType::Sixel,
            Response::Status => break,
            _ => {}
        }
    }
    protocol
}

#[cfg(not(unix))]
pub fn read_answer() -> ProtocolType {
    ProtocolType::Halfblocks
}
