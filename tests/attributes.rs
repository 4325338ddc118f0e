//! Extended attributes and ACLs are kept, or their loss is told. `attributes/make.sh` shows what
//! the image holds.
#![cfg(target_os = "linux")]

mod common;

use common::{Scratch, in_repository};
use serde_json::json;
use std::collections::BTreeMap;
use std::os::unix::fs::MetadataExt;

const SECRET_ACL: &str = "user::rw-,user:1234:rw-,group::---,mask::rw-,other::---";
const SHARED_ACL: &str = "user::r-x,group::r-x,group:56:rwx,mask::rwx,other::---";
const SHARED_DEFAULT_ACL: &str = "user::rwx,group::r-x,group:56:rwx,mask::rwx,other::---";

fn volume() -> Scratch {
    Scratch::with_bytes(
        &std::fs::read(in_repository("tests/attributes/attributes.img.gz")).unwrap(),
    )
}

fn mode(scratch: &Scratch, path: &str) -> u32 {
    scratch.path(path).metadata().unwrap().mode() & 0o7777
}

fn attribute(scratch: &Scratch, path: &str, name: &str) -> Option<Vec<u8>> {
    let mut value = [0; 256];
    let len = rustix::fs::getxattr(scratch.path(path), name, &mut value[..]).ok()?;
    Some(value[..len].to_vec())
}

/// Lets a user who is not root delete the scratch folder.
fn unlock(scratch: &Scratch, path: &str) {
    rustix::fs::chmod(scratch.path(path), rustix::fs::Mode::RWXU).unwrap();
}

/// The records of each member's extended header, by the member's path.
fn pax_records(archive: &[u8]) -> BTreeMap<String, BTreeMap<String, Vec<u8>>> {
    let mut members = BTreeMap::new();
    for entry in tar::Archive::new(archive)
        .entries()
        .unwrap()
        .raw(true)
        .collect::<Vec<_>>()
        .windows(2)
    {
        let [Ok(header), Ok(member)] = entry else {
            panic!("a broken archive")
        };
        if header.header().entry_type() != tar::EntryType::XHeader {
            continue;
        }
        // Values may hold newlines, so the records are split by their lengths.
        let mut rest = &archive[header.raw_file_position() as usize..][..header.size() as usize];
        let mut records = BTreeMap::new();
        while let Some(space) = rest.iter().position(|&byte| byte == b' ') {
            let len: usize = str::from_utf8(&rest[..space]).unwrap().parse().unwrap();
            let record = rest[space + 1..len].strip_suffix(b"\n").unwrap();
            let equals = record.iter().position(|&byte| byte == b'=').unwrap();
            records.insert(
                String::from_utf8(record[..equals].to_vec()).unwrap(),
                record[equals + 1..].to_vec(),
            );
            rest = &rest[len..];
        }
        members.insert(
            String::from_utf8_lossy(&member.header().path_bytes()).into_owned(),
            records,
        );
    }
    members
}

#[test]
fn what_is_left_out_is_counted_and_no_mask_goes_to_the_group() {
    let scratch = volume();
    let run = scratch
        .run("extract disk.img -o out --json")
        .exits(0)
        .says("--xattrs");
    assert_eq!(
        run.row("/secret")["attributes_left_out"],
        json!(["user.origin", "system.posix_acl_access"])
    );
    assert_eq!(run.row("/shared/plain").get("attributes_left_out"), None);
    assert_eq!(mode(&scratch, "out/secret"), 0o600);
    assert_eq!(mode(&scratch, "out/shared"), 0o550);
    unlock(&scratch, "out/shared");
    scratch
        .run("extract disk.img /odd -o one")
        .exits(0)
        .says("all complete; 3 extended attributes left out");
    scratch
        .run("extract disk.img /secret -o one")
        .exits(0)
        .says("its ACL was left out, so its mode is 600");
}

#[test]
fn an_archive_holds_attributes_and_acls() {
    let members = pax_records(&volume().run("extract disk.img --tar -").exits(0).bytes);
    assert_eq!(members["secret"]["SCHILY.xattr.user.origin"], b"kept-value");
    assert_eq!(
        members["secret"]["SCHILY.acl.access"],
        SECRET_ACL.as_bytes()
    );
    assert_eq!(
        members["shared/"]["SCHILY.acl.default"],
        SHARED_DEFAULT_ACL.as_bytes()
    );
    assert_eq!(members["odd"]["SCHILY.xattr.user.binary"], b"\0\n\xff=");
    assert_eq!(members["odd"]["SCHILY.xattr.user.empty"], b"");
    assert_eq!(members["odd"]["SCHILY.xattr.user.a%3Db%2525"], b"escaped");
    assert_eq!(
        members["ping"]["SCHILY.xattr.security.capability"].len(),
        20
    );
}

#[test]
fn long_names_and_targets_that_are_not_utf8_are_declared_binary() {
    let members = pax_records(&volume().run("extract disk.img --tar -").exits(0).bytes);
    let long = [b"caf\xe9".as_slice(), &[b'x'; 120]].concat();
    let file = members
        .values()
        .find(|records| records.get("path") == Some(&long))
        .unwrap();
    assert_eq!(file["hdrcharset"], b"BINARY");
    assert_eq!(members["link"]["linkpath"], long);
    assert_eq!(members["link"]["hdrcharset"], b"BINARY");
    assert!(!members["secret"].contains_key("hdrcharset"));
}

fn assert_restored(scratch: &Scratch) {
    let acl = |option, path| {
        let lines = scratch.tool(
            "getfacl",
            &["--omit-header", "--numeric", "--no-effective", option, path],
        );
        lines.trim().replace('\n', ",")
    };
    assert_eq!(acl("--access", "out/secret"), SECRET_ACL);
    assert_eq!(acl("--access", "out/shared"), SHARED_ACL);
    assert_eq!(acl("--default", "out/shared"), SHARED_DEFAULT_ACL);
    assert_eq!(
        attribute(scratch, "out/secret-link", "user.origin").unwrap(),
        b"kept-value"
    );
    assert_eq!(
        attribute(scratch, "out/odd", "user.binary").unwrap(),
        b"\0\n\xff="
    );
    assert_eq!(attribute(scratch, "out/odd", "user.empty").unwrap(), b"");
    assert_eq!(scratch.read("out/link"), b"long\n");
}

#[test]
#[ignore = "needs root and getfacl"]
fn attributes_are_set_when_asked_for_and_capabilities_only_with_setuid() {
    let scratch = volume();
    scratch
        .run("extract disk.img -o out --xattrs")
        .exits(0)
        .says("--setuid keeps them");
    assert_restored(&scratch);
    assert_eq!(attribute(&scratch, "out/ping", "security.capability"), None);

    scratch
        .run("extract disk.img -o out --xattrs --setuid --owners --overwrite")
        .exits(0);
    assert_restored(&scratch);
    assert!(attribute(&scratch, "out/ping", "security.capability").is_some());
    assert_eq!(
        attribute(&scratch, "out/odd", "user.a=b%25").unwrap(),
        b"escaped"
    );
    assert_eq!(
        attribute(&scratch, "out/shared/plain", "system.posix_acl_access"),
        None
    );
}

#[test]
#[ignore = "needs root and setpriv"]
fn an_attribute_that_the_host_refuses_is_trouble() {
    let scratch = volume();
    scratch.tool("chown", &["-R", "1234", "."]);
    let run = scratch
        .run_as(1234, "extract disk.img -o out --xattrs --setuid")
        .exits(1);
    run.says("security.capability could not be kept")
        .says("; 1 extended attribute left out");
    assert_restored(&scratch);
}

#[test]
#[ignore = "needs root, GNU tar, bsdtar and getfacl"]
fn gnu_tar_and_bsdtar_restore_them() {
    for (program, option) in [("tar", "--xattrs-include=*"), ("bsdtar", "--xattrs")] {
        let scratch = volume();
        scratch.run("extract disk.img --tar all.tar").exits(0);
        std::fs::create_dir(scratch.path("out")).unwrap();
        scratch.tool(
            program,
            &["--xattrs", option, "--acls", "-xpf", "all.tar", "-C", "out"],
        );
        assert_restored(&scratch);
        assert!(
            attribute(&scratch, "out/ping", "security.capability").is_some(),
            "{program}"
        );
    }
}
