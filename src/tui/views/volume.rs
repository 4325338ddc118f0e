//! The Volume view: an overview, the headers and regions, and structures such as a B-tree.
//!
//! The rows form a tree that is stored flat. Opening a row inserts its children after it, one level
//! deeper, and closing it removes them.

use super::overview::overview;
use super::{Opening, Row, Target, Text, View};
use crate::base::{Span, text};
use crate::model::{Outline, Region, RegionKind};
use crate::tui::document::Document;
use crate::tui::inspector::Inspector;
use crate::tui::jobs::{Job, Jobs, Output};
use crate::tui::theme;
use std::collections::{HashMap, HashSet};

/// More regions of one name than this are listed as one row, which opens.
const MAX_UNGROUPED: usize = 3;
/// The columns that an offset needs at the right of a row.
const OFFSET_WIDTH: usize = 10;

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Overview,
    /// A header, or a row of the outline with nothing under it.
    Bytes,
    Region(Region),
    /// All the regions of this name.
    Group(&'static str),
    /// A row of the outline, with the key to the rows under it.
    Outline(u64),
}

struct Item {
    kind: Kind,
    level: usize,
    title: String,
    span: Span,
    is_open: bool,
}

impl Item {
    fn new(kind: Kind, title: String, span: Span) -> Self {
        Self {
            kind,
            level: 0,
            title,
            span,
            is_open: false,
        }
    }

    fn of_region(region: &Region) -> Self {
        Self::new(Kind::Region(*region), region.to_string(), region.span)
    }

    fn of_outline(row: Outline) -> Self {
        Self::new(
            row.key.map_or(Kind::Bytes, Kind::Outline),
            row.title,
            row.span,
        )
    }

    fn has_children(&self) -> bool {
        matches!(self.kind, Kind::Group(_) | Kind::Outline(_))
    }

    fn is_partition(&self) -> bool {
        matches!(self.kind, Kind::Region(region) if region.kind == RegionKind::Partition)
    }
}

#[derive(Default)]
pub struct Structure {
    items: Vec<Item>,
}

impl Structure {
    /// `outline` is `None` until the regions and the top of the outline have been read.
    pub fn rebuild(&mut self, document: &Document, outline: Option<Vec<Outline>>) {
        let regions = if outline.is_some() {
            document.tree.regions()
        } else {
            &[]
        };
        self.items = vec![Item::new(
            Kind::Overview,
            "Overview".into(),
            Span::default(),
        )];
        self.add_headers(document, regions);
        self.add_regions(regions);
        self.items[1..].sort_by_key(|item| item.span.start);
        self.items
            .extend(outline.into_iter().flatten().map(Item::of_outline));
    }

    /// Adds the headers that have no region of their own.
    fn add_headers(&mut self, document: &Document, regions: &[Region]) {
        for header in document.tree.volume().records().headers() {
            let has_region = regions.iter().any(|region| {
                region.span.start == header.start() && region.kind != RegionKind::Data
            });
            if !has_region {
                let span = header.spans.first().copied().unwrap_or_default();
                self.items
                    .push(Item::new(Kind::Bytes, header.title.clone(), span));
            }
        }
    }

    fn add_regions(&mut self, regions: &[Region]) {
        let mut counts: HashMap<&str, usize> = HashMap::new();
        for region in regions {
            *counts.entry(region.name).or_default() += 1;
        }
        let mut grouped = HashSet::new();
        for region in regions {
            let count = counts[region.name];
            if grouped.contains(region.name) {
                continue;
            }
            if count <= MAX_UNGROUPED || region.kind == RegionKind::Partition {
                self.items.push(Item::of_region(region));
            } else {
                grouped.insert(region.name);
                let title = format!("{} ×{count}", region.name);
                self.items
                    .push(Item::new(Kind::Group(region.name), title, region.span));
            }
        }
    }

    pub fn can_open(&self, index: usize) -> bool {
        self.items
            .get(index)
            .is_some_and(|item| item.has_children() || item.is_partition())
    }

    /// Responds to Enter on a row.
    pub fn open(&mut self, index: usize, document: &Document) -> Opening {
        let Some(item) = self.items.get(index) else {
            return Opening::Done;
        };
        if item.is_open {
            self.close(index);
            return Opening::Done;
        }
        match item.kind {
            Kind::Group(name) => {
                let regions = document.tree.regions().iter();
                let members = regions.filter(|region| region.name == name);
                self.add_children(index, members.map(Item::of_region));
                Opening::Done
            }
            Kind::Outline(key) => Opening::Outline(key),
            Kind::Region(region) if item.is_partition() => match region.number {
                Some(number) => Opening::Partition(number as u32),
                None => Opening::Bytes,
            },
            _ => Opening::Bytes,
        }
    }

    /// Reads the outline under `key` in the background, for [`Structure::insert`].
    pub fn read_outline(row: usize, key: u64, document: &Document, jobs: &mut Jobs) {
        let tree = document.tree.clone();
        jobs.spawn(Job::Outline, move |_| {
            let rows = tree.volume().records().outline(Some(key));
            Ok(Output::Outline { row, key, rows })
        });
    }

    /// Opens the row at `index`, if that is still the one which asked for `key`.
    pub fn insert(&mut self, index: usize, key: u64, rows: Vec<Outline>) {
        let Some(item) = self.items.get(index) else {
            return;
        };
        if item.kind == Kind::Outline(key) && !item.is_open {
            self.add_children(index, rows.into_iter().map(Item::of_outline));
        }
    }

    fn add_children(&mut self, index: usize, children: impl Iterator<Item = Item>) {
        let level = self.items[index].level + 1;
        self.items[index].is_open = true;
        self.items.splice(
            index + 1..index + 1,
            children.map(|child| Item { level, ..child }),
        );
    }

    fn close(&mut self, index: usize) {
        let level = self.items[index].level;
        let below = &self.items[index + 1..];
        let descendants = below.iter().take_while(|item| item.level > level).count();
        self.items.drain(index + 1..=index + descendants);
        self.items[index].is_open = false;
    }
}

impl View for Structure {
    fn title(&self, _document: &Document) -> String {
        "Volume".into()
    }

    fn len(&self, _document: &Document) -> usize {
        self.items.len()
    }

    fn row(&self, index: usize, width: usize, _document: &Document) -> Row {
        let item = &self.items[index];
        let sign = match (item.has_children(), item.is_open) {
            (false, _) => " ",
            (true, false) => "▸",
            (true, true) => "▾",
        };
        let style = if item.kind == Kind::Overview {
            theme::STRONG
        } else {
            theme::PLAIN
        };
        let indent = " ".repeat(item.level);
        let title = Text::styled(format!("{indent}{sign} {}", item.title), style);
        let has_room = title.width() + OFFSET_WIDTH < width;
        let mut row = Row::left(vec![title]);
        if matches!(item.kind, Kind::Region(_)) || (has_room && !item.span.is_empty()) {
            row.right.push(Text::styled(
                format!("{:#x}", item.span.start),
                theme::FAINT,
            ));
        }
        row
    }

    fn target(&self, index: usize, document: &Document) -> Target {
        let Item {
            kind, title, span, ..
        } = &self.items[index];
        let notes = match kind {
            Kind::Overview => overview(document),
            Kind::Group(_) => vec![(
                "This is the first of them. Enter lists each.".into(),
                theme::FAINT,
            )],
            _ if span.is_empty() => vec![(title.clone(), theme::PLAIN)],
            _ => {
                let size = text::size(span.len);
                vec![(
                    format!("{title} · {size} at {:#x}", span.start),
                    theme::FAINT,
                )]
            }
        };
        Target::bytes(*span, notes)
    }

    fn when_empty(&self, _document: &Document) -> String {
        "Reading the volume…".into()
    }

    /// The smallest closed row around the cursor, or else the group of the cursor's region.
    fn row_for(&self, inspector: &Inspector, _document: &Document) -> Option<usize> {
        let region = inspector.place.region?;
        let smallest = self
            .items
            .iter()
            .enumerate()
            .filter(|(_, item)| item.span.contains(inspector.cursor()) && !item.is_open)
            .min_by_key(|(_, item)| item.span.len);
        match smallest {
            Some((index, item)) if item.span.len <= region.span.len => Some(index),
            _ => self
                .items
                .iter()
                .position(|item| item.kind == Kind::Group(region.name)),
        }
    }
}
