//! Changes to a volume that lies in layers.

use crate::common::{Scratch, image_bytes};
use crate::forge::{MIB, group_text, linear, physical_volume, volume_text};
use crate::lvm::edit_text;
use crate::support::{Stack, lines};

/// Runs a change to a copy and in place, and takes it back. Gives the image as it was saved.
fn change_and_undo(scratch: &Scratch, change: &str) -> Vec<u8> {
    let before = scratch.read("0.img");
    scratch.run(&format!("{change} -o copy.img")).exits(0);
    scratch.run(&format!("{change} --write")).exits(0);
    let saved = scratch.read("0.img");
    scratch.run("undo 0.img --write").exits(0);
    assert!(scratch.read("0.img") == before);
    saved
}

#[test]
fn a_linear_volume_is_changed_where_its_extents_are() {
    const EXTENT: usize = MIB as usize;
    // The extents lie on the disk from the last to the first.
    let volume = image_bytes("fat16");
    let count = (volume.len() / EXTENT) as u64;
    let segments = (0..count).rev().map(|extent| (1, linear("pv0", extent)));
    let start = physical_volume(MIB, &group_text(1, MIB, &volume_text("data", segments)));
    let reversed = |bytes: &[u8]| bytes.rchunks(EXTENT).collect::<Vec<_>>().concat();
    let scratch = Scratch::new();
    scratch.write("0.img", [&start[..], &reversed(&volume)].concat());
    scratch.write("new.txt", lines("new", 5000));

    let saved = change_and_undo(&scratch, "put 0.img new.txt /new.txt");
    for disk in [saved, scratch.read("copy.img")] {
        assert!(disk[..EXTENT] == start);
        scratch.write("bare.img", reversed(&disk[EXTENT..]));
        scratch.run("check bare.img").exits(0);
        assert!(scratch.run("cat bare.img /new.txt").exits(0).bytes == lines("new", 5000));
    }
}

/// Sets bytes across the border at `offset`, and checks that the device differs in just those.
fn changes_only_the_named_bytes(scratch: &Scratch, offset: usize) {
    let change = format!("set 0.img --volume vg0/data @{} text=across", offset - 3);
    assert!(change_and_undo(scratch, &change) == scratch.read("copy.img"));
    let read = |image| scratch.run(&format!("cat {image} --volume vg0/data --at 0"));
    let mut expected = read("0.img").exits(0).bytes;
    expected[offset - 3..][..6].copy_from_slice(b"across");
    assert!(read("copy.img").bytes == expected);
    let (before, after) = (scratch.read("0.img"), scratch.read("copy.img"));
    let changed = before.iter().zip(&after).filter(|(old, new)| old != new);
    assert!(changed.count() <= 6);
}

#[test]
fn a_striped_volume_is_changed_on_each_of_its_partitions() {
    let stack = Stack::new("lvm-striped");
    let mut disk = vec![0; MIB as usize];
    disk[510..512].copy_from_slice(&[0x55, 0xaa]);
    for (slot, member) in [(446, stack.read("0.img")), (462, stack.read("1.img"))] {
        let sectors = [disk.len(), member.len()].map(|len| (len as u32 / 512).to_le_bytes());
        disk[slot + 4] = 0x8e;
        disk[slot + 8..slot + 16].copy_from_slice(sectors.as_flattened());
        disk.extend(member);
    }
    let scratch = Scratch::new();
    scratch.write("0.img", disk);
    changes_only_the_named_bytes(&scratch, 256 << 10);
}

#[test]
fn a_pools_only_thin_volume_is_changed_where_it_has_blocks() {
    let stack = Stack::new("lvm-thin");
    let snapshot = "thin_pool = \"pool\"\ntransaction_id = 1";
    edit_text(&stack, 0, snapshot, &snapshot.replace("\"pool", "\"gone"));
    changes_only_the_named_bytes(&stack, 256 << 10);
    let before = stack.read("0.img");
    let in_a_hole = "set 0.img --volume vg0/data @0x3c0000 text=new --write";
    stack.run(in_a_hole).exits(2).says("cannot be changed");
    assert!(stack.read("0.img") == before);
}

#[test]
fn a_change_is_encrypted_before_it_reaches_the_disk_or_the_undo_file() {
    for name in ["luks1", "luks2"] {
        let stack = Stack::new(name);
        let change = "set 0.img --key-file key @0x1fa text=plaintext";
        assert!(change_and_undo(&stack, change) == stack.read("copy.img"));
        let read = |image| {
            stack
                .run(&format!("cat {image} --key-file key --at 0"))
                .bytes
        };
        let mut expected = read("0.img");
        expected[0x1fa..][..9].copy_from_slice(b"plaintext");
        assert!(read("copy.img") == expected, "{name}");

        stack.run(&format!("{change} --write")).exits(0);
        let paths = stack.files_under("").into_keys();
        let written: Vec<_> = paths.filter(|path| path.contains(".img")).collect();
        assert_eq!(written.len(), 3, "{written:?}");
        for path in written {
            let bytes = stack.read(&path[1..]);
            assert!(
                memchr::memmem::find(&bytes, b"plaintext").is_none(),
                "{path}"
            );
        }
    }
}

#[test]
fn a_change_without_one_place_in_the_image_is_refused_with_the_reason() {
    let cases = [
        ("raid1-1.0", "0.img", "whose copies would differ"),
        (
            "raid5-ls",
            "0.img --with 1.img --with 2.img --with 3.img",
            "with parity",
        ),
        (
            "lvm-raid1",
            "0.img --with 1.img",
            "whose copies would differ",
        ),
        (
            "nested",
            "0.img --key-file key",
            "whose copies would differ",
        ),
        (
            "lvm-snapshot",
            "0.img --volume vg0/data",
            "it has a snapshot",
        ),
        (
            "lvm-snapshot",
            "0.img --volume vg0/monday",
            "it is a snapshot",
        ),
        ("lvm-thin", "0.img --volume vg0/data", "may share blocks"),
        ("lvm-removed", "0.img --volume vg0/old", "was removed"),
        ("lvm-striped", "1.img --with 0.img", "those are only read"),
    ];
    for (name, words, reason) in cases {
        let stack = Stack::new(name);
        let image = &words[.."0.img".len()];
        let before = stack.read(image);
        for saving in ["--write", "-o copy.img"] {
            stack
                .run(&format!("set {words} header volume_name=new {saving}"))
                .exits(2)
                .says(reason);
        }
        assert!(stack.read(image) == before, "{name}");
        assert!(!stack.path("copy.img").exists(), "{name}");
    }
}

#[test]
fn a_layers_own_header_is_never_written() {
    let stack = Stack::new("luks1");
    let run = stack.run("set 0.img header version=2 --write");
    run.exits(2).says("never writes the headers");
}
