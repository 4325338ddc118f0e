mod crashes;
mod guards;

use super::{Lock, history, write_in_place};
use crate::base::Progress;
use crate::formats::Choice;
use crate::image::{Canvas, Staging};
use crate::open::{DeviceTree, Opened, Settings};
use std::fs;
use std::io::{Read, Write};
use std::path::PathBuf;

const DISK_LEN: usize = 32 << 10;
const PARTITION: std::ops::Range<usize> = 4096..24_576;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Shape {
    Raw,
    Partitioned,
    Growing,
    Gzip,
    GrowingGzip,
}

const SHAPES: [Shape; 5] = [
    Shape::Raw,
    Shape::Partitioned,
    Shape::Growing,
    Shape::Gzip,
    Shape::GrowingGzip,
];

/// A small disk in a folder of its own, and a change to it.
struct Case {
    shape: Shape,
    folder: tempfile::TempDir,
    path: PathBuf,
    old_file: Vec<u8>,
    old_disk: Vec<u8>,
}

impl Case {
    fn new(shape: Shape) -> Self {
        let mut old_disk: Vec<_> = (0..DISK_LEN).map(|index| (index % 199) as u8 + 1).collect();
        if shape == Shape::Partitioned {
            old_disk[..512].fill(0);
            old_disk[450] = 0x83;
            old_disk[454..458].copy_from_slice(&(PARTITION.start as u32 / 512).to_le_bytes());
            old_disk[458..462].copy_from_slice(&(PARTITION.len() as u32 / 512).to_le_bytes());
            old_disk[510..512].copy_from_slice(&[0x55, 0xaa]);
        }
        let folder = tempfile::tempdir().unwrap();
        let mut case = Self {
            shape,
            path: folder.path().join("disk"),
            folder,
            old_file: old_disk.clone(),
            old_disk,
        };
        if case.is_gzip() {
            // Packing it again gives other bytes than these.
            let mut packer = flate2::GzBuilder::new()
                .mtime(7)
                .write(Vec::new(), flate2::Compression::fast());
            packer.write_all(&case.old_disk).unwrap();
            case.old_file = packer.finish().unwrap();
        }
        fs::write(&case.path, &case.old_file).unwrap();
        case
    }

    fn is_gzip(&self) -> bool {
        matches!(self.shape, Shape::Gzip | Shape::GrowingGzip)
    }

    fn writes(&self) -> Vec<(usize, Vec<u8>)> {
        let mut writes = vec![
            (10, vec![0xf0; 6]),
            (12, vec![0xf1; 8]),
            (3000, vec![0; 9000]),
        ];
        if matches!(self.shape, Shape::Growing | Shape::GrowingGzip) {
            writes.extend([
                (DISK_LEN - 4, vec![0xf2; 20]),
                (DISK_LEN + 5000, vec![0xf3; 10]),
            ]);
        }
        writes
    }

    fn new_disk(&self) -> Vec<u8> {
        let (mut disk, origin) = (
            self.old_disk.clone(),
            if self.shape == Shape::Partitioned {
                PARTITION.start
            } else {
                0
            },
        );
        for (offset, bytes) in self.writes() {
            disk.resize(disk.len().max(origin + offset + bytes.len()), 0);
            disk[origin + offset..][..bytes.len()].copy_from_slice(&bytes);
        }
        disk
    }

    fn open(&self) -> Opened {
        let (choice, partition) = (
            Choice {
                format: Some("raw".into()),
                ..Choice::default()
            },
            Some(1),
        );
        let partition = partition.filter(|_| self.shape == Shape::Partitioned);
        let options = Settings {
            choice,
            partition,
            ..Settings::default()
        };
        DeviceTree::open(&self.path, &options, &Progress::default())
            .unwrap()
            .open_default()
            .unwrap()
    }

    fn lock(&self) -> Lock {
        Lock::acquire(&self.path).unwrap()
    }

    fn stage(&self) -> (Opened, Staging) {
        let opened = self.open();
        let mut staging = Staging::new(opened.image.clone());
        staging.because("a reason");
        self.writes()
            .iter()
            .for_each(|(offset, bytes)| staging.write(*offset as u64, bytes));
        (opened, staging)
    }

    fn saved(self) -> Self {
        let (mut lock, (opened, staging)) = (self.lock(), self.stage());
        write_in_place(
            &mut lock,
            &opened,
            &staging,
            "a title",
            &Progress::default(),
        )
        .unwrap()
        .unwrap();
        self
    }

    fn file(&self) -> Vec<u8> {
        fs::read(&self.path).unwrap()
    }

    fn unpacked(&self, file: Vec<u8>) -> Vec<u8> {
        if !self.is_gzip() {
            return file;
        }
        let mut disk = Vec::new();
        flate2::read::GzDecoder::new(&file[..])
            .read_to_end(&mut disk)
            .unwrap();
        disk
    }

    fn disk(&self) -> Vec<u8> {
        self.unpacked(self.file())
    }

    fn undo_file(&self) -> PathBuf {
        history(&self.path).unwrap().pop().unwrap().file
    }

    fn names(&self) -> Vec<String> {
        let files = fs::read_dir(self.folder.path()).unwrap();
        let mut names: Vec<_> = files
            .map(|file| file.unwrap().file_name().into_string().unwrap())
            .collect();
        names.sort();
        names
    }
}
