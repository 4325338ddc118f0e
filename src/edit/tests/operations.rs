//! Runs random `put`, `rm`, `mkdir` and `undelete` beside a plain map of paths, saving each to disk.

use super::{bytes_of, complete_deleted_files, contents_of, dangers_of, problems_of};
use crate::base::{ErrorKind, Progress, Time};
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
use proptest::test_runner::TestRunner;
use std::collections::BTreeMap;
use std::path::Path;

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
    /// Removes a file and brings it back.
    Bounce(Index),
}

fn operation() -> impl Strategy<Value = Operation> {
    let len = prop_oneof![
        select(vec![0, 1, 1016, 1020, 1021, 1024, 2040, 2048, 4096]),
        0..9000usize,
        Just(95_000),
        Just(530_000)
    ];
    prop_oneof![
        5 => (any::<Index>(), 0..6u8, len).prop_map(|(directory, name, len)| Operation::Put { directory, name, len }),
        2 => (any::<Index>(), 0..4u8).prop_map(|(directory, name)| Operation::Mkdir { directory, name }),
        2 => any::<Index>().prop_map(Operation::Remove),
        1 => any::<Index>().prop_map(Operation::Bounce),
    ]
}

/// Applies an operation to both. The model changes only if the volume takes it.
fn apply(
    operation: &Operation,
    step: usize,
    bench: &mut Workbench,
    model: &mut Model,
    folder: &Path,
) -> crate::base::Result<()> {
    let summary = bench.tree()?.volume().summary().clone();
    let directories: Vec<_> = [""]
        .into_iter()
        .chain(
            model
                .iter()
                .filter(|(_, bytes)| bytes.is_none())
                .map(|(path, _)| path.as_str()),
        )
        .collect();
    let paths: Vec<_> = model.keys().cloned().collect();
    match operation {
        Operation::Put {
            directory,
            name,
            len,
        } => {
            let mut path = format!("{}/file-{name}", directory.get(&directories));
            let mut bytes: Vec<u8> = (0..*len)
                .map(|index| (index / 7 + step) as u8 | 1)
                .collect();
            std::fs::write(folder.join("source"), &bytes).unwrap();
            bench.put(
                &folder.join("source"),
                path.as_bytes(),
                PutOptions {
                    overwrite: true,
                    owner: None,
                },
            )?;
            if summary.layout == "early" {
                bytes.resize(len.next_multiple_of(1024), 0);
            }
            if summary.format == "cfsdrive" {
                path = contents_of(&bench.tree()?)
                    .into_keys()
                    .find(|path| !model.contains_key(path))
                    .unwrap();
            }
            model.insert(path, Some(bytes));
        }
        Operation::Mkdir { directory, name } => {
            let path = format!("{}/dir-{name}", directory.get(&directories));
            bench.make_directory(path.as_bytes(), true)?;
            model.entry(path).or_default();
        }
        Operation::Remove(_) | Operation::Bounce(_) if paths.is_empty() => {}
        Operation::Bounce(which)
            if model[which.get(&paths)].is_some()
                && !matches!(summary.format, "sfs" | "simplefs") =>
        {
            let path = which.get(&paths).as_bytes();
            let was = bench
                .tree()?
                .node(bench.tree()?.resolve(path)?.0.handle)
                .unwrap();
            bench.remove(path, false)?;
            if let Some(Some(bytes)) = model
                .get_mut(which.get(&paths))
                .filter(|_| summary.layout == "driver")
            {
                // The driver needs two zeros at the start of each free block.
                bytes
                    .chunks_mut(1020)
                    .flat_map(|block| block.iter_mut().take(2))
                    .for_each(|byte| *byte = 0);
            }
            // Closing gaps may have given the deleted file another number.
            let tree = bench.tree()?;
            let has_its_bytes = |id: &NodeId| {
                let handle = tree.handle_of(*id);
                let is_left = tree
                    .recoverable(handle)
                    .is_some_and(|item| was.size == 0 || item.content.stored_len() > 0);
                is_left && Some(bytes_of(&tree, handle)) == model[which.get(&paths)]
            };
            let others = tree
                .deleted()
                .unwrap()
                .items()
                .iter()
                .filter(|item| !item.node.is_directory())
                .map(|item| item.node.id);
            let Some(id) = [was.id].into_iter().chain(others).find(has_its_bytes) else {
                let is_all_cleared = summary.layout == "driver" && was.size <= 2;
                assert!(
                    was.size > 90_000 || is_all_cleared,
                    "only want of room may cost a deleted file"
                );
                model.remove(which.get(&paths));
                return Ok(());
            };
            bench.undelete(&Wanted::Inode(id), Some(path))?;
        }
        Operation::Remove(which) | Operation::Bounce(which) => {
            let path = which.get(&paths);
            bench.remove(path.as_bytes(), true)?;
            model.retain(|other, _| other != path && !other.starts_with(&format!("{path}/")));
        }
    }
    Ok(())
}

fn behaves_as_a_plain_tree(format: &str, layout: &'static str) {
    let operations = prop::collection::vec(operation(), 4..16);
    let outcome = TestRunner::new(ProptestConfig {
        max_shrink_iters: 40,
        ..seeded(4)
    })
    .run(&operations, |operations| {
        let (folder, progress) = (tempfile::tempdir().unwrap(), Progress::default());
        let path = folder.path().join("disk.img");
        let blueprint = Blueprint {
            size: 1 << 20,
            layout,
            label: Vec::new(),
            inodes: None,
            block_size: None,
            uuid: [7; 16],
            now: Time::now(),
        };
        let recipe = Recipe {
            format: format_named(format).unwrap(),
            blueprint,
            from: None,
            owner: None,
            gzip: false,
            force: false,
        };
        let (made, _notes) = make(&path, &recipe, &progress).unwrap();
        let (original, mut model, mut saves) = (std::fs::read(&path).unwrap(), Model::new(), 0);
        prop_assert_eq!(dangers_of(&made), [""; 0], "after mkfs");
        let mut lock = Lock::acquire(&path).unwrap();
        for (step, operation) in operations.iter().enumerate() {
            let opened = DeviceTree::open(&path, &Settings::default(), &progress)
                .unwrap()
                .open_default()
                .unwrap();
            prop_assert_eq!(opened.volume().summary().layout, layout);
            let mut bench = Workbench::new(&opened, Staging::new(opened.image.clone()), &progress);
            if let Err(refusal) = apply(operation, step, &mut bench, &mut model, folder.path()) {
                prop_assert!(
                    matches!(refusal.kind(), ErrorKind::NoRoom | ErrorKind::Unsupported),
                    "{operation:?}: {refusal}"
                );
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
            saves += usize::from(
                commit::write_in_place(&mut lock, &opened, &bench.staging, "test", &progress)
                    .unwrap()
                    .is_some(),
            );
        }
        for _ in 0..saves {
            commit::undo(&mut lock, false, &progress).unwrap();
        }
        prop_assert!(std::fs::read(&path).unwrap() == original);
        Ok(())
    });
    outcome.unwrap_or_else(|failure| panic!("{format} {layout}: {failure}"));
}

macro_rules! for_layouts {
    ($($test:ident $format:literal $layout:literal,)*) => { $(#[test] fn $test() { behaves_as_a_plain_tree($format, $layout) })* };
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
}
