//! NTFS volumes that mkntfs and ntfs-3g wrote: what is read, shown and edited. `reading.rs`
//! extracts them, `ntfs_damage.rs` damages them, and `ntfs_tools.rs` compares with other programs.

mod common;

use common::{Scratch, expected, short_hash};
use serde_json::{Value, json};

const BIN: &str = "/$Recycle.Bin/S-1-5-21-1111-2222-3333-1001";

fn stat(scratch: &Scratch, path: &str) -> Value {
    scratch
        .run_args(["stat", "disk.img", path, "--json"])
        .rows()
        .remove(0)
}

fn field(file: &Value, name: &str) -> Value {
    let records = file["records"].as_array().unwrap().iter();
    let mut fields = records.flat_map(|record| record["fields"].as_array().unwrap());
    fields
        .find(|field| field["name"] == name)
        .expect(name)
        .clone()
}

#[test]
fn compacted_files_and_every_kind_of_link_come_out_as_themselves() {
    let scratch = Scratch::with_image("ntfs-special");
    scratch.run("check disk.img").exits(0).says("No problems");
    let run = scratch.run("extract disk.img -o out --json").exits(1);
    let failed = run
        .rows()
        .into_iter()
        .filter(|row| row["status"] != "complete");
    let failed: Vec<_> = failed.map(|row| row["path"].clone()).collect();
    assert_eq!(failed, ["/elsewhere/cloud", "/elsewhere/deduplicated"]);
    run.says("cloud placeholder").says("it is deduplicated");

    let mut files = scratch.files_under("out");
    for entry in expected("ntfs-special") {
        let found = match entry.kind.as_str() {
            "symlink" => {
                let target = scratch.path(format!("out{}", entry.path)).read_link();
                target.unwrap().to_str().map(String::from)
            }
            _ => files.remove(&entry.path),
        };
        assert_eq!(found, Some(entry.content), "{}", entry.path);
    }
    let unlisted: Vec<_> = files.into_values().collect();
    assert_eq!(unlisted, [short_hash(b"half a surrogate pair\n")]);
    scratch
        .run(r"cat disk.img /lone-\xed\xa0\x80")
        .exits(0)
        .says("half a surrogate");
}

#[test]
fn a_damaged_compressed_unit_is_lost_and_the_others_are_not() {
    let scratch = Scratch::with_image("ntfs-special");
    for (path, unit_len) in [
        ("/packed/lznt1.txt", 16384),
        ("/compact/lzx-32768.bin", 32768),
    ] {
        let whole = scratch.run_args(["cat", "disk.img", path]).exits(0).bytes;
        let offset = stat(&scratch, path)["extents"][0]["offset"]
            .as_u64()
            .unwrap();
        scratch.damage(offset, &[0; 8]);
        let run = scratch.run_args(["cat", "disk.img", path]).exits(1);
        let run = run.says("partial").says("do not decompress");
        assert_eq!(run.bytes[..unit_len], vec![0; unit_len]);
        assert_eq!(run.bytes[unit_len..], whole[unit_len..]);
    }
}

#[test]
fn an_encrypted_file_is_named_and_is_not_complete() {
    let scratch = Scratch::with_image("ntfs");
    scratch
        .run("set disk.img /init.lua data.flags=+encrypted --write")
        .exits(0);
    scratch
        .run("cat disk.img /init.lua")
        .exits(1)
        .says("uncertain: it is encrypted with EFS");
}

#[test]
fn streams_are_listed_read_and_extracted_only_when_asked_for() {
    let scratch = Scratch::with_image("ntfs");
    scratch
        .run("extract disk.img -o plain")
        .exits(0)
        .says("5 named streams left out; --streams writes them");
    scratch.run("extract disk.img -o out --streams").exits(0);
    let files = scratch.files_under("out");
    let listing = scratch.run("ls disk.img -lR").exits(0).stdout;
    let streams = expected("ntfs")
        .into_iter()
        .filter(|entry| entry.fate == "stream");
    assert_eq!(
        streams.clone().count(),
        files.len() - scratch.files_under("plain").len()
    );
    for stream in streams {
        let read = scratch.run_args(["cat", "disk.img", &stream.path]).exits(0);
        assert_eq!(short_hash(&read.bytes), stream.content);
        assert_eq!(files[&stream.path], stream.content);
        assert!(listing.contains(&format!("{}\n", stream.path)), "{listing}");
    }
    let listed = &stat(&scratch, "/Program Files/SETUP.INI")["streams"];
    assert_eq!(*listed, json!([{ "name": "hidden", "size": 9000 }]));

    let deleted = "/Program Files/Draft Contract.docx:Zone.Identifier";
    scratch
        .run_args(["cat", "disk.img", deleted])
        .exits(0)
        .says("ZoneId");
    let carved = scratch
        .run("carve disk.img -o found --streams --json")
        .row(deleted);
    assert_eq!(carved["status"], "complete");
}

#[test]
fn system_files_come_out_only_by_name() {
    let scratch = Scratch::with_image("ntfs");
    scratch
        .run("extract disk.img -o out")
        .exits(0)
        .says("the volume's system files left out");
    assert!(!scratch.path("out/$MFT").exists() && !scratch.path("out/$Extend").exists());
    scratch.run("extract disk.img /$MFT -o out").exits(0);
    let table = scratch.run("cat disk.img /$MFT").exits(0).bytes;
    assert_eq!(table, scratch.read("out/$MFT"));
    assert_eq!(
        table[..4096],
        scratch.run("cat disk.img /$MFTMirr").exits(0).bytes
    );
}

#[test]
fn a_path_may_differ_in_case_or_be_an_alias_and_an_exact_name_wins() {
    let scratch = Scratch::with_image("ntfs");
    let size = |path: &str| stat(&scratch, path)["size"].clone();
    assert_eq!([size("/edge/Case"), size("/edge/CASE")], [50, 51]);
    assert_eq!(size("/EDGE/🦀 ÜNÏCÖDÉ ΩΜΈΓΑ.TXT"), 53);
    assert_eq!(size("/program files/setup.ini:HIDDEN"), 9000);
    let file = stat(&scratch, "/Program Files/Quarterly Report.docx");
    let alias = file["alias"].as_str().unwrap();
    assert_eq!(size(&format!("/Program Files/{alias}")), 7000);
}

#[test]
fn search_reads_compressed_files_streams_and_resident_data_as_files() {
    let scratch = Scratch::with_image("ntfs-special");
    let hits = scratch.run("search disk.img needle --json").exits(0).rows();
    assert_eq!(hits.len(), 2000);
    assert!(hits.iter().all(|hit| hit["path"] == "/packed/lznt1.txt"));
    assert_eq!(hits[1999]["position"], 1999 * 36 + 4);
    let resident = scratch.run_args(["search", "disk.img", "has an owner", "--json"]);
    assert_eq!(resident.row("/odd/owned.txt")["area"], "file");

    let hits = Scratch::with_image("ntfs").run("search disk.img ZoneId --json");
    let in_stream = hits.row("/Program Files/Quarterly Report.docx:Zone.Identifier");
    assert_eq!(in_stream["area"], "file");
}

#[test]
fn runs_and_index_entries_are_fields_that_point_somewhere() {
    let scratch = Scratch::with_image("ntfs");
    let file = stat(&scratch, "/packed/mixed.bin");
    assert_eq!(field(&file, "data.run[1].length")["meaning"], "a hole");
    // The third run counts from the first.
    assert_eq!(field(&file, "data.run[2].start")["value"], 2);
    assert_eq!(
        field(&file, "data.run[2].start")["points_to"],
        json!({ "block": 963 })
    );

    let child = field(&stat(&scratch, "/"), "index_root.entry[0].child_vcn");
    let block = child["points_to"]["offset"].as_u64().unwrap();
    let first_entry = block + 64;
    scratch
        .run(&format!("owner disk.img {first_entry}"))
        .says("index block 0 › entry[0].record")
        .says("→ inode 4");
}

#[test]
fn the_owner_comes_from_the_file_or_from_the_shared_descriptors() {
    let scratch = Scratch::with_image("ntfs-special");
    let owner = |path: &str| stat(&scratch, path)["remarks"]["owner"].clone();
    assert_eq!(owner("/odd/owned.txt"), "S-1-5-21-1111-2222-3333-1001");
    assert_eq!(owner("/hiberfil.sys"), "S-1-5-32-544 (Administrators)");
    scratch
        .run("extract disk.img /odd --tar - ")
        .exits(0)
        .says("SCHILY.xattr.user.ORIGIN=hello");
}

#[test]
fn an_edit_across_the_end_of_a_sector_keeps_the_fixups() {
    let scratch = Scratch::with_image("ntfs");
    let file = stat(&scratch, "/etc/hosts");
    let before = scratch.run("cat disk.img /etc/hosts").bytes;
    let sector_end = file["records"][0]["offset"].as_u64().unwrap() + 512;
    let position = (sector_end - 4 - file["extents"][0]["offset"].as_u64().unwrap()) as usize;
    let edit = format!("set disk.img @{} text=ABCDEFGH --write", sector_end - 4);
    scratch.run(&edit).exits(0);
    scratch.run("check disk.img").exits(0);
    let expected = [&before[..position], b"ABCDEFGH", &before[position + 8..]].concat();
    assert_eq!(
        scratch.run("cat disk.img /etc/hosts").exits(0).bytes,
        expected
    );

    scratch
        .run("set disk.img /etc/hosts update_sequence=0x7777 --write")
        .exits(1);
    assert_eq!(scratch.run("check disk.img --json").codes(), ["checksum"]);
}

#[test]
fn an_edit_of_a_mirrored_record_goes_to_the_mirror_too() {
    let scratch = Scratch::with_image("ntfs");
    scratch
        .run("set disk.img /$Volume volume_name.label=evidence --write")
        .exits(0);
    scratch.run("check disk.img").exits(0);
    assert_eq!(
        scratch.run("info disk.img --json").rows()[0]["label"],
        "evidence"
    );
    scratch
        .run("repair disk.img")
        .exits(2)
        .says("does not repair NTFS");
}

#[test]
fn a_dirty_or_hibernated_volume_is_announced() {
    let scratch = Scratch::with_image("ntfs-special");
    assert_eq!(scratch.run("ls disk.img").exits(0).stderr, "");
    let offset = stat(&scratch, "/hiberfil.sys")["extents"][0]["offset"].as_u64();
    scratch.damage(offset.unwrap(), b"HIBR");
    scratch
        .run("ls disk.img")
        .exits(0)
        .says("Windows is hibernated");
    scratch.run("set disk.img /$Volume volume_information.volume_flags=+dirty --write");
    scratch
        .run("ls disk.img")
        .exits(0)
        .says("marked dirty; $LogFile is not replayed");
}

#[test]
fn an_open_log_is_announced_and_casts_doubt_on_what_changed_in_it() {
    let scratch = Scratch::with_image("ntfs-special");
    scratch
        .run("set disk.img /odd/owned.txt lsn=900 --write")
        .exits(0);
    scratch
        .run("set disk.img /links/target.txt lsn=700 --write")
        .exits(0);
    // A restart page whose area is at 48, with one client in use at 64 from there.
    let mut page = vec![0; 128];
    page[..4].copy_from_slice(b"RSTR");
    page[24] = 48;
    page[48 + 22] = 64;
    page[112..120].copy_from_slice(&800_u64.to_le_bytes());
    let log = stat(&scratch, "/$LogFile")["extents"][0]["offset"].as_u64();
    scratch.damage(log.unwrap(), &page);
    scratch
        .run("cat disk.img /links/target.txt")
        .exits(0)
        .says("not shut down");
    scratch
        .run("cat disk.img /odd/owned.txt")
        .exits(1)
        .says("journal-pending");
}

#[test]
fn shadow_copies_are_announced() {
    let scratch = Scratch::with_image("ntfs");
    let identifier = b"\x6b\x87\x08\x38\x76\xc1\x48\x4e\xb7\xae\x04\x04\x6e\x6c\xc7\x52";
    let catalogue: u64 = 20 << 20;
    scratch.damage(0x1e00, identifier);
    scratch.damage(0x1e30, &catalogue.to_le_bytes());
    scratch.damage(catalogue, identifier);
    scratch.damage(catalogue + 128, &[2]);
    scratch.damage(catalogue + 176, &133_604_118_000_000_000_u64.to_le_bytes());
    scratch
        .run("ls disk.img")
        .says("the volume has a shadow copy, from 2024-05-17 09:30");
}

#[test]
fn a_reused_parent_is_not_taken_for_the_parent_and_reused_clusters_are_named() {
    for name in ["ntfs", "ntfs-128k"] {
        let run = Scratch::with_image(name).run("ls disk.img -R --deleted --json");
        assert_eq!(run.row("/lost+found/orphan.txt")["deleted"], true);
        assert_eq!(run.row("/old/2019/index.txt")["status"], "complete");
        let overwritten = run.row("/home/overwritten.txt");
        assert_eq!(overwritten["status"], "partial");
        assert_eq!(overwritten["reused"][0]["by"], "/inbox/grown.log");
    }
}

#[test]
fn a_deleted_file_older_than_a_reused_record_is_complete_only_by_its_own_structure() {
    let run = Scratch::with_image("ntfs").run("carve disk.img -o out --json");
    assert_eq!(run.row("/old/ledger.txt")["status"], "uncertain");
    assert_eq!(run.row("/home/sector/photo.png")["status"], "complete");
}

#[test]
fn names_in_index_slack_keep_their_sizes() {
    let run = Scratch::with_image("ntfs-special").run("ls disk.img /slack --deleted --json");
    let rows = run.rows();
    assert_eq!(rows.len(), 13);
    for (size, row) in rows[1..].iter().enumerate() {
        assert_eq!(row["name"], format!("removed-{size:02}.txt"));
        assert_eq!(
            [&row["size"], &row["origin"]],
            [&json!(size), &json!("name")]
        );
    }
}

#[test]
fn the_recycle_bin_gives_original_paths_even_once_it_is_emptied() {
    let run = Scratch::with_image("ntfs-special").run("ls disk.img -R --deleted --json");
    let in_bin = json!({
        "deleted_at": "2024-05-17T09:30:00Z",
        "original_path": r"C:\Users\plans.txt",
    });
    assert_eq!(run.row(&format!("{BIN}/$RA1B2C3.txt"))["recycled"], in_bin);
    let emptied = run.row(&format!("{BIN}/$RZ9Y8X7.txt"));
    assert_eq!(emptied["deleted"], true);
    assert_eq!(
        emptied["recycled"]["deleted_at"],
        "2024-05-17T09:30:00.0000001Z"
    );
}

#[test]
fn journal_events_have_the_paths_of_their_time() {
    let rows = Scratch::with_image("ntfs-special")
        .run("timeline disk.img --json")
        .rows();
    let events = rows.iter().filter(|row| row["source"] == "$UsnJrnl");
    let events: Vec<_> = events
        .map(|row| format!("{} {}", row["path"], row["what"]))
        .collect();
    let expected = [
        r#""/drafts" "created""#,
        r#""/drafts/memo.txt" "created""#,
        r#""/drafts" "renamed from this""#,
        r#""/links/final" "renamed to this""#,
        r#""/links/final/memo.txt" "deleted, closed""#,
        r#""/links/final" "deleted, closed""#,
    ];
    assert_eq!(events, expected);
}

#[test]
fn the_journal_needs_no_contents_of_its_own_as_on_windows() {
    let scratch = Scratch::with_image("ntfs-special");
    scratch
        .run("set disk.img /$Extend/$UsnJrnl data.type=0x100 --write")
        .exits(0);
    scratch.run("check disk.img").exits(0);
    scratch
        .run("timeline disk.img")
        .says("/drafts ($UsnJrnl: created)");
}

#[test]
fn both_sets_of_times_are_shown_and_back_dating_is_noted() {
    let scratch = Scratch::with_image("ntfs-special");
    assert!(
        !scratch
            .run("timeline disk.img")
            .stdout
            .contains("back-dated")
    );
    let forged = "2001-02-03T04:05:06.0000007Z";
    let edit = format!("set disk.img /odd/owned.txt standard_information.created={forged} --write");
    scratch.run(&edit).exits(0);
    let lines = scratch.run("timeline disk.img").exits(0).stdout;
    let births: Vec<_> = lines
        .lines()
        .filter(|line| line.contains("/odd/owned.txt") && line.contains("b. "))
        .collect();
    assert!(
        births[0].starts_with(forged) && births[0].ends_with("(back-dated?)"),
        "{births:?}"
    );
    assert!(births[1].ends_with("($FILE_NAME)"), "{births:?}");
    scratch
        .run("stat disk.img /odd/owned.txt")
        .says("perhaps back-dated");
}
