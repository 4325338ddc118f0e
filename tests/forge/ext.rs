//! Has debugfs do to an ext4 volume what `inodium::forge` does to the small formats.

use inodium::forge::{Harm, SHARED_LEN};
use std::path::Path;
use std::process::{Command, Stdio};

/// The first inode that is free after mke2fs.
const FIRST: u64 = 12;

/// Whether debugfs can do this harm. It takes quadratic time over one large folder, so the harmed
/// files are left as orphans, and harms that need their names are out of reach.
pub fn supports(harm: Harm) -> bool {
    !matches!(
        harm,
        Harm::DeepAndDangling | Harm::OneName | Harm::OneOverAll
    )
}

/// Makes a volume of `size` bytes at `path`, in which `count` files have suffered `harm`.
pub fn forge(path: &Path, size: u64, harm: Harm, count: u64) {
    let folder = tempfile::tempdir().unwrap();
    let run = |command: &mut Command| {
        let status = command
            .arg(path)
            .current_dir(folder.path())
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .status();
        assert!(
            status.expect("e2fsprogs is needed").success(),
            "{command:?}"
        );
    };
    std::fs::File::create(path)
        .and_then(|file| file.set_len(size))
        .unwrap();
    // With checksums, a group says how many of its inodes were ever used, and `copy_inode` leaves
    // that as it is.
    run(Command::new("mke2fs").args([
        "-t",
        "ext4",
        "-O",
        "^metadata_csum",
        "-b",
        "4096",
        "-N",
        &(count + 100).to_string(),
    ]));
    std::fs::write(
        folder.path().join("shared"),
        vec![b'x'; SHARED_LEN as usize],
    )
    .unwrap();
    std::fs::write(folder.path().join("script"), script(harm, count)).unwrap();
    run(Command::new("debugfs").args(["-w", "-f", "script"]));
}

/// The commands for debugfs.
fn script(harm: Harm, count: u64) -> String {
    let copies = |each: &dyn Fn(u64) -> String| -> String {
        (FIRST + 1..FIRST + count)
            .map(|id| format!("copy_inode <{FIRST}> <{id}>\n{}", each(id)))
            .collect()
    };
    let in_use = || copies(&|id| format!("seti <{id}>\n"));
    match harm {
        Harm::Sound => (0..count)
            .map(|number| format!("write shared file-{number}\n"))
            .collect(),
        Harm::Deep => "mkdir d\ncd d\n".repeat(count as usize),
        Harm::Doubling => "mkdir d\nln d e\ncd d\n".repeat(64),
        Harm::SameBlocks => format!("write shared file\n{}", in_use()),
        Harm::DeletedOnSameBlocks => {
            format!("write shared file\nrm file\n{}", copies(&|_| String::new()))
        }
        Harm::HugeSizes => format!(
            "write /dev/null file\nsif file size {}\n{}",
            u64::MAX,
            in_use()
        ),
        _ => format!("write /dev/null file\n{}unlink file\n", in_use()),
    }
}
