//! Does to an NTFS volume what `inodium::forge` does to the small formats.
//!
//! wimlib fills a volume with as many small files as are wanted, and one template. The records of
//! the small files are then overwritten with changed copies of the template's.

use inodium::forge::{Harm, SHARED_LEN};
use serde_json::Value;
use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::process::Command;

const RECORD_LEN: u64 = 1024;
const ROOT: u64 = 5;

/// Whether this harm can be done to the records alone. The others need entries in an index.
pub fn supports(harm: Harm) -> bool {
    !matches!(harm, Harm::Doubling | Harm::OneOverAll)
}

fn run(program: &str, args: &[&str]) -> String {
    let output = Command::new(program).args(args).output().expect(program);
    assert!(output.status.success(), "{program} {args:?}: {output:?}");
    String::from_utf8(output.stdout).unwrap()
}

/// Makes a volume of `size` bytes at `path`, in which `count` files have suffered `harm`.
pub fn forge(path: &Path, size: u64, harm: Harm, count: u64) {
    let image = path.to_str().unwrap();
    fill(image, size, harm, count);
    if harm == Harm::Sound {
        return;
    }
    let inodium = |args: &[&str]| -> Vec<Value> {
        let lines = run(env!("CARGO_BIN_EXE_inodium"), args);
        lines
            .lines()
            .map(|line| serde_json::from_str(line).unwrap())
            .collect()
    };
    let template = &inodium(&[
        "stat",
        image,
        &format!("/{}", template_name(harm)),
        "--json",
    ])[0];
    let table = &inodium(&["stat", image, "/$MFT", "--json"])[0]["extents"];
    let files = inodium(&["ls", image, "/files", "-R", "--json"]);
    let files = files.iter().filter(|file| file["kind"] == "file");

    let volume = File::options().read(true).write(true).open(path).unwrap();
    let mut copy = Copy {
        bytes: vec![0; RECORD_LEN as usize],
        described: &template["records"][0],
    };
    let start = copy.start();
    volume.read_exact_at(&mut copy.bytes, start).unwrap();
    let mut last = None;
    for number in files.map(|file| file["inode"].as_u64().unwrap()) {
        copy.set("number", number);
        match harm {
            Harm::Deep | Harm::DeepAndDangling => {
                copy.set("file_name.parent", last.unwrap_or(ROOT));
                copy.set("file_name.parent_sequence", last.map_or(ROOT, |_| 1));
            }
            Harm::DeletedOnSameBlocks => copy.set("flags", 0),
            Harm::HugeSizes => copy.set("data.size", u64::MAX),
            Harm::Orphans => copy.set("file_name.parent", number + 1),
            _ => {}
        }
        volume
            .write_all_at(&copy.bytes, offset_in(table, number * RECORD_LEN))
            .unwrap();
        last = Some(number);
    }
}

fn template_name(harm: Harm) -> String {
    match harm {
        Harm::DeepAndDangling => "d".repeat(200),
        _ => "template".into(),
    }
}

fn fill(image: &str, size: u64, harm: Harm, count: u64) {
    let work = tempfile::tempdir().unwrap();
    let tree = work.path().join("tree");
    for number in 0..count {
        let folder = tree.join(format!("files/{}", number / 100));
        fs::create_dir_all(&folder).unwrap();
        fs::write(folder.join(format!("file-{number}")), b"text").unwrap();
    }
    let template = tree.join(template_name(harm));
    match harm {
        Harm::Deep | Harm::DeepAndDangling => fs::create_dir(template).unwrap(),
        Harm::Orphans | Harm::OneName => fs::write(template, b"text").unwrap(),
        _ => fs::write(template, vec![b'x'; SHARED_LEN as usize]).unwrap(),
    }
    let archive = work.path().join("tree.wim");
    let archive = archive.to_str().unwrap();
    run(
        "wimcapture",
        &[tree.to_str().unwrap(), archive, "--compress=none"],
    );
    File::create(image)
        .and_then(|file| file.set_len(size))
        .unwrap();
    run("mkntfs", &["-FQq", image]);
    run("wimapply", &[archive, image]);
}

/// Where the volume has the byte at `position` of a file with these extents.
fn offset_in(extents: &Value, position: u64) -> u64 {
    let number = |extent: &Value, key: &str| extent[key].as_u64().unwrap();
    let mut extents = extents.as_array().unwrap().iter();
    let extent = extents
        .rfind(|extent| number(extent, "position") <= position)
        .unwrap();
    number(extent, "offset") + position - number(extent, "position")
}

/// The template's record as it is stored, and as `stat --json` describes it.
struct Copy<'a> {
    bytes: Vec<u8>,
    described: &'a Value,
}

impl Copy<'_> {
    fn start(&self) -> u64 {
        self.described["offset"].as_u64().unwrap()
    }

    fn set(&mut self, name: &str, number: u64) {
        let mut fields = self.described["fields"].as_array().unwrap().iter();
        let field = fields.find(|field| field["name"] == name).expect(name);
        let position = (field["offset"].as_u64().unwrap() - self.start()) as usize;
        let len = field["length"].as_u64().unwrap() as usize;
        self.bytes[position..][..len].copy_from_slice(&number.to_le_bytes()[..len]);
    }
}
