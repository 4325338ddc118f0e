//! Builds workloads, and times programs on them.

use fastrand::Rng;
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Instant;

pub const INODIUM: &str = env!("CARGO_BIN_EXE_inodium");

/// Where workloads are kept between runs.
pub fn workloads() -> PathBuf {
    Path::new(env!("CARGO_TARGET_TMPDIR")).join("workloads")
}

/// An empty folder on tmpfs, which goes when it is dropped.
pub fn scratch() -> tempfile::TempDir {
    tempfile::tempdir_in("/dev/shm").expect("the benchmarks write to /dev/shm")
}

/// The workload `name`, which `build` makes unless it is there from an earlier run.
pub fn workload(name: &str, build: impl FnOnce(&Path)) -> PathBuf {
    let path = workloads().join(name);
    let unfinished = workloads().join("unfinished");
    if !path.exists() {
        eprintln!("building {name}");
        fs::create_dir_all(workloads()).unwrap();
        let _ = fs::remove_file(&unfinished);
        build(&unfinished);
        fs::rename(unfinished, &path).unwrap();
    }
    path
}

/// Runs a program that must succeed, and gives its output.
pub fn tool(words: &[&str]) -> String {
    let output = Command::new(words[0]).args(&words[1..]).output();
    let output = output.unwrap_or_else(|cause| {
        panic!(
            "{}: {cause}. docs/performance.md names the Debian packages.",
            words[0]
        )
    });
    assert!(
        output.status.success(),
        "{words:?}: {}",
        String::from_utf8_lossy(&output.stderr)
    );
    String::from_utf8_lossy(&output.stdout).into_owned()
}

pub fn text(path: &Path) -> &str {
    path.to_str().expect("a path in UTF-8")
}

/// Fills `root` with `count` files of noise, `per_folder` to a folder. Their sizes are log-normal,
/// with the given median, and add up to about `total`.
pub fn fill_tree(root: &Path, count: usize, per_folder: usize, (median, total): (f64, f64)) {
    let mut random = Rng::with_seed(1);
    let sigma = (2.0 * (total / count as f64 / median).ln()).max(0.0).sqrt();
    let now = std::time::UNIX_EPOCH + std::time::Duration::from_secs(1_700_000_000);
    for index in 0..count {
        let folder = index / per_folder;
        let folder = root.join(format!("group-{:03}/folder-{folder:05}", folder / 50));
        if index % per_folder == 0 {
            fs::create_dir_all(&folder).unwrap();
        }
        let normal = (-2.0 * (1.0 - random.f64()).ln()).sqrt()
            * (std::f64::consts::TAU * random.f64()).cos();
        let mut bytes = vec![0; (median * (sigma * normal).exp()) as usize];
        random.fill(&mut bytes);
        let path = folder.join(format!("file-{index:07}.dat"));
        fs::write(&path, bytes).unwrap();
        File::open(path)
            .unwrap()
            .set_modified(now - std::time::Duration::from_secs(random.u64(..100_000_000)))
            .unwrap();
    }
}

/// A default ext4 of `size` at `image`, with what `fill` puts in a folder.
pub fn make_ext4(image: &Path, size: &str, inodes: usize, fill: impl FnOnce(&Path)) {
    let tree = scratch();
    fill(tree.path());
    tool(&[
        "mke2fs",
        "-q",
        "-t",
        "ext4",
        "-b",
        "4096",
        "-N",
        &inodes.to_string(),
        "-d",
        text(tree.path()),
        text(image),
        size,
    ]);
}

#[derive(Clone, Copy)]
pub struct Cost {
    pub seconds: f64,
    pub peak_mib: f64,
}

/// As [`attempt`], for a program that must run to its end.
pub fn measure(folder: &Path, words: &[&str]) -> Cost {
    let (cost, code) = attempt(folder, words);
    assert!(
        matches!(code, Some(0 | 1)),
        "{words:?}: {}",
        fs::read_to_string(folder.join("stderr")).unwrap()
    );
    cost
}

/// Runs a program in `folder`, with its output in the files `stdout` and `stderr` there, and gives
/// its exit code too.
pub fn attempt(folder: &Path, words: &[&str]) -> (Cost, Option<i32>) {
    let mut command = Command::new("time");
    command
        .args(["--quiet", "-f", "%M", "-o", "peak"])
        .args(words)
        .current_dir(folder)
        .stdin(Stdio::null());
    command
        .stdout(File::create(folder.join("stdout")).unwrap())
        .stderr(File::create(folder.join("stderr")).unwrap());
    let start = Instant::now();
    let status = command.status().expect("GNU time is needed");
    let seconds = start.elapsed().as_secs_f64();
    let peak_kib: f64 = fs::read_to_string(folder.join("peak"))
        .unwrap()
        .trim()
        .parse()
        .unwrap();
    (
        Cost {
            seconds,
            peak_mib: peak_kib / 1024.0,
        },
        status.code(),
    )
}

pub fn median(mut numbers: Vec<f64>) -> f64 {
    numbers.sort_by(f64::total_cmp);
    numbers[numbers.len() / 2]
}

/// The median time, and the highest peak.
pub fn summary(costs: &[Cost]) -> Cost {
    let seconds = median(costs.iter().map(|cost| cost.seconds).collect());
    Cost {
        seconds,
        peak_mib: costs.iter().map(|cost| cost.peak_mib).fold(0.0, f64::max),
    }
}

/// Whether the command line asks for `name`, as it does for everything if it names nothing.
pub fn is_wanted(name: &str) -> bool {
    let named: Vec<_> = std::env::args()
        .skip(1)
        .filter(|word| !word.starts_with('-'))
        .collect();
    named.is_empty() || named.iter().any(|word| name.starts_with(word))
}
