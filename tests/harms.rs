//! Each kind of harm on each format, and on more files than findings are kept for.

mod common;
#[path = "forge/ext.rs"]
mod ext;
#[path = "forge/xfs.rs"]
mod xfs;

use common::{Scratch, short_hash};
use inodium::forge::{Harm, SHARED_LEN, forge, text_of};
use std::collections::BTreeSet;

const FEW: u64 = 12;
/// More than the 10,000 findings of a kind that are kept.
const MANY: u64 = 10_050;

fn forged(format: &str, size: u64, harm: Harm, count: u64) -> Scratch {
    let scratch = Scratch::new();
    forge(&scratch.path("disk.img"), format, size, harm, count).unwrap();
    scratch
}

fn codes_found(scratch: &Scratch) -> BTreeSet<String> {
    let rows = scratch.run("check disk.img --json").rows();
    rows.iter()
        .filter(|row| row["severity"] == "problem")
        .map(|row| row["code"].as_str().unwrap().into())
        .collect()
}

/// The codes of which `check` must report at least one. None means that the volume is sound.
fn finding_for(harm: Harm) -> &'static [&'static str] {
    match harm {
        Harm::Sound | Harm::Deep | Harm::DeletedOnSameBlocks => &[],
        Harm::DeepAndDangling => &["entry-dangling", "sibling-link"],
        Harm::Doubling => &["directory-loop", "sibling-link"],
        Harm::SameBlocks | Harm::OneOverAll => &["block-shared"],
        Harm::HugeSizes => &["size-mismatch"],
        Harm::Orphans => &["orphan-inode"],
        Harm::OneName => &["name-duplicate"],
    }
}

fn assert_is_found(scratch: &Scratch, harm: Harm) {
    let found = codes_found(scratch);
    let due = finding_for(harm);
    assert!(
        due.iter().any(|&code| found.contains(code)) || due.is_empty() && found.is_empty(),
        "{harm:?}: {found:?}"
    );
}

fn can_have(format: &str, harm: Harm) -> bool {
    match format {
        "cfsdrive" => !harm.needs_folders(),
        "fat" => !harm.needs_inodes(),
        // A file in one piece has no chain, so a huge size gives it all the clusters that follow.
        "exfat" => !harm.needs_inodes() && harm != Harm::HugeSizes,
        _ => true,
    }
}

fn every_harm_is_found_and_repaired(format: &str) {
    for harm in Harm::ALL.into_iter().filter(|&harm| can_have(format, harm)) {
        println!("{harm:?}");
        let scratch = forged(format, 4 << 20, harm, FEW);
        assert_is_found(&scratch, harm);
        scratch.run_every_command();
        scratch.run("repair disk.img --write").exits(0);
        scratch.run("extract disk.img -o out").exits(0);
        let due = match harm {
            Harm::Sound | Harm::HugeSizes | Harm::Orphans | Harm::OneName => (0..FEW)
                .map(|number| short_hash(text_of(number).as_bytes()))
                .collect(),
            Harm::SameBlocks => vec![short_hash(&[b'x'; SHARED_LEN as usize]); FEW as usize],
            _ => continue,
        };
        let sorted = |mut hashes: Vec<String>| {
            hashes.sort();
            hashes
        };
        assert_eq!(
            sorted(scratch.files_under("out").into_values().collect()),
            sorted(due)
        );
    }
}

macro_rules! for_formats {
    ($($format:ident)*) => {
        $(
            #[test]
            fn $format() {
                every_harm_is_found_and_repaired(stringify!($format))
            }
        )*
    };
}

for_formats!(cfs cfs2 cfsdrive sfs cobalt simplefs fat exfat);

#[test]
#[ignore = "needs mke2fs and debugfs"]
fn every_harm_to_ext_is_found_and_repaired() {
    for harm in Harm::ALL.into_iter().filter(|&harm| ext::supports(harm)) {
        let scratch = Scratch::new();
        ext::forge(&scratch.path("disk.img"), 16 << 20, harm, FEW);
        assert_is_found(&scratch, harm);
        scratch.run_every_command();
        scratch.run("repair disk.img --write").exits(0);
        scratch.tool("e2fsck", &["-fn", "disk.img"]);
    }
}

#[test]
#[ignore = "needs mkfs.xfs"]
fn every_harm_to_xfs_is_found() {
    for harm in Harm::ALL.into_iter().filter(|&harm| xfs::supports(harm)) {
        let scratch = Scratch::new();
        xfs::forge(&scratch.path("disk.img"), 32 << 20, harm, FEW);
        assert_is_found(&scratch, harm);
        scratch.run_every_command();
    }
}

#[test]
fn absurd_sizes_do_not_overrule_a_sound_header() {
    let scratch = forged("cfs", 4 << 20, Harm::HugeSizes, 1200);
    assert_eq!(codes_found(&scratch), ["size-mismatch".to_string()].into());
}

#[test]
fn a_file_whose_finding_was_only_counted_still_shows_it() {
    let scratch = forged("cfs2", 64 << 20, Harm::HugeSizes, MANY);
    let last = scratch
        .run(&format!("stat disk.img /file-{} --json", MANY - 1))
        .rows()
        .remove(0);
    assert_eq!(last["findings"][0]["code"], "size-mismatch");
}

#[test]
fn a_finding_that_only_comes_into_view_is_not_new() {
    let scratch = forged("cfs2", 64 << 20, Harm::HugeSizes, MANY);
    let line = format!("set disk.img /file-0 size={} --json", text_of(0).len());
    let rows = scratch.run(&line).exits(0).rows();
    let types: Vec<_> = rows
        .iter()
        .map(|row| row["type"].as_str().unwrap())
        .collect();
    assert_eq!(types, ["change", "finding-removed", "result"]);
}
