//! Runs every whole-volume command on hostile images of every format, under a cap on memory and
//! time.
//!
//! `cargo bench --bench hostile`, or with `-- FORMAT…`, `-- bombs` or `-- containers` for a part.
//! Each run goes to standard error.

mod containers;
#[path = "../../tests/forge/ext.rs"]
mod ext;
#[path = "../../tests/forge/header.rs"]
mod header;
mod layers;
#[path = "../../tests/forge/ntfs.rs"]
mod ntfs;
#[path = "../support/mod.rs"]
#[allow(dead_code, reason = "the other benchmarks use the rest")]
mod support;
#[path = "../../tests/forge/xfs.rs"]
mod xfs;

use inodium::forge::{Harm, forge};
use std::fs::{self, File};
use std::io::Read;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use support::{Cost, INODIUM, attempt, is_wanted, scratch, text, tool, workload};

/// The cap is on address space, which is stricter than one on resident memory.
const CAP: [&str; 4] = ["prlimit", "--as=536870912", "timeout", "10"];

/// Each format, its size, and how many files are harmed: 100,000, or about as many as it holds.
const VOLUMES: [(&str, u64, u64); 11] = [
    ("cfs", 80 << 20, 30_000),
    ("cfs2", 1 << 30, 100_000),
    ("cfsdrive", 1 << 30, 100_000),
    ("sfs", 1 << 30, 100_000),
    ("cobalt", 1 << 30, 100_000),
    ("simplefs", 8 << 20, 2000),
    ("fat", 1 << 30, 30_000),
    ("exfat", 1 << 30, 30_000),
    ("ext", 1 << 30, 100_000),
    ("ntfs", 1 << 30, 100_000),
    ("xfs", 1 << 30, 100_000),
];

const COMMANDS: [&str; 12] = [
    "ls IMAGE -lR --deleted",
    "check IMAGE --verbose",
    "extract IMAGE -o out --deleted",
    "extract IMAGE --tar out.tar --json",
    "carve IMAGE -o out",
    "find IMAGE --deleted --mismatch",
    "hash IMAGE --deleted",
    "report IMAGE --no-image-hash -o report.html",
    "search IMAGE text",
    "timeline IMAGE",
    "diff PLAIN IMAGE",
    "repair IMAGE",
];

/// A run that ends with 2 must give one of these as its reason.
const REFUSALS: [&str; 10] = [
    "`inodium info` lists the devices",
    "no known filesystem",
    "does not repair",
    "limit",
    "claim the same blocks many times over",
    "unpacks to more than",
    "has no free",
    "missing bytes",
    "cannot be changed safely",
    "have the same bytes",
];

/// What the commands have cost on the images of one row.
#[derive(Default)]
struct Worst {
    slowest: (f64, String),
    largest: (f64, String),
    failures: usize,
}

fn main() -> ExitCode {
    println!("| Images | Slowest | Largest | Runs that failed |\n|---|---|---|---|");
    let mut failures = 0;
    for (format, size, count) in VOLUMES {
        if is_wanted(format) {
            let worst = volumes(format, size, count);
            worst.print_row(&format!("{format}, {count} files"));
            failures += worst.failures;
        }
    }
    for layer in layers::LAYERS.into_iter().filter(|layer| is_wanted(layer)) {
        let worst = layers::run(layer);
        worst.print_row(&format!("Headers of {layer}"));
        failures += worst.failures;
    }
    if is_wanted("bombs") {
        let worst = bombs();
        worst.print_row("Decompression bombs");
        failures += worst.failures;
    }
    if is_wanted("containers") {
        let worst = forged_containers();
        worst.print_row("Forged containers");
        failures += worst.failures;
    }
    ExitCode::from(u8::from(failures > 0))
}

impl Worst {
    fn print_row(&self, name: &str) {
        let (seconds, slowest) = &self.slowest;
        let (peak, largest) = &self.largest;
        let failures = self.failures;
        println!("| {name} | {seconds:.1} s: {slowest} | {peak:.0} MiB: {largest} | {failures} |");
    }

    /// Runs one command under the cap, and keeps its cost if that is the worst so far.
    fn run(&mut self, case: &str, image: &Path, line: &str, plain: &Path) {
        let filled_in = |word| match word {
            "IMAGE" => text(image),
            "PLAIN" => text(plain),
            word => word,
        };
        let folder = scratch();
        let words = line.split(' ').map(filled_in).collect::<Vec<_>>();
        let (Cost { seconds, peak_mib }, code) =
            attempt(folder.path(), &[&CAP[..], &[INODIUM], &words].concat());
        let said = fs::read_to_string(folder.path().join("stderr")).unwrap();
        let last = said.lines().last().unwrap_or_default();
        let outcome = match code {
            Some(0 | 1) => "done".into(),
            Some(2) if REFUSALS.iter().any(|reason| last.contains(reason)) => last.into(),
            _ => {
                self.failures += 1;
                format!("FAILED with {code:?}: {last}")
            }
        };
        let name = format!("`{}`, {case}", words[0]);
        eprintln!("{seconds:5.2} s {peak_mib:4.0} MiB  {name}: {outcome:.140}");
        for (worst, cost) in [(&mut self.slowest, seconds), (&mut self.largest, peak_mib)] {
            if cost > worst.0 {
                *worst = (cost, name.clone());
            }
        }
    }
}

fn volumes(format: &str, size: u64, count: u64) -> Worst {
    let made = |harm: Harm, count: u64| {
        workload(
            &format!("{format}-{harm:?}-{count}.img"),
            |image| match format {
                "ext" => ext::forge(image, size, harm, count),
                "ntfs" => ntfs::forge(image, size, harm, count),
                "xfs" => xfs::forge(image, size, harm, count),
                _ => forge(image, format, size, harm, count).unwrap(),
            },
        )
    };
    let can_have = |harm: &Harm| match format {
        _ if *harm == Harm::Sound => false,
        "ext" => ext::supports(*harm),
        "ntfs" => ntfs::supports(*harm),
        "xfs" => xfs::supports(*harm),
        "cfsdrive" => !harm.needs_folders(),
        "fat" | "exfat" => !harm.needs_inodes(),
        _ => true,
    };
    let mut worst = Worst::default();
    let plain = made(Harm::Sound, 100);
    let harmed = Harm::ALL
        .into_iter()
        .filter(can_have)
        .map(|harm| (format!("{harm:?}"), made(harm, count)));
    let huge = [("HugeCounts", size), ("HugeAndSparse", 1 << 40)].map(|(case, len)| {
        (
            case.into(),
            with_huge_counts(&format!("{format}-{case}"), &plain, len),
        )
    });
    for (case, image) in harmed.chain(huge) {
        // Like every other benchmark, with a warm cache.
        std::io::copy(
            &mut File::open(&image).unwrap().take(size),
            &mut std::io::sink(),
        )
        .unwrap();
        for line in COMMANDS {
            worst.run(&case, &image, line, &plain);
        }
    }
    worst
}

/// `plain` with every count in its headers at its largest, in an image of `len` bytes.
fn with_huge_counts(name: &str, plain: &Path, len: u64) -> PathBuf {
    workload(&format!("{name}.img"), |image| {
        tool(&["cp", "--sparse=always", text(plain), text(image)]);
        let info = serde_json::from_str(&tool(&[INODIUM, "info", "--json", text(image)])).unwrap();
        let file = File::options().write(true).open(image).unwrap();
        file.set_len(len).unwrap();
        for (offset, bytes) in header::largest_counts(&info) {
            file.write_all_at(&bytes, offset).unwrap();
        }
    })
}

/// Each unpacks to 16 GiB, in members of 64 MiB. Zeros become holes, and any other byte must be
/// written. The last byte is cut off, or the index of an xz file would give it away at once.
fn bombs() -> Worst {
    let mut worst = Worst::default();
    for (packer, byte) in ["gzip", "xz", "zstd", "bzip2", "lz4"]
        .into_iter()
        .flat_map(|packer| [(packer, 0), (packer, b'x')])
    {
        let bomb = workload(&format!("bomb-{byte}.{packer}"), |image| {
            let folder = scratch();
            let member = folder.path().join("member");
            fs::write(&member, vec![byte; 64 << 20]).unwrap();
            let packed = std::process::Command::new(packer)
                .arg("-c")
                .arg(member)
                .output()
                .expect(packer)
                .stdout;
            fs::write(image, &packed.repeat(256)[..packed.len() * 256 - 1]).unwrap();
        });
        worst.run(
            &format!("{packer} of {}", if byte == 0 { "zeros" } else { "text" }),
            &bomb,
            "info IMAGE",
            &bomb,
        );
    }
    worst
}

fn forged_containers() -> Worst {
    let mut worst = Worst::default();
    for (number, (case, make)) in containers::CASES.into_iter().enumerate() {
        let image = workload(&format!("container-{number}"), |image| {
            fs::write(image, make()).unwrap();
        });
        for line in ["info IMAGE", "search IMAGE text", "carve IMAGE -o out"] {
            worst.run(case, &image, line, &image);
        }
    }
    worst
}
