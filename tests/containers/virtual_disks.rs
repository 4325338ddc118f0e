//! The disks of virtual machines, and the other files that they name.

use super::*;

#[test]
fn other_files_are_opened_only_when_allowed() {
    let scratch = with_fixtures(&[
        "snapshot.qcow2",
        "plain.qcow2",
        "flat.vmdk",
        "flat-flat.vmdk",
        "disk.raw",
    ]);
    scratch
        .run("cat snapshot.qcow2 /small")
        .exits(2)
        .says("--allow-backing");
    assert_eq!(
        scratch
            .run("cat snapshot.qcow2 /small --allow-backing")
            .stdout,
        "small\n"
    );

    extracts_whole(&scratch, "flat.vmdk").exits(0);
    let descriptor = String::from_utf8(fixture("flat.vmdk")).unwrap();
    for name in ["disk.raw", "../flat-flat.vmdk"] {
        let place = if name.contains('/') {
            "below/other.vmdk"
        } else {
            "other.vmdk"
        };
        scratch.write(place, descriptor.replace("flat-flat.vmdk", name));
        scratch
            .run(&format!("cat {place} /small"))
            .exits(2)
            .says("--allow-backing");
        extracts_whole(&scratch, &format!("{place} --allow-backing")).exits(0);
    }
}

#[test]
fn a_differencing_disk_needs_leave_to_open_its_parent() {
    let scratch = with_fixtures(&[
        "child.vhd",
        "dynamic.vhd",
        "child.vhdx",
        "dynamic.vhdx",
        "dynamic.vdi",
    ]);
    scratch.write("Snapshots/child.vdi", fixture("child.vdi"));
    for child in ["child.vhd", "child.vhdx", "Snapshots/child.vdi"] {
        scratch
            .run(&format!("info {child}"))
            .exits(1)
            .says("--allow-backing");
        let run = scratch
            .run(&format!("cat {child} /large --allow-backing"))
            .exits(0);
        let differing = run
            .bytes
            .iter()
            .zip(large())
            .filter(|(got, old)| **got != *old);
        assert_eq!(differing.count(), 13 * 512, "{child}");
    }
}

#[test]
fn a_lost_vhdx_header_matters_only_if_the_log_has_news() {
    let mut file = fixture("dynamic.vhdx");
    file[(64 << 10) + 100] ^= 1;
    assert_eq!(
        status(
            &Scratch::with_bytes(&file),
            "disk.img",
            "records is damaged"
        ),
        "complete"
    );
    let entries: Vec<_> = memchr::memmem::find_iter(&file, b"loge").collect();
    assert!(!entries.is_empty());
    for entry in &entries {
        file[entry + 4096 + 100] ^= 1;
    }
    assert_eq!(
        status(
            &Scratch::with_bytes(&file),
            "disk.img",
            "log may hold changes"
        ),
        "uncertain"
    );
}

#[test]
fn a_backing_file_loses_one_container_and_no_more() {
    let scratch = with_fixtures(&["snapshot.qcow2"]);
    let mut base = fixture("plain.qcow2");
    let stream = gzip(&[7; 4096]);
    let disk_start = position(&base, b"fixture") - 1024 - 120;
    base[disk_start..][..stream.len()].copy_from_slice(&stream);
    for file in [gzip(&base), base] {
        scratch.write("plain.qcow2", file);
        let run = scratch
            .run("cat snapshot.qcow2 --allow-backing --unwrap 1 --at 0")
            .exits(0);
        assert!(run.bytes.starts_with(&stream));
    }
    scratch.write("plain.qcow2", fixture("disk.raw"));
    let run = scratch
        .run("extract snapshot.qcow2 --allow-backing -o out --json")
        .says("should be a qcow2 file");
    assert_eq!(run.exits(1).row("/small")["status"], "uncertain");
}

#[test]
fn a_descriptor_is_read_however_it_was_saved() {
    let scratch = with_fixtures(&["flat-flat.vmdk"]);
    let plain = String::from_utf8(fixture("flat.vmdk")).unwrap();
    let windows = format!("\u{feff}{}", plain.replace('\n', "\r\n"));
    let extent = "RW 4099 FLAT \"flat-flat.vmdk\" 0";
    let mut saved: Vec<Vec<u8>> = vec![
        windows.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        plain.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        windows.into(),
        plain.replace('\n', "\r").into(),
        plain.replace("# Disk DescriptorFile\n", "\n").into(),
        plain.to_lowercase().into(),
        plain.to_uppercase().into(),
        plain
            .replace(
                extent,
                "  RW\t4099   FLAT  \".\\flat-flat.vmdk\"  # the data",
            )
            .into(),
        extent.into(),
    ];
    scratch.write("größe €.vmdk", fixture("flat-flat.vmdk"));
    scratch.write("表.vmdk", fixture("flat-flat.vmdk"));
    let names: [(&str, &[u8]); 4] = [
        ("windows-1252", b"gr\xf6\xdfe \x80"),
        ("windows-1252", "größe €".as_bytes()),
        ("Shift_JIS", b"\x95\x5c"),
        ("UTF-8", "表".as_bytes()),
    ];
    for (encoding, name) in names {
        let start = format!("# Disk DescriptorFile\nencoding=\"{encoding}\"\nRW 4099 FLAT \"");
        saved.push([start.as_bytes(), name, b".vmdk\" 0\n"].concat());
    }
    for text in saved {
        scratch.write("saved", text);
        extracts_whole(&scratch, "saved").exits(0);
    }
    scratch.write(
        "saved",
        plain.replace(extent, &format!("RV 8 ZERO\n{extent}")),
    );
    scratch.run("ls saved").exits(2).says("line 8 is no extent");
    scratch.write(
        "saved",
        plain.replace(extent, &format!("{extent}\n\0\0\0\0\nRW 8 ZERO")),
    );
    scratch.run("ls saved").exits(2).says("wiped");
}

#[test]
fn a_snapshot_that_names_no_parent_inherits_no_zeros() {
    let mut snapshot = fixture("snapshot.vmdk");
    let hint = position(&snapshot, b"parentFileNameHint");
    snapshot[hint] = b'#';
    let run = Scratch::with_bytes(&snapshot)
        .run("info disk.img --hash --json")
        .exits(1)
        .says("does not name");
    assert_eq!(
        run.rows()[0]["unreadable"],
        fixture("disk.raw").len() - (128 << 10)
    );
}
