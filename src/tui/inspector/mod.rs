//! The byte under the cursor, with its record and its file. Fields and hex are two ways of showing this one state.

mod subject;
mod text;

pub use subject::Subject;
pub use text::TextPager;

use super::prose::Note;
use super::theme;
use super::views::Target;
use crate::analysis::{Handle, Locator, Place, Tree};
use crate::base::Span;
use crate::model::{NodeState, RegionKind};
use crate::record::{Record, Value};

/// Files of more blocks than this are mapped in the background.
pub const BLOCKS_MAPPED_AT_ONCE: u64 = 4096;

/// How many bytes before the cursor are shown on arriving, unless that would cross the start of a sector.
const CONTEXT: u64 = 32;
const CONTEXT_FLOOR: u64 = 512;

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
    pub subject: Option<Subject>,
    pub tab: Tab,
    /// The offset of the first row of hex.
    pub hex_top: u64,
    /// The first field or line of notes that is shown.
    pub fields_top: usize,
    pub locator: Locator,
}

impl Inspector {
    pub fn new() -> Self {
        let (place, field, highlight, notes, subject, tab, hex_top, fields_top) =
            Default::default();
        let locator = Locator::mapping_at_most(BLOCKS_MAPPED_AT_ONCE);
        Self {
            has_bytes: false,
            place,
            field,
            highlight,
            notes,
            subject,
            tab,
            hex_top,
            fields_top,
            locator,
        }
    }

    pub fn cursor(&self) -> u64 {
        self.place.offset
    }

    pub fn record(&self) -> Option<&Record> {
        self.place.record.as_ref().filter(|_| self.has_bytes)
    }

    pub fn value(&self) -> Option<&Value> {
        self.record()?.values.get(self.field?)
    }

    /// Forgets what it has read, since the tree is another now.
    pub fn forget(&mut self) {
        (self.locator, self.subject, self.place.record) =
            (Locator::mapping_at_most(BLOCKS_MAPPED_AT_ONCE), None, None);
    }

    /// Shows what a list has selected.
    pub fn show(&mut self, tree: &Tree, target: Target) {
        let node = target.handle.and_then(|handle| tree.node(handle));
        let record_start = node
            .as_ref()
            .filter(|node| !node.is_placeholder())
            .map(|node| node.span.start);
        self.set_subject(tree, target.handle);
        let data_start = || {
            self.subject
                .as_ref()?
                .content()?
                .extents
                .iter()
                .find_map(|extent| Some(extent.source()?.start))
        };
        let offset = target.offset.or(record_start).or_else(data_start);
        (self.highlight, self.notes, self.fields_top) = (target.highlight, target.notes, 0);
        self.has_bytes = offset.is_some();
        let Some(offset) = offset else { return };
        self.place = match node.filter(|_| Some(offset) == record_start) {
            Some(node) => self.locator.locate_node(tree, &node),
            None => self.locator.locate(tree, offset),
        };
        self.field = self
            .place
            .record
            .as_ref()
            .and_then(|record| record.index_at(offset));
        self.show_with_context();
        if target.handle.is_none() {
            self.set_subject(tree, self.file_here(tree));
        }
    }

    /// Scrolls the hex to the start of the cursor's record, or to a little before a cursor in mid-block.
    pub fn show_with_context(&mut self) {
        let start = self
            .record()
            .map_or(self.cursor() / CONTEXT_FLOOR * CONTEXT_FLOOR, Record::start);
        self.hex_top = start.clamp(self.cursor().saturating_sub(CONTEXT), self.cursor());
    }

    /// Moves the cursor. The field and the file follow.
    pub fn move_to(&mut self, tree: &Tree, offset: u64) {
        let old_record = self.record().map(Record::start);
        (self.has_bytes, self.place) = (true, self.locator.locate(tree, offset));
        self.field = self.record().and_then(|record| record.index_at(offset));
        if self.record().map(Record::start) != old_record {
            self.fields_top = 0;
        }
        if !self.highlight.contains(offset) {
            self.notes.clear();
        }
        self.set_subject(tree, self.file_here(tree));
    }

    /// Selects a field of the current record, and puts the cursor on its first byte.
    pub fn select_field(&mut self, index: usize) {
        let Some(value) = self.record().and_then(|record| record.values.get(index)) else {
            return;
        };
        let (offset, name) = (value.start(), value.name.clone());
        if self
            .value()
            .is_some_and(|old| self.place.trail.last() == Some(&old.name))
        {
            self.place.trail.pop();
        }
        self.place.trail.push(name);
        (self.place.offset, self.field) = (offset, Some(index));
    }

    /// Everything that is said above the fields.
    pub fn all_notes(&self, tree: &Tree) -> Vec<Note> {
        let mut notes = self.notes.clone();
        let own = self.subject.iter().flat_map(|subject| &subject.notes);
        notes.extend(
            own.filter(|note| {
                !self
                    .notes
                    .iter()
                    .any(|said| said.0.to_lowercase().contains(&note.0.to_lowercase()))
            })
            .cloned(),
        );
        if self.has_bytes && self.record().is_none() {
            notes.extend(self.describe_place(tree));
        }
        notes
    }

    fn describe_place(&self, tree: &Tree) -> Vec<Note> {
        let word = super::prose::capitalised(tree.volume().summary().geometry.block_word);
        let block = self
            .place
            .block
            .map(|(block, state)| format!("{word} {block} is {}.", state.word()));
        let region = self
            .place
            .region
            .filter(|region| region.kind != RegionKind::Data && self.notes.is_empty());
        let region = region.map(|region| format!("In the {region}, {}.", region.span));
        let holders = self.place.holders.iter().map(|holder| {
            let path = crate::base::text::escape(&tree.path_of(holder.handle).unwrap_or_default())
                .into_owned();
            let verb = if matches!(holder.handle, Handle::Deleted(_)) {
                "held"
            } else {
                "holds"
            };
            format!("It {verb} {} of {path}.", holder.role.word())
        });
        block
            .into_iter()
            .chain(holders)
            .chain(region)
            .map(|line| (line, theme::PLAIN))
            .collect()
    }

    /// The file that the byte under the cursor is part of, or whose inode it is in.
    fn file_here(&self, tree: &Tree) -> Option<Handle> {
        let current = self
            .subject
            .as_ref()
            .filter(|subject| subject.node.span.contains(self.cursor()))
            .map(|subject| subject.handle);
        let of_record = || self.record()?.inode().map(|id| tree.handle_of(id));
        current
            .or_else(of_record)
            .or(self.place.holders.first().map(|holder| holder.handle))
    }

    fn set_subject(&mut self, tree: &Tree, handle: Option<Handle>) {
        if self.subject.as_ref().map(|subject| subject.handle) != handle {
            let node = handle
                .and_then(|handle| tree.node(handle))
                .filter(|node| node.state != NodeState::Blank);
            self.subject =
                handle
                    .zip(node)
                    .map(|(handle, node)| match self.locator.file(tree, handle) {
                        Some(file) => Subject::mapped(tree, handle, file),
                        None => Subject::unmapped(handle, node),
                    });
        }
    }
}
