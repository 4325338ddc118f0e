//! Property tests over every small format and layout, and the helpers that they share.

mod damage;
mod operations;

use crate::analysis::{Handle, Status, Step, Tree};
use crate::model::{ContentReader, NodeKind, Problem, Severity};
use std::collections::BTreeMap;
use std::convert::Infallible;

/// Where a CFS header keeps its used counts, and a Cobalt header its clusters per block.
const CFS_USED_INODES: u64 = 548;
const CFS_USED_BLOCKS: u64 = 550;
const COBALT_CLUSTER_SHIFT: u64 = 16;

fn bytes_of(tree: &Tree, handle: Handle) -> Vec<u8> {
    let content = tree.content(handle, &tree.node(handle).unwrap());
    ContentReader::new(tree.volume().image(), &content).read(0, 16 << 20)
}

/// Each path in use, with its bytes, or `None` for a directory.
fn contents_of(tree: &Tree) -> BTreeMap<String, Option<Vec<u8>>> {
    let tree = tree.without_deleted();
    let mut contents = BTreeMap::new();
    let Ok(()) = tree.walk::<Infallible>(tree.list(tree.root().unwrap()), b"/", |step| {
        if let Step::Row(at) = step {
            let bytes =
                (at.row.kind != NodeKind::Directory).then(|| bytes_of(&tree, at.row.handle));
            contents.insert(String::from_utf8_lossy(at.path).into_owned(), bytes);
        }
        Ok(())
    });
    contents
}

/// The first few problems that `check` would report.
fn problems_of(tree: &Tree) -> Vec<String> {
    let findings = tree.survey().unwrap().report.findings().iter();
    let problems = findings.filter(|finding| finding.problem.severity() == Severity::Problem);
    problems
        .take(8)
        .map(|finding| format!("{}: {}", finding.problem.code(), tree.explain(finding)))
        .collect()
}

/// What would make the original driver harm a volume that was just written.
///
/// Where possible it is read from the volume's bytes, so as not to rely on our own checks.
fn dangers_of(tree: &Tree) -> Vec<String> {
    let summary = tree.volume().summary();
    let image = tree.volume().image();
    let survey = tree.survey().unwrap();
    let has = |wanted: Problem| survey.report.counts().any(|(problem, _)| problem == wanted);
    let mut dangers = Vec::new();
    if has(Problem::OverwriteAhead) {
        dangers.push("check notes overwrite-ahead".into());
    }
    if (summary.format, summary.layout) == ("cfs", "driver") {
        let used_inodes = u64::from(u16::from_le_bytes(
            image.read_array(CFS_USED_INODES).unwrap(),
        ));
        let used_blocks = u64::from(u16::from_le_bytes(
            image.read_array(CFS_USED_BLOCKS).unwrap(),
        ));
        if survey.usage.nodes.last() > Some(used_inodes)
            || survey.usage.blocks.last() > Some(used_blocks)
        {
            dangers.push("a number above the used count is in use".into());
        }
        for block in used_blocks + 1..summary.geometry.blocks.end {
            if image.read_array(summary.geometry.offset_of(block)) != Some([0, 0]) {
                dangers.push(format!("block {block} does not start with zeros"));
            }
        }
    }
    let is_misread = (summary.format, summary.layout) == ("cobalt", "tool")
        && image.read_array(COBALT_CLUSTER_SHIFT) != Some([10]);
    if is_misread && !has(Problem::DriverLimit) {
        dangers.push("a block does not have 1024 clusters, and no note says so".into());
    }
    dangers
}

/// The bytes of each deleted file that is called complete.
fn complete_deleted_files(tree: &Tree) -> Vec<Vec<u8>> {
    let mut files = Vec::new();
    for (index, item) in tree.deleted().unwrap().items().iter().enumerate() {
        let handle = Handle::Deleted(index);
        let is_complete =
            tree.integrity(handle, &item.node, &item.content).status == Status::Complete;
        if is_complete && item.node.kind == NodeKind::File {
            files.push(bytes_of(tree, handle));
        }
    }
    files
}
