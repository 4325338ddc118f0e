//! Runs the real binary on copies of the test images.
#![allow(dead_code, reason = "each test file uses a part of this")]

use serde_json::Value;
use sha2::{Digest, Sha256};
use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::time::Duration;

/// Only a hang takes this long.
const TIMEOUT: Duration = Duration::from_secs(300);

/// Each command that leaves `disk.img` as it is.
pub const READING: [&str; 19] = [
    "scan disk.img",
    "info disk.img",
    "ls disk.img -lR --deleted",
    "find disk.img -l --deleted --sort size",
    "hash disk.img --deleted --csv",
    "report disk.img --deleted --no-image-hash -o report.html --overwrite",
    "cat disk.img --all-slack --extents",
    "cat disk.img --unallocated --extents",
    "stat disk.img --inode 2",
    "cat disk.img --inode 2",
    "hex disk.img --inode 2",
    "owner disk.img --block 1",
    "check disk.img --verbose",
    "extract disk.img --deleted --tar out.tar --overwrite --verbose",
    "carve disk.img --tar out.tar --overwrite",
    "search disk.img pwned",
    "timeline disk.img",
    "diff disk.img disk.img",
    "repair disk.img --verbose",
];

/// A sound test image of each format.
pub const EACH_FORMAT: [&str; 11] = [
    "ext4", "xfs", "ntfs", "fat16", "exfat", "cfs-spec", "cfs2", "cfsdrive", "sfs", "cobalt",
    "simplefs",
];

/// A temporary folder, in which the binary runs.
pub struct Scratch(tempfile::TempDir);

/// How a run of the binary ended, and what it printed.
pub struct Run {
    pub code: i32,
    /// Standard output, byte for byte.
    pub bytes: Vec<u8>,
    pub stdout: String,
    pub stderr: String,
}

/// A line of `tests/images/NAME.tsv`.
#[derive(Clone, Debug)]
pub struct Expected {
    /// What became of the file, such as `live`, `orphaned` or `recovered`.
    pub fate: String,
    pub kind: String,
    pub mode: Option<u32>,
    pub modified: Option<i64>,
    /// A short hash, or a link's target.
    pub content: String,
    pub path: String,
}

impl Scratch {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    /// A folder that holds the test image `name` as `disk.img`.
    pub fn with_image(name: &str) -> Self {
        Self::with_bytes(&image_bytes(name))
    }

    pub fn with_bytes(bytes: &[u8]) -> Self {
        let scratch = Self::new();
        scratch.write("disk.img", bytes);
        scratch
    }

    pub fn path(&self, name: impl AsRef<Path>) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        std::fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        std::fs::write(self.path(name), bytes).unwrap();
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        std::fs::read(self.path(name)).unwrap_or_else(|cause| panic!("{name}: {cause}"))
    }

    /// Overwrites bytes of `disk.img`.
    pub fn damage(&self, offset: u64, bytes: &[u8]) {
        use std::io::{Seek, SeekFrom, Write};
        let mut file = std::fs::File::options()
            .write(true)
            .open(self.path("disk.img"))
            .unwrap();
        file.seek(SeekFrom::Start(offset))
            .and_then(|_| file.write_all(bytes))
            .unwrap();
    }

    /// Runs `inodium` with the words of `line`.
    pub fn run(&self, line: &str) -> Run {
        self.run_args(line.split_whitespace())
    }

    /// Fails the test on a panic, a signal or a hang.
    pub fn run_args(&self, args: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Run {
        self.finish(assert_cmd::Command::new(env!("CARGO_BIN_EXE_inodium")).args(args))
    }

    /// As [`Scratch::run`], with `input` on standard input.
    pub fn run_with_input(&self, line: &str, input: &[u8]) -> Run {
        let mut command = assert_cmd::Command::new(env!("CARGO_BIN_EXE_inodium"));
        self.finish(command.args(line.split_whitespace()).write_stdin(input))
    }

    /// Runs `inodium` as another user, who has the group of the same number. It needs root.
    pub fn run_as(&self, user: u32, line: &str) -> Run {
        // The user may have no way into the folder of the build, so the binary is passed as
        // standard input.
        let script = format!(
            "exec setpriv --reuid {user} --regid {user} --clear-groups \
             /proc/self/fd/0 {line} < \"$0\""
        );
        self.finish(assert_cmd::Command::new("sh").args([
            "-c",
            &script,
            env!("CARGO_BIN_EXE_inodium"),
        ]))
    }

    fn finish(&self, command: &mut assert_cmd::Command) -> Run {
        let output = command
            .current_dir(self.0.path())
            .timeout(TIMEOUT)
            .output()
            .unwrap();
        let stdout = String::from_utf8_lossy(&output.stdout);
        let stderr = String::from_utf8_lossy(&output.stderr);
        let code = output.status.code().filter(|code| *code <= 2);
        let code =
            code.unwrap_or_else(|| panic!("{command:?} ended with {}: {stderr}", output.status));
        Run {
            code,
            stdout: stdout.into(),
            stderr: stderr.into(),
            bytes: output.stdout,
        }
    }

    /// No command crashes, and none gives up without saying why.
    pub fn run_every_command(&self) {
        for line in READING {
            let run = self.run(line);
            assert!(
                run.code < 2 || run.stderr.starts_with("inodium: "),
                "{line}: {}",
                run.stderr
            );
        }
    }

    /// Runs another program, which must be installed and must succeed, and gives its output.
    pub fn tool(&self, program: &str, args: &[&str]) -> String {
        let output = std::process::Command::new(program)
            .args(args)
            .current_dir(self.0.path())
            .output();
        let output = output.unwrap_or_else(|cause| {
            panic!("{program} is needed, and .ci/run installs it: {cause}")
        });
        let stdout = String::from_utf8_lossy(&output.stdout).into_owned();
        assert!(
            output.status.success(),
            "{program} {args:?}: {stdout}{}",
            String::from_utf8_lossy(&output.stderr)
        );
        stdout
    }

    /// The short hash of each regular file under `folder`, by its path from there.
    pub fn files_under(&self, folder: &str) -> BTreeMap<String, String> {
        let mut files = BTreeMap::new();
        let mut waiting = vec![(self.path(folder), String::new())];
        while let Some((folder, prefix)) = waiting.pop() {
            for entry in std::fs::read_dir(folder).unwrap().map(Result::unwrap) {
                let path = format!("{prefix}/{}", entry.file_name().to_string_lossy());
                let kind = entry.file_type().unwrap();
                if kind.is_dir() {
                    waiting.push((entry.path(), path));
                } else if kind.is_file() {
                    files.insert(path, short_hash(&std::fs::read(entry.path()).unwrap()));
                }
            }
        }
        files
    }

    /// Asserts that `folder` holds the live entries of the test image `name`, and no other files.
    pub fn assert_holds(&self, folder: &str, name: &str) {
        let live: Vec<_> = expected(name)
            .into_iter()
            .filter(|entry| entry.fate == "live")
            .collect();
        let files = live
            .iter()
            .filter(|entry| entry.kind == "file")
            .map(|file| (file.path.clone(), file.content.clone()));
        assert_eq!(self.files_under(folder), files.collect(), "{name}");
        for entry in &live {
            let path = self.path(format!("{folder}{}", entry.path));
            match entry.kind.as_str() {
                "dir" => assert!(path.is_dir(), "{name}: {entry:?}"),
                "symlink" => assert_eq!(
                    path.read_link().unwrap(),
                    Path::new(&entry.content),
                    "{name}"
                ),
                _ => assert_metadata(&path, entry),
            }
        }
    }
}

#[cfg(unix)]
fn assert_metadata(path: &Path, entry: &Expected) {
    use std::os::unix::fs::MetadataExt;
    let metadata = path.metadata().unwrap();
    assert!(
        entry
            .mode
            .is_none_or(|mode| mode == metadata.mode() & 0o7777),
        "{entry:?}: {metadata:?}"
    );
    assert!(
        entry.modified.is_none_or(|time| time == metadata.mtime()),
        "{entry:?}: {metadata:?}"
    );
}

#[cfg(not(unix))]
fn assert_metadata(_path: &Path, _entry: &Expected) {}

impl Run {
    #[track_caller]
    pub fn exits(self, code: i32) -> Self {
        assert_eq!(self.code, code, "{}{}", self.stdout, self.stderr);
        self
    }

    /// Asserts that standard output or standard error holds `words`.
    #[track_caller]
    pub fn says(self, words: &str) -> Self {
        assert!(
            self.stdout.contains(words) || self.stderr.contains(words),
            "no {words:?} in {}{}",
            self.stdout,
            self.stderr
        );
        self
    }

    /// The JSON objects of standard output, one a line.
    pub fn rows(&self) -> Vec<Value> {
        self.stdout
            .lines()
            .map(|line| serde_json::from_str(line).expect(line))
            .collect()
    }

    /// The JSON object whose `path` is this one.
    #[track_caller]
    pub fn row(&self, path: &str) -> Value {
        self.rows()
            .into_iter()
            .find(|row| row["path"] == path)
            .unwrap_or_else(|| panic!("no row for {path}"))
    }

    /// The distinct codes that `check --json` printed for problems, sorted.
    pub fn codes(&self) -> Vec<String> {
        let problems = self
            .rows()
            .into_iter()
            .filter(|row| row["severity"] == "problem");
        let codes: std::collections::BTreeSet<_> = problems
            .map(|row| row["code"].as_str().unwrap().to_owned())
            .collect();
        codes.into_iter().collect()
    }
}

pub fn in_repository(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

pub fn image_bytes(name: &str) -> Vec<u8> {
    let file =
        std::fs::File::open(in_repository(&format!("tests/images/{name}.img.gz"))).expect(name);
    let mut bytes = Vec::new();
    flate2::read::GzDecoder::new(file)
        .read_to_end(&mut bytes)
        .unwrap();
    bytes
}

/// What the test image `name` holds, by the list that was made along with it.
pub fn expected(name: &str) -> Vec<Expected> {
    let unescaped = |text: &str| text.replace("\\x0a", "\n").replace("\\x1b", "\x1b");
    let list =
        std::fs::read_to_string(in_repository(&format!("tests/images/{name}.tsv"))).expect(name);
    let parse = |line: &str| {
        let [fate, kind, mode, modified, content, path] = line.split('\t').collect::<Vec<_>>()[..]
        else {
            panic!("{line}")
        };
        let mode = u32::from_str_radix(mode, 8).ok();
        let modified = modified.parse().ok();
        Expected {
            fate: fate.into(),
            kind: kind.into(),
            mode,
            modified,
            content: content.into(),
            path: unescaped(path),
        }
    };
    list.lines().skip(1).map(parse).collect()
}

/// The first 12 digits of the SHA-256, as the lists give them.
pub fn short_hash(bytes: &[u8]) -> String {
    Sha256::digest(bytes)[..6]
        .iter()
        .map(|byte| format!("{byte:02x}"))
        .collect()
}
