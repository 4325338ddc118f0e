//! Runs random `put`, `rm`, `mkdir` and `undelete` on a volume and on a plain map of paths, which
//! must agree. Each step is saved to disk, and undoing them all must give the first image back.

use super::{bytes_of, complete_deleted_files, contents_of, dangers_of, problems_of};
use crate::base::{ErrorKind, Progress, Result, Time};
use crate::edit::Workbench;
use crate::edit::commit::{self, Lock};
use crate::edit::files::PutOptions;
use crate::edit::make::{Recipe, make};
use crate::edit::undelete::Wanted;
use crate::formats::format_named;
use crate::image::Staging;
use crate::model::{Blueprint, NodeId};
use crate::open::{DeviceTree, Settings};
use crate::testing::seeded;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::{TestCaseResult, TestRunner};
use std::collections::BTreeMap;
use std::path::Path;

/// Each path, with its bytes, or `None` for a directory.
type Model = BTreeMap<String, Option<Vec<u8>>>;

#[derive(Clone, Debug)]
enum Operation {
    Put {
        directory: Index,
        name: u8,
        len: usize,
    },
    Mkdir {
        directory: Index,
        name: u8,
    },
    Remove(Index),
    RemoveAndUndelete(Index),
}

fn operation() -> impl Strategy<Value = Operation> {
    // Lengths around the formats' block sizes, and ones that need more pointers or fill the volume.
    let len = prop_oneof![
        select(vec![0, 1, 1016, 1020, 1021, 1024, 2040, 2048, 4096]),
        0..9000usize,
        Just(95_000),
        Just(530_000)
    ];
    prop_oneof![
        5 => (any::<Index>(), 0..6u8, len)
            .prop_map(|(directory, name, len)| Operation::Put { directory, name, len }),
        2 => (any::<Index>(), 0..4u8)
            .prop_map(|(directory, name)| Operation::Mkdir { directory, name }),
        2 => any::<Index>().prop_map(Operation::Remove),
        1 => any::<Index>().prop_map(Operation::RemoveAndUndelete),
    ]
}

/// A volume and its model, during one step.
struct Step<'a, 'bench> {
    number: usize,
    bench: &'a mut Workbench<'bench>,
    model: &'a mut Model,
    format: &'a str,
    layout: &'a str,
    /// Where the files to put are made.
    folder: &'a Path,
}

impl Step<'_, '_> {
    /// Applies an operation to both. The model changes only if the volume takes it.
    fn apply(&mut self, operation: &Operation) -> Result<()> {
        let paths: Vec<_> = self.model.keys().cloned().collect();
        let mut directories = vec![""];
        for path in &paths {
            if self.model[path].is_none() {
                directories.push(path);
            }
        }
        match operation {
            Operation::Put {
                directory,
                name,
                len,
            } => self.put(format!("{}/file-{name}", directory.get(&directories)), *len),
            Operation::Mkdir { directory, name } => {
                let path = format!("{}/dir-{name}", directory.get(&directories));
                self.bench.make_directory(path.as_bytes(), true)?;
                self.model.entry(path).or_default();
                Ok(())
            }
            Operation::Remove(_) | Operation::RemoveAndUndelete(_) if paths.is_empty() => Ok(()),
            Operation::Remove(which) => self.remove(which.get::<String>(&paths)),
            Operation::RemoveAndUndelete(which) => {
                let path = which.get(&paths);
                let keeps_deleted_files = !matches!(self.format, "sfs" | "simplefs");
                if self.model[path].is_some() && keeps_deleted_files {
                    self.remove_and_undelete(path)
                } else {
                    self.remove(path)
                }
            }
        }
    }

    fn put(&mut self, mut path: String, len: usize) -> Result<()> {
        let mut bytes: Vec<u8> = (0..len)
            .map(|index| (index / 7 + self.number) as u8 | 1)
            .collect();
        let source = self.folder.join("source");
        std::fs::write(&source, &bytes).unwrap();
        let options = PutOptions {
            overwrite: true,
            owner: None,
        };
        self.bench.put(&source, path.as_bytes(), options)?;
        if self.layout == "early" {
            // This layout has no sizes, so a file is as long as its blocks.
            bytes.resize(len.next_multiple_of(1024), 0);
        }
        if self.format == "cfsdrive" {
            // This format has no names, so the file is named for its inode.
            let mut paths = contents_of(&self.bench.tree()?).into_keys();
            path = paths.find(|path| !self.model.contains_key(path)).unwrap();
        }
        self.model.insert(path, Some(bytes));
        Ok(())
    }

    fn remove(&mut self, path: &str) -> Result<()> {
        self.bench.remove(path.as_bytes(), true)?;
        let inside = format!("{path}/");
        self.model
            .retain(|other, _| other != path && !other.starts_with(&inside));
        Ok(())
    }

    fn remove_and_undelete(&mut self, path: &str) -> Result<()> {
        let before = self.bench.tree()?;
        let (entry, _) = before.resolve(path.as_bytes())?;
        let old = before.node(entry.handle).unwrap();
        self.bench.remove(path.as_bytes(), false)?;

        let expected = self.model.get_mut(path).unwrap().as_mut().unwrap();
        if self.layout == "driver" {
            // The driver needs two zeros at the start of each free block.
            for block in expected.chunks_mut(1020) {
                let cleared = block.len().min(2);
                block[..cleared].fill(0);
            }
        }

        // Closing gaps may have given the deleted file another number.
        let tree = self.bench.tree()?;
        let mut candidates = vec![old.id];
        for item in tree.deleted().unwrap().items() {
            if !item.node.is_directory() {
                candidates.push(item.node.id);
            }
        }
        let has_its_bytes = |id: &NodeId| {
            let handle = tree.handle_of(*id);
            let is_left = tree
                .recoverable(handle)
                .is_some_and(|item| old.size == 0 || item.content.stored_len() > 0);
            is_left && bytes_of(&tree, handle) == *expected
        };
        let Some(id) = candidates.into_iter().find(has_its_bytes) else {
            let is_all_cleared = self.layout == "driver" && old.size <= 2;
            assert!(
                old.size > 90_000 || is_all_cleared,
                "only want of room may cost a deleted file"
            );
            self.model.remove(path);
            return Ok(());
        };
        self.bench
            .undelete(&Wanted::Inode(id), Some(path.as_bytes()))?;
        Ok(())
    }
}

fn recipe(format: &str, layout: &'static str) -> Recipe<'static> {
    let blueprint = Blueprint {
        size: 1 << 20,
        layout,
        label: Vec::new(),
        inodes: None,
        block_size: None,
        uuid: [7; 16],
        now: Time::now(),
    };
    Recipe {
        format: format_named(format).unwrap(),
        blueprint,
        from: None,
        owner: None,
        gzip: false,
        force: false,
    }
}

fn run_operations(format: &str, layout: &'static str, operations: &[Operation]) -> TestCaseResult {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("disk.img");
    let progress = Progress::default();
    let (made, _notes) = make(&path, &recipe(format, layout), &progress).unwrap();
    prop_assert_eq!(dangers_of(&made), [""; 0], "after mkfs");

    let original = std::fs::read(&path).unwrap();
    let mut model = Model::new();
    let mut saves = 0;
    let mut lock = Lock::acquire(&path).unwrap();
    for (number, operation) in operations.iter().enumerate() {
        let devices = DeviceTree::open(&path, &Settings::default(), &progress).unwrap();
        let opened = devices.open_default().unwrap();
        prop_assert_eq!(opened.volume().summary().layout, layout);
        let mut bench = Workbench::new(&opened, Staging::new(opened.image.clone()), &progress);
        let mut step = Step {
            number,
            bench: &mut bench,
            model: &mut model,
            format,
            layout,
            folder: folder.path(),
        };
        if let Err(refusal) = step.apply(operation) {
            let is_expected = matches!(refusal.kind(), ErrorKind::NoRoom | ErrorKind::Unsupported);
            prop_assert!(is_expected, "{operation:?}: {refusal}");
            continue;
        }

        let tree = bench.tree().unwrap();
        prop_assert_eq!(problems_of(&tree), [""; 0], "after {:?}", operation);
        prop_assert_eq!(dangers_of(&tree), [""; 0], "after {:?}", operation);
        if layout == "driver" {
            let complete = complete_deleted_files(&tree);
            prop_assert!(
                complete.iter().all(Vec::is_empty),
                "a cleared file is complete after {operation:?}"
            );
        }
        prop_assert!(contents_of(&tree) == model, "after {operation:?}");
        let saved = commit::write_in_place(&mut lock, &opened, &bench.staging, "test", &progress);
        if saved.unwrap().is_some() {
            saves += 1;
        }
    }

    for _ in 0..saves {
        commit::undo(&mut lock, false, &progress).unwrap();
    }
    prop_assert!(std::fs::read(&path).unwrap() == original);
    Ok(())
}

fn behaves_as_a_plain_tree(format: &str, layout: &'static str) {
    let operations = prop::collection::vec(operation(), 4..16);
    let mut runner = TestRunner::new(ProptestConfig {
        max_shrink_iters: 40,
        ..seeded(4)
    });
    let outcome = runner.run(&operations, |operations| {
        run_operations(format, layout, &operations)
    });
    if let Err(failure) = outcome {
        panic!("{format} {layout}: {failure}");
    }
}

/// Declares one test for each format and layout.
macro_rules! for_layouts {
    ($($test:ident $format:literal $layout:literal,)*) => {
        $(
            #[test]
            fn $test() {
                behaves_as_a_plain_tree($format, $layout)
            }
        )*
    };
}

for_layouts! {
    cfs_spec "cfs" "spec",
    cfs_driver "cfs" "driver",
    cfs2 "cfs2" "spec",
    cfs2_big_endian "cfs2" "big-endian",
    cfsdrive "cfsdrive" "spec",
    sfs "sfs" "posix",
    sfs_early "sfs" "early",
    cobalt_spec "cobalt" "spec",
    cobalt_tool "cobalt" "tool",
    simplefs "simplefs" "128",
    simplefs_64 "simplefs" "64",
    fat12 "fat" "fat12",
    exfat "exfat" "",
}
