//! The library's public interface, used as another crate would use it.

mod common;

use common::{Scratch, expected, image_bytes, in_repository, short_hash};
use inodium::{
    CarveOptions, Disk, EntryState, ErrorKind, ExtentKind, ExtractOptions, Filesystem, NodeKind,
    OpenOptions, Origin, Progress, ReadAt, Status, TarWriter,
};
use std::collections::BTreeMap;
use std::io::{self, Cursor, Read, Seek, SeekFrom};
use std::ops::Range;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

fn open(reader: impl ReadAt + 'static) -> Filesystem {
    let disk = Disk::from_reader(reader, &OpenOptions::default(), &Progress::default()).unwrap();
    disk.filesystem().unwrap()
}

/// An image that counts the bytes read from it, and fails on some.
#[derive(Default)]
struct Drive {
    bytes: Vec<u8>,
    bad: Range<u64>,
    bytes_read: AtomicU64,
}

impl ReadAt for Drive {
    fn size(&self) -> io::Result<u64> {
        self.bytes.size()
    }

    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        self.bytes_read.fetch_add(buffer.len() as u64, Relaxed);
        if offset < self.bad.end && self.bad.start < offset + buffer.len() as u64 {
            return Err(io::Error::other("bad sector"));
        }
        self.bytes.read_exact_at(buffer, offset)
    }
}

/// Each item of release 0.1.0, with the type that it had.
#[test]
fn the_released_items_keep_working() -> Result<(), inodium::Error> {
    let path = in_repository("samples/cfs-damaged.img.gz");
    let drive: Filesystem = Filesystem::open(&path)?;
    let _: &'static str = drive.format();
    let _: Vec<String> = drive.assumptions();

    let entries: Vec<inodium::Entry> = drive.list("/var/log")?;
    let inodium::Entry {
        name,
        kind,
        size,
        modified,
        ..
    } = entries[0].clone();
    assert_eq!(
        (name.as_slice(), kind),
        (b"reactor.log".as_slice(), NodeKind::File)
    );
    let _: Option<std::time::SystemTime> = modified;

    let mut log = Vec::new();
    let inodium::Integrity {
        status,
        lost,
        reasons,
        ..
    } = drive.read("/var/log/reactor.log", &mut log)?;
    assert_eq!((log.len() as u64, status.word()), (size, "partial"));
    assert_eq!(lost.first(), Some(&(5100..6120)));
    assert!(reasons[0].contains("out of range"));

    let findings: Vec<inodium::Finding> = drive.check();
    let wild = findings
        .iter()
        .find(|finding| finding.code == "pointer-out-of-range")
        .unwrap();
    assert!(
        wild.is_problem && wild.bytes.is_some() && wild.message.starts_with("/var/log/reactor.log")
    );

    assert_eq!(
        drive.read("/var", io::sink()).unwrap_err().kind(),
        ErrorKind::Invalid
    );
    assert_eq!(
        drive.list("/etc/motd").unwrap_err().kind(),
        ErrorKind::Invalid
    );
    let missing = Filesystem::open_partition(&path, 1).err().unwrap();
    assert_eq!(
        (missing.kind(), missing.offset()),
        (ErrorKind::NotFound, None)
    );
    Ok(())
}

#[test]
fn a_walk_without_a_survey_gives_every_file_with_its_bytes_and_metadata() {
    for name in ["ext4", "cfs-driver", "sfs", "simplefs"] {
        let filesystem = open(Mutex::new(Cursor::new(image_bytes(name))));
        let mut found = BTreeMap::new();
        for entry in filesystem.root().unwrap().walk().map(Result::unwrap) {
            found.insert(String::from_utf8_lossy(entry.path()).into_owned(), entry);
        }
        for file in expected(name)
            .into_iter()
            .filter(|entry| entry.fate == "live" && entry.kind == "file")
        {
            let entry = &found[&file.path];
            let mut bytes = Vec::new();
            entry.open().unwrap().read_to_end(&mut bytes).unwrap();
            assert_eq!(short_hash(&bytes), file.content, "{name}: {file:?}");
            let metadata = entry.metadata().unwrap();
            assert!(
                file.mode.is_none() || file.mode == metadata.permissions.map(u32::from),
                "{name}: {file:?}"
            );
            let modified = metadata.times.modified.map(|time| time.seconds);
            assert!(
                file.modified.is_none() || file.modified == modified,
                "{name}: {file:?}"
            );
        }
        assert!(!filesystem.unchecked().is_empty());
    }
}

#[test]
fn one_file_is_read_without_reading_the_volume() {
    let drive = std::sync::Arc::new(Drive {
        bytes: image_bytes("ext4"),
        ..Drive::default()
    });
    let mut filesystem = open(drive.clone());
    let opening = drive.bytes_read.load(Relaxed);
    filesystem.read("/etc/motd", io::sink()).unwrap();
    let reading = drive.bytes_read.load(Relaxed) - opening;
    filesystem.survey(&Progress::default()).unwrap();
    let surveying = drive.bytes_read.load(Relaxed) - opening - reading;
    assert!(reading * 4 < surveying, "{reading} and {surveying}");
}

#[test]
fn a_walk_ends_on_a_directory_that_holds_itself() {
    let scratch = Scratch::with_image("cfs-spec");
    let stat = |path: &str| {
        scratch
            .run(&format!("stat disk.img {path} --json"))
            .rows()
            .remove(0)
    };
    let change = format!(
        "block:{} pointer[0]={}",
        stat("/etc")["blocks"][0]["first"],
        stat("/etc")["inode"]
    );
    scratch
        .run(&format!("set disk.img {change} --write"))
        .exits(1);
    let filesystem = open(scratch.read("disk.img"));
    let entries: Vec<_> = filesystem
        .entry("/etc")
        .unwrap()
        .walk()
        .map(Result::unwrap)
        .collect();
    let repeated: Vec<_> = entries
        .iter()
        .filter(|entry| entry.state() == EntryState::Repeated)
        .collect();
    assert_eq!(repeated.len(), 1);
    assert_eq!(repeated[0].path(), b"/etc/etc");
}

#[test]
fn a_bad_sector_is_an_error_for_the_reader_and_a_loss_in_the_status() {
    let bytes = image_bytes("ext4");
    let mut original = Vec::new();
    let mut sound = open(bytes.clone()).open_file("/home/big.log").unwrap();
    sound.read_to_end(&mut original).unwrap();
    let first = sound.extents().next().unwrap();
    assert_eq!((first.kind, first.bytes.start), (ExtentKind::Data, 0));

    let start = first.offset.unwrap();
    let drive = Drive {
        bytes,
        bad: start + 512..start + 1024,
        ..Drive::default()
    };
    let mut file = open(drive).open_file("/home/big.log").unwrap();
    assert_eq!(file.integrity().status, Status::Complete);
    let mut read = Vec::new();
    assert_eq!(
        file.read_to_end(&mut read).unwrap_err().kind(),
        io::ErrorKind::InvalidData
    );
    assert_eq!(read, original[..512]);

    file.read_lost_as_zeros(true);
    file.read_to_end(&mut read).unwrap();
    original[512..1024].fill(0);
    assert_eq!(read, original);
    let integrity = file.integrity();
    assert_eq!(integrity.status, Status::Partial);
    assert_eq!(integrity.lost, vec![512..1024; 1]);

    assert_eq!(file.seek(SeekFrom::End(-1)).unwrap(), file.len() - 1);
    assert!(file.seek(SeekFrom::Current(i64::MIN)).is_err());
}

#[test]
fn deleted_files_come_with_their_paths_and_bytes() {
    let mut filesystem = open(image_bytes("cfs2"));
    assert_eq!(filesystem.recovered().count(), 0);
    filesystem
        .carve(&CarveOptions::default(), &Progress::default())
        .unwrap();
    let count = filesystem.recovered().count();
    filesystem
        .carve(&CarveOptions::default(), &Progress::default())
        .unwrap();
    assert_eq!(filesystem.recovered().count(), count);

    let deleted: Vec<_> = expected("cfs2")
        .into_iter()
        .filter(|entry| entry.fate == "recovered")
        .collect();
    assert!(!deleted.is_empty());
    for file in deleted {
        let entry = filesystem.entry(&file.path).unwrap();
        assert_eq!(entry.state(), EntryState::Deleted);
        assert_eq!(entry.recovery().unwrap().origin, Origin::Deleted);
        let mut bytes = Vec::new();
        entry.open().unwrap().read_to_end(&mut bytes).unwrap();
        assert_eq!(short_hash(&bytes), file.content);
    }
}

#[test]
fn findings_name_their_files() {
    let filesystem = Filesystem::open(in_repository("samples/cfs-damaged.img.gz")).unwrap();
    let findings = filesystem.findings();
    let kind = findings
        .kinds()
        .find(|kind| kind.code == "pointer-out-of-range")
        .unwrap();
    assert!(kind.is_problem && kind.fix.is_some() && kind.count == 1);
    let finding = findings.of_kind(kind.code).next().unwrap();
    assert_eq!(
        finding.files[0].path.as_deref(),
        Some(b"/var/log/reactor.log".as_slice())
    );
}

#[test]
fn a_cancelled_job_stops_and_leaves_the_filesystem_usable() {
    let mut filesystem = open(image_bytes("ext4"));
    let progress = Progress::default();
    progress.cancel();
    assert_eq!(
        filesystem.survey(&progress).unwrap_err().kind(),
        ErrorKind::Cancelled
    );
    assert_eq!(
        filesystem
            .select(&filesystem.root().unwrap())
            .err()
            .unwrap()
            .kind(),
        ErrorKind::Invalid
    );
    filesystem.survey(&Progress::default()).unwrap();
    assert!(filesystem.unchecked().is_empty());
}

#[test]
fn one_archive_takes_several_volumes() {
    let mut archive = TarWriter::new(Vec::new(), "memory");
    for name in ["cfs2", "ext2"] {
        let mut filesystem = open(image_bytes(name));
        filesystem.survey(&Progress::default()).unwrap();
        let files = filesystem.select(&filesystem.root().unwrap()).unwrap();
        let totals = archive.append(
            &files,
            name,
            &ExtractOptions::default(),
            &Progress::default(),
            |_| Ok(()),
        );
        assert!(totals.unwrap().is_all_complete());
    }
    let scratch = Scratch::new();
    let mut unpacker = tar::Archive::new(Cursor::new(archive.finish().unwrap()));
    unpacker.set_preserve_permissions(true);
    unpacker.unpack(scratch.path("out")).unwrap();
    for name in ["cfs2", "ext2"] {
        let live = expected(name)
            .into_iter()
            .filter(|entry| entry.fate == "live" && entry.kind == "file");
        let hashes: BTreeMap<_, _> = live.map(|file| (file.path, file.content)).collect();
        assert_eq!(scratch.files_under(&format!("out/{name}")), hashes);
    }
}

#[test]
fn a_directory_that_is_cut_off_is_partial_without_a_survey() {
    let mut bytes = image_bytes("ext2");
    let sound = open(bytes.clone());
    let etc = sound.entry("/etc").unwrap();
    assert_eq!(etc.integrity().status, Status::Complete);
    let stat = Scratch::with_image("ext2").run("stat disk.img /etc --json");
    let block = stat.rows()[0]["extents"][0]["offset"].as_u64();

    bytes.truncate(block.unwrap() as usize);
    let integrity = open(bytes).entry("/etc").unwrap().integrity();
    assert_eq!(integrity.status, Status::Partial);
}
