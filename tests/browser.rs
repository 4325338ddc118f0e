//! The real binary in a pseudo-terminal, doing what people come to it for.
#![cfg(unix)]

mod common;
mod disks;
mod terminal;

use common::{Scratch, in_repository};
use std::path::Path;
use terminal::{BACKSPACE, ENTER, Terminal};

const SIZES: [(u16, u16); 2] = [(80, 24), (200, 60)];

fn with_sample(name: &str) -> Scratch {
    let scratch = Scratch::new();
    scratch.write(
        "drive.bin",
        std::fs::read(in_repository(&format!("samples/{name}.img.gz"))).unwrap(),
    );
    scratch
}

fn browse(scratch: &Scratch, line: &str, size: (u16, u16)) -> Terminal {
    let mut terminal = Terminal::start(
        Path::new(env!("CARGO_BIN_EXE_inodium")),
        &scratch.path(""),
        line,
        size,
    );
    terminal.sees("problem");
    terminal
}

#[test]
fn browses_to_a_file_follows_a_pointer_and_extracts_it() {
    let scratch = Scratch::with_image("cfs-driver");
    let mut terminal = browse(&scratch, "disk.img", SIZES[0]);
    terminal
        .press("/etc\r")
        .press(ENTER)
        .sees("motd")
        .press("G\t")
        .sees("inode 17")
        .press("jjjjjjjj")
        .sees("› datablock");
    terminal
        .press(ENTER)
        .sees("/etc/motd › pointer block 46")
        .press(ENTER)
        .sees("block 47 › byte 0");
    terminal
        .press(BACKSPACE)
        .sees("› pointer[0]")
        .press("x")
        .sees("Extract motd into")
        .press("out\r")
        .sees("all complete");
    assert_eq!(terminal.press("q").ends(), 0);
    let motd = common::expected("cfs-driver")
        .into_iter()
        .find(|entry| entry.path == "/etc/motd")
        .unwrap();
    assert_eq!(
        scratch.files_under("out"),
        [("/motd".to_owned(), motd.content)].into()
    );
    assert!(!terminal.screen().alternate_screen());
}

#[test]
fn each_volume_of_a_disk_is_offered_a_folder_of_its_own() {
    let scratch = Scratch::with_bytes(&disks::fixture("gpt-512.img"));
    scratch.damage(1 << 20, &disks::volume());
    scratch.damage(6 << 20, &disks::volume());
    let program = Path::new(env!("CARGO_BIN_EXE_inodium"));
    let mut terminal = Terminal::start(program, &scratch.path(""), "disk.img", SIZES[0]);
    terminal
        .sees("Choose a volume")
        .sees("disk.img › gpt")
        .sees("gap2");

    terminal.press(ENTER).sees("large");
    terminal.press("X").sees("disk-p1-files");
    terminal.press(ENTER).sees("Wrote to disk-p1-files");

    terminal.press("p").sees("Choose a volume");
    terminal.press("jj").press(ENTER).sees("· p2 ·");
    terminal.press("X").sees("disk-p2-files");
    terminal.press(ENTER).sees("Wrote to disk-p2-files");
    assert_eq!(scratch.read("disk-p1-files/small"), b"small\n");
    assert_eq!(scratch.read("disk-p2-files/small"), b"small\n");
}

#[test]
fn scans_for_a_lost_volume_and_extracts_it() {
    let mut bytes = common::image_bytes("simplefs");
    bytes.resize((3 << 20) + 77 * 512, 0);
    bytes.extend(disks::volume());
    let scratch = Scratch::with_bytes(&bytes);
    let mut terminal = browse(&scratch, "disk.img", SIZES[0]);
    terminal.press("p").sees("scan for lost volumes");
    terminal
        .press("s")
        .sees("found 1 lost volume")
        .sees("large, small");
    terminal.press(ENTER).sees("ext@0x309a00");
    terminal
        .press("X")
        .sees("Extract")
        .press(ENTER)
        .sees("Wrote to");
    assert_eq!(scratch.read("disk-ext@0x309a00-files/small"), b"small\n");
}

#[test]
fn finds_out_what_an_unknown_drive_is() {
    let scratch = with_sample("simplefs");
    for size in SIZES {
        browse(&scratch, "drive.bin", size)
            .sees("init.lua")
            .press("2")
            .sees("SimpleFS")
            .sees("north-wing")
            .sees("gzip");
    }
    scratch
        .run("info drive.bin")
        .exits(0)
        .says("simplefs")
        .says("gzip");
    scratch
        .run("ls -R drive.bin")
        .says("/home/operator/notes.txt");
}

#[test]
fn gets_files_out_of_a_drive_that_will_not_mount() {
    for size in SIZES {
        let scratch = with_sample("sfs-damaged");
        browse(&scratch, "drive.bin", size)
            .press("X")
            .sees("every file")
            .press("out\r")
            .sees("partial: /var/log/reactor.log");
        assert!(
            scratch
                .read("out/var/spool/drill.txt")
                .starts_with(b"Shutdown drill")
        );
        scratch
            .run("extract drive.bin -o again")
            .exits(1)
            .says("partial    /var/log/reactor.log");
        assert_eq!(scratch.files_under("again"), scratch.files_under("out"));
    }
}

#[test]
fn finds_a_deleted_file_by_a_word_and_saves_it() {
    for (sample, size) in [
        ("cfs", SIZES[0]),
        ("ext4", SIZES[1]),
        ("simplefs", SIZES[0]),
    ] {
        let scratch = with_sample(sample);
        browse(&scratch, "drive.bin", size)
            .press("ssmoky\r")
            .sees("1 hit")
            .press("x")
            .sees("Extract door-code.txt")
            .press("out\r")
            .sees("Wrote to out");
        assert_eq!(
            scratch.read("out/door-code.txt"),
            b"The door code is: smoky quartz 4471\n"
        );
    }
    let scratch = with_sample("cfs2");
    scratch
        .run("search drive.bin smoky")
        .exits(0)
        .says("/home/operator/door-code.txt");
    scratch
        .run("cat drive.bin /home/operator/door-code.txt")
        .exits(0)
        .says("smoky quartz 4471")
        .says("is deleted");
}

#[test]
fn corrects_a_size_saves_reopens_and_undoes() {
    for size in SIZES {
        let scratch = with_sample("cfs-damaged");
        let original = scratch.read("drive.bin");
        let mut terminal = browse(&scratch, "drive.bin --write", size);
        terminal
            .sees("WRITE")
            .sees("4 problems")
            .press("6je")
            .sees("size of inode")
            .press("59\r")
            .sees("3 problems");
        assert_eq!(
            scratch.read("drive.bin"),
            original,
            "staging writes nothing"
        );
        terminal
            .press("w")
            .sees("Write 1 staged change")
            .press("y")
            .sees("Saved.");
        assert_eq!(terminal.press("q").ends(), 0);
        assert_eq!(
            scratch.run("stat drive.bin /etc/motd --json").rows()[0]["size"],
            59
        );

        let mut terminal = browse(&scratch, "drive.bin --write", size);
        terminal
            .sees("3 problems")
            .press("g/etc/motd\r")
            .sees("59 B")
            .press("u")
            .sees("Take back the last save")
            .press("y")
            .sees("4 problems");
        assert_eq!(terminal.press("q").ends(), 0);
        assert_eq!(scratch.read("drive.bin"), original);
    }
    let scratch = with_sample("cfs-damaged");
    scratch
        .run("check drive.bin")
        .says("its data ends after 59 bytes");
    scratch
        .run("set drive.bin /etc/motd size=59 --write")
        .exits(0)
        .says("size-mismatch");
    assert!(
        !scratch
            .run("check drive.bin --json")
            .codes()
            .contains(&"size-mismatch".into())
    );
    scratch.run("undo drive.bin").exits(0);
    assert!(
        scratch
            .run("check drive.bin --json")
            .codes()
            .contains(&"size-mismatch".into())
    );
}

#[test]
fn a_read_only_what_if_is_saved_as_a_copy() {
    let scratch = with_sample("cfs2-damaged");
    let original = scratch.read("drive.bin");
    let mut terminal = browse(&scratch, "drive.bin", SIZES[0]);
    terminal
        .sees("READ-ONLY")
        .press("F")
        .sees("no problems")
        .press("w")
        .sees("changed copy")
        .press("mended.bin\r")
        .sees("Saved a copy");
    assert_eq!(terminal.press("q").ends(), 0);
    assert_eq!(scratch.read("drive.bin"), original);
    scratch.run("check mended.bin").exits(0);
}

#[test]
fn shows_what_the_last_write_did() {
    let scratch = with_sample("cfs2");
    scratch.write("new.lua", "print('hello')\n");
    scratch
        .run("put drive.bin new.lua /bin -o after.bin")
        .exits(0);
    for size in SIZES {
        browse(&scratch, "after.bin --diff drive.bin", size)
            .sees("added")
            .sees("/bin/new.lua")
            .sees("used_inodes");
    }
    scratch
        .run("diff drive.bin after.bin")
        .exits(1)
        .says("/bin/new.lua")
        .says("used_inodes");
}

#[test]
fn undeletes_all_the_marked_files_at_once() {
    let scratch = Scratch::new();
    for name in ["a", "b", "c"] {
        scratch.write(&format!("tree/{name}"), format!("text of {name}"));
    }
    scratch
        .run("mkfs disk.img --format cfs2 --size 1MiB --from tree")
        .exits(0);
    for name in ["a", "b", "c"] {
        scratch
            .run(&format!("rm disk.img /{name} --write"))
            .exits(0);
    }
    let mut terminal = browse(&scratch, "disk.img --write", SIZES[0]);
    terminal
        .press("5")
        .sees("3 deleted")
        .press("  ")
        .sees("2 marked");
    terminal.press("r").sees("Staged: undelete 2 marked files");
    terminal
        .press("w")
        .sees("Write 1 staged change")
        .press("y")
        .sees("Saved.");
    assert_eq!(terminal.press("q").ends(), 0);
    assert_eq!(scratch.run("ls disk.img").stdout, "a\nb\n");
    assert_eq!(scratch.run("cat disk.img /b").exits(0).stdout, "text of b");
}

#[test]
fn the_map_first_opens_where_the_cursor_is() {
    let scratch = Scratch::new();
    scratch.write("tree/file", "contents");
    scratch
        .run("mkfs disk.img --format cfs2 --size 32MiB --from tree")
        .exits(0);
    let mut terminal = browse(&scratch, "disk.img", SIZES[0]);
    terminal.press("g0x1000000\r").sees(" 0x1000000 ·");
    terminal
        .press("4")
        .sees("a cell is 128 blocks, 128 KiB")
        .waits_for_quiet(std::time::Duration::from_millis(200));
    let screen = terminal.text();
    let cursor = screen
        .lines()
        .find_map(|line| line.strip_prefix(" 0x")?.split(' ').next())
        .unwrap();
    let cursor = u64::from_str_radix(cursor, 16).unwrap();
    assert!(
        (0x100_0000 - (128 << 10)..=0x100_0000).contains(&cursor),
        "{screen}"
    );
}

#[test]
fn a_signal_gives_the_terminal_back() {
    let scratch = with_sample("cfs");
    let mut terminal = browse(&scratch, "drive.bin NO_COLOR=1", SIZES[0]);
    assert!(terminal.screen().alternate_screen() && terminal.screen().hide_cursor());
    let id = rustix::process::Pid::from_raw(terminal.process_id().cast_signed()).unwrap();
    rustix::process::kill_process(id, rustix::process::Signal::TERM).unwrap();
    terminal.ends();
    assert!(!terminal.screen().alternate_screen() && !terminal.screen().hide_cursor());
    assert_eq!(
        terminal.screen().mouse_protocol_mode(),
        vt100::MouseProtocolMode::None
    );
}

#[test]
fn says_plainly_why_it_cannot_start() {
    let scratch = with_sample("cfs");
    scratch.write("empty.img", "");
    scratch
        .run("drive.bin")
        .exits(2)
        .says("needs a terminal")
        .says("inodium info drive.bin");
    scratch.run("empty.img").exits(2).says("empty.img is empty");
    scratch.run(".").exits(2).says("is a folder");
    scratch
        .run("absent.img")
        .exits(2)
        .says("cannot open absent.img");
    scratch.run("extrct drive.bin").exits(2).says("extract");
}
