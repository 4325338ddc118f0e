mod build;
mod damage;
mod read;
mod write;

use super::FORMAT;
use crate::analysis::{Handle, Status, SurveyDepth, Tree};
use crate::base::Progress;
use crate::formats::{Probe, Verdict};
use crate::image::Image;
use crate::model::{ContentReader, Severity, Volume};
use build::{Built, Design};
use std::collections::BTreeMap;
use std::sync::Arc;

/// Each file's bytes and how whole they are, by path.
type Files = BTreeMap<String, (Vec<u8>, Status)>;

fn open(image: Image) -> Option<Arc<dyn Volume>> {
    match (FORMAT.probe)(
        &image,
        &Probe {
            salvage: true,
            ..Probe::default()
        },
    ) {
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
    let kinds = tree
        .survey()
        .unwrap()
        .report
        .counts()
        .map(|(problem, _)| problem);
    kinds
        .filter(|problem| problem.severity() == Severity::Problem)
        .map(|problem| problem.code())
        .collect()
}

/// Of the files in use. Only the start of one whose size is out of all proportion is read.
fn files(tree: &Tree) -> Vec<(String, (Vec<u8>, Status))> {
    let graph = &tree.survey().unwrap().graph;
    let in_use = graph
        .nodes()
        .iter()
        .filter(|facts| facts.reachability.is_in_use() && !facts.is_directory());
    let read = |id| {
        let (handle, path) = (
            Handle::Node(id),
            String::from_utf8_lossy(&graph.path_of(id, 4096).unwrap_or_default()).into(),
        );
        let node = tree.node(handle).unwrap();
        let content = tree.content(handle, &node);
        let bytes = ContentReader::new(tree.volume().image(), &content).read(0, 1 << 20);
        (
            path,
            (bytes, tree.integrity(handle, &node, &content).status),
        )
    };
    in_use.map(|facts| read(facts.id)).collect()
}

fn by_path(tree: &Tree) -> Files {
    files(tree).into_iter().collect()
}

fn due_files(built: &Built) -> Files {
    built
        .items
        .iter()
        .filter_map(|item| Some((item.path.clone(), (item.data.clone()?, Status::Complete))))
        .collect()
}

/// Asserts that the image has exactly these problems, and still gives every file whole and in its place.
#[track_caller]
fn assert_whole(built: &Built, codes: &[&str]) -> Tree {
    let tree = survey_bytes(&built.bytes);
    assert_eq!(
        problems(&tree),
        codes,
        "{:#?}",
        tree.survey().unwrap().report.findings()
    );
    assert!(
        by_path(&tree) == due_files(built),
        "{:?}: {:?}",
        built.design,
        by_path(&tree).keys()
    );
    tree
}

/// A small volume with a B-tree of three levels.
fn sample() -> Built {
    build::filled(Built::start(Design::new(512, 2, 6, 255, 3)), 80)
}
