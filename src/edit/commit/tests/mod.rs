//! Tests of saving, undoing and copying, and the small disks that they share.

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

/// The kind of image, and whether the change makes it longer.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Scenario {
    Raw,
    Partitioned,
    Growing,
    Gzip,
    GrowingGzip,
}

const SCENARIOS: [Scenario; 5] = [
    Scenario::Raw,
    Scenario::Partitioned,
    Scenario::Growing,
    Scenario::Gzip,
    Scenario::GrowingGzip,
];

/// A small disk in a folder of its own, and a change to it.
struct Case {
    scenario: Scenario,
    folder: tempfile::TempDir,
    path: PathBuf,
    old_file: Vec<u8>,
    old_disk: Vec<u8>,
}

impl Case {
    fn new(scenario: Scenario) -> Self {
        let mut old_disk: Vec<_> = (0..DISK_LEN).map(|index| (index % 199) as u8 + 1).collect();
        if scenario == Scenario::Partitioned {
            // An MBR: one Linux partition, its first sector, its length, and the signature.
            old_disk[..512].fill(0);
            old_disk[450] = 0x83;
            old_disk[454..458].copy_from_slice(&(PARTITION.start as u32 / 512).to_le_bytes());
            old_disk[458..462].copy_from_slice(&(PARTITION.len() as u32 / 512).to_le_bytes());
            old_disk[510..512].copy_from_slice(&[0x55, 0xaa]);
        }
        let folder = tempfile::tempdir().unwrap();
        let mut case = Self {
            scenario,
            path: folder.path().join("disk"),
            folder,
            old_file: old_disk.clone(),
            old_disk,
        };
        if case.is_gzip() {
            // Packing it again gives other bytes than these.
            let mut encoder = flate2::GzBuilder::new()
                .mtime(7)
                .write(Vec::new(), flate2::Compression::fast());
            encoder.write_all(&case.old_disk).unwrap();
            case.old_file = encoder.finish().unwrap();
        }
        fs::write(&case.path, &case.old_file).unwrap();
        case
    }

    fn is_gzip(&self) -> bool {
        matches!(self.scenario, Scenario::Gzip | Scenario::GrowingGzip)
    }

    /// The change, as offsets in the volume and bytes. Two writes overlap, and one spans pages.
    fn writes(&self) -> Vec<(usize, Vec<u8>)> {
        let mut writes = vec![
            (10, vec![0xf0; 6]),
            (12, vec![0xf1; 8]),
            (3000, vec![0; 9000]),
        ];
        if matches!(self.scenario, Scenario::Growing | Scenario::GrowingGzip) {
            writes.extend([
                (DISK_LEN - 4, vec![0xf2; 20]),
                (DISK_LEN + 5000, vec![0xf3; 10]),
            ]);
        }
        writes
    }

    /// What the disk should hold once the change is saved.
    fn new_disk(&self) -> Vec<u8> {
        let mut disk = self.old_disk.clone();
        let origin = if self.scenario == Scenario::Partitioned {
            PARTITION.start
        } else {
            0
        };
        for (offset, bytes) in self.writes() {
            disk.resize(disk.len().max(origin + offset + bytes.len()), 0);
            disk[origin + offset..][..bytes.len()].copy_from_slice(&bytes);
        }
        disk
    }

    fn open(&self) -> Opened {
        let choice = Choice {
            format: Some("raw".into()),
            ..Choice::default()
        };
        let partition = (self.scenario == Scenario::Partitioned).then_some(1);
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
        for (offset, bytes) in self.writes() {
            staging.write(offset as u64, &bytes);
        }
        (opened, staging)
    }

    fn saved(self) -> Self {
        let mut lock = self.lock();
        let (opened, staging) = self.stage();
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

    /// The image file's bytes now.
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

    /// What is in the image's folder, to show that nothing was left behind.
    fn names(&self) -> Vec<String> {
        let files = fs::read_dir(self.folder.path()).unwrap();
        let mut names: Vec<_> = files
            .map(|file| file.unwrap().file_name().into_string().unwrap())
            .collect();
        names.sort();
        names
    }
}
