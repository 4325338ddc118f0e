//! The volume as a grid of cells, each one block or more. A cell is a row, as far as selecting goes.

use super::{Row, Target, View};
use crate::base::{Span, text};
use crate::tui::digest::Use;
use crate::tui::document::{Document, Stage};
use crate::tui::inspector::Inspector;
use std::ops::Range;

/// How many runs of one use are counted in a cell, which keeps a frame quick at any zoom.
const RUNS_COUNTED: usize = 16;

#[derive(Default)]
pub struct Map {
    /// A cell is two to the power of this many blocks. `None` until the map is first fitted to the screen.
    pub zoom: Option<u32>,
}

impl Map {
    pub fn blocks_per_cell(&self) -> u64 {
        1 << self.zoom.unwrap_or(0)
    }

    /// The closest zoom at which the whole volume fits in `cells`.
    pub fn zoom_to_fit(document: &Document, cells: usize) -> u32 {
        (0..48)
            .find(|&zoom| Self { zoom: Some(zoom) }.cells(document) <= cells.max(2) as u64)
            .unwrap_or(48)
    }

    fn cell_len(&self, document: &Document) -> u64 {
        document
            .tree
            .volume()
            .summary()
            .geometry
            .block_size
            .saturating_mul(self.blocks_per_cell())
    }

    /// The cells before the first block, which hold the header and the tables.
    fn leading_cells(&self, document: &Document) -> u64 {
        document
            .tree
            .volume()
            .summary()
            .geometry
            .origin
            .div_ceil(self.cell_len(document))
    }

    fn cells(&self, document: &Document) -> u64 {
        self.leading_cells(document)
            + document
                .tree
                .volume()
                .summary()
                .geometry
                .block_count()
                .div_ceil(self.blocks_per_cell())
    }

    pub fn span_of(&self, cell: usize, document: &Document) -> Span {
        let (geometry, len) = (
            &document.tree.volume().summary().geometry,
            self.cell_len(document),
        );
        match (cell as u64).checked_sub(self.leading_cells(document)) {
            Some(_) => geometry.run_span(self.blocks_of(cell, document)),
            None => Span::between(
                cell as u64 * len,
                (cell as u64 * len).saturating_add(len).min(geometry.origin),
            ),
        }
    }

    /// Empty for a cell before the first block.
    pub fn blocks_of(&self, cell: usize, document: &Document) -> Range<u64> {
        let all = &document.tree.volume().summary().geometry.blocks;
        let Some(nth) = (cell as u64).checked_sub(self.leading_cells(document)) else {
            return 0..0;
        };
        let first = all
            .start
            .saturating_add(nth.saturating_mul(self.blocks_per_cell()));
        first..first.saturating_add(self.blocks_per_cell()).min(all.end)
    }

    pub fn cell_at(&self, offset: u64, document: &Document) -> usize {
        let cell = match offset.checked_sub(document.tree.volume().summary().geometry.origin) {
            Some(into_blocks) => {
                self.leading_cells(document) + into_blocks / self.cell_len(document)
            }
            None => offset / self.cell_len(document),
        };
        cell.min(self.cells(document).saturating_sub(1)) as usize
    }

    /// An alert if the cell has one, or else what most of its blocks in use are for. With it, the first such block.
    pub fn use_of(&self, cell: usize, document: &Document) -> (Use, Option<u64>) {
        let blocks = self.blocks_of(cell, document);
        let layers = document.digest.iter().flat_map(|digest| &digest.layers);
        let shares = layers.filter_map(|(kind, runs)| {
            let count: u64 = runs
                .within(blocks.clone())
                .take(RUNS_COUNTED)
                .map(|run| run.end - run.start)
                .sum();
            let weight = if kind.is_alert() { u64::MAX } else { count };
            Some((
                std::cmp::Reverse(weight),
                *kind,
                runs.within(blocks.clone()).next()?.start,
            ))
        });
        match shares.min() {
            Some((_, kind, first)) => (kind, Some(first)),
            None => (
                if blocks.is_empty() {
                    Use::Structure
                } else {
                    Use::Free
                },
                None,
            ),
        }
    }

    /// The next cell after `cell` that starts a run of alerts, going round at the end.
    pub fn next_alert(&self, cell: usize, document: &Document) -> Option<usize> {
        let (after, geometry) = (
            self.blocks_of(cell, document).end,
            &document.tree.volume().summary().geometry,
        );
        let alerts = || {
            document
                .digest
                .iter()
                .flat_map(|digest| &digest.layers)
                .filter(|(kind, _)| kind.is_alert())
        };
        let first_from = |from: u64| {
            alerts()
                .filter_map(|(_, runs)| {
                    runs.iter()
                        .map(|run| run.start)
                        .find(|&start| start >= from)
                })
                .min()
        };
        Some(self.cell_at(
            geometry.offset_of(first_from(after).or_else(|| first_from(0))?),
            document,
        ))
    }
}

impl View for Map {
    fn title(&self, document: &Document) -> String {
        let blocks = text::counted(
            self.blocks_per_cell(),
            document.tree.volume().summary().geometry.block_word,
        );
        format!(
            "Map · a cell is {blocks}, {}",
            text::size(self.cell_len(document))
        )
    }

    fn len(&self, document: &Document) -> usize {
        if document.digest.is_some() {
            usize::try_from(self.cells(document)).unwrap_or(usize::MAX)
        } else {
            0
        }
    }

    fn row(&self, _index: usize, _width: usize, _document: &Document) -> Row {
        Row::default()
    }

    fn target(&self, cell: usize, document: &Document) -> Target {
        let (span, geometry) = (
            self.span_of(cell, document),
            &document.tree.volume().summary().geometry,
        );
        let offset = self
            .use_of(cell, document)
            .1
            .map_or(span.start, |block| geometry.offset_of(block));
        Target {
            offset: Some(offset),
            ..Target::default()
        }
    }

    fn when_empty(&self, document: &Document) -> String {
        document
            .waiting_for(Stage::Surveyed)
            .unwrap_or_else(|| "The volume has no blocks.".into())
    }

    fn row_for(&self, inspector: &Inspector, document: &Document) -> Option<usize> {
        Some(self.cell_at(inspector.cursor(), document))
    }

    fn matching(&self, _needle: &str, _document: &Document) -> Vec<usize> {
        Vec::new()
    }
}
