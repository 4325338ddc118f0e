//! A copy of a FAT or exFAT test image, with the means to change its structures byte by byte.

mod faults;

use crate::common::{Scratch, image_bytes};
pub use faults::{FAULTS, Fault};
use serde_json::Value;
use std::io::{Read, Seek, SeekFrom};
use std::ops::{Deref, Range};

const FIRST_CLUSTER: u64 = 2;
const SLOT_LEN: u64 = 32;

pub struct Volume {
    pub name: &'static str,
    scratch: Scratch,
    /// The bytes of each copy of the FAT.
    pub fats: Vec<Range<u64>>,
    heap_start: u64,
    cluster_size: u64,
}

impl Deref for Volume {
    type Target = Scratch;

    fn deref(&self) -> &Scratch {
        &self.scratch
    }
}

fn little_endian(bytes: &[u8]) -> u64 {
    let most_significant_first = bytes.iter().rev();
    most_significant_first.fold(0, |number, &byte| number << 8 | u64::from(byte))
}

impl Volume {
    /// Takes the geometry from the boot sector, without inodium's help.
    pub fn of(name: &'static str) -> Self {
        let bytes = image_bytes(name);
        let field = |offset: usize, len: usize| little_endian(&bytes[offset..][..len]);
        let scratch = Scratch::with_bytes(&bytes);
        if name == "exfat" {
            let sector = 1 << field(108, 1);
            let fat_start = field(80, 4) * sector;
            let fat = fat_start..fat_start + field(84, 4) * sector;
            return Self {
                name,
                scratch,
                fats: vec![fat],
                heap_start: field(88, 4) * sector,
                cluster_size: sector << field(109, 1),
            };
        }
        let sector = field(11, 2);
        let fat_sectors = match field(22, 2) {
            0 => field(36, 4),
            sectors => sectors,
        };
        let fat_start = |index| (field(14, 2) + index * fat_sectors) * sector;
        let fat_count = field(16, 1);
        Self {
            name,
            scratch,
            fats: (0..fat_count)
                .map(|index| fat_start(index)..fat_start(index + 1))
                .collect(),
            heap_start: fat_start(fat_count) + field(17, 2) * SLOT_LEN,
            cluster_size: sector * field(13, 1),
        }
    }

    fn bytes_at(&self, offset: u64, len: u64) -> Vec<u8> {
        let mut file = std::fs::File::open(self.path("disk.img")).unwrap();
        file.seek(SeekFrom::Start(offset)).unwrap();
        let mut bytes = vec![0; len as usize];
        file.read_exact(&mut bytes).unwrap();
        bytes
    }

    fn number_at(&self, offset: u64, len: u64) -> u64 {
        little_endian(&self.bytes_at(offset, len))
    }

    /// What `stat --json` prints with these options.
    pub fn stat(&self, path: &str, options: &str) -> Value {
        let words = ["stat", "disk.img", path, "--json"].into_iter();
        let run = self.run_args(words.chain(options.split_whitespace()));
        run.rows().pop().expect(&run.stderr)
    }

    /// The offset of a file's short entry, or in exFAT of its File entry.
    pub fn entry(&self, path: &str) -> u64 {
        self.stat(path, "")["records"][0]["offset"]
            .as_u64()
            .unwrap()
    }

    /// A file's clusters, in order.
    pub fn clusters(&self, path: &str) -> Vec<u64> {
        let mut clusters = Vec::new();
        for run in self.stat(path, "")["blocks"].as_array().unwrap() {
            let first = run["first"].as_u64().unwrap();
            clusters.extend(first..first + run["count"].as_u64().unwrap());
        }
        clusters
    }

    pub fn offset_of(&self, cluster: u64) -> u64 {
        self.heap_start + (cluster - FIRST_CLUSTER) * self.cluster_size
    }

    /// The cluster that starts the root, where it has no region of its own.
    fn root_cluster(&self) -> Option<u64> {
        match self.name {
            "fat12" | "fat16" => None,
            "exfat" => Some(self.number_at(96, 4)),
            _ => Some(self.number_at(44, 4)),
        }
    }

    /// The root's region, or its first cluster.
    pub fn root(&self) -> Range<u64> {
        match self.root_cluster() {
            Some(cluster) => self.offset_of(cluster)..self.offset_of(cluster + 1),
            None => self.fats.last().unwrap().end..self.heap_start,
        }
    }

    /// The starts of the boot sector, the FAT and some directories, and exFAT's bitmap.
    pub fn metadata(&self) -> Vec<Range<u64>> {
        let mut starts = vec![self.fats[0].start, self.root().start];
        for path in ["/home", "/edge"] {
            starts.push(self.offset_of(self.clusters(path)[0]));
        }
        let mut areas: Vec<_> = starts.iter().map(|&start| start..start + 384).collect();
        areas.push(0..112);
        if self.name == "exfat" {
            areas.push(self.heap_start..self.heap_start + 32);
        }
        areas
    }

    pub fn wipe(&self, bytes: Range<u64>) {
        self.damage(bytes.start, &vec![0; (bytes.end - bytes.start) as usize]);
    }

    pub fn wipe_fats(&self) {
        for fat in &self.fats {
            self.wipe(fat.clone());
        }
    }

    /// Sets a cluster's entry in one copy of the FAT.
    pub fn link_in(&self, copy: usize, cluster: u64, next: u64) {
        let bits = match self.name {
            "fat12" => 12,
            "fat16" => 16,
            _ => 32,
        };
        let offset = self.fats[copy].start + cluster * bits / 8;
        let shift = cluster * bits % 8;
        let mask = ((1 << bits) - 1) << shift;
        let word = self.number_at(offset, 8) & !mask | (next << shift) & mask;
        self.damage(offset, &word.to_le_bytes());
    }

    /// Sets a cluster's entry in every copy.
    pub fn link(&self, cluster: u64, next: u64) {
        for copy in 0..self.fats.len() {
            self.link_in(copy, cluster, next);
        }
    }

    /// Ends a chain at this cluster.
    pub fn end_chain(&self, cluster: u64) {
        let mark = match self.name {
            "exfat" => 0xffff_ffff,
            _ => 0x0fff_ffff,
        };
        self.link(cluster, mark);
    }

    /// Sets or clears a cluster's bit in exFAT's bitmap, which mkfs.exfat puts in the first
    /// cluster.
    pub fn mark(&self, cluster: u64, is_used: bool) {
        let index = cluster - FIRST_CLUSTER;
        let offset = self.heap_start + index / 8;
        let others = self.number_at(offset, 1) as u8 & !(1 << (index % 8));
        self.damage(offset, &[others | u8::from(is_used) << (index % 8)]);
    }

    pub fn free(&self, clusters: &[u64]) {
        for &cluster in clusters {
            self.link(cluster, 0);
            if self.name == "exfat" {
                self.mark(cluster, false);
            }
        }
    }

    /// Puts right the checksum of the exFAT entry set at `entry`, which must lie in one cluster.
    pub fn seal(&self, entry: u64) {
        let slots = self.number_at(entry + 1, 1) + 1;
        let mut set = self.bytes_at(entry, slots * SLOT_LEN);
        set.drain(2..4);
        let add = |sum: u16, &byte: &u8| sum.rotate_right(1).wrapping_add(byte.into());
        self.damage(entry + 2, &set.iter().fold(0, add).to_le_bytes());
    }

    /// Empties the FATs, the bitmap and the root, as a formatter does, and leaves the other
    /// clusters.
    pub fn quick_format(&self) {
        let root = self.root();
        let root_cluster = self.root_cluster();
        let last_kept = root_cluster.unwrap_or(1);
        let kept_len = match self.name {
            "fat12" => 3,
            "fat16" => 4,
            _ => 4 * (last_kept + 1),
        };
        for fat in &self.fats {
            self.wipe(fat.start + kept_len..fat.end);
        }
        if let Some(cluster) = root_cluster {
            self.end_chain(cluster);
        }
        if self.name != "exfat" {
            return self.wipe(root);
        }
        // The entries of the label, the bitmap and the up-case table stay.
        self.wipe(root.start + 3 * SLOT_LEN..root.end);
        self.wipe(self.heap_start..self.heap_start + self.cluster_size);
        for cluster in FIRST_CLUSTER..=last_kept {
            self.mark(cluster, true);
        }
    }
}
