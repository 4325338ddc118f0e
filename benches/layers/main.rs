//! Measures what reading through md, LVM and LUKS costs, beside the same volume without them.
//!
//! `cargo bench --bench layers`, or with `-- extract` for one job.

#[path = "../../tests/layers/forge.rs"]
mod forge;
#[path = "../support/mod.rs"]
#[allow(dead_code, reason = "the other benchmarks use the rest")]
mod support;

use forge::{Array, MIB, group_text, linear, physical_volume, volume_text};
use std::fs;
use std::path::Path;
use support::{INODIUM, fill_tree, is_wanted, make_ext4, measure, median, scratch, text, workload};

const VOLUME_MIB: u64 = 512;
const FILES: usize = 10_000;
const CHUNK_LEN: usize = Array::CHUNK_LEN as usize;

/// Each job with its options and its rounds. The shorter a job, the more its time varies.
const JOBS: [(&str, &[&str], usize); 3] = [
    ("ls", &["-lR"], 101),
    ("extract", &["-o", "out"], 11),
    ("search", &["no such words"], 21),
];

fn main() {
    let bare = workload("layers-bare.img", |image| {
        let sizes = (3000.0, (VOLUME_MIB * MIB * 3 / 4) as f64);
        let fill = |tree: &Path| fill_tree(tree, FILES, 50, sizes);
        make_ext4(image, &format!("{VOLUME_MIB}M"), 2 * FILES, fill);
    });
    let volume = fs::read(&bare).unwrap();
    // Every image is written in the same way, so that none has the advantage of holes.
    let copy = |name| saved(name, || volume.clone());
    let images = [
        ("The bare volume", vec![copy("copy")]),
        ("A second copy of it", vec![copy("second-copy")]),
        ("LVM, two segments", vec![saved("lvm", || in_lvm(&volume))]),
        ("RAID 0 of two", array(&volume, 0, 2)),
        ("RAID 1", array(&volume, 1, 2)),
        ("RAID 5 of three", array(&volume, 5, 3)),
        (
            "RAID 5, one member missing",
            array(&volume, 5, 3)[..3].to_vec(),
        ),
        ("LUKS, AES-256 in XTS", encrypted(&bare)),
    ];
    drop(volume);

    println!("| Job | Image | Seconds | Over the bare volume |\n|---|---|--:|--:|");
    for (job, options, rounds) in JOBS.into_iter().filter(|(job, ..)| is_wanted(job)) {
        let files = images.iter().flat_map(|(_, words)| words);
        files
            .filter(|word| word.ends_with(".img"))
            .for_each(|path| load_in_order(path));
        // The images take turns, so that a slow spell of the machine falls on all alike.
        let mut seconds = vec![Vec::new(); images.len()];
        for _ in 0..rounds {
            for ((_, image), times) in images.iter().zip(&mut seconds) {
                let mut words = vec![INODIUM, job];
                words.extend(
                    image
                        .iter()
                        .map(String::as_str)
                        .chain(options.iter().copied()),
                );
                times.push(measure(scratch().path(), &words).seconds);
            }
        }
        let medians: Vec<_> = seconds.into_iter().map(median).collect();
        for ((name, _), time) in images.iter().zip(&medians) {
            let excess = 100.0 * (time / medians[0] - 1.0);
            println!("| `{job}` | {name} | {time:.3} | {excess:+.0}% |");
        }
    }
}

/// Puts a file into the page cache anew. How it got there decides how large its pages are, and that
/// changes the time of reading it by more than any layer does.
fn load_in_order(path: &str) {
    let input = format!("if={path}");
    support::tool(&["dd", &input, "iflag=nocache", "count=0"]);
    support::tool(&["dd", &input, "of=/dev/null", "bs=1M"]);
}

/// The path of a workload with these bytes.
fn saved(name: &str, bytes: impl FnOnce() -> Vec<u8>) -> String {
    let write = |path: &Path| fs::write(path, bytes()).unwrap();
    text(&workload(&format!("layers-{name}.img"), write)).into()
}

/// The volume's second half lies before its first.
fn in_lvm(volume: &[u8]) -> Vec<u8> {
    let half = VOLUME_MIB / 2;
    let segments = [(half, linear("pv0", half)), (half, linear("pv0", 0))];
    let start = physical_volume(MIB, &group_text(1, MIB, &volume_text("data", segments)));
    let (first, second) = volume.split_at(volume.len() / 2);
    [&start, second, first].concat()
}

/// The words that name every member of an array with the volume on it.
fn array(volume: &[u8], level: i32, width: usize) -> Vec<String> {
    let data_width = match level {
        0 => width,
        1 => 1,
        _ => width - 1,
    };
    let array = Array {
        level,
        width: width as u16,
        data_offset: MIB,
        member_len: (volume.len() / data_width) as u64,
    };
    let member = |role: usize| {
        let mut bytes = array.member_start(role as u16);
        bytes.resize(MIB as usize, 0);
        for (row, stripe) in volume.chunks(data_width * CHUNK_LEN).enumerate() {
            // Parity moves one member down in each row, and the data starts after it.
            let index = match level {
                0 => role,
                1 => 0,
                _ => (role + row) % width,
            };
            match stripe.chunks(CHUNK_LEN).nth(index) {
                Some(chunk) => bytes.extend(chunk),
                None => bytes.extend(parity(stripe)),
            }
        }
        bytes
    };
    let path = |role| saved(&format!("raid{level}-{role}"), || member(role));
    let words = (0..width).flat_map(|role| ["--with".into(), path(role)]);
    words.skip(1).collect()
}

fn parity(stripe: &[u8]) -> impl Iterator<Item = u8> {
    let column = |at| stripe[at..].iter().step_by(CHUNK_LEN);
    (0..CHUNK_LEN).map(move |at| column(at).fold(0, |sum, byte| sum ^ byte))
}

/// The words that open the volume in LUKS2, whose key takes next to no time to derive.
fn encrypted(bare: &Path) -> Vec<String> {
    let key = saved("key", || b"open sesame".to_vec());
    let image = workload("layers-luks.img", |path| {
        let mut bytes = fs::read(bare).unwrap();
        bytes.resize(bytes.len() + 8 * MIB as usize, 0);
        fs::write(path, bytes).unwrap();
        let options = "cryptsetup reencrypt -q --encrypt --reduce-device-size 8M --disable-locks \
                       --sector-size 512 --pbkdf pbkdf2 --pbkdf-force-iterations 1000 --key-file";
        let mut words: Vec<_> = options.split(' ').collect();
        words.extend([&key, text(path)]);
        support::tool(&words);
    });
    vec![text(&image).into(), "--key-file".into(), key]
}
