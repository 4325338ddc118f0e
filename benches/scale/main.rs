//! Measures how time and memory grow: with more files, in the browser, and on each small format's
//! largest volume.
//!
//! `cargo bench --bench scale`, or with `-- files`, `-- browser`, `-- finder` or `-- formats` for
//! one part.

#[path = "../support/mod.rs"]
mod support;
#[path = "../../tests/terminal/mod.rs"]
mod terminal;

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};
use support::{
    Cost, INODIUM, fill_tree, is_wanted, make_ext4, measure, median, scratch, summary, text, tool,
    workload,
};
use terminal::{BACKSPACE, Terminal};

const ROUNDS: usize = 3;
/// Files are small here, so that ten times as many still fit in memory.
const FILE_SIZE: f64 = 300.0;

fn main() {
    let parts: [(&str, fn()); 4] = [
        ("files", more_files),
        ("browser", browser),
        ("finder", finder),
        ("formats", small_formats),
    ];
    for (_, part) in parts.iter().filter(|(name, _)| is_wanted(name)) {
        part();
    }
}

/// An ext4 volume with `count` files, 50 to a folder.
fn in_many_folders(count: usize) -> PathBuf {
    workload(&format!("{count}-files.img"), |image| {
        let size = format!("{}M", count / 200);
        make_ext4(image, &size, count * 11 / 10, |tree| {
            fill_tree(tree, count, 50, (FILE_SIZE, FILE_SIZE * 1.5 * count as f64))
        });
    })
}

/// mke2fs takes quadratic time over one large folder, so the kernel fills it. That needs root.
fn in_one_folder(count: usize) -> PathBuf {
    workload(&format!("{count}-in-a-folder.img"), |image| {
        make_ext4(image, "600M", 110_000, |_| {});
        let mounted = scratch();
        tool(&["mount", "-o", "loop", text(image), text(mounted.path())]);
        fill_tree(
            mounted.path(),
            count,
            count,
            (FILE_SIZE, FILE_SIZE * 1.5 * count as f64),
        );
        tool(&["umount", text(mounted.path())]);
    })
}

/// Runs inodium `rounds` times, and returns its time and memory as a cell of a table.
fn cost_of(words: &[&str], rounds: usize) -> String {
    let costs: Vec<Cost> = (0..rounds)
        .map(|_| measure(scratch().path(), &[&[INODIUM], words].concat()))
        .collect();
    format!(
        "{:.2} s, {:.0} MiB",
        summary(&costs).seconds,
        summary(&costs).peak_mib
    )
}

fn more_files() {
    println!("| ext4 with | `ls -R` | `check` | `extract` | `timeline` |\n|---|---|---|---|---|");
    let volumes = [
        ("100,000 files", in_many_folders(100_000)),
        ("1,000,000 files", in_many_folders(1_000_000)),
        ("10,000 in one folder", in_one_folder(10_000)),
        ("100,000 in one folder", in_one_folder(100_000)),
    ];
    for (name, image) in &volumes {
        let image = text(image);
        let jobs: [&[&str]; 4] = [
            &["ls", "-R", image],
            &["check", image],
            &["extract", image, "-o", "out"],
            &["timeline", image],
        ];
        println!(
            "| {name} | {} |",
            jobs.map(|words| cost_of(words, ROUNDS)).join(" | ")
        );
    }
}

fn browser() {
    let sample = workload("4-MiB.img", |image| {
        make_ext4(image, "4M", 1024, |tree| {
            fill_tree(tree, 200, 50, (FILE_SIZE, 100_000.0))
        })
    });
    let sparse = workload("1-TiB.img", |image| {
        let lazy = "lazy_itable_init=1,lazy_journal_init=1,nodiscard";
        std::fs::File::create(image)
            .and_then(|file| file.set_len(1 << 40))
            .unwrap();
        tool(&["mke2fs", "-q", "-t", "ext4", "-E", lazy, text(image)]);
    });
    let volumes = [
        ("4 MiB", sample),
        ("1,000,000 files", in_many_folders(1_000_000)),
        ("100,000 in one folder", in_one_folder(100_000)),
        ("1 TiB, sparse", sparse),
    ];
    println!(
        "\n| ext4 | First screen | A key during a search: median | Slowest of 200 |\n\
         |---|---|---|---|"
    );
    for (name, image) in &volumes {
        let first_screen = median((0..31).map(|_| open(image).1).collect());
        let (mut terminal, _) = open(image);
        // A search for what is not there keeps a scan running: the survey, carving, and then every
        // byte.
        terminal
            .press("sno such words\r")
            .sees("Search")
            .press("3")
            .sees("Inodes ━");
        let keys: Vec<_> = (0..200)
            .map(|nth| key_latency(&mut terminal, if nth % 20 < 10 { "j" } else { "k" }))
            .collect();
        let slowest = keys.iter().copied().fold(0.0, f64::max);
        println!(
            "| {name} | {first_screen:.1} ms | {:.1} ms | {slowest:.1} ms |",
            median(keys)
        );
    }
}

/// Types each query a key at a time, and takes it back with Backspace.
fn finder() {
    let (mut terminal, _) = open(&in_many_folders(1_000_000));
    let start = Instant::now();
    terminal.press("ffile").sees("/file-0");
    let first = start.elapsed().as_secs_f64();
    let is_settled = |screen: &str| !screen.contains("still looking");
    terminal.waits_until("all paths", is_settled);
    println!(
        "\nThe first files are listed after {:.0} ms, and all after {:.1} s.\n\n\
         | Typed | Keys | First results: median | Slowest | All results: median | Slowest |\n\
         |---|---|---|---|---|---|",
        first * 1000.0,
        start.elapsed().as_secs_f64()
    );
    terminal.press(&BACKSPACE.repeat(4)).sees("Find · ");
    let queries = ["file-0987654", "g19 f97 dat", "*7.dat", "size:>900"];
    for query in queries {
        let mut first = Vec::new();
        let mut all = Vec::new();
        for _ in 0..ROUNDS {
            let typing = (1..=query.len()).map(|len| (&query[len - 1..len], len));
            let erasing = (1..query.len()).rev().map(|len| (BACKSPACE, len));
            for (key, len) in typing.chain(erasing) {
                // The title names the query that the list answers. A half-typed term has none.
                let title = format!("Find {} · ", &query[..len]);
                let is_answered =
                    |screen: &str| screen.contains(&title) || screen.contains("After");
                let before = terminal.text();
                let start = Instant::now();
                terminal
                    .press(key)
                    .waits_until(&title, |it| it != before && is_answered(it));
                first.push(start.elapsed().as_secs_f64() * 1000.0);
                terminal.waits_until("all results", is_settled);
                all.push(start.elapsed().as_secs_f64() * 1000.0);
                terminal.waits_for_quiet(Duration::from_millis(20));
            }
            terminal.press(BACKSPACE).sees("Find · ");
        }
        let keys = first.len();
        let [first, all] = [first, all].map(|times| {
            let slowest = times.iter().copied().fold(0.0, f64::max);
            format!("{:.0} ms | {slowest:.0} ms", median(times))
        });
        println!("| `{query}` | {keys} | {first} | {all} |");
    }
}

/// The browser with its first screen drawn, and the milliseconds that this took.
fn open(image: &Path) -> (Terminal, f64) {
    let start = Instant::now();
    let mut terminal = Terminal::start(
        Path::new(INODIUM),
        image.parent().unwrap(),
        text(Path::new(image.file_name().unwrap())),
        (120, 40),
    );
    terminal.sees("quit");
    (terminal, start.elapsed().as_secs_f64() * 1000.0)
}

/// The milliseconds from a key until the status line shows another inode.
fn key_latency(terminal: &mut Terminal, key: &str) -> f64 {
    let status_of = |screen: &str| {
        screen
            .lines()
            .nth_back(1)
            .unwrap_or_default()
            .split('·')
            .next()
            .map(String::from)
    };
    let before = status_of(&terminal.text());
    let start = Instant::now();
    terminal
        .press(key)
        .waits_until("another inode", |screen| status_of(screen) != before);
    start.elapsed().as_secs_f64() * 1000.0
}

fn small_formats() {
    println!(
        "\n| Volume | Files | `mkfs --from` | `check` | `extract` | `repair`, header wiped |\n\
         |---|---|---|---|---|---|"
    );
    let volumes = [
        ("cfs", "80MiB", 20_000, 24e6, 512),
        ("cfs2", "1GiB", 150_000, 800e6, 512),
        ("cfsdrive", "1GiB", 50_000, 800e6, 512),
        ("sfs", "1GiB", 150_000, 700e6, 0),
        ("cobalt", "1GiB", 100_000, 600e6, 0),
        ("simplefs", "8MiB", 2000, 5e6, 0),
    ];
    for (format, size, files, bytes, header) in volumes {
        let folder = scratch();
        let tree = folder.path().join("tree");
        let image = folder.path().join("disk.img");
        // cfsdrive has no directories.
        let per_folder = if format == "cfsdrive" { files } else { 50 };
        fill_tree(
            &tree,
            files,
            per_folder,
            (bytes / files as f64 / 3.0, bytes),
        );
        let from = if format == "cfsdrive" {
            tree.join("group-000/folder-00000")
        } else {
            tree
        };
        let image = text(&image);
        let from = text(&from);
        let made = cost_of(
            &[
                "mkfs", image, "--format", format, "--size", size, "--from", from,
            ],
            1,
        );
        let checked = cost_of(&["check", image], ROUNDS);
        let extracted = cost_of(&["extract", image, "-o", "out"], 1);
        tool(&[
            "dd",
            "if=/dev/zero",
            &format!("of={image}"),
            "bs=1",
            "count=64",
            &format!("seek={header}"),
            "conv=notrunc",
        ]);
        let repaired = cost_of(&["repair", image, "-o", "copy.img"], 1);
        println!("| {format}, {size} | {files} | {made} | {checked} | {extracted} | {repaired} |");
    }
}
