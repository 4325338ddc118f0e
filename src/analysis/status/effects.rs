//! Finds the findings that touch one file, and so the effects that its status must show.

use crate::model::{Content, Effect, Node, Problem, Report, Stored, Touched, Volume};

/// The kinds of finding in `report` that touch a file and are not harmless, in the catalogue's
/// order.
///
/// `is_live` is false for a deleted file. Findings about its inode number are then about that
/// number's new owner.
pub fn problems_touching<'a>(
    volume: &'a dyn Volume,
    report: &'a Report,
    node: &'a Node,
    content: &'a Content,
    is_live: bool,
) -> impl Iterator<Item = Problem> + 'a {
    report.touched().filter_map(move |(problem, touched)| {
        if problem.effect() == Effect::Harmless {
            return None;
        }
        let is_about_it = is_live && report.touches_own_node(problem, node.id);
        (is_about_it || is_in_scope(volume, touched, node, content)).then_some(problem)
    })
}

/// Whether a file lies in what one kind of finding has touched: by its number, by having holes, or
/// by the bytes of its inode or of a block that its contents depend on.
fn is_in_scope(volume: &dyn Volume, touched: &Touched, node: &Node, content: &Content) -> bool {
    if touched.is_whole_volume || touched.nodes.contains(node.id.0) {
        return true;
    }
    let mut extents = content.extents.iter();
    if touched.files_with_holes && extents.any(|extent| extent.stored == Stored::Hole) {
        return true;
    }
    if touched.bytes.is_empty() {
        return false;
    }
    let geometry = &volume.summary().geometry;
    let mut needed = content
        .block_runs
        .iter()
        .filter(|run| run.role.leads_to_contents());
    touched.overlaps(node.span)
        || needed.any(|run| touched.overlaps(geometry.run_span(run.blocks.clone())))
}

/// Says what a kind of finding did to a file, with the code that `check --only` takes.
pub fn reason_for(problem: Problem) -> String {
    match problem.effect() {
        Effect::Harmless => problem.code().to_owned(),
        Effect::Doubt(clause) | Effect::Loss(clause) => format!("{clause} ({})", problem.code()),
    }
}
