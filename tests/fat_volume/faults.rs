//! One fault of each kind that `check` must find.

use super::Volume;
use crate::WOVEN;

const BOTH: &[&str] = &["fat12", "fat32-4k", "exfat"];
const FAT: &[&str] = &["fat12", "fat32-4k"];
const FAT32: &[&str] = &["fat32"];
const EXFAT: &[&str] = &["exfat"];
/// It is free in every test image.
const FREE_CLUSTER: u64 = 2000;

pub struct Fault {
    pub title: &'static str,
    /// The finding that it must cause.
    pub code: &'static str,
    /// The test images that can have it.
    pub images: &'static [&'static str],
    make: fn(&Volume),
}

impl Fault {
    const fn new(
        title: &'static str,
        code: &'static str,
        images: &'static [&'static str],
        make: fn(&Volume),
    ) -> Self {
        Self {
            title,
            code,
            images,
            make,
        }
    }

    /// A copy of the test image with this fault.
    pub fn made_in(&self, image: &'static str) -> Volume {
        let volume = Volume::of(image);
        (self.make)(&volume);
        volume
    }
}

fn start_of_home(volume: &Volume) -> u64 {
    volume.offset_of(volume.clusters("/home")[0])
}

/// Changes bytes of an exFAT entry set, and keeps its checksum right.
fn forge(volume: &Volume, offset_in_set: u64, bytes: &[u8]) {
    let entry = volume.entry("/init.lua");
    volume.damage(entry + offset_in_set, bytes);
    volume.seal(entry);
}

pub const FAULTS: &[Fault] = &[
    Fault::new("differing FATs", "fats-differ", &["fat12"], |volume| {
        volume.link_in(1, volume.clusters(WOVEN)[1], 0);
    }),
    Fault::new("a loop", "chain-loop", BOTH, |volume| {
        let clusters = volume.clusters(WOVEN);
        volume.link(clusters[2], clusters[0]);
    }),
    Fault::new("a cross-link", "block-shared", BOTH, |volume| {
        let other = volume.clusters("/home/Woven right.log");
        volume.link(volume.clusters(WOVEN)[1], other[2]);
    }),
    Fault::new("a wild link", "pointer-out-of-range", BOTH, |volume| {
        volume.link(volume.clusters(WOVEN)[1], 0x0fff_ff00);
    }),
    Fault::new("a freed link", "pointers-invalid", BOTH, |volume| {
        volume.link(volume.clusters(WOVEN)[1], 0);
    }),
    Fault::new("a short chain", "size-mismatch", BOTH, |volume| {
        volume.end_chain(volume.clusters(WOVEN)[1]);
    }),
    Fault::new("a long chain", "size-mismatch", BOTH, |volume| {
        volume.link(*volume.clusters(WOVEN).last().unwrap(), FREE_CLUSTER);
        volume.end_chain(FREE_CLUSTER);
    }),
    Fault::new("a lost chain", "orphan-block", FAT, |volume| {
        volume.end_chain(FREE_CLUSTER);
    }),
    Fault::new("a wrong `.`", "entry-invalid", FAT, |volume| {
        volume.damage(start_of_home(volume) + 26, &[0xff, 0]);
    }),
    Fault::new("a wrong `..`", "parent-link", FAT, |volume| {
        volume.damage(start_of_home(volume) + 32 + 26, &[0xff, 0]);
    }),
    Fault::new("`..` as a file", "entry-invalid", FAT, |volume| {
        volume.damage(start_of_home(volume) + 32 + 11, &[0]);
    }),
    Fault::new("no `..`", "entry-invalid", FAT, |volume| {
        volume.damage(start_of_home(volume) + 32, &[0xe5]);
    }),
    Fault::new("a stray long name", "orphan-long-name", FAT, |volume| {
        volume.damage(volume.entry(WOVEN), &[0xe5]);
    }),
    Fault::new("a bad 8.3 name", "inode-invalid", FAT, |volume| {
        volume.damage(volume.entry("/init.lua") + 1, b"*");
    }),
    Fault::new("no name at all", "reserved-field", FAT, |volume| {
        volume.damage(volume.entry("/edge/lower.txt") + 12, &[0x20]);
    }),
    Fault::new("a long slot's type", "reserved-field", FAT, |volume| {
        volume.damage(volume.entry(WOVEN) - 32 + 12, &[0x40]);
    }),
    Fault::new("a stray end marker", "entry-past-end", BOTH, |volume| {
        volume.damage(volume.entry("/etc"), &[0]);
    }),
    Fault::new("a name's padding", "reserved-field", EXFAT, |volume| {
        forge(volume, 66 + 2 * "init.lua".len() as u64, b"x");
    }),
    Fault::new("a name twice", "name-duplicate", FAT, |volume| {
        volume.damage(volume.entry("/edge/lower.txt"), b"UPPER");
    }),
    Fault::new("a directory's size", "inode-invalid", FAT, |volume| {
        volume.damage(volume.entry("/etc") + 28, &[1]);
    }),
    Fault::new("the free count", "count-wrong", FAT32, |volume| {
        volume.damage(512 + 488, &[1, 0, 0, 0]);
    }),
    Fault::new("the backup's geometry", "header-invalid", FAT32, |volume| {
        volume.damage(6 * 512 + 13, &[8]);
    }),
    Fault::new("a second bitmap", "entry-invalid", EXFAT, |volume| {
        volume.wipe(volume.root().start..volume.root().start + 32);
        volume.damage(volume.root().start, &[0x81]);
    }),
    Fault::new("a cleared bit", "block-marked-free", EXFAT, |volume| {
        volume.mark(volume.clusters(WOVEN)[1], false);
    }),
    Fault::new("a stray bit", "orphan-block", EXFAT, |volume| {
        volume.mark(FREE_CLUSTER, true);
    }),
    Fault::new("a set's checksum", "checksum", EXFAT, |volume| {
        volume.damage(volume.entry("/init.lua") + 4, &[0x21]);
    }),
    Fault::new("a name's hash", "inode-invalid", EXFAT, |volume| {
        forge(volume, 66, b"x");
    }),
    Fault::new("a long valid size", "inode-invalid", EXFAT, |volume| {
        forge(volume, 43, &[1]);
    }),
    Fault::new("the boot checksum", "header-checksum", EXFAT, |volume| {
        volume.damage(200, b"changed");
    }),
    Fault::new("the up-case table", "header-checksum", EXFAT, |volume| {
        volume.damage(volume.offset_of(3) + 200, b"changed");
    }),
];
