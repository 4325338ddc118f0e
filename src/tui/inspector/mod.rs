//! The byte under the cursor, with its record and its file.
//!
//! The fields pane and the bytes pane are two ways of showing this one state, so selecting a field
//! moves the cursor, and moving the cursor selects a field.

mod encoding;
mod needle;
mod subject;
mod text;
mod unpacked;

pub use encoding::Encoding;
pub use subject::{Form, Reading, Subject};
pub use text::TextPager;
pub use unpacked::Unpacked;

use super::jobs::{Job, Jobs, Output};
use super::keys::Motion;
use super::layout::{HexGrid, moved, scrolled_to};
use super::prose::{Note, capitalised};
use super::theme;
use super::views::Target;
use crate::analysis::{Handle, Locator, Place, Tree};
use crate::base::Span;
use crate::base::text::escape;
use crate::model::{Content, Node, NodeState, RegionKind};
use crate::record::{Record, Value};
use needle::Needle;
use ratatui::layout::Rect;
use std::sync::Arc;

/// Files of more blocks than this are mapped in the background.
const BLOCKS_MAPPED_AT_ONCE: u64 = 4096;
/// After a jump, up to this many bytes before the cursor are shown.
const CONTEXT_LEN: u64 = 32;
/// Outside a record, that context stops at the start of the cursor's sector.
const SECTOR_LEN: u64 = 512;

/// What the bytes pane shows: the volume's bytes at the cursor, or the file's contents or extents.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Tab {
    #[default]
    Record,
    Contents,
    Extents,
}

impl Tab {
    pub const ALL: [(Tab, &str); 3] = [
        (Tab::Record, "Record"),
        (Tab::Contents, "Contents"),
        (Tab::Extents, "Extents"),
    ];

    pub fn next(self) -> Self {
        Self::ALL[(self as usize + 1) % Self::ALL.len()].0
    }
}

/// What the fields pane and the bytes pane show.
pub struct Inspector {
    /// Whether the selection has a place in the volume at all.
    pub has_bytes: bool,
    /// Its offset is the cursor.
    pub place: Place,
    /// The index of the selected field in the place's record.
    pub field: Option<usize>,
    /// The bytes that the list's row stands for.
    pub highlight: Span,
    /// What the list says about its row.
    pub notes: Vec<Note>,
    /// The file that the row or the cursor's byte belongs to.
    pub subject: Option<Subject>,
    pub tab: Tab,
    /// The offset of the first row of hex.
    pub hex_top: u64,
    /// The first field or line of notes that is shown.
    pub fields_top: usize,
    /// The text that was last searched for in a file.
    pub sought: String,
    locator: Locator,
}

impl Inspector {
    pub fn new() -> Self {
        Self {
            has_bytes: false,
            place: Place::default(),
            field: None,
            highlight: Span::default(),
            notes: Vec::new(),
            subject: None,
            tab: Tab::default(),
            hex_top: 0,
            fields_top: 0,
            sought: String::new(),
            locator: Locator::mapping_at_most(BLOCKS_MAPPED_AT_ONCE),
        }
    }

    /// The offset of the selected byte.
    pub fn cursor(&self) -> u64 {
        self.place.offset
    }

    pub fn record(&self) -> Option<&Record> {
        self.place.record.as_ref().filter(|_| self.has_bytes)
    }

    /// The selected field.
    pub fn value(&self) -> Option<&Value> {
        self.record()?.values.get(self.field?)
    }

    /// The selected file.
    pub fn handle(&self) -> Option<Handle> {
        self.subject.as_ref().map(|subject| subject.handle)
    }

    /// The selected file, if the bytes pane shows its contents.
    pub fn shown_contents(&self) -> Option<&Subject> {
        self.subject.as_ref().filter(|_| self.tab == Tab::Contents)
    }

    pub fn shows_picture(&self) -> bool {
        self.shown_contents()
            .is_some_and(|subject| subject.form == Form::Picture)
    }

    /// Looks for [`Inspector::sought`] in the background, from the last match or else from the
    /// screen's top. `skip` is 0 to stay on a match that still fits, and 1 or -1 to go on from it.
    pub fn search_contents(&mut self, skip: i8, tree: &Tree, jobs: &mut Jobs) {
        jobs.cancel(Job::SearchInFile);
        let Some(subject) = &mut self.subject else {
            return;
        };
        if self.sought.is_empty() {
            subject.found = None;
            return;
        }
        let Some(reading) = subject.reading(tree.volume().image()) else {
            return;
        };
        let from = match subject.found {
            Some(found) => found.start + u64::from(skip > 0),
            None => subject.top,
        };
        let needle = Needle::new(&self.sought, reading.encoding.unwrap_or(Encoding::Utf8));
        let image = reading.image.clone();
        let content = reading.content.clone();
        let handle = subject.handle;
        jobs.spawn(Job::SearchInFile, move |progress| {
            let found = needle?.find((&image, &content), from, skip < 0, progress)?;
            Ok(Output::FoundInFile(handle, found))
        });
    }

    /// Forgets what it has read, because the tree has been replaced.
    pub fn forget(&mut self) {
        self.locator = Locator::mapping_at_most(BLOCKS_MAPPED_AT_ONCE);
        self.subject = None;
        self.place.record = None;
    }

    /// Reads the same place from a new tree, and keeps the panes scrolled as they are.
    pub fn reread(&mut self, tree: &Tree) {
        let old_subject = self.subject.take();
        self.forget();
        if self.has_bytes {
            let fields_top = self.fields_top;
            self.move_to(tree, self.cursor());
            self.fields_top = fields_top;
        }
        if let (Some(new), Some(old)) = (&mut self.subject, old_subject) {
            new.scroll_as(&old);
        }
    }

    /// Shows what a list has selected.
    pub fn show(&mut self, tree: &Tree, target: Target) {
        let node = target.handle.and_then(|handle| tree.node(handle));
        // A placeholder, such as a carved file, has no inode. Its first byte is shown instead.
        let inode = node.filter(|node| !node.is_placeholder());
        self.set_subject(tree, target.handle);
        let offset = target
            .offset
            .or(inode.as_ref().map(|node| node.span.start))
            .or_else(|| self.subject.as_ref()?.first_stored_byte());
        self.highlight = target.highlight;
        self.notes = target.notes;
        self.fields_top = 0;
        self.has_bytes = offset.is_some();
        let Some(offset) = offset else { return };
        self.place = match inode {
            Some(node) if node.span.start == offset => self.locator.locate_node(tree, &node),
            _ => self.locator.locate(tree, offset),
        };
        self.field = self.record().and_then(|record| record.index_at(offset));
        self.scroll_to_context();
        if target.handle.is_none() {
            self.set_subject(tree, self.file_here(tree));
        }
    }

    /// Scrolls the hex to the start of the cursor's record, or to a little before the cursor.
    pub fn scroll_to_context(&mut self) {
        let cursor = self.cursor();
        let sector_start = cursor / SECTOR_LEN * SECTOR_LEN;
        let start = self.record().map_or(sector_start, Record::start);
        self.hex_top = start.clamp(cursor.saturating_sub(CONTEXT_LEN), cursor);
    }

    /// Scrolls both panes, whose areas are given, so that their selections are on screen.
    pub fn scroll_into_view(&mut self, fields: Rect, bytes: Rect, image_len: u64) {
        if self.record().is_some()
            && let Some(field) = self.field
        {
            let top = scrolled_to(field as u64, self.fields_top as u64, fields.height);
            self.fields_top = top as usize;
        }
        if bytes.is_empty() {
            return;
        }
        let grid = HexGrid::fitting(bytes.width, image_len);
        self.hex_top = grid.scrolled_to(self.cursor(), self.hex_top, bytes.height);
        if let Some(subject) = &mut self.subject {
            subject.scroll_into_view(bytes);
        }
    }

    /// Scrolls a fields pane that has only notes: `lines` of them, of which `height` are shown.
    pub fn scroll_notes(&mut self, motion: Motion, lines: usize, height: u16) {
        let possible_tops = lines.saturating_sub(height.into()) as u64 + 1;
        self.fields_top = moved(self.fields_top as u64, possible_tops, motion, 1, height) as usize;
    }

    /// Moves the cursor. The field and the file follow.
    pub fn move_to(&mut self, tree: &Tree, offset: u64) {
        let old_record = self.record().map(Record::start);
        self.has_bytes = true;
        self.place = self.locator.locate(tree, offset);
        self.field = self.record().and_then(|record| record.index_at(offset));
        if self.record().map(Record::start) != old_record {
            self.fields_top = 0;
        }
        if !self.highlight.contains(offset) {
            self.notes.clear();
        }
        self.set_subject(tree, self.file_here(tree));
    }

    /// A byte of the record just above or below this one, if that is in the same block or region.
    ///
    /// This lets the list of fields run on from one directory entry into the next.
    pub fn adjacent_record(&mut self, tree: &Tree, motion: Motion) -> Option<u64> {
        let record = self.record().filter(|record| record.inode().is_none())?;
        let offset = match motion {
            Motion::Rows(1) => record.spans.last()?.end(),
            Motion::Rows(-1) => record.start().checked_sub(1)?,
            _ => return None,
        };
        let there = self.locator.locate(tree, offset);
        let here = &self.place;
        let is_near =
            there.block == here.block && (here.block.is_some() || there.region == here.region);
        (there.record.is_some() && is_near).then_some(offset)
    }

    /// Maps the selected file in the background, if it was too large to map at once.
    pub fn start_mapping(&self, tree: &Tree, jobs: &mut Jobs) {
        let Some(subject) = &self.subject else { return };
        if subject.content().is_some() || jobs.is_running(Job::File) {
            return;
        }
        let tree = tree.clone();
        let handle = subject.handle;
        let node = subject.node.clone();
        jobs.spawn(Job::File, move |_| {
            let content = tree.content(handle, &node);
            Ok(Output::File(handle, Arc::new((node, content))))
        });
    }

    /// Takes a mapped file, if it is still the selected one.
    pub fn finish_mapping(&mut self, tree: &Tree, handle: Handle, file: Arc<(Node, Content)>) {
        if self.handle() == Some(handle) {
            self.locator.remember(handle, Arc::clone(&file));
            self.subject = Some(Subject::mapped(tree, handle, file));
        }
    }

    /// Selects a field of the current record, and puts the cursor on its first byte.
    pub fn select_field(&mut self, index: usize) {
        let Some(value) = self.record().and_then(|record| record.values.get(index)) else {
            return;
        };
        let offset = value.start();
        let name = value.name.clone();
        // The trail in the status line ends with the selected field's name.
        if self
            .value()
            .is_some_and(|old| self.place.trail.last() == Some(&old.name))
        {
            self.place.trail.pop();
        }
        self.place.trail.push(name);
        self.place.offset = offset;
        self.field = Some(index);
    }

    /// Everything that is said above the fields.
    pub fn all_notes(&self, tree: &Tree) -> Vec<Note> {
        let mut notes = self.notes.clone();
        for note in self.subject.iter().flat_map(|subject| &subject.notes) {
            if !self.row_has_said(&note.0) {
                notes.push(note.clone());
            }
        }
        if self.has_bytes && self.record().is_none() {
            let lines = self.describe_place(tree).into_iter();
            notes.extend(lines.map(|line| (line, theme::PLAIN)));
        }
        notes
    }

    fn row_has_said(&self, text: &str) -> bool {
        let text = text.to_lowercase();
        self.notes
            .iter()
            .any(|(said, _)| said.to_lowercase().contains(&text))
    }

    /// Says what bytes that are in no record belong to.
    fn describe_place(&self, tree: &Tree) -> Vec<String> {
        let mut lines = Vec::new();
        if let Some((block, state)) = self.place.block {
            let word = capitalised(tree.volume().summary().geometry.block_word);
            lines.push(format!("{word} {block} is {}.", state.word()));
        }
        for holder in &self.place.holders {
            let path = tree.path_of(holder.handle).unwrap_or_default();
            let verb = if matches!(holder.handle, Handle::Deleted(_)) {
                "held"
            } else {
                "holds"
            };
            lines.push(format!(
                "It {verb} {} of {}.",
                holder.role.word(),
                escape(&path)
            ));
        }
        if let Some(region) = self.place.region
            && region.kind != RegionKind::Data
            && self.notes.is_empty()
        {
            lines.push(format!("In the {region}, {}.", region.span));
        }
        lines
    }

    /// The file that the byte under the cursor is part of, or whose inode it is in.
    fn file_here(&self, tree: &Tree) -> Option<Handle> {
        if let Some(subject) = &self.subject
            && subject.node.span.contains(self.cursor())
        {
            return Some(subject.handle);
        }
        if let Some(id) = self.record().and_then(|record| record.inode()) {
            return Some(tree.handle_of(id));
        }
        self.place.holders.first().map(|holder| holder.handle)
    }

    fn set_subject(&mut self, tree: &Tree, handle: Option<Handle>) {
        if self.handle() != handle {
            self.subject = handle.and_then(|handle| self.read_subject(tree, handle));
        }
    }

    fn read_subject(&mut self, tree: &Tree, handle: Handle) -> Option<Subject> {
        let node = tree
            .node(handle)
            .filter(|node| node.state != NodeState::Blank)?;
        Some(match self.locator.file(tree, handle) {
            Some(file) => Subject::mapped(tree, handle, file),
            None => Subject::unmapped(handle, node),
        })
    }
}
