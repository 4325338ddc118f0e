//! Property tests over every small format and layout.

mod damage;
mod operations;

use crate::analysis::{Handle, Step, Tree};
use crate::model::{ContentReader, NodeKind};
use std::collections::BTreeMap;

fn bytes_of(tree: &Tree, handle: Handle) -> Vec<u8> {
    let content = tree.content(handle, &tree.node(handle).unwrap());
    ContentReader::new(tree.volume().image(), &content).read(0, 16 << 20)
}

/// Each path in use, with its bytes, or `None` for a directory.
fn contents_of(tree: &Tree) -> BTreeMap<String, Option<Vec<u8>>> {
    let (tree, mut contents) = (tree.without_deleted(), BTreeMap::new());
    let Ok(()) = tree.walk::<std::convert::Infallible>(tree.list(tree.root().unwrap()), b"/", |step| {
        if let Step::Row(at) = step {
            let bytes = (at.row.kind != NodeKind::Directory).then(|| bytes_of(&tree, at.row.handle));
            contents.insert(String::from_utf8_lossy(at.path).into_owned(), bytes);
        }
        Ok(())
    });
    contents
}

fn problems_of(tree: &Tree) -> Vec<String> {
    let findings = tree.survey().unwrap().report.findings().iter();
    let problems = findings.filter(|finding| finding.problem.severity() == crate::model::Severity::Problem);
    problems.take(8).map(|finding| format!("{}: {}", finding.problem.code(), tree.explain(finding))).collect()
}
