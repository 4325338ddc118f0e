//! The file that is selected, and how far into it the user has scrolled.

use super::encoding::SAMPLE_LEN;
use super::{Encoding, TextPager, Unpacked};
use crate::analysis::{Handle, Integrity, Status, Tree};
use crate::base::{Span, text};
use crate::image::Image;
use crate::model::{BlockRun, Content, ContentReader, Node, NodeKind, Role, Severity, Stored};
use crate::preview::{is_archive, is_gzip, is_picture};
use crate::tui::advice::with_keys;
use crate::tui::keys::Motion;
use crate::tui::layout::{HexGrid, moved, scrolled_to};
use crate::tui::prose::{Note, capitalised, sentence, wrap_notes};
use crate::tui::theme;
use ratatui::layout::Rect;
use ratatui::text::Line;
use std::sync::Arc;

/// A match is shown with this many lines above it.
const LINES_ABOVE_MATCH: i64 = 2;
/// A file's notes name this many findings at most, and as many reused blocks.
const NOTES_OF_A_KIND: usize = 3;

/// A line of the Extents tab.
pub struct ExtentRow {
    pub text: String,
    /// The bytes of the volume that it stands for, if there are any.
    pub source: Option<Span>,
    pub is_lost: bool,
}

/// How a file's contents are shown.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Form {
    Picture,
    /// The listing of an archive, or what a gzip file holds.
    Unpacked,
    Text(Encoding),
    Hex,
}

/// The bytes that are paged through: the file's own, or what was unpacked from it.
pub struct Reading<'a> {
    pub image: &'a Image,
    pub content: &'a Content,
    /// `None` for hex.
    pub encoding: Option<Encoding>,
}

impl<'a> Reading<'a> {
    /// `None` for hex.
    pub fn pager(&self, width: u16) -> Option<TextPager<'a>> {
        Some(TextPager {
            image: self.image,
            content: self.content,
            encoding: self.encoding?,
            width: width.into(),
        })
    }
}

impl Form {
    /// The form for a file that starts with these bytes.
    fn of(start: &[u8]) -> Self {
        if is_picture(start) {
            Self::Picture
        } else if is_gzip(start) || is_archive(&Image::new(start.to_vec())) {
            Self::Unpacked
        } else {
            Encoding::of_text(start).map_or(Self::Hex, Self::Text)
        }
    }
}

/// The file that the inspector shows.
pub struct Subject {
    pub handle: Handle,
    pub node: Node,
    /// `None` while it is being mapped.
    file: Option<Arc<(Node, Content)>>,
    /// What is wrong with it, or how it was found.
    pub notes: Vec<Note>,
    /// `None` while it is being mapped.
    pub status: Option<Status>,
    pub form: Form,
    /// The form that its first bytes suggest.
    own_form: Form,
    /// `None` until a job has unpacked it.
    pub unpacked: Option<Arc<Unpacked>>,
    /// The bytes that a search in the contents has found.
    pub found: Option<Span>,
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
            status: None,
            form: Form::Hex,
            own_form: Form::Hex,
            unpacked: None,
            found: None,
            position: 0,
            top: 0,
            row: 0,
            top_row: 0,
        }
    }

    pub fn mapped(tree: &Tree, handle: Handle, file: Arc<(Node, Content)>) -> Self {
        let (node, content) = &*file;
        let sample = ContentReader::new(tree.volume().image(), content).read(0, SAMPLE_LEN);
        let form = if node.is_directory() {
            Form::Hex
        } else {
            Form::of(&sample)
        };
        let integrity = tree.integrity(handle, node, content);
        Self {
            notes: notes_on(tree, handle, node, content, &integrity),
            status: Some(integrity.status),
            form,
            own_form: form,
            file: Some(Arc::clone(&file)),
            ..Self::unmapped(handle, node.clone())
        }
    }

    /// Takes over how far the user had scrolled in the same file, before it was read again.
    pub fn scroll_as(&mut self, old: &Subject) {
        let is_same_size = old.content().map(Content::len) == self.content().map(Content::len);
        if old.handle == self.handle && is_same_size && old.row < self.extent_rows().max(1) {
            self.form = old.form;
            self.found = old.found;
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
        // What was unpacked has no place in the volume but the file's start.
        let position = if self.form == Form::Unpacked {
            0
        } else {
            self.position
        };
        Some(Span::new(self.content()?.offset_at(position)?, 1))
    }

    /// Goes round: its own form, hex, and text.
    pub fn show_next_form(&mut self) {
        let was_unpacked = self.form == Form::Unpacked;
        self.form = match (self.form, self.own_form) {
            (Form::Hex, Form::Text(_)) => self.own_form,
            (Form::Hex, _) => Form::Text(Encoding::Utf8),
            (Form::Text(_), Form::Picture | Form::Unpacked) => self.own_form,
            _ => Form::Hex,
        };
        if was_unpacked || self.form == Form::Unpacked {
            self.top = 0;
            self.found = None;
        }
        self.position = self.top;
    }

    /// `None` for a picture, and until the bytes are mapped or unpacked. `volume` holds the file.
    pub fn reading<'a>(&'a self, volume: &'a Image) -> Option<Reading<'a>> {
        let (image, content, encoding) = match self.form {
            Form::Picture => return None,
            Form::Unpacked => {
                let unpacked = self.unpacked.as_ref()?;
                (&unpacked.image, &unpacked.content, unpacked.encoding)
            }
            Form::Text(encoding) => (volume, self.content()?, Some(encoding)),
            Form::Hex => (volume, self.content()?, None),
        };
        Some(Reading {
            image,
            content,
            encoding,
        })
    }

    /// Whether its contents are shown as text or hex.
    pub fn is_paged(&self) -> bool {
        self.form != Form::Picture && self.node.kind.has_data() && !self.node.is_directory()
    }

    pub fn is_hex(&self) -> bool {
        match (self.form, &self.unpacked) {
            (Form::Unpacked, Some(unpacked)) => unpacked.encoding.is_none(),
            (form, _) => form == Form::Hex,
        }
    }

    /// The lines of a warning about what was unpacked, and the rest of `area` under them.
    pub fn warning_above(&self, area: Rect) -> (Vec<Line<'static>>, Rect) {
        let unpacked = self
            .unpacked
            .as_ref()
            .filter(|_| self.form == Form::Unpacked);
        let warning = unpacked.and_then(|unpacked| unpacked.warning.clone());
        let note = warning.map(|warning| (warning, theme::WARNING));
        let lines = wrap_notes(note.as_slice(), area.width.into());
        let taken = area.height.min(lines.len() as u16);
        let rest = Rect::new(area.x, area.y + taken, area.width, area.height - taken);
        (lines, rest)
    }

    /// Scrolls to a match in the contents, unless it is on screen already.
    pub fn show_match(&mut self, found: Span, area: Rect, volume: &Image) {
        let (_, area) = self.warning_above(area);
        let pager = self
            .reading(volume)
            .and_then(|reading| reading.pager(area.width));
        if let Some(pager) = pager {
            let lines = pager.lines(self.top, area.height.into());
            if !lines.iter().any(|line| line.holds(found.start)) {
                let above = LINES_ABOVE_MATCH.min(i64::from(area.height / 2));
                self.top = pager.scroll(pager.line_with(found.start), -above, 0);
            }
        }
        self.position = found.start;
        self.found = Some(found);
    }

    pub fn move_in_extents(&mut self, motion: Motion, area: Rect) {
        let count = self.extent_rows() as u64;
        self.row = moved(self.row as u64, count, motion, 1, area.height) as usize;
    }

    /// Moves the cursor of the hex, or scrolls the text.
    pub fn move_in_contents(&mut self, motion: Motion, area: Rect, image: &Image) {
        let (_, area) = self.warning_above(area);
        let Some(reading) = self.reading(image) else {
            return;
        };
        let content = reading.content;
        let Some(pager) = reading.pager(area.width) else {
            let columns = HexGrid::fitting(area.width, content.len()).columns;
            self.position = moved(self.position, content.len(), motion, columns, area.height);
            return;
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
        if self.is_hex() {
            let (_, area) = self.warning_above(area);
            let len = match (self.form, &self.unpacked) {
                (Form::Unpacked, Some(unpacked)) => unpacked.content.len(),
                _ => self.size(),
            };
            let grid = HexGrid::fitting(area.width, len);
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
fn notes_on(
    tree: &Tree,
    handle: Handle,
    node: &Node,
    content: &Content,
    integrity: &Integrity,
) -> Vec<Note> {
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
        notes.push((sentence(&with_keys(&tree.detail_of(finding))), style));
    }
    notes
}
