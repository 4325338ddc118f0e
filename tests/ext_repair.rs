//! `repair`, `undelete` and edits of the superblock on ext, on images that mke2fs and Linux wrote.
//! `ext_repair_tools.rs` has e2fsck and Linux judge such results.

mod common;

use common::{Scratch, expected, image_bytes, short_hash};

const SUPERBLOCK: u64 = 1024;

fn assert_sound_with_files_of(scratch: &Scratch, name: &str) {
    scratch.run("check disk.img").exits(0);
    scratch.run("extract disk.img -o out").exits(0);
    scratch.assert_holds("out", name);
}

#[test]
fn a_sound_volume_is_left_as_it_is() {
    for name in ["ext4-small-groups", "ext4-encrypted"] {
        let scratch = Scratch::with_image(name);
        scratch.run("repair disk.img --write").exits(0);
        assert!(scratch.read("disk.img") == image_bytes(name), "{name}");
    }
}

#[test]
fn the_superblock_and_the_descriptors_come_back_from_backups_and_undo_takes_that_back() {
    let scratch = Scratch::with_image("ext4-small-groups");
    scratch.damage(0, &[0; 3072]);
    let damaged = scratch.read("disk.img");
    scratch
        .run("repair disk.img")
        .exits(0)
        .says("comes from a backup");
    assert!(scratch.read("disk.img") == damaged);
    scratch.run("repair disk.img --write").exits(0);
    scratch.run("check disk.img").exits(0);
    scratch.run("undo disk.img --write").exits(0);
    assert!(scratch.read("disk.img") == damaged);
}

#[test]
fn one_flipped_bit_of_a_superblock_without_a_backup_is_flipped_back() {
    let scratch = Scratch::with_image("ext4-encrypted");
    let top_of_feature_incompat = 0x63;
    scratch.damage(SUPERBLOCK + top_of_feature_incompat, &[0x40]);
    scratch.run("repair disk.img --write").exits(0);
    assert!(scratch.read("disk.img") == image_bytes("ext4-encrypted"));
}

#[test]
fn replay_is_made_real_and_edits_are_allowed_after_it() {
    for name in ["ext4-crashed", "ext4-fast-commit"] {
        let scratch = Scratch::with_image(name);
        scratch
            .run("repair disk.img --no-replay --write")
            .exits(2)
            .says("--no-replay");
        scratch
            .run("repair disk.img --only journal-pending,not-clean --write")
            .exits(0);
        scratch
            .run("set disk.img header volume_name=x --write")
            .exits(0);
        assert_sound_with_files_of(&scratch, name);
    }
}

#[test]
fn a_file_whose_checksum_is_recomputed_is_named() {
    let scratch = Scratch::with_image("ext4-encrypted");
    scratch
        .run("set disk.img /plain size=3 --keep-checksums --write")
        .exits(1);
    let repair = scratch
        .run("repair disk.img --only checksum --write")
        .exits(0);
    repair.says("/plain: look it over, it was uncertain");
    scratch.run("check disk.img").exits(0);
}

#[test]
fn a_volume_whose_inodes_cannot_be_found_is_left_as_it_is() {
    let scratch = Scratch::with_image("ext4-encrypted");
    scratch.damage(2048, &[0; 64]);
    let damaged = scratch.read("disk.img");
    let repair = scratch.run("repair disk.img --format ext --write").exits(2);
    repair.says("where group 0 has its inodes");
    assert!(scratch.read("disk.img") == damaged);
}

#[test]
fn a_file_that_only_the_journal_remembers_is_undeleted() {
    let scratch = Scratch::with_image("ext4-crashed");
    let mut deleted = expected("ext4-crashed");
    deleted.retain(|entry| entry.fate == "recovered" && entry.kind == "file");
    assert!(!deleted.is_empty());
    let file = &deleted[0];
    scratch
        .run_args(["undelete", "disk.img", &file.path, "--write"])
        .exits(0);
    scratch.run("check disk.img").exits(0);
    let run = scratch.run_args(["cat", "disk.img", &file.path]).exits(0);
    assert_eq!(short_hash(&run.bytes), file.content);
}

#[test]
fn an_edit_of_the_superblock_reaches_its_backups_unless_it_breaks_the_volume() {
    let scratch = Scratch::with_image("ext4-small-groups");
    scratch
        .run("set disk.img header volume_name=renamed --write")
        .exits(0);
    scratch
        .run("set disk.img header inodes_count=1 --write")
        .exits(1);
    scratch
        .run("info disk.img")
        .says("reading the backup")
        .says("renamed");
}
