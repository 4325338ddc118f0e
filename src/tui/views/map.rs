//! The Map view: the volume as a grid of cells, each of one block or more.
//!
//! Each cell counts as a row of the list, so selecting and scrolling work as in any other view.

use super::{Row, Target, View};
use crate::base::text;
use crate::tui::digest::BlockUse;
use crate::tui::document::{Document, Stage};
use crate::tui::inspector::Inspector;
use std::cmp::Reverse;
use std::ops::Range;

/// How many runs of one use are counted in a cell, which keeps a frame quick at any zoom.
const RUNS_COUNTED: usize = 16;
/// The widest zoom. It is far beyond any real volume, and keeps the shifts in range.
const MAX_ZOOM: u32 = 48;

#[derive(Default)]
pub struct Map {
    /// A cell is two to the power of this many blocks. `None` until the map is first shown.
    pub zoom: Option<u32>,
}

impl Map {
    fn blocks_per_cell(&self) -> u64 {
        1 << self.zoom.unwrap_or(0)
    }

    /// The closest zoom at which the whole volume fits in `cells`.
    pub fn zoom_to_fit(document: &Document, cells: usize) -> u32 {
        let fits = |&zoom: &u32| Self { zoom: Some(zoom) }.cells(document) <= cells.max(2) as u64;
        (0..MAX_ZOOM).find(fits).unwrap_or(MAX_ZOOM)
    }

    /// The bytes in a cell.
    fn cell_len(&self, document: &Document) -> u64 {
        document
            .geometry()
            .block_size
            .saturating_mul(self.blocks_per_cell())
    }

    /// The cells before the first block, which hold the header and the tables.
    fn leading_cells(&self, document: &Document) -> u64 {
        document.geometry().origin.div_ceil(self.cell_len(document))
    }

    fn cells(&self, document: &Document) -> u64 {
        let blocks = document.geometry().block_count();
        self.leading_cells(document) + blocks.div_ceil(self.blocks_per_cell())
    }

    /// The offset of a cell's first byte.
    fn start_of(&self, cell: usize, document: &Document) -> u64 {
        if (cell as u64) < self.leading_cells(document) {
            return cell as u64 * self.cell_len(document);
        }
        document
            .geometry()
            .run_span(self.blocks_of(cell, document))
            .start
    }

    /// Empty for a cell before the first block.
    pub fn blocks_of(&self, cell: usize, document: &Document) -> Range<u64> {
        let all = &document.geometry().blocks;
        let Some(nth) = (cell as u64).checked_sub(self.leading_cells(document)) else {
            return 0..0;
        };
        let first = all
            .start
            .saturating_add(nth.saturating_mul(self.blocks_per_cell()));
        first..first.saturating_add(self.blocks_per_cell()).min(all.end)
    }

    /// The cell that holds a byte, or else the last one.
    pub fn cell_at(&self, offset: u64, document: &Document) -> usize {
        let cell = match offset.checked_sub(document.geometry().origin) {
            Some(into_blocks) => {
                self.leading_cells(document) + into_blocks / self.cell_len(document)
            }
            None => offset / self.cell_len(document),
        };
        cell.min(self.cells(document).saturating_sub(1)) as usize
    }

    /// The use that a cell is drawn as, and its first block of that use.
    ///
    /// That is its gravest alert if it has one, or else what most of its blocks in use are for.
    pub fn use_of(&self, cell: usize, document: &Document) -> (BlockUse, Option<u64>) {
        let blocks = self.blocks_of(cell, document);
        let layers = document.digest.iter().flat_map(|digest| &digest.layers);
        let candidates = layers.filter_map(|(kind, runs)| {
            let first = runs.within(blocks.clone()).next()?.start;
            let counted = runs.within(blocks.clone()).take(RUNS_COUNTED);
            let weight = if kind.is_alert() {
                u64::MAX
            } else {
                counted.map(|run| run.end - run.start).sum()
            };
            Some((Reverse(weight), *kind, first))
        });
        match candidates.min() {
            Some((_, kind, first)) => (kind, Some(first)),
            None if blocks.is_empty() => (BlockUse::Structure, None),
            None => (BlockUse::Free, None),
        }
    }

    /// The next cell after `cell` that starts a run of alerts, going round at the end.
    pub fn next_alert(&self, cell: usize, document: &Document) -> Option<usize> {
        let digest = document.digest.as_ref()?;
        let first_from = |from: u64| {
            let runs = digest
                .alerts()
                .filter_map(|runs| runs.iter().find(|run| run.start >= from));
            runs.map(|run| run.start).min()
        };
        let block = first_from(self.blocks_of(cell, document).end).or_else(|| first_from(0))?;
        Some(self.cell_at(document.geometry().offset_of(block), document))
    }
}

impl View for Map {
    fn title(&self, document: &Document) -> String {
        let blocks = text::counted(self.blocks_per_cell(), document.geometry().block_word);
        let size = text::size(self.cell_len(document));
        format!("Map · a cell is {blocks}, {size}")
    }

    fn len(&self, document: &Document) -> usize {
        if document.digest.is_none() {
            return 0;
        }
        usize::try_from(self.cells(document)).unwrap_or(usize::MAX)
    }

    /// Cells have no text. `widgets::map` draws them.
    fn row(&self, _index: usize, _width: usize, _document: &Document) -> Row {
        Row::default()
    }

    fn target(&self, cell: usize, document: &Document) -> Target {
        let offset = match self.use_of(cell, document) {
            (_, Some(block)) => document.geometry().offset_of(block),
            (_, None) => self.start_of(cell, document),
        };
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
