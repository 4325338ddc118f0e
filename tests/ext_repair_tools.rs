//! Damages volumes that mke2fs made, repairs them, and lets e2fsck and Linux judge the result.
//!
//! `REPAIR_SEEDS=100..400` runs other cases than the usual ones.
#![cfg(target_os = "linux")]

mod common;

use common::Scratch;
use std::collections::BTreeMap;
use std::os::unix::fs::FileExt;

const OPTIONS: [&str; 9] = [
    "-t ext4 -b 1024 -g 2048",
    "-t ext2 -b 1024 -g 2048 -I 128",
    "-t ext4 -b 1024 -g 1024 -O inline_data,meta_bg,^resize_inode,orphan_file",
    "-t ext3 -b 1024 -g 2048",
    "-t ext4 -b 1024 -C 4096 -g 512 -O bigalloc",
    "-t ext4 -b 4096 -g 512 -O ^has_journal,^flex_bg,mmp",
    "-t ext4 -b 1024 -g 2048 -O ^metadata_csum,^64bit,uninit_bg,sparse_super2",
    "-t ext2 -b 2048 -g 1024 -O ^filetype,^sparse_super,^resize_inode",
    "-t ext4 -b 1024 -g 2048 -O quota,project,large_dir,metadata_csum_seed",
];
/// What the disk held before the volume was made.
const OLD_BYTE: u8 = 0xa5;
/// The unit in which places to damage are chosen.
const CHUNK: usize = 1024;

fn text(len: usize) -> Vec<u8> {
    let lines = (0..).flat_map(|line| format!("{len} {line}\n").into_bytes());
    lines.take(len).collect()
}

fn with_source() -> Scratch {
    let scratch = Scratch::new();
    for len in [0, 3, 100, 5000, 300_000] {
        scratch.write(&format!("source/docs/deep/{len}"), text(len));
    }
    for index in 0..30 {
        let name = format!("source/many/{index}-{}", "n".repeat(4 * index));
        scratch.write(&name, text(50 * index));
    }
    scratch.write("source/small/one", text(7));
    let sparse = std::fs::File::create(scratch.path("source/scattered")).unwrap();
    for piece in 0..12 {
        sparse.write_all_at(&text(99), piece << 15).unwrap();
    }
    let link = |target: &str, name| std::os::unix::fs::symlink(target, scratch.path(name));
    link("docs/deep/3", "source/short-link").unwrap();
    link(&"long/".repeat(40), "source/long-link").unwrap();
    let paths = ["source/docs/deep/3", "source/also"].map(|path| scratch.path(path));
    std::fs::hard_link(&paths[0], &paths[1]).unwrap();
    scratch
}

/// Makes `disk.img`, and returns its bytes. The same options give the same layout.
fn make(scratch: &Scratch, options: &str) -> Vec<u8> {
    const UUID: &str = "0b5e2f0c-7a41-4d0e-9c55-3f1f6a2d9b77";
    scratch.write("disk.img", vec![OLD_BYTE; 6 << 20]);
    let resize = if options.contains("^resize") {
        ""
    } else {
        ",resize=64M"
    };
    let extended = format!("-E lazy_itable_init=1,nodiscard,hash_seed={UUID}{resize}");
    let line = format!("-qF -N 192 -U {UUID} {options} {extended} -d source disk.img");
    scratch.tool("mke2fs", &line.split_whitespace().collect::<Vec<_>>());
    let long = "v".repeat(300);
    let commands = format!("ea_set /docs user.long {long}\nea_set /also user.a b\nmknod pipe p\n");
    debugfs(scratch, &commands);
    // This gives the large directory its index.
    e2fsck(scratch, "-fyD");
    assert_eq!(e2fsck(scratch, "-fn"), None, "{options}");
    scratch.read("disk.img")
}

fn debugfs(scratch: &Scratch, commands: &str) {
    scratch.write("commands", commands);
    scratch.tool("debugfs", &["-w", "-f", "commands", "disk.img"]);
}

/// What e2fsck objects to in `disk.img`, if anything.
fn e2fsck(scratch: &Scratch, flags: &str) -> Option<String> {
    let mut command = std::process::Command::new("e2fsck");
    command.arg(flags).arg(scratch.path("disk.img"));
    let output = command.output().expect("e2fsck");
    let printed = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
    (!output.status.success()).then(|| printed.chars().take(1500).collect())
}

/// `disk.img` on the folder `mounted`, until this is dropped.
struct Mounted<'a>(&'a Scratch);

impl<'a> Mounted<'a> {
    fn new(scratch: &'a Scratch, options: &str) -> Self {
        std::fs::create_dir_all(scratch.path("mounted")).unwrap();
        scratch.tool(
            "mount",
            &["-t", "ext4", "-o", options, "disk.img", "mounted"],
        );
        Self(scratch)
    }
}

impl Drop for Mounted<'_> {
    fn drop(&mut self) {
        self.0.tool("umount", &["mounted"]);
    }
}

/// The files of `disk.img` as Linux reads them. With `writes`, it then changes each directory.
fn mounted_files(scratch: &Scratch, writes: bool) -> BTreeMap<String, String> {
    let _mounted = Mounted::new(scratch, if writes { "loop" } else { "loop,ro" });
    let files = scratch.files_under("mounted");
    if writes {
        scratch.tool(
            "find",
            &["mounted", "-type", "d", "-exec", "touch", "{}/new", ";"],
        );
    }
    files
}

/// Harms some of the metadata, which is whatever is not blank, old or the text of a file.
fn damage(image: &mut [u8], random: &mut fastrand::Rng) -> String {
    let is_plain = |byte: &u8| matches!(*byte, 0 | OLD_BYTE | b'0'..=b'9' | b' ' | b'\n');
    let chunks = image.chunks(CHUNK).enumerate();
    let metadata = chunks.filter(|(_, chunk)| !chunk.iter().all(is_plain));
    let targets: Vec<_> = metadata.map(|(index, _)| index * CHUNK).collect();
    let mut done = String::new();
    for _ in 0..random.usize(1..4) {
        // The superblock and the descriptors come first, and get more than their share.
        let among = if random.u8(0..8) == 0 {
            2
        } else {
            targets.len()
        };
        let chunk = targets[random.usize(..among)];
        let used: Vec<_> = (chunk..chunk + CHUNK)
            .filter(|&at| image[at] != 0)
            .collect();
        let start = random.choice(used).unwrap_or(chunk);
        match random.u8(0..3) {
            0 => {
                let bit = random.u8(0..8);
                image[start] ^= 1 << bit;
                done += &format!("bit {bit} at {start:#x}; ");
            }
            1 => {
                let len = [4, 64, 512, 1024, 4096][random.usize(..5)];
                let start = start / len * len;
                image[start..start + len].fill(0);
                done += &format!("{len} zeros at {start:#x}; ");
            }
            _ => {
                let len = random.usize(1..40);
                random.fill(&mut image[start..start + len]);
                done += &format!("{len} bytes of noise at {start:#x}; ");
            }
        }
    }
    done
}

/// Repairs `disk.img`. Returns whether anything was changed, or what is wrong with the outcome.
fn repair_and_judge(scratch: &Scratch, sound: &BTreeMap<String, String>) -> Result<bool, String> {
    let damaged = scratch.read("disk.img");
    let listed = scratch.run("extract disk.img --tar out.tar --overwrite --json");
    let repair = scratch.run("repair disk.img --write --verbose");
    let is_changed = scratch.read("disk.img") != damaged;
    let said = format!("{}{}", repair.stdout, repair.stderr);
    if repair.code == 2 {
        let is_named = said.contains("cannot be changed") || said.contains("no filesystem");
        return if is_named && !is_changed {
            Ok(false)
        } else {
            Err(said)
        };
    }
    if repair.code != 0 {
        return Err(scratch.run("check disk.img").stdout);
    }
    if let Some(complaints) = e2fsck(scratch, "-fn") {
        // `check` does not compare quota figures, so damage to those alone starts no repair.
        if !is_changed && complaints.contains("Update quota info") {
            return Ok(false);
        }
        return Err(format!("changed: {is_changed}\n{complaints}"));
    }
    if !is_changed {
        return Ok(false);
    }
    let files = mounted_files(scratch, false);
    for row in listed.rows().iter().filter(|row| row["kind"] == "file") {
        let path = row["path"].as_str().unwrap();
        // A damaged name is spelled in more ways than one, so only its start is compared.
        let is_plain = |letter: char| letter.is_ascii_alphanumeric() || "-/+".contains(letter);
        let name = path.rsplit('/').next().unwrap();
        let name = name.split(|letter| !is_plain(letter)).next().unwrap();
        let hash = files.get(path);
        let is_same = |hash: &String| {
            row["sha256"]
                .as_str()
                .is_some_and(|it| it.starts_with(hash))
        };
        let is_kept = hash.is_some_and(is_same)
            || (!path.chars().all(is_plain) && files.values().any(is_same));
        let is_true = hash.is_some() && hash == sound.get(path);
        if row["status"] == "complete" && !is_kept {
            return Err(format!("{path} was complete, and has changed"));
        } else if row["status"] != "complete" && !is_true && !said.contains(name) {
            return Err(format!(
                "{path} was in doubt, and the repair does not say so"
            ));
        }
    }
    scratch.run("undo disk.img --write").exits(0);
    assert!(scratch.read("disk.img") == damaged);
    Ok(true)
}

#[test]
#[ignore = "needs e2fsprogs, and root for loop mounts"]
fn settings_with_which_linux_will_not_mount_are_mended() {
    let source = with_source();
    let sound = source.files_under("source");
    let image = make(&source, "-t ext4 -O encrypt");
    for setting in ["def_hash_version=77", "encryption_level=1", "journal_dev=9"] {
        let scratch = Scratch::with_bytes(&image);
        let damage = format!("set disk.img header {setting} --write");
        assert!(scratch.run(&damage).code < 2);
        scratch.run("check disk.img").exits(1).says("cannot be");
        assert_eq!(repair_and_judge(&scratch, &sound), Ok(true), "{setting}");
    }
}

#[test]
#[ignore = "needs e2fsprogs, and root for loop mounts"]
fn a_quota_file_with_a_broken_tree_is_found_and_given_up() {
    let source = with_source();
    let sound = source.files_under("source");
    let image = make(&source, "-t ext4 -b 1024 -O quota");
    source.run("check disk.img").exits(0);
    for (block, byte) in [(1, 0), (2, 0x7f), (4, 0), (5, 0)] {
        let request = format!("bmap <3> {block}");
        let found = source.tool("debugfs", &["-R", &request, "disk.img"]);
        let scratch = Scratch::with_bytes(&image);
        scratch.damage(1024 * found.trim().parse::<u64>().unwrap(), &[byte; 128]);
        scratch
            .run("check disk.img")
            .exits(1)
            .says("usr_quota_inum");
        assert_eq!(repair_and_judge(&scratch, &sound), Ok(true), "{block}");
    }
}

#[test]
#[ignore = "needs e2fsprogs, and root for loop mounts"]
fn e2fsck_and_linux_accept_the_repair_of_random_damage() {
    let seeds = std::env::var("REPAIR_SEEDS").unwrap_or("0..48".into());
    let (first, end) = seeds.split_once("..").unwrap();
    let seeds = first.parse::<usize>().unwrap()..end.parse().unwrap();
    let source = with_source();
    let sound = source.files_under("source");
    let images = OPTIONS.map(|options| make(&source, options));
    let mut failures = 0;
    let mut repaired = 0;
    for seed in seeds.clone() {
        let mut image = images[seed % images.len()].clone();
        let done = damage(&mut image, &mut fastrand::Rng::with_seed(seed as u64));
        match repair_and_judge(&Scratch::with_bytes(&image), &sound) {
            Ok(is_changed) => repaired += usize::from(is_changed),
            Err(why) => {
                let kept = format!("{}/ext-repair-{seed}.img", env!("CARGO_TARGET_TMPDIR"));
                std::fs::write(&kept, image).unwrap();
                eprintln!("{kept}: {}: {done}\n{why}", OPTIONS[seed % images.len()]);
                failures += 1;
            }
        }
    }
    eprintln!("{repaired} of {} were repaired", seeds.len());
    assert_eq!(failures, 0);
    assert!(repaired * 2 > seeds.len());
}

#[test]
#[ignore = "needs e2fsprogs, and root for loop mounts"]
fn linux_goes_on_writing_to_a_volume_whose_tree_was_rebuilt() {
    let scratch = with_source();
    let mut sound: Vec<_> = scratch.files_under("source").into_values().collect();
    sound.sort();
    sound.dedup();
    // Linux waits for many seconds before it writes to a volume with a guard against two mounts.
    for options in OPTIONS.map(|options| options.replace(",mmp", "")) {
        // A kernel may be built without quotas, and then mounts such a volume only for reading.
        let writes = !options.contains("quota");
        make(&scratch, &options);
        let commands = "unlink /many/3-nnnnnnnnnnnn\nsif /docs/deep/5000 links_count 3\n\
                        copy_inode /docs/deep/300000 /docs/deep/0\nclri /docs\nclri <2>\n";
        debugfs(&scratch, commands);
        scratch.damage(1024, &[0; 2048]);
        scratch.run("repair disk.img -o fixed.img --force").exits(0);
        std::fs::rename(scratch.path("fixed.img"), scratch.path("disk.img")).unwrap();
        assert_eq!(e2fsck(&scratch, "-fn"), None, "{options}");
        let files: Vec<_> = mounted_files(&scratch, writes).into_values().collect();
        let is_kept = |hash: &&String| files.contains(hash);
        assert!(
            sound.iter().filter(is_kept).count() >= sound.len() - 1,
            "{options}"
        );
        assert_eq!(e2fsck(&scratch, "-fn"), None, "{options}");
    }
}

#[test]
#[ignore = "needs e2fsprogs, and root for loop mounts"]
fn replay_leaves_the_files_that_linux_recovers() {
    for name in [
        "ext4-crashed",
        "ext4-crashed-indirect",
        "ext4-data-journal",
        "ext4-fast-commit",
    ] {
        let recovered = mounted_files(&Scratch::with_image(name), true);
        let scratch = Scratch::with_image(name);
        scratch.run("repair disk.img --write").exits(0);
        assert_eq!(e2fsck(&scratch, "-fn"), None, "{name}");
        assert_eq!(mounted_files(&scratch, true), recovered, "{name}");
        assert_eq!(e2fsck(&scratch, "-fn"), None, "{name}");
    }
}

/// Changes that fast commits record. Each ends with `fsync`.
const SAVED_CHANGES: [&str; 14] = [
    "echo first > log; sync -f .; echo second >> log; sync log",
    "seq 9000 >> log; sync log",
    "seq 20000 > new; sync new",
    "mv docs/deep/5000 small/moved; sync small/moved",
    "ln docs/deep/100 many/linked; sync many/linked",
    "rm docs/deep/300000; echo more >> log; sync log",
    "seq 500 > draft; sync draft; mv draft small/one; sync small/one",
    "truncate -s 5000 new; sync new",
    "for at in 1 9 20 33 47; do seq 99 | dd of=new bs=8k seek=$at conv=notrunc; sync new; done",
    "fallocate -p -o 32768 -l 65536 scattered; sync scattered",
    "fallocate -n -l 100000 log; sync log",
    "ln -s log link; chmod 600 log; sync log",
    "mkdir made; echo x > made/file; sync made/file",
    "rm -r made; echo y > again; sync again",
];

#[test]
#[ignore = "needs e2fsprogs, and root for loop mounts"]
fn fast_commits_give_the_files_that_were_saved() {
    for options in ["-b 4096", "-b 1024 -O ^metadata_csum,^64bit -g 2048"] {
        let scratch = with_source();
        let features = "-t ext4 -O fast_commit -J size=4,fast_commit_size=256";
        let line = format!("-qF {features} {options} -d source disk.img 12M");
        scratch.tool("mke2fs", &line.split_whitespace().collect::<Vec<_>>());
        let _mounted = Mounted::new(&scratch, "loop,commit=600");
        let mut replays = 0;
        for change in SAVED_CHANGES {
            scratch.tool("sh", &["-ec", &format!("cd mounted; {change}")]);
            let crashed = Scratch::with_bytes(&scratch.read("disk.img"));
            let run = crashed.run("extract disk.img -o out").exits(0);
            // Linux may make a full commit instead, whenever it likes.
            replays += usize::from(run.stderr.contains("fast commits with"));
            let wanted = scratch.files_under("mounted");
            assert_eq!(crashed.files_under("out"), wanted, "{options}: {change}");
            crashed.run("repair disk.img --write").exits(0);
            assert_eq!(e2fsck(&crashed, "-fn"), None, "{options}: {change}");
            assert_eq!(
                mounted_files(&crashed, false),
                wanted,
                "{options}: {change}"
            );
        }
        assert!(replays > 0, "{options}");
    }
}

#[test]
#[ignore = "needs e2fsprogs"]
fn an_edit_of_the_superblock_reaches_the_backups_that_e2fsck_reads() {
    let scratch = with_source();
    for options in [OPTIONS[0], OPTIONS[6]] {
        make(&scratch, options);
        let edit = "volume_name=renamed uuid=11111111-2222-3333-4444-555555555555";
        scratch
            .run(&format!("set disk.img header {edit} --write"))
            .exits(0);
        let backup = [
            "-h",
            "-o",
            "superblock=2049",
            "-o",
            "blocksize=1024",
            "disk.img",
        ];
        let dump = scratch.tool("dumpe2fs", &backup);
        assert!(
            dump.contains("renamed") && dump.contains("11111111-2222"),
            "{dump}"
        );
        let complaints = e2fsck(&scratch, "-fnb2049").unwrap_or_default();
        assert!(!complaints.contains("descriptor"), "{complaints}");
    }
}

/// A loop device, until this is dropped.
struct Attached<'a>(&'a Scratch, String);

impl Drop for Attached<'_> {
    fn drop(&mut self) {
        self.0.tool("losetup", &["-d", &self.1]);
    }
}

#[test]
#[ignore = "needs e2fsprogs, and root for loop mounts"]
fn an_external_journal_is_replayed_and_another_one_is_not() {
    for size in ["1024", "4096"] {
        let scratch = with_source();
        for name in ["journal.img", "other.img"] {
            scratch.tool(
                "mke2fs",
                &["-qF", "-O", "journal_dev", "-b", size, name, "5M"],
            );
        }
        let device = scratch.tool("losetup", &["-f", "--show", "journal.img"]);
        let device = Attached(&scratch, device.trim().into());
        let line = format!(
            "-qF -t ext4 -b {size} -J device={} -d source disk.img 8M",
            device.1
        );
        scratch.tool("mke2fs", &line.split_whitespace().collect::<Vec<_>>());
        let _mounted = Mounted::new(&scratch, &format!("loop,journal_path={}", device.1));
        let changes = "cd mounted; seq 9000 > new; mv docs moved; rm also; sync new .";
        scratch.tool("sh", &["-ec", changes]);
        let crashed = Scratch::with_bytes(&scratch.read("disk.img"));
        crashed.write("journal.img", scratch.read("journal.img"));
        crashed.write("other.img", scratch.read("other.img"));

        crashed
            .run("extract disk.img --with journal.img -o out")
            .exits(0)
            .says("replayed");
        assert_eq!(crashed.files_under("out"), scratch.files_under("mounted"));
        crashed.run("check disk.img --with journal.img").exits(0);
        crashed
            .run("extract disk.img -o alone")
            .exits(1)
            .says("--with");
        assert_ne!(crashed.files_under("alone"), crashed.files_under("out"));
        crashed
            .run("extract disk.img --with other.img -o wrong")
            .exits(1)
            .says("another UUID");
        crashed
            .run("repair disk.img --with journal.img")
            .exits(2)
            .says("another device");
    }
}
