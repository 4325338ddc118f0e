//! Wipes, flips and cuts parts of images that other tools wrote. Whatever was left alone must come
//! out exact, before and after a repair.

use super::{bytes_of, dangers_of, problems_of};
use crate::analysis::{Handle, Tree};
use crate::base::{ErrorKind, Progress, Span};
use crate::edit::Workbench;
use crate::image::Staging;
use crate::model::{NodeId, NodeKind, RegionKind, Role};
use crate::testing::{image_bytes, open_bytes, seeded};
use proptest::prelude::*;
use proptest::sample::Index;
use proptest::test_runner::{TestCaseResult, TestRunner};
use std::collections::HashSet;
use std::sync::Arc;

/// The kinds of place that are damaged, each as likely as any other. They index `Subject::targets`.
const HEADERS: usize = 0;
const FILE_INODES: usize = 1;
const DIRECTORY_INODES: usize = 2;
const POINTERS: usize = 3;
const ANYWHERE: usize = 4;
const TARGET_KINDS: usize = 5;

#[derive(Clone, Debug)]
enum Harm {
    /// Zeros over an aligned stretch of this length.
    Wipe(u64),
    Noise(Vec<u8>),
    /// Flips the bit of this number.
    Flip(u8),
    /// Truncates the image, by half at most.
    Cut,
}

/// A harm, and where it is done.
#[derive(Clone, Debug)]
struct Damage {
    target_kind: usize,
    target: Index,
    position: Index,
    harm: Harm,
}

/// A file as the sound image holds it.
struct SoundFile {
    path: String,
    bytes: Vec<u8>,
    /// Its inode, its pointers and its data.
    footprint: Vec<Span>,
}

/// A sound image that is to be damaged.
struct Subject {
    bytes: Vec<u8>,
    files: Vec<SoundFile>,
    /// The places worth damaging, by their kind.
    targets: [Vec<Span>; TARGET_KINDS],
}

impl Subject {
    fn of(name: &str) -> Self {
        let bytes = image_bytes(name);
        let opened = open_bytes(bytes.clone()).unwrap();
        let tree = Tree::new(Arc::clone(opened.volume()))
            .with_deleted(&Progress::default())
            .unwrap();
        let mut targets = <[Vec<Span>; TARGET_KINDS]>::default();
        for region in tree.regions().iter() {
            if matches!(region.kind, RegionKind::Bitmap | RegionKind::Index) {
                targets[HEADERS].push(Span::new(region.span.start, region.span.len.min(256)));
            }
        }
        for header in tree.volume().records().headers() {
            targets[HEADERS].push(Span::new(header.start(), 64));
        }
        targets[ANYWHERE].push(Span::new(0, bytes.len() as u64));

        let mut subject = Self {
            bytes,
            files: Vec::new(),
            targets,
        };
        for id in tree.survey().unwrap().usage.nodes.iter().flatten() {
            subject.add_node(&tree, NodeId(id));
        }
        subject
    }

    fn add_node(&mut self, tree: &Tree, id: NodeId) {
        let volume = tree.volume();
        let Some(node) = volume.node(id) else {
            return;
        };
        let inodes = if node.is_directory() {
            DIRECTORY_INODES
        } else {
            FILE_INODES
        };
        self.targets[inodes].push(Span::new(node.span.start, node.span.len.min(128)));

        let handle = Handle::Node(node.id);
        let geometry = &volume.summary().geometry;
        let records = volume.records().node_records(&node);
        let mut footprint: Vec<_> = records
            .into_iter()
            .flat_map(|record| record.spans)
            .collect();
        for run in &tree.content(handle, &node).block_runs {
            let span = geometry.run_span(run.blocks.clone());
            if run.role != Role::Data || node.is_directory() {
                self.targets[POINTERS].push(Span::new(span.start, 64));
            }
            if let Some(link) = geometry.link {
                self.targets[POINTERS].push(link.span(span.start));
            }
            footprint.push(span);
        }
        if node.kind == NodeKind::File {
            self.files.push(SoundFile {
                path: tree.describe(node.id),
                bytes: bytes_of(tree, handle),
                footprint,
            });
        }
    }

    /// The image with the damage done, and where that is.
    fn damaged(&self, damages: &[Damage]) -> (Vec<u8>, Vec<Span>) {
        let mut bytes = self.bytes.clone();
        let mut spans = Vec::new();
        for damage in damages {
            let span = self.span_of(damage);
            let image = Span::new(0, bytes.len() as u64);
            let range = span.intersection(image).unwrap_or_default().within(0);
            match &damage.harm {
                Harm::Wipe(_) => bytes[range].fill(0),
                Harm::Noise(noise) => bytes[range.clone()].copy_from_slice(&noise[..range.len()]),
                Harm::Flip(bit) => {
                    for byte in &mut bytes[range] {
                        *byte ^= 1 << bit;
                    }
                }
                Harm::Cut => bytes.truncate(span.start as usize),
            }
            spans.push(span);
        }
        (bytes, spans)
    }

    fn span_of(&self, damage: &Damage) -> Span {
        let mut targets = &self.targets[damage.target_kind];
        if targets.is_empty() {
            targets = &self.targets[ANYWHERE];
        }
        let target = damage.target.get(targets);
        let start = target.start + damage.position.index(target.len as usize) as u64;
        match &damage.harm {
            Harm::Wipe(len) => Span::new(start / len * len, *len),
            Harm::Noise(noise) => Span::new(start, noise.len() as u64),
            Harm::Flip(_) => Span::new(start, 1),
            Harm::Cut => Span::between(start.max(self.bytes.len() as u64 / 2), u64::MAX),
        }
    }

    /// The path of a file that the damage left alone, and whose bytes `tree` does not have.
    fn missing_file(&self, tree: &Tree, damaged: &[Span]) -> Option<&str> {
        let found = everything_in(tree);
        let is_damaged = |own: &Span| damaged.iter().any(|span| span.intersection(*own).is_some());
        self.files
            .iter()
            .filter(|file| !file.footprint.iter().any(is_damaged))
            .find(|file| !found.contains(&file.bytes))
            .map(|file| file.path.as_str())
    }
}

/// The bytes of every file in use, and of every deleted one.
fn everything_in(tree: &Tree) -> HashSet<Vec<u8>> {
    let nodes = &tree.survey().unwrap().usage.nodes;
    let in_use = nodes.iter().flatten().map(|id| Handle::Node(NodeId(id)));
    let deleted = (0..tree.deleted().unwrap().items().len()).map(Handle::Deleted);
    in_use
        .chain(deleted)
        .map(|handle| bytes_of(tree, handle))
        .collect()
}

fn damage() -> impl Strategy<Value = Damage> {
    let harm = prop_oneof![
        3 => prop::sample::select(vec![2, 8, 64, 512, 1024, 4096]).prop_map(Harm::Wipe),
        2 => prop::collection::vec(any::<u8>(), 1..40).prop_map(Harm::Noise),
        4 => (0..8u8).prop_map(Harm::Flip),
        1 => Just(Harm::Cut),
    ];
    let parts = (0..TARGET_KINDS, any::<Index>(), any::<Index>(), harm);
    parts.prop_map(|(target_kind, target, position, harm)| Damage {
        target_kind,
        target,
        position,
        harm,
    })
}

fn read_and_repair(subject: &Subject, damages: &[Damage]) -> TestCaseResult {
    let progress = Progress::default();
    let (bytes, spans) = subject.damaged(damages);
    let opened = open_bytes(bytes).unwrap();
    let tree = Tree::new(Arc::clone(opened.volume()))
        .with_deleted(&progress)
        .unwrap();
    let format = tree.volume().summary().format;
    let context = format!("damage at {spans:x?}, read as {format}");
    prop_assert_eq!(subject.missing_file(&tree, &spans), None, "{}", context);

    let mut bench = Workbench::new(&opened, Staging::new(opened.image.clone()), &progress);
    if let Err(error) = bench.repair(&|_, _| true) {
        let is_beyond_repair = error.kind() == ErrorKind::Refused || tree.root().is_err();
        prop_assert!(is_beyond_repair, "{context}: {error:?}");
        return Ok(());
    }
    let repaired = bench.tree().unwrap();
    let context = format!("after repairing {context}");
    prop_assert_eq!(problems_of(&repaired), [""; 0], "{}", context);
    prop_assert_eq!(dangers_of(&repaired), [""; 0], "{}", context);
    prop_assert_eq!(subject.missing_file(&repaired, &spans), None, "{}", context);
    Ok(())
}

fn survives_damage(name: &str) {
    let subject = Subject::of(name);
    let damages = prop::collection::vec(damage(), 1..4);
    let mut runner = TestRunner::new(ProptestConfig {
        max_shrink_iters: 8,
        ..seeded(12)
    });
    if let Err(failure) = runner.run(&damages, |damages| read_and_repair(&subject, &damages)) {
        panic!("{name}: {failure}");
    }
}

/// Declares one test for each image.
macro_rules! for_images {
    ($($test:ident $image:literal,)*) => {
        $(
            #[test]
            fn $test() {
                survives_damage($image)
            }
        )*
    };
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
