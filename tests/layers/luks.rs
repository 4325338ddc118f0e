//! LUKS1 and LUKS2.

use crate::common::{Scratch, image_bytes};
use crate::forge::{MIB, edit_luks2, member, put};
use crate::support::{Stack, map_without};
use crate::terminal::{ENTER, Terminal};
use inodium::{Disk, ErrorKind, OpenOptions, Passphrase, Progress};
use std::path::Path;

const BACKUP_AT: usize = 16 << 10;

#[test]
fn a_key_file_unlocks_both_versions() {
    for name in ["luks1", "luks2", "nested"] {
        let stack = Stack::new(name);
        stack.gives("0.img --key-file key", "before", 16).exits(0);
        stack
            .extract("0.img")
            .exits(2)
            .says("--key-file unlocks it");
        stack
            .run("check 0.img")
            .exits(1)
            .says("encrypted with LUKS");
    }
}

#[test]
fn a_key_file_may_be_as_an_editor_saves_it() {
    let stack = Stack::new("luks2");
    for typed in ["open sesame\n", "\u{feff}open sesame\r\n"] {
        stack.write("key", typed);
        stack.gives("0.img --key-file key", "before", 16);
    }
}

#[test]
fn a_wrong_passphrase_is_an_error_that_does_not_show_it() {
    let stack = Stack::new("luks1");
    stack.write("wrong", "open barley");
    let run = stack
        .extract("0.img --key-file wrong")
        .exits(2)
        .says("opens no key slot of disk");
    assert!(!run.stderr.contains("barley"));
    stack.gives("0.img --key-file wrong --key-file key", "before", 16);
    stack
        .extract("0.img --key-file nowhere")
        .exits(2)
        .says("cannot read the key file");
}

#[test]
fn the_backup_header_stands_in_for_the_first() {
    let stack = Stack::new("luks2");
    stack.edit(0, |bytes| put(bytes, 4096, "damaged"));
    stack
        .gives("0.img --key-file key", "before", 16)
        .exits(1)
        .says("fails its checksum");
    stack.edit(0, |bytes| bytes[..BACKUP_AT].fill(0));
    stack
        .gives("0.img --key-file key", "before", 16)
        .exits(1)
        .says("read from the backup");
    stack.edit(0, |bytes| put(bytes, BACKUP_AT + 24, "a label"));
    stack.doubts("0.img --key-file key", "matches its checksum");
}

#[test]
fn a_bad_sector_loses_the_whole_sector_of_the_cipher() {
    let stack = Stack::new("luks2");
    stack.write(
        "map",
        map_without(MIB as usize + 4096 + 512, 2 * MIB as usize),
    );
    let read = |words| stack.run(&format!("cat 0.img --key-file key --at 1000 {words}"));
    let mut expected = read("").exits(0).bytes;
    expected[3096..3096 + 4096].fill(0);
    assert!(read("--map map").exits(1).says("4 KiB").bytes == expected);
}

#[test]
fn what_cannot_be_decrypted_is_refused_by_name() {
    let reencrypting = r#""config":{"requirements":{"mandatory":["online-reencrypt-v2"]},"#;
    let cases = [
        (r#""config":{"#, reencrypting, "reencryption is in progress"),
        (
            r#""aes-xts-plain64","sector"#,
            r#""serpent-xts-plain64","sector"#,
            "`serpent-xts",
        ),
        (
            r#""iv_tweak""#,
            r#""integrity":{},"iv_tweak""#,
            "dm-integrity",
        ),
        (r#""offset":"1048576""#, r#""offset":"0""#, "only a header"),
    ];
    for (old, new, words) in cases {
        let stack = Stack::new("luks2");
        stack.edit(0, |bytes| edit_luks2(bytes, old, new));
        stack.extract("0.img --key-file key").exits(2).says(words);
    }
}

#[test]
fn the_library_unlocks_at_once_or_later() {
    let progress = Progress::default();
    let open = |options| Disk::from_reader(member("nested", 0).unwrap(), options, &progress);
    let none = OpenOptions::default();
    let locked = open(&none).unwrap();
    assert_eq!(locked.devices().iter().filter(|it| it.is_locked).count(), 1);
    let refusal = locked.unlock(Passphrase::new("wrong"), &progress).err();
    assert_eq!(refusal.unwrap().kind(), ErrorKind::Invalid);

    let mut options = OpenOptions::default();
    options.passphrases.push(Passphrase::new("open sesame"));
    assert!(!format!("{options:?}").contains("sesame"));
    let later = locked.unlock(Passphrase::new("open sesame"), &progress);
    for disk in [later.unwrap(), open(&options).unwrap()] {
        let selectors: Vec<_> = disk.volumes().map(|it| it.selector.as_str()).collect();
        assert_eq!(selectors, ["vg0/data"]);
    }
}

/// Types a passphrase at the prompt with this number, once the echo is off.
#[cfg(unix)]
fn answer(terminal: &mut Terminal, prompt: usize, typed: &str) {
    terminal.waits_until("a prompt", |text| {
        text.matches("Passphrase for").count() == prompt
    });
    terminal.waits_until_echo_is_off().press(typed).press(ENTER);
}

#[test]
#[cfg(unix)]
fn a_terminal_is_asked_and_does_not_show_the_answer() {
    let stack = Stack::new("luks2");
    let program = Path::new(env!("CARGO_BIN_EXE_inodium"));
    let mut terminal = Terminal::start(program, &stack.path(""), "ls 0.img", (120, 24));
    answer(&mut terminal, 1, "open barley");
    answer(&mut terminal, 2, "open sesame");
    let screen = terminal.sees("before.txt").text();
    assert!(screen.contains("opens no key slot"), "{screen}");
    assert!(
        !screen.contains("barley") && !screen.contains("sesame"),
        "{screen}"
    );
    assert_eq!(terminal.ends(), 0);
}

#[test]
#[ignore = "needs cryptsetup"]
fn reads_every_cipher_that_cryptsetup_writes() {
    let pbkdf2 = "--pbkdf pbkdf2 --pbkdf-force-iterations 1000";
    let argon2 = "--pbkdf-memory 256 --pbkdf-force-iterations 4";
    let cases = [
        format!("-c aes-xts-plain64 -s 512 -h sha512 {pbkdf2}"),
        format!("-c aes-cbc-plain -s 192 -h sha1 {pbkdf2}"),
        format!("-c aes-cbc-essiv:sha256 -s 256 --sector-size 1024 -h sha384 {pbkdf2}"),
        format!("-c aes-xts-plain -s 256 --sector-size 1024 --pbkdf argon2i {argon2}"),
        format!("-c aes-xts-plain64 --pbkdf argon2id --pbkdf-parallel 2 {argon2}"),
    ];
    for words in cases {
        let mut volume = image_bytes("ext2");
        volume.resize(
            volume.len().next_multiple_of(MIB as usize) + 16 * MIB as usize,
            0,
        );
        let scratch = Scratch::with_bytes(&volume);
        scratch.write("key", "open sesame");
        let cryptsetup = |line: &str| {
            let line = format!("{line} -q --disable-locks --key-file key disk.img");
            scratch.tool("cryptsetup", &line.split(' ').collect::<Vec<_>>())
        };
        cryptsetup(&format!(
            "reencrypt --encrypt --force-offline-reencrypt --reduce-device-size 8M {words}"
        ));
        cryptsetup("luksDump --dump-volume-key --volume-key-file volume-key");
        for key in ["key", "volume-key"] {
            scratch
                .run(&format!("extract disk.img --key-file {key} -o {key}.out"))
                .exits(0);
            scratch.assert_holds(&format!("{key}.out"), "ext2");
        }
    }
}

#[test]
#[ignore = "needs qemu-img"]
fn reads_luks1_as_qemu_writes_it() {
    let scratch = Scratch::with_image("ext2");
    scratch.write("key", "open sesame");
    let line = "convert --object secret,id=key,file=key -O luks \
                -o key-secret=key,iter-time=10,hash-alg=sha256 disk.img luks.img";
    scratch.tool("qemu-img", &line.split(' ').collect::<Vec<_>>());
    scratch
        .run("extract luks.img --key-file key -o out")
        .exits(0);
    scratch.assert_holds("out", "ext2");
}
