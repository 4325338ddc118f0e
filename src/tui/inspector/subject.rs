//! The file that is selected, and how far into it the user has scrolled.

use super::TextPager;
use crate::analysis::{Handle, Status, Tree};
use crate::base::{Span, text};
use crate::image::Image;
use crate::model::{BlockRun, Content, ContentReader, Node, NodeKind, Role, Severity, Stored};
use crate::tui::keys::Motion;
use crate::tui::layout::{HexGrid, moved, scrolled_to};
use crate::tui::prose::{Note, capitalised, sentence};
use crate::tui::theme;
use ratatui::layout::Rect;
use std::sync::Arc;

/// How much of a file decides whether it is shown as text.
const SAMPLE_LEN: usize = 1024;
/// A file's notes name this many findings at most, and as many reused blocks.
const NOTES_OF_A_KIND: usize = 3;

/// A line of the Extents tab.
pub struct ExtentRow {
    pub text: String,
    /// The bytes of the volume that it stands for, if there are any.
    pub source: Option<Span>,
    pub is_lost: bool,
}

/// The file that the inspector shows.
pub struct Subject {
    pub handle: Handle,
    pub node: Node,
    /// `None` while it is being mapped.
    file: Option<Arc<(Node, Content)>>,
    /// What is wrong with it, or how it was found.
    pub notes: Vec<Note>,
    pub as_text: bool,
    /// The cursor in its contents.
    pub position: u64,
    /// The first byte of its contents that is shown.
    pub top: u64,
    /// The selected row of its extents.
    pub row: usize,
    /// The first row of its extents that is shown.
    pub top_row: usize,
}

impl Subject {
    /// A file that is not mapped yet.
    pub fn unmapped(handle: Handle, node: Node) -> Self {
        Self {
            handle,
            node,
            file: None,
            notes: Vec::new(),
            as_text: false,
            position: 0,
            top: 0,
            row: 0,
            top_row: 0,
        }
    }

    pub fn mapped(tree: &Tree, handle: Handle, file: Arc<(Node, Content)>) -> Self {
        let (node, content) = &*file;
        let sample = ContentReader::new(tree.volume().image(), content).read(0, SAMPLE_LEN);
        Self {
            notes: notes_on(tree, handle, node, content),
            as_text: !node.is_directory() && looks_like_text(&sample),
            file: Some(Arc::clone(&file)),
            ..Self::unmapped(handle, node.clone())
        }
    }

    /// Takes over how far the user had scrolled in the same file, before it was read again.
    pub fn scroll_as(&mut self, old: &Subject) {
        let is_same_size = old.content().map(Content::len) == self.content().map(Content::len);
        if old.handle == self.handle && is_same_size && old.row < self.extent_rows().max(1) {
            self.as_text = old.as_text;
            self.position = old.position;
            self.top = old.top;
            self.row = old.row;
            self.top_row = old.top_row;
        }
    }

    /// `None` while the file is being mapped.
    pub fn content(&self) -> Option<&Content> {
        self.file.as_ref().map(|file| &file.1)
    }

    /// The length of the contents, or 0 while the file is being mapped.
    pub fn size(&self) -> u64 {
        self.content().map_or(0, Content::len)
    }

    /// Where in the volume the first of the file's stored bytes is.
    pub fn first_stored_byte(&self) -> Option<u64> {
        Some(self.content()?.placements().next()?.source.start)
    }

    /// Where in the volume the byte under the contents' cursor is, or its compressed unit.
    pub fn source_of_position(&self) -> Option<Span> {
        Some(Span::new(self.content()?.offset_at(self.position)?, 1))
    }

    pub fn switch_text_and_hex(&mut self) {
        self.as_text = !self.as_text;
        self.position = self.top;
    }

    pub fn move_in_extents(&mut self, motion: Motion, area: Rect) {
        let count = self.extent_rows() as u64;
        self.row = moved(self.row as u64, count, motion, 1, area.height) as usize;
    }

    /// Moves the cursor of the hex, or scrolls the text.
    pub fn move_in_contents(&mut self, motion: Motion, area: Rect, image: &Image) {
        let Some(content) = self.content() else {
            return;
        };
        if !self.as_text {
            let columns = HexGrid::fitting(area.width, content.len()).columns;
            self.position = moved(self.position, content.len(), motion, columns, area.height);
            return;
        }
        let pager = TextPager {
            image,
            content,
            width: area.width.into(),
        };
        let height = usize::from(area.height);
        let page = (height as i64 - 1).max(1);
        self.top = match motion {
            Motion::Start => 0,
            Motion::End => pager.scroll(content.len(), -(height as i64), height),
            Motion::Rows(rows) => pager.scroll(self.top, rows, height),
            Motion::Pages(pages) => pager.scroll(self.top, pages * page, height),
            Motion::Columns(_) => self.top,
        };
        self.position = self.top;
    }

    pub fn scroll_into_view(&mut self, area: Rect) {
        self.top_row = scrolled_to(self.row as u64, self.top_row as u64, area.height) as usize;
        if !self.as_text {
            let grid = HexGrid::fitting(area.width, self.size());
            self.top = grid.scrolled_to(self.position, self.top, area.height);
        }
    }

    /// How many rows the Extents tab has: the extents, and then the runs that hold no file data.
    pub fn extent_rows(&self) -> usize {
        self.content().map_or(0, |content| {
            content.extents.len() + runs_without_data(content).count()
        })
    }

    pub fn extent_row(&self, tree: &Tree, row: usize) -> Option<ExtentRow> {
        let content = self.content()?;
        let geometry = &tree.volume().summary().geometry;
        if let Some(extent) = content.extents.get(row) {
            let source = content.placements_of(*extent).next();
            let source = source.map(|placed| placed.source);
            let is_cut_off = source.is_some_and(|span| span.end() > tree.volume().image().len());
            return Some(ExtentRow {
                text: extent.describe(content, geometry),
                source,
                is_lost: is_cut_off || matches!(extent.stored, Stored::Lost(_)),
            });
        }
        let run = runs_without_data(content).nth(row - content.extents.len())?;
        let blocks = text::numbered(geometry.block_word, &run.blocks);
        Some(ExtentRow {
            text: format!("{:>16} {blocks}", run.role.word()),
            source: Some(geometry.run_span(run.blocks.clone())),
            is_lost: false,
        })
    }
}

fn runs_without_data(content: &Content) -> impl Iterator<Item = &BlockRun> {
    content
        .block_runs
        .iter()
        .filter(|run| run.role != Role::Data)
}

/// Says how whole a file is, how it was found, and what `check` says of it.
fn notes_on(tree: &Tree, handle: Handle, node: &Node, content: &Content) -> Vec<Note> {
    let integrity = tree.integrity(handle, node, content);
    let is_complete = integrity.status == Status::Complete;
    let recovered = tree.recoverable(handle);
    let mut notes = Vec::new();
    // Where a file in use has an absurd size, the finding about that says the same and more.
    if !is_complete && (content.missing_tail == 0 || recovered.is_some()) {
        let status = capitalised(integrity.status.word());
        let text = format!("{status}: {}.", integrity.explanation());
        notes.push((text, theme::of_status(integrity.status)));
    }
    if let Some(item) = recovered.filter(|item| !integrity.reasons.contains(&item.source)) {
        if is_complete && node.kind != NodeKind::Directory {
            notes.push((format!("Complete. Found as: {}.", item.source), theme::GOOD));
        } else {
            notes.push((format!("Found as: {}.", item.source), theme::FAINT));
        }
        for reuse in item.reused.iter().take(NOTES_OF_A_KIND) {
            notes.push((sentence(&tree.explain_reuse(reuse)), theme::WARNING));
        }
    }
    if let Some(recycled) = tree.volume().remnants().recycled(node) {
        notes.push((format!("Recycled {recycled}."), theme::WARNING));
    }
    for remark in tree.volume().records().remarks(node) {
        notes.push((format!("{}: {}.", remark.label, remark.text), theme::FAINT));
    }
    for finding in tree.findings_about(handle).iter().take(NOTES_OF_A_KIND) {
        let is_problem = finding.problem.severity() == Severity::Problem;
        let style = if is_problem { theme::BAD } else { theme::FAINT };
        notes.push((sentence(&tree.detail_of(finding)), style));
    }
    notes
}

/// Whether at most a quarter of `sample` is zeros, and at most a twentieth of the rest is not text.
///
/// Zeros are counted apart because lost bytes read as zeros.
fn looks_like_text(sample: &[u8]) -> bool {
    let is_binary = |c: &char| c.is_control() && !matches!(c, '\n' | '\r' | '\t' | '\x1b' | '\0');
    let mut binary = 0;
    for chunk in sample.utf8_chunks() {
        binary += chunk.invalid().len() + chunk.valid().chars().filter(is_binary).count();
    }
    let zeros = sample.iter().filter(|&&byte| byte == 0).count();
    binary * 20 <= sample.len() - zeros && zeros * 4 <= sample.len()
}
