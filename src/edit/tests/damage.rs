//! Wipes, flips and cuts parts of images that other tools wrote. Whatever was left alone must come out exact, before
//! and after a repair.

use super::{bytes_of, dangers_of, problems_of};
use crate::analysis::{Handle, Tree};
use crate::base::{ErrorKind, Progress, Span};
use crate::edit::Workbench;
use crate::image::Staging;
use crate::model::{NodeKind, RegionKind, Role};
use crate::testing::{image_bytes, open_bytes, seeded};
use proptest::prelude::*;
use proptest::sample::Index;
use proptest::test_runner::TestRunner;
use std::collections::HashSet;
use std::sync::Arc;

#[derive(Clone, Debug)]
enum Harm {
    Wipe(u64),
    Noise(Vec<u8>),
    Flip(u8),
    Cut,
}

struct File {
    path: String,
    bytes: Vec<u8>,
    /// Its inode, its pointers and its data.
    footprint: Vec<Span>,
}

struct Subject {
    bytes: Vec<u8>,
    files: Vec<File>,
    /// Places worth damaging, in groups that are equally likely: headers and bitmaps, inodes, pointers, anything.
    targets: [Vec<Span>; 5],
}

impl Subject {
    fn of(name: &str) -> Self {
        let bytes = image_bytes(name);
        let tree = Tree::new(Arc::clone(open_bytes(bytes.clone()).unwrap().volume()))
            .with_deleted(&Progress::default())
            .unwrap();
        let (volume, survey) = (tree.volume(), tree.survey().unwrap());
        let (mut files, mut targets) = (Vec::new(), <[Vec<Span>; 5]>::default());
        let structures = tree
            .regions()
            .iter()
            .filter(|region| matches!(region.kind, RegionKind::Bitmap | RegionKind::Index));
        targets[0].extend(
            structures.map(|region| Span::new(region.span.start, region.span.len.min(256))),
        );
        targets[0].extend(
            volume
                .records()
                .headers()
                .iter()
                .map(|header| Span::new(header.start(), 64)),
        );
        targets[4].push(Span::new(0, bytes.len() as u64));
        for node in survey
            .usage
            .nodes
            .iter()
            .flatten()
            .filter_map(|id| volume.node(crate::model::NodeId(id)))
        {
            let (handle, geometry) = (Handle::Node(node.id), &volume.summary().geometry);
            let content = tree.content(handle, &node);
            let mut footprint: Vec<_> = volume
                .records()
                .node_records(&node)
                .into_iter()
                .flat_map(|record| record.spans)
                .collect();
            targets[1 + usize::from(node.is_directory())]
                .push(Span::new(node.span.start, node.span.len.min(128)));
            for held in &content.block_runs {
                let span = geometry.run_span(held.blocks.clone());
                targets[3].extend(
                    (held.role != Role::Data || node.is_directory())
                        .then_some(Span::new(span.start, 64)),
                );
                targets[3].extend(geometry.link.map(|link| link.span(span.start)));
                footprint.push(span);
            }
            if node.kind == NodeKind::File {
                files.push(File {
                    path: tree.describe(node.id),
                    bytes: bytes_of(&tree, handle),
                    footprint,
                });
            }
        }
        Self {
            bytes,
            files,
            targets,
        }
    }

    fn damaged(&self, harms: &[(usize, Index, Index, Harm)]) -> (Vec<u8>, Vec<Span>) {
        let (mut bytes, mut spans) = (self.bytes.clone(), Vec::new());
        for (group, target, within, harm) in harms {
            let target = target.get(if self.targets[*group].is_empty() {
                &self.targets[4]
            } else {
                &self.targets[*group]
            });
            let start = target.start + within.index(target.len as usize) as u64;
            let span = match harm {
                Harm::Wipe(len) => Span::new(start / len * len, *len),
                Harm::Noise(noise) => Span::new(start, noise.len() as u64),
                Harm::Flip(_) => Span::new(start, 1),
                Harm::Cut => Span::between(start.max(self.bytes.len() as u64 / 2), u64::MAX),
            };
            let range = span
                .intersection(Span::new(0, bytes.len() as u64))
                .unwrap_or_default()
                .within(0);
            match harm {
                Harm::Wipe(_) => bytes[range].fill(0),
                Harm::Noise(noise) => bytes[range.clone()].copy_from_slice(&noise[..range.len()]),
                Harm::Flip(bit) => bytes[range].iter_mut().for_each(|byte| *byte ^= 1 << bit),
                Harm::Cut => bytes.truncate(span.start as usize),
            }
            spans.push(span);
        }
        (bytes, spans)
    }
}

/// The bytes of every file in use, and of every deleted one.
fn everything_in(tree: &Tree) -> HashSet<Vec<u8>> {
    let in_use = tree
        .survey()
        .unwrap()
        .usage
        .nodes
        .iter()
        .flatten()
        .map(|id| Handle::Node(crate::model::NodeId(id)));
    let deleted = (0..tree.deleted().unwrap().items().len()).map(Handle::Deleted);
    in_use
        .chain(deleted)
        .map(|handle| bytes_of(tree, handle))
        .collect()
}

fn survives_damage(name: &str) {
    let (subject, progress) = (Subject::of(name), Progress::default());
    let harm = prop_oneof![
        3 => prop::sample::select(vec![2, 8, 64, 512, 1024, 4096]).prop_map(Harm::Wipe),
        2 => prop::collection::vec(any::<u8>(), 1..40).prop_map(Harm::Noise),
        4 => (0..8u8).prop_map(Harm::Flip),
        1 => Just(Harm::Cut),
    ];
    let harms = prop::collection::vec((0..5usize, any::<Index>(), any::<Index>(), harm), 1..4);
    let outcome = TestRunner::new(ProptestConfig {
        max_shrink_iters: 8,
        ..seeded(12)
    })
    .run(&harms, |harms| {
        let (bytes, spans) = subject.damaged(&harms);
        let is_untouched = |file: &&File| {
            !file
                .footprint
                .iter()
                .any(|own| spans.iter().any(|span| span.intersection(*own).is_some()))
        };
        let missing_from = |tree: &Tree| {
            let found = everything_in(tree);
            subject
                .files
                .iter()
                .filter(is_untouched)
                .find(|file| !found.contains(&file.bytes))
                .map(|file| &file.path)
        };
        let opened = open_bytes(bytes).unwrap();
        let tree = Tree::new(Arc::clone(opened.volume()))
            .with_deleted(&progress)
            .unwrap();
        prop_assert_eq!(
            missing_from(&tree),
            None,
            "damage at {:x?}, read as {}",
            spans,
            tree.volume().summary().format
        );

        let mut bench = Workbench::new(&opened, Staging::new(opened.image.clone()), &progress);
        match bench.repair(&|_, _| true) {
            Err(refusal) if refusal.kind() == ErrorKind::Refused || tree.root().is_err() => {
                return Ok(());
            }
            repaired => prop_assert!(repaired.is_ok(), "damage at {spans:x?}: {repaired:?}"),
        }
        let repaired = bench.tree().unwrap();
        prop_assert_eq!(
            problems_of(&repaired),
            [""; 0],
            "after repairing damage at {:x?}",
            spans
        );
        prop_assert_eq!(
            dangers_of(&repaired),
            [""; 0],
            "after repairing damage at {:x?}",
            spans
        );
        prop_assert_eq!(
            missing_from(&repaired),
            None,
            "after repairing damage at {:x?}",
            spans
        );
        Ok(())
    });
    outcome.unwrap_or_else(|failure| panic!("{name}: {failure}"));
}

macro_rules! for_images {
    ($($test:ident $image:literal,)*) => { $(#[test] fn $test() { survives_damage($image) })* };
}

for_images! {
    cfs_driver "cfs-driver",
    cfs_spec "cfs-spec",
    cfs2 "cfs2",
    cfs2_big_endian "cfs2-big-endian",
    cfsdrive "cfsdrive-512",
    sfs "sfs",
    sfs_early "sfs-early",
    cobalt_tool "cobalt",
    cobalt_spec "cobalt-spec",
    simplefs "simplefs",
    simplefs_64 "simplefs-64",
}
