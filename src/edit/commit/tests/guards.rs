//! What saving and undoing refuse to do.

use super::super::entry::UndoEntry;
use super::super::{Lock, history, interrupted, undo, write_copy, write_in_place};
use super::{Case, DISK_LEN, PARTITION, SCENARIOS, Scenario};
use crate::base::{ErrorKind, Progress, Result};
use crate::image::{Canvas, Staging};
use std::fs;

#[track_caller]
fn assert_refused<T>(result: Result<T>, words: &str) {
    let message = result.err().expect("it went through").to_string();
    assert!(message.contains(words), "{message}");
}

fn undo_now(case: &Case, force: bool) -> Result<u64> {
    undo(&mut case.lock(), force, &Progress::default()).map(|saved| saved.number)
}

/// Changes one byte of the image as another program would, and returns the whole file.
fn overwrite(case: &Case, offset: usize, byte: u8) -> Vec<u8> {
    let mut file = case.file();
    file.resize(file.len().max(offset + 1), 0);
    file[offset] = byte;
    fs::write(&case.path, &file).unwrap();
    file
}

#[test]
fn one_lock_lasts_through_saves_and_undos() {
    for scenario in SCENARIOS {
        let case = Case::new(scenario);
        let mut lock = case.lock();
        let mut files = Vec::new();
        for round in 1..=3 {
            files.push(case.file());
            let (opened, mut staging) = case.stage();
            staging.write(100, &[round; 4]);
            let saved = write_in_place(
                &mut lock,
                &opened,
                &staging,
                "a title",
                &Progress::default(),
            )
            .unwrap()
            .unwrap();
            assert_eq!(
                (saved.number, &saved.reasons[..]),
                (round.into(), &["a reason".to_owned()][..])
            );
            assert_refused(Lock::acquire(&case.path), "locked by another writer");
        }
        while let Some(file) = files.pop() {
            undo(&mut lock, false, &Progress::default()).unwrap();
            assert!(case.file() == file, "{scenario:?}");
            assert_refused(Lock::acquire(&case.path), "locked by another writer");
        }
        assert_refused(
            undo(&mut lock, false, &Progress::default()),
            "no save to undo",
        );
        assert_eq!(case.names(), ["disk"]);
    }
}

#[test]
fn patches_that_cancel_out_save_nothing() {
    let case = Case::new(Scenario::Raw);
    let mut lock = case.lock();
    let opened = case.open();
    let mut staging = Staging::new(opened.image.clone());
    staging.write(5, b"other");
    staging.write(5, &case.old_disk[5..10]);
    assert_eq!(
        write_in_place(&mut lock, &opened, &staging, "", &Progress::default()).unwrap(),
        None
    );
    assert_eq!(case.names(), ["disk"]);
}

#[test]
fn a_file_that_changed_after_reading_is_refused() {
    let grow = |case: &Case| drop(overwrite(case, DISK_LEN, 1));
    let touch = |case: &Case| {
        fs::File::open(&case.path)
            .unwrap()
            .set_modified(std::time::UNIX_EPOCH)
            .unwrap()
    };
    let replace = |case: &Case| {
        fs::write(case.path.with_extension("new"), &case.old_file).unwrap();
        fs::rename(case.path.with_extension("new"), &case.path).unwrap();
    };
    let overwrite_unseen = |case: &Case| {
        let time = case.path.metadata().unwrap().modified().unwrap();
        overwrite(case, 13, 0xee);
        fs::File::open(&case.path)
            .unwrap()
            .set_modified(time)
            .unwrap();
    };
    for meddle in [&grow as &dyn Fn(&Case), &touch, &replace, &overwrite_unseen] {
        let case = Case::new(Scenario::Raw);
        let mut lock = case.lock();
        let (opened, staging) = case.stage();
        meddle(&case);
        let theirs = case.file();
        assert_refused(
            write_in_place(&mut lock, &opened, &staging, "", &Progress::default()),
            "has changed since",
        );
        assert!(case.file() == theirs);
        assert_eq!(case.names(), ["disk"]);
    }
}

#[test]
fn a_stale_reading_of_a_gzip_drive_cannot_drop_a_save() {
    let case = Case::new(Scenario::Gzip);
    let mut lock = case.lock();
    let (opened, first) = case.stage();
    let mut second = Staging::new(opened.image.clone());
    second.write(20_000, b"x");
    for staging in [&first, &second] {
        write_in_place(&mut lock, &opened, staging, "", &Progress::default()).unwrap();
    }
    let mut both = case.new_disk();
    both[20_000] = b'x';
    assert!(case.disk() == both);
}

#[test]
fn a_volume_cannot_grow_out_of_its_partition() {
    let case = Case::new(Scenario::Partitioned);
    let mut lock = case.lock();
    let (opened, mut staging) = case.stage();
    let progress = Progress::default();
    staging.write(PARTITION.len() as u64, b"x");
    assert_refused(
        write_in_place(&mut lock, &opened, &staging, "", &progress),
        "1 B past the end of its partition",
    );
    assert_refused(
        write_copy(
            &opened,
            &staging,
            &case.path.with_extension("copy"),
            false,
            &progress,
        ),
        "partition",
    );
    assert!(case.file() == case.old_file);
    assert_eq!(case.names(), ["disk"]);
}

#[test]
fn a_cancelled_save_leaves_nothing() {
    let case = Case::new(Scenario::Gzip);
    let progress = Progress::default();
    let mut lock = case.lock();
    let (opened, staging) = case.stage();
    progress.cancel();
    assert_eq!(
        write_in_place(&mut lock, &opened, &staging, "", &progress)
            .unwrap_err()
            .kind(),
        ErrorKind::Cancelled
    );
    assert!(case.file() == case.old_file);
    assert_eq!(case.names(), ["disk"]);
}

#[test]
fn undo_never_destroys_later_writes() {
    // In a saved range, in the zeros that growing skipped, and after the new end.
    for offset in [13, DISK_LEN + 100, DISK_LEN + 9000] {
        let case = Case::new(Scenario::Growing).saved();
        let theirs = overwrite(&case, offset, 0xee);
        assert_refused(undo_now(&case, true), "have changed since");
        assert!(case.file() == theirs);
        assert_eq!(interrupted(&case.path), None);
    }
}

#[test]
fn undo_needs_force_once_other_bytes_have_changed() {
    let case = Case::new(Scenario::Raw).saved();
    overwrite(&case, 20_000, 0xee);
    assert_refused(undo_now(&case, false), "changed in other places");
    assert_eq!(undo_now(&case, true).unwrap(), 1);
    let mut expected = case.old_disk.clone();
    expected[20_000] = 0xee;
    assert!(case.file() == expected);
}

#[test]
fn forcing_keeps_what_the_game_wrote_to_a_gzip_drive() {
    let case = Case::new(Scenario::Gzip).saved();
    let mut disk = case.disk();
    disk[20_000] = 0xee;
    let mut packed = Vec::new();
    std::io::Read::read_to_end(
        &mut flate2::read::GzEncoder::new(&disk[..], Default::default()),
        &mut packed,
    )
    .unwrap();
    fs::write(&case.path, packed).unwrap();
    assert_refused(undo_now(&case, false), "changed in other places");
    undo_now(&case, true).unwrap();
    let mut expected = case.old_disk.clone();
    expected[20_000] = 0xee;
    assert!(case.disk() == expected);
}

#[test]
fn an_undo_file_is_useless_on_another_image() {
    let case = Case::new(Scenario::Raw).saved();
    let other = Case::new(Scenario::Partitioned);
    fs::rename(
        case.path.with_extension("undo"),
        other.path.with_extension("undo"),
    )
    .unwrap();
    assert_refused(undo_now(&other, true), "belongs to another image");
    assert!(other.file() == other.old_file);
}

#[test]
fn every_torn_or_flipped_undo_file_is_noticed() {
    let case = Case::new(Scenario::Growing).saved();
    let path = case.undo_file();
    let sound = fs::read(case.undo_file()).unwrap();
    assert_eq!(UndoEntry::decode(&sound).unwrap().encode(), sound);
    for index in (0..200)
        .chain((200..sound.len()).step_by(97))
        .chain(sound.len() - 40..sound.len())
    {
        let mut flipped = sound.clone();
        flipped[index] ^= 0x10;
        assert!(
            UndoEntry::decode(&flipped).is_err() && UndoEntry::decode(&sound[..index]).is_err(),
            "{index}"
        );
    }
    // The version follows the 8 bytes of the magic.
    let later = [&sound[..8], &[2], &sound[9..]].concat();
    for (bytes, words) in [
        (&sound[..500], "damaged or cut short"),
        (&later, "has version 2"),
        (b"", "not an undo file"),
    ] {
        fs::write(&path, bytes).unwrap();
        assert_refused(undo_now(&case, true), words);
        assert!(
            history(&case.path).unwrap()[0]
                .fault
                .as_ref()
                .unwrap()
                .contains(words)
        );
        assert!(case.disk() == case.new_disk());
    }
}

#[test]
fn a_right_checksum_does_not_vouch_for_wrong_contents() {
    let sound =
        UndoEntry::decode(&fs::read(Case::new(Scenario::Growing).saved().undo_file()).unwrap())
            .unwrap();
    let contradictions: [fn(&mut UndoEntry); 4] = [
        |entry| entry.ranges.reverse(),
        |entry| entry.ranges[0].old.push(0),
        |entry| entry.new_len += 1,
        |entry| {
            entry.ranges[3].offset = u64::MAX;
            entry.new_len = u64::MAX;
        },
    ];
    for contradict in contradictions {
        let mut entry = sound.clone();
        contradict(&mut entry);
        assert_eq!(
            UndoEntry::decode(&entry.encode()),
            Err("contradicts itself".into())
        );
    }
    let entry = UndoEntry {
        title: "\x1b[2J".into(),
        ..sound
    };
    assert_eq!(
        UndoEntry::decode(&entry.encode()).unwrap().title,
        r"\x1b[2J"
    );
}
