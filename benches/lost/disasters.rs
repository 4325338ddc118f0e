//! Makes disks from the test images, which others' tools wrote, and does to them what people do.

use crate::support::{text, tool};
use std::collections::BTreeSet;
use std::fs::File;
use std::io::Read;
use std::os::unix::fs::FileExt;
use std::path::Path;

pub const MIB: u64 = 1 << 20;

/// The volumes of a disk, in order.
pub const LAYOUTS: [&[&str]; 3] = [
    &["ext4", "ntfs", "fat32"],
    &["ntfs", "lvm", "exfat", "ext4"],
    &["fat32", "exfat", "lvm"],
];

#[derive(Clone, Copy, Debug)]
pub enum Scheme {
    Mbr,
    Gpt,
}

#[derive(Clone, Copy, Debug)]
pub enum Disaster {
    Deleted,
    Wiped,
    Installer,
    Repartitioned,
}

impl Disaster {
    pub const ALL: [Self; 4] = [
        Self::Deleted,
        Self::Wiped,
        Self::Installer,
        Self::Repartitioned,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Deleted => "The second partition is deleted",
            Self::Wiped => "Every copy of the table is zeroed",
            Self::Installer => "3 MiB of an installer are written over the start",
            Self::Repartitioned => "A new table lists one new volume, inside the first",
        }
    }

    /// Makes the disk at `image`. Gives the start of every volume that is, or was, on it.
    pub fn strike(self, image: &Path, scheme: Scheme, layout: &[&str]) -> BTreeSet<u64> {
        let file = File::create(image).unwrap();
        let mut partitions = Vec::new();
        let mut end = MIB;
        for name in layout {
            let bytes = volume(name);
            file.write_all_at(&bytes, end).unwrap();
            let len = (bytes.len() as u64).next_multiple_of(MIB);
            partitions.push((end, len));
            end += len;
        }
        file.set_len(end + MIB).unwrap();
        write_table(image, scheme, &partitions);
        let mut starts: BTreeSet<_> = partitions.iter().map(|&(start, _)| start).collect();
        match self {
            Self::Deleted => drop(tool(&["sfdisk", "-q", "--delete", text(image), "2"])),
            Self::Wiped => {
                for offset in [0, end] {
                    file.write_all_at(&vec![0; MIB as usize], offset).unwrap();
                }
            }
            Self::Installer => {
                let installer = image.with_extension("iso");
                let mut bytes = vec![0; 3 * MIB as usize];
                fastrand::Rng::with_seed(1).fill(&mut bytes[32 << 10..]);
                std::fs::write(&installer, bytes).unwrap();
                write_table(&installer, Scheme::Mbr, &[(32 << 10, 3 * MIB - (32 << 10))]);
                file.write_all_at(&std::fs::read(installer).unwrap(), 0)
                    .unwrap();
            }
            Self::Repartitioned => {
                write_table(image, scheme, &[(4 * MIB, 8 * MIB)]);
                let offset = format!("offset={},nodiscard", 4 * MIB);
                tool(&[
                    "mke2fs",
                    "-qF",
                    "-t",
                    "ext4",
                    "-E",
                    &offset,
                    text(image),
                    "8M",
                ]);
                starts.insert(4 * MIB);
            }
        }
        starts
    }
}

fn volume(name: &str) -> Vec<u8> {
    let tests = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests");
    if name == "lvm" {
        let file = File::open(tests.join("stacks/lvm-snapshot.0.img.zst"));
        return zstd::decode_all(file.unwrap()).unwrap();
    }
    let file = File::open(tests.join(format!("images/{name}.img.gz")));
    let mut bytes = Vec::new();
    flate2::read::GzDecoder::new(file.unwrap())
        .read_to_end(&mut bytes)
        .unwrap();
    bytes
}

fn write_table(image: &Path, scheme: Scheme, partitions: &[(u64, u64)]) {
    let mut script = match scheme {
        Scheme::Mbr => String::from("label: dos\n"),
        Scheme::Gpt => String::from("label: gpt\n"),
    };
    for (start, len) in partitions {
        script += &format!("{},{}\n", start / 512, len / 512);
    }
    let command = "printf %s \"$1\" | sfdisk -q --wipe never --wipe-partitions never \"$0\"";
    tool(&["sh", "-c", command, text(image), &script]);
}
