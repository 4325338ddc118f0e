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
        .sees("at 0x309a00")
        .sees("Last used")
        .sees("No sign of being overwritten")
        .sees("Holds large, small");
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
fn a_signal_names_the_changes_that_it_drops() {
    let scratch = with_sample("cfs-damaged");
    let original = scratch.read("drive.bin");
    let mut terminal = browse(&scratch, "drive.bin --write", (200, 24));
    terminal.sees("4 problems").press("F").sees("1 staged");
    let id = rustix::process::Pid::from_raw(terminal.process_id().cast_signed()).unwrap();
    rustix::process::kill_process(id, rustix::process::Signal::TERM).unwrap();
    assert_eq!(terminal.ends(), 2);
    terminal
        .sees("ended by SIGTERM, and dropped 1 staged change without writing to drive.bin")
        .sees("  repair");
    assert_eq!(scratch.read("drive.bin"), original);
}

#[test]
fn ctrl_z_gives_the_shell_its_terminal_until_fg() {
    let scratch = with_sample("cfs");
    let mut terminal = Terminal::start(Path::new("/bin/sh"), &scratch.path(""), "-i", SIZES[0]);
    let program = env!("CARGO_BIN_EXE_inodium");
    terminal
        .press(&format!("'{program}' drive.bin\r"))
        .sees("init.lua");
    terminal
        .press("g/etc")
        .sees("Go to")
        .press("\x1a")
        .sees("Stopped");
    assert!(!terminal.screen().alternate_screen() && !terminal.screen().hide_cursor());
    terminal
        .press("echo $((6 * 7))nd; fg; echo ended with $?\r")
        .receives("42nd");
    terminal.sees("Go to").press(ENTER).sees("┏ /etc");
    terminal.press("q").sees("ended with 0");
}

#[test]
fn finds_deleted_photos_and_extracts_them_all() {
    let scratch = with_sample("card");
    let mut terminal = browse(&scratch, "drive.bin", SIZES[0]);
    terminal
        .press("ftype:image is:deleted\x01")
        .sees("Marked 5 files");
    terminal.press("x").sees("Extract 5 marked files");
    terminal.press("out\r").sees("Wrote to out");
    scratch.run("extract drive.bin --deleted -o all");
    scratch.run("extract drive.bin -o live");
    let live = scratch.files_under("live");
    let mut expected = scratch.files_under("all");
    expected.retain(|path, _| !live.contains_key(path));
    assert_eq!(expected.len(), 5);
    assert_eq!(scratch.files_under("out"), expected);
}

#[test]
fn the_marked_files_go_into_a_hash_list_and_a_report() {
    let scratch = with_sample("card");
    let mut terminal = browse(&scratch, "drive.bin", SIZES[0]);
    terminal.press("fre:0[128].jpg\x01").sees("Marked 3 files");
    terminal.press("H").sees("Hand over 3 marked files");
    terminal.press("m").sees("drive-files.md5").press(ENTER);
    terminal.sees("2 files hashed; no true hash for 1 file");
    let expected = scratch.run("hash drive.bin --algorithm md5 --deleted --regex 0[128].jpg");
    assert_eq!(scratch.read("drive-files.md5"), expected.stdout.as_bytes());
    assert_eq!(expected.stdout.lines().count(), 3);

    terminal.press("Hr").sees("drive-report.html").press(ENTER);
    terminal.sees("Wrote drive-report.html");
    let page = String::from_utf8(scratch.read("drive-report.html")).unwrap();
    assert_eq!(page.matches("data:image/").count(), 3);
    assert!(page.contains("Lake-08.jpg") && !page.contains("Lake-09.jpg"));
    assert!(page.contains(&expected.stdout[..32]) && !page.contains("staged change"));

    terminal.press("r").sees("Staged: undelete");
    terminal
        .press("Hfchanged.html\r")
        .sees("Wrote changed.html");
    let page = String::from_utf8(scratch.read("changed.html")).unwrap();
    assert!(page.contains("read with 1 staged change"));
}

#[test]
fn a_picture_comes_in_the_graphics_that_the_terminal_has() {
    let scratch = with_sample("card");
    let program = Path::new(env!("CARGO_BIN_EXE_inodium"));
    // The terminal's variables, its answer when it is asked, and the start of the picture.
    for (variables, answer, picture) in [
        ("", "\x1b_Gi=31;OK\x1b\\\x1b[?62;4c\x1b[0n", "\u{10eeee}"),
        ("", "\x1b[?62;4;22c\x1b[0n", "\x1bP"),
        ("", "\x1b[?62;22c\x1b[0n", "▀"),
        ("TERM_PROGRAM=iTerm.app", "", "\x1b]1337;File=inline=1"),
        ("TERM_PROGRAM=iTerm.app TMUX=yes", "", "▀"),
    ] {
        let line = format!("drive.bin {variables}");
        let folder = scratch.path("");
        let mut terminal = Terminal::start_with_pixels(program, &folder, &line, SIZES[0], (3, 6));
        terminal
            .sees("problem")
            .press(answer)
            .press("g/MISC/settings.dat\r");
        terminal.receives(picture).sees("Pinhole P1");
        assert_eq!(terminal.press("q").ends(), 0);
    }
}

#[test]
fn times_are_shown_and_typed_in_the_chosen_zone() {
    let scratch = with_sample("card");
    browse(
        &scratch,
        "drive.bin --volume-timezone UTC --timezone +09:00",
        SIZES[0],
    )
    .sees("drive.bin · +09:00")
    .press("flake-01 time:modified after:2024-05-18T19:00")
    .sees("2024-05-18 19:19")
    .press(" before:2024-05-18T19:10")
    .sees("No file fits");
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
