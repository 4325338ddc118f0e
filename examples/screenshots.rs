//! Makes the pictures in `screenshots/` from the real screens. It needs `rsvg-convert` and the
//! DejaVu fonts.
//!
//! `cargo build --release && cargo run --example screenshots`

#[path = "../tests/terminal/mod.rs"]
mod terminal;

use std::fmt::Write;
use std::path::Path;
use std::time::Duration;
use terminal::Terminal;
use vt100::{Cell, Color};

// In pixels.
const CELL_WIDTH: f64 = 9.0;
const CELL_HEIGHT: f64 = 18.0;
const MARGIN: f64 = 10.0;

// Sizes of the terminal, in columns and rows.
const USUAL: (u16, u16) = (113, 28);
const SMALL: (u16, u16) = (80, 24);
const LARGE: (u16, u16) = (200, 60);

struct Theme {
    background: &'static str,
    text: &'static str,
    palette: [&'static str; 8],
}

const DARK: Theme = Theme {
    background: "#1b1d23",
    text: "#d7dae0",
    palette: [
        "#1b1d23", "#f0717a", "#98c379", "#e5c07b", "#61afef", "#c678dd", "#56b6c2", "#d7dae0",
    ],
};
const LIGHT: Theme = Theme {
    background: "#fafafa",
    text: "#2a2c33",
    palette: [
        "#2a2c33", "#ca1243", "#3f8a3e", "#a06c00", "#2f5af3", "#a626a4", "#0184a8", "#fafafa",
    ],
};

fn main() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let folder = tempfile::tempdir().unwrap();
    for sample in root.join("samples").read_dir().unwrap().map(Result::unwrap) {
        std::fs::copy(sample.path(), folder.path().join(sample.file_name())).unwrap();
    }
    std::fs::write(folder.path().join("disk.img"), disk_with_lost_volumes(root)).unwrap();
    // The picture's name, the command line, the keys to press, the size and the theme.
    let shots = [
        (
            "photo",
            "card.img.gz",
            "5|ion|  h|xrecovered\r",
            (126, 26),
            &DARK,
        ),
        (
            "picture",
            "card.img.gz",
            "g/DCIM/100PHOTO/Lake-07.jpg\r",
            USUAL,
            &DARK,
        ),
        (
            "find",
            "card.img.gz",
            "flake is:deleted|\x1b[B\x1b[B",
            USUAL,
            &DARK,
        ),
        ("scan", "disk.img", "S", SMALL, &DARK),
        ("files", "cfs-damaged.img.gz", "G", USUAL, &DARK),
        (
            "fields",
            "cfs2.img.gz",
            "g/home/operator/notes.txt\r\tjjjjjjjj",
            USUAL,
            &DARK,
        ),
        (
            "deleted",
            "cfs2.img.gz",
            "g/home/operator/door-code.txt\r",
            USUAL,
            &DARK,
        ),
        ("volume", "cobalt.img.gz", "2", USUAL, &DARK),
        ("inodes", "cfs2.img.gz", "3jjjjjjj\t\tllllll", USUAL, &DARK),
        ("map", "cfs-damaged.img.gz", "4n", USUAL, &DARK),
        ("recover", "sfs-damaged.img.gz", "5|jj", USUAL, &DARK),
        ("findings", "cfs-damaged.img.gz", "6j", USUAL, &DARK),
        ("edit", "cfs-damaged.img.gz", "6je59", SMALL, &DARK),
        ("changes", "cfs-damaged.img.gz", "6F|7jjjjjj", USUAL, &DARK),
        ("search", "ext4.img.gz", "squartz\r", USUAL, &DARK),
        (
            "diff",
            "cfs-damaged.img.gz --diff cfs.img.gz",
            "jj",
            USUAL,
            &DARK,
        ),
        ("help", "cfs.img.gz", "?", (132, 36), &DARK),
        ("light", "ext4.img.gz", "g/etc/motd\r\tjj", SMALL, &LIGHT),
        (
            "no-colour",
            "cfs-damaged.img.gz NO_COLOR=1",
            "4n",
            SMALL,
            &DARK,
        ),
        (
            "large",
            "ext4-damaged.img.gz",
            "g/home/operator/notes.txt\r\tjj",
            LARGE,
            &DARK,
        ),
    ];
    for (name, line, keys, size, theme) in shots {
        let mut terminal = Terminal::start(
            &root.join("target/release/inodium"),
            folder.path(),
            &format!("{line} COLORTERM=truecolor"),
            size,
        );
        terminal.sees("problem");
        // `|` waits for the work that the keys before it have started.
        for keys in ["", keys].into_iter().flat_map(|keys| keys.split('|')) {
            terminal
                .press(keys)
                .waits_for_quiet(Duration::from_millis(500));
        }
        let drawing = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&drawing, svg(terminal.screen(), size, theme)).unwrap();
        let mut converter = std::process::Command::new("rsvg-convert");
        let status = converter
            .arg(drawing.path())
            .arg("-o")
            .arg(root.join(format!("screenshots/{name}.png")))
            .status();
        assert!(
            status
                .expect("rsvg-convert is needed; Debian has it in librsvg2-bin")
                .success()
        );
    }
}

/// One sample at the start of a disk, and two more that nothing leads to.
fn disk_with_lost_volumes(root: &Path) -> Vec<u8> {
    let mut disk = Vec::new();
    for (name, sector) in [("simplefs", 0), ("ext4", 6221), ("card", 20_543)] {
        disk.resize(sector * 512, 0);
        let packed = std::fs::File::open(root.join(format!("samples/{name}.img.gz"))).unwrap();
        std::io::copy(&mut flate2::read::GzDecoder::new(packed), &mut disk).unwrap();
    }
    disk
}

fn svg(screen: &vt100::Screen, (columns, rows): (u16, u16), theme: &Theme) -> String {
    let width = f64::from(columns) * CELL_WIDTH + 2.0 * MARGIN;
    let height = f64::from(rows) * CELL_HEIGHT + 2.0 * MARGIN;
    let mut svg = format!(
        "<svg xmlns='http://www.w3.org/2000/svg' width='{width}' height='{height}' \
         font-family='DejaVu Sans Mono' font-size='15'>\
         <rect width='100%' height='100%' rx='6' fill='{}'/>",
        theme.background
    );
    for row in 0..rows {
        for column in 0..columns {
            let place = (
                MARGIN + f64::from(column) * CELL_WIDTH,
                MARGIN + f64::from(row) * CELL_HEIGHT,
            );
            draw_cell(&mut svg, screen.cell(row, column).unwrap(), place, theme).unwrap();
        }
    }
    svg + "</svg>"
}

fn draw_cell(svg: &mut String, cell: &Cell, (x, y): (f64, f64), theme: &Theme) -> std::fmt::Result {
    // A half block of a picture is drawn as its two pixels, which a font would leave gaps between.
    if let (Color::Rgb(..), Color::Rgb(..)) = (cell.fgcolor(), cell.bgcolor()) {
        let height = CELL_HEIGHT / 2.0;
        for (colour, y) in [(cell.fgcolor(), y), (cell.bgcolor(), y + height)] {
            if let Color::Rgb(red, green, blue) = colour {
                write!(
                    svg,
                    "<rect x='{x}' y='{y}' width='{CELL_WIDTH}' height='{height}' \
                     fill='rgb({red},{green},{blue})'/>"
                )?;
            }
        }
        return Ok(());
    }
    let mut colour = match cell.fgcolor() {
        Color::Idx(index) => theme.palette[usize::from(index % 8)],
        _ => theme.text,
    };
    let mut opacity = if cell.dim() { 0.55 } else { 1.0 };
    if cell.inverse() {
        write!(
            svg,
            "<rect x='{x}' y='{y}' width='{}' height='{}' fill='{colour}' opacity='{opacity}'/>",
            CELL_WIDTH, CELL_HEIGHT
        )?;
        colour = theme.background;
        opacity = 1.0;
    }
    let text = cell.contents().replace('&', "&amp;").replace('<', "&lt;");
    let weight = if cell.bold() { "bold" } else { "normal" };
    let line = if cell.underline() {
        "underline"
    } else {
        "none"
    };
    write!(
        svg,
        "<text x='{x}' y='{}' fill='{colour}' opacity='{opacity}' \
         font-weight='{weight}' text-decoration='{line}'>{text}</text>",
        y + 14.0
    )
}
