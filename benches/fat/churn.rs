//! A seeded random workload of creations, appends and deletions, which mtools carries out.

use crate::support::{text, tool};
use crate::workload::picture;
use fastrand::Rng;
use sha2::{Digest, Sha256};
use std::collections::{HashMap, HashSet};
use std::fs;
use std::path::Path;

const STEPS: u64 = 900;
const FOLDERS: [&str; 4] = ["DCIM", "Documents", "Documents/Older work", "logs"];
const WORDS: [&str; 8] = [
    "pump", "valve", "opened", "closed", "pressure", "normal", "north", "south",
];

pub type Hash = [u8; 32];

/// What a workload did.
#[derive(Default)]
pub struct Truth {
    /// The name of each deleted file, by its last bytes. Some have been overwritten since.
    pub deleted: HashMap<Hash, String>,
    /// Every version of every file.
    pub written: HashSet<Hash>,
}

struct File {
    folder: &'static str,
    name: String,
    bytes: Vec<u8>,
    is_text: bool,
}

struct Churn<'a> {
    image: &'a Path,
    random: Rng,
    files: Vec<File>,
    truth: Truth,
}

pub fn hash(bytes: &[u8]) -> Hash {
    Sha256::digest(bytes).into()
}

/// Runs the workload on the empty volume in `image`.
pub fn run(image: &Path, seed: u64) -> Truth {
    for folder in FOLDERS {
        tool(&["mmd", "-i", text(image), &format!("::{folder}")]);
    }
    let mut churn = Churn {
        image,
        random: Rng::with_seed(seed),
        files: Vec::new(),
        truth: Truth::default(),
    };
    for step in 0..STEPS {
        match churn.random.u8(..10) {
            0..6 => churn.create(step),
            6 | 7 => churn.append(),
            _ => churn.delete_one(),
        }
    }
    // The accident that brings someone to a recovery tool: a third of the files go at once.
    for _ in 0..churn.files.len() / 3 {
        churn.delete_one();
    }
    churn.truth
}

impl File {
    fn mtools_path(&self) -> String {
        format!("::{}/{}", self.folder, self.name)
    }
}

impl Churn<'_> {
    fn create(&mut self, number: u64) {
        let picture_extension = if number.is_multiple_of(2) {
            "jpg"
        } else {
            "png"
        };
        let (extension, bytes) = match self.random.u8(..4) {
            0 => (picture_extension, picture(number)),
            1 => ("dat", self.noise()),
            _ => ("txt", self.lines()),
        };
        let name = match self.random.u8(..5) {
            0 => format!("f{number:05}.{extension}"),
            _ => format!("Item {number} of the workload.{extension}"),
        };
        let folder = FOLDERS[self.random.usize(..FOLDERS.len())];
        self.store(File {
            folder,
            name,
            bytes,
            is_text: extension == "txt",
        });
    }

    /// mtools cannot append in place. It frees the file's clusters and writes the longer file.
    fn append(&mut self) {
        self.random.shuffle(&mut self.files);
        let Some(index) = self.files.iter().position(|file| file.is_text) else {
            return;
        };
        let mut file = self.files.swap_remove(index);
        file.bytes.extend(self.lines());
        self.store(file);
    }

    fn delete_one(&mut self) {
        self.random.shuffle(&mut self.files);
        let Some(file) = self.files.pop() else {
            return;
        };
        tool(&["mdel", "-i", text(self.image), &file.mtools_path()]);
        self.truth.deleted.insert(hash(&file.bytes), file.name);
    }

    fn store(&mut self, file: File) {
        let source = self.image.with_extension("source");
        fs::write(&source, &file.bytes).unwrap();
        let image = text(self.image);
        tool(&[
            "mcopy",
            "-o",
            "-i",
            image,
            text(&source),
            &file.mtools_path(),
        ]);
        self.truth.written.insert(hash(&file.bytes));
        self.files.push(file);
    }

    /// From 256 bytes to 128 KiB, with as many small sizes as large ones.
    fn size(&mut self) -> usize {
        (8.0 + 9.0 * self.random.f64()).exp2() as usize
    }

    fn noise(&mut self) -> Vec<u8> {
        let mut bytes = vec![0; self.size()];
        self.random.fill(&mut bytes);
        bytes
    }

    fn lines(&mut self) -> Vec<u8> {
        let size = self.size();
        let mut lines = String::new();
        while lines.len() < size {
            let word = WORDS[self.random.usize(..WORDS.len())];
            lines += &format!("{} {word}\n", self.random.u32(..));
        }
        lines.into_bytes()
    }
}
