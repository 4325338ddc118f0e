//! Draws a picture: in the terminal's own graphics, in half blocks, or without colour in shades.

use super::draw_lines;
use crate::tui::app::App;
use crate::tui::previews::ShownPicture;
use crate::tui::prose::wrap_notes;
use image::Rgb;
use ratatui::Frame;
use ratatui::layout::{Offset, Rect};
use ratatui::style::Color;

/// From the darkest, as they look on a dark background.
const SHADES: [&str; 5] = [" ", "░", "▒", "▓", "█"];
/// The levels of each of red, green and blue among the colours 16 to 231 of xterm.
const CUBE_LEVELS: [u8; 6] = [0, 95, 135, 175, 215, 255];
const FIRST_OF_CUBE: u8 = 16;
/// The colours from this one to 255 are greys, from level 8 in steps of 10.
const FIRST_GREY: u8 = 232;

/// Draws the picture and its caption in `room`, which has the size that it was made for.
pub fn draw(frame: &mut Frame, app: &App, room: Rect, picture: &ShownPicture) {
    let corner = Offset::new(room.x.into(), room.y.into());
    let placed = |area: Rect| area.offset(corner).intersection(room);
    let caption_area = placed(picture.caption_area);
    let caption = wrap_notes(&picture.caption, caption_area.width.into());
    draw_lines(frame, caption_area, caption);

    let area = placed(picture.area);
    // Text cannot be drawn over a terminal's graphics and taken away again.
    if let Some(pixels) = &picture.drawing.pixels
        && app.has_colour
        && !super::covers_panes(app)
    {
        frame.render_widget(ratatui_image::Image::new(pixels), area);
        return;
    }
    let has_true_colour = app.previews.graphics().has_true_colour;
    for position in area.positions() {
        let x = u32::from(position.x - area.x);
        let y = u32::from(position.y - area.y) * 2;
        let halves = [y, y + 1].map(|y| picture.drawing.blocks[(x, y)]);
        let cell = &mut frame.buffer_mut()[position];
        if app.has_colour {
            let [upper, lower] = halves.map(|half| colour_of(half, has_true_colour));
            cell.set_symbol("▀").set_fg(upper).set_bg(lower);
        } else {
            let light = (lightness(halves[0]) + lightness(halves[1])) / 2;
            cell.set_symbol(SHADES[light * SHADES.len() / 256]);
        }
    }
}

/// From 0 to 255, by the weights of ITU-R BT.601.
fn lightness(pixel: Rgb<u8>) -> usize {
    let [red, green, blue] = pixel.0.map(usize::from);
    (red * 299 + green * 587 + blue * 114) / 1000
}

fn colour_of(pixel: Rgb<u8>, has_true_colour: bool) -> Color {
    let [red, green, blue] = pixel.0;
    if has_true_colour {
        return Color::Rgb(red, green, blue);
    }
    let nearest_step = |value: u8| {
        let steps = 0..CUBE_LEVELS.len();
        let nearest = steps.min_by_key(|&step| CUBE_LEVELS[step].abs_diff(value));
        nearest.unwrap_or(0)
    };
    let distance_to = |other: [u8; 3]| -> u32 {
        let pairs = pixel.0.into_iter().zip(other);
        pairs.map(|(a, b)| u32::from(a.abs_diff(b)).pow(2)).sum()
    };
    let steps = pixel.0.map(nearest_step);
    let grey_step = (lightness(pixel).saturating_sub(3) / 10).min(23) as u8;
    if distance_to([8 + grey_step * 10; 3]) < distance_to(steps.map(|step| CUBE_LEVELS[step])) {
        return Color::Indexed(FIRST_GREY + grey_step);
    }
    Color::Indexed(FIRST_OF_CUBE + (steps[0] * 36 + steps[1] * 6 + steps[2]) as u8)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_colour_becomes_the_nearest_of_256() {
        for (pixel, index) in [([250, 5, 5], 196), ([90, 140, 250], 69), ([120; 3], 243)] {
            assert_eq!(colour_of(Rgb(pixel), false), Color::Indexed(index));
        }
    }
}
