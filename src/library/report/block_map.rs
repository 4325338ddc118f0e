//! A map of a volume's blocks, as a grid whose cells are coloured by what holds them.

use super::html::Html;
use crate::analysis::{Survey, Tree};
use crate::base::{Runs, text};
use crate::model::Severity;
use std::ops::Range;

const COLUMNS: u64 = 96;
const MOST_ROWS: u64 = 12;
/// The pitch of the grid in the picture's units. A cell leaves two of them as a border.
const PITCH: u64 = 10;

/// The blocks that serve one purpose.
struct Use {
    name: &'static str,
    class: &'static str,
    blocks: Runs,
    /// Whether one such block colours its whole cell, since it must not be overlooked.
    stands_out: bool,
}

pub fn write(html: &mut Html, tree: &Tree) {
    let geometry = &tree.volume().summary().geometry;
    let Some(survey) = tree.survey().filter(|_| geometry.block_count() > 0) else {
        return;
    };
    let uses = uses(tree, survey);
    let per_cell = geometry.block_count().div_ceil(COLUMNS * MOST_ROWS);
    let cells = geometry.block_count().div_ceil(per_cell);
    html.leaf("h3", "Block map");
    let view = format!(
        "0 0 {} {}",
        COLUMNS * PITCH,
        cells.div_ceil(COLUMNS) * PITCH
    );
    let label = "A map of the blocks of the volume";
    html.element(
        "svg.map",
        &[("viewBox", &view), ("role", &"img"), ("aria-label", &label)],
        |html| {
            for cell in 0..cells {
                let first = geometry.blocks.start + cell * per_cell;
                let blocks = first..geometry.blocks.end.min(first.saturating_add(per_cell));
                let x = cell % COLUMNS * PITCH;
                let y = cell / COLUMNS * PITCH;
                let class = class_of(&uses, blocks);
                let side = PITCH - 2;
                let square: [super::html::Attribute; 5] = [
                    ("class", &class),
                    ("x", &x),
                    ("y", &y),
                    ("width", &side),
                    ("height", &side),
                ];
                html.element("rect", &square, |_| {});
            }
        },
    );
    html.within("ul.legend", |html| {
        for used in uses.iter().filter(|used| !used.blocks.is_empty()) {
            let size = text::size(used.blocks.count().saturating_mul(geometry.block_size));
            html.legend_entry(used.class, used.name, size);
        }
    });
    let blocks = text::counted(per_cell, geometry.block_word);
    html.leaf(
        "p.quiet",
        format!("Each cell is {blocks}, and is grey only if nothing holds any of it."),
    );
}

/// Each block is in the first of these that has it. The last has all the rest.
fn uses(tree: &Tree, survey: &Survey) -> Vec<Use> {
    let geometry = &tree.volume().summary().geometry;
    let missing = tree
        .gaps()
        .iter()
        .map(|gap| geometry.blocks_under(gap.span));
    let findings = survey.report.findings().iter();
    let problems = findings.filter(|finding| finding.problem.severity() == Severity::Problem);
    let concerned = problems
        .filter(|finding| !finding.span.is_empty())
        .map(|finding| geometry.blocks_under(finding.span));
    let recoverables = tree.deleted().map_or(&[][..], |deleted| deleted.items());
    let deleted = recoverables
        .iter()
        .flat_map(|item| &item.content.block_runs);
    let mut rest = Runs::of(geometry.blocks.clone());
    let all = [
        ("Not in the image", "missing", missing.collect(), true),
        ("Named in a problem", "damaged", concerned.collect(), true),
        (
            "Structures of the volume",
            "structures",
            survey.owners.reserved().clone(),
            false,
        ),
        ("Files in use", "files", survey.usage.blocks.clone(), false),
        (
            "Deleted and carved files",
            "deleted",
            deleted.map(|run| run.blocks.clone()).collect(),
            false,
        ),
        ("Held by nothing", "free", rest.clone(), false),
    ];
    let to_use = |(name, class, blocks, stands_out): (_, _, Runs, _)| {
        let blocks = blocks.intersection(&rest);
        rest = rest.without(&blocks);
        Use {
            name,
            class,
            blocks,
            stands_out,
        }
    };
    all.into_iter().map(to_use).collect()
}

fn class_of(uses: &[Use], blocks: Range<u64>) -> &'static str {
    let held = &uses[..uses.len() - 1];
    let counted = held
        .iter()
        .map(|used| (used, used.blocks.count_within(blocks.clone())));
    let present = counted.filter(|&(_, count)| count > 0);
    let strongest = present.max_by_key(|&(used, count)| (used.stands_out, count));
    strongest.map_or(uses[held.len()].class, |(used, _)| used.class)
}
