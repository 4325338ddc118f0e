//! Tests of CobaltFS on images that are built by hand, and the helpers that they share.

mod build;
mod damage;
mod make;
mod random_damage;
mod read;
mod samples;
mod write;

use super::FORMAT;
use crate::analysis::{Handle, Status, SurveyDepth, Tree};
use crate::base::Progress;
use crate::formats::{Probe, Verdict};
use crate::image::Image;
use crate::model::{ContentReader, NodeId, Severity, Volume};
use build::TestImage;
use std::collections::BTreeMap;
use std::sync::Arc;

/// Each file's bytes and how whole they are, by path.
type Files = BTreeMap<String, (Vec<u8>, Status)>;

fn open(image: Image) -> Option<Arc<dyn Volume>> {
    let probe = Probe {
        salvage: true,
        ..Probe::default()
    };
    match (FORMAT.probe)(&image, &probe) {
        Verdict::Fits(_, volume) => Some(volume),
        Verdict::No(_) => None,
    }
}

fn survey(image: Image) -> Tree {
    Tree::new(open(image).unwrap())
        .surveyed(SurveyDepth::Full, &Progress::default())
        .unwrap()
}

fn survey_bytes(bytes: &[u8]) -> Tree {
    survey(Image::new(bytes.to_vec()))
}

/// The codes of the problems found, in the catalogue's order.
fn problems(tree: &Tree) -> Vec<&'static str> {
    let counts = tree.survey().unwrap().report.counts();
    counts
        .filter(|(problem, _)| problem.severity() == Severity::Problem)
        .map(|(problem, _)| problem.code())
        .collect()
}

/// The data of a node's extensions, as its records show it.
fn shown_extension_data(tree: &Tree, id: u64) -> Vec<u8> {
    let node = tree.volume().node(NodeId(id)).unwrap();
    let records = tree.volume().records().node_records(&node);
    records
        .iter()
        .flat_map(|record| &record.values)
        .filter(|value| value.name.ends_with("node_extensions"))
        .flat_map(|value| value.bytes.clone())
        .collect()
}

/// The path, bytes and status of each file in use. At most 1 MiB of each is read.
fn files(tree: &Tree) -> Vec<(String, (Vec<u8>, Status))> {
    let graph = &tree.survey().unwrap().graph;
    let mut files = Vec::new();
    for facts in graph.nodes() {
        if !facts.reachability.is_in_use() || facts.is_directory() {
            continue;
        }
        let path = graph.path_of(facts.id, 4096).unwrap_or_default();
        let handle = Handle::Node(facts.id);
        let node = tree.node(handle).unwrap();
        let content = tree.content(handle, &node);
        let bytes = ContentReader::new(tree.volume().image(), &content).read(0, 1 << 20);
        let status = tree.integrity(handle, &node, &content).status;
        files.push((String::from_utf8_lossy(&path).into(), (bytes, status)));
    }
    files
}

fn by_path(tree: &Tree) -> Files {
    files(tree).into_iter().collect()
}

fn files_in(bytes: &[u8]) -> Files {
    by_path(&survey_bytes(bytes))
}

/// The files that were put into the image, each complete.
fn expected_files(built: &TestImage) -> Files {
    let mut files = Files::new();
    for node in &built.nodes {
        if let Some(data) = &node.data {
            files.insert(node.path.clone(), (data.clone(), Status::Complete));
        }
    }
    files
}

/// Asserts that the image has exactly these problems, and still gives every file whole and in its
/// place.
#[track_caller]
fn assert_whole(built: &TestImage, codes: &[&str]) -> Tree {
    let tree = survey_bytes(&built.bytes);
    assert_eq!(
        problems(&tree),
        codes,
        "{:#?}",
        tree.survey().unwrap().report.findings()
    );
    assert!(
        by_path(&tree) == expected_files(built),
        "{:?}: {:?}",
        built.design,
        by_path(&tree).keys()
    );
    tree
}
