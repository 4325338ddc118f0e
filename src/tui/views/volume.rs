//! What the volume is: an overview, its headers and regions, and structures such as a B-tree or a journal.

use super::{Row, Target, Text, View};
use crate::base::{Span, text};
use crate::model::{Outline, Region, RegionKind};
use crate::tui::document::Document;
use crate::tui::inspector::Inspector;
use crate::tui::prose::{Note, capitalised};
use crate::tui::theme;
use std::collections::HashMap;

/// A name that more regions than this have is one row, which opens.
const REGIONS_OF_A_NAME: usize = 3;

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Overview,
    Bytes,
    Region(Region),
    Regions(&'static str),
    Outline(u64),
}

struct Item {
    kind: Kind,
    level: usize,
    title: String,
    span: Span,
    is_open: bool,
}

/// What Enter on a row asks for.
pub enum Opening {
    /// The row has opened or closed.
    Done,
    /// The rows under it must be read, and given to [`Structure::insert`].
    Outline(u64),
    Partition(u32),
    Bytes,
}

#[derive(Default)]
pub struct Structure {
    items: Vec<Item>,
}

impl Item {
    fn new(kind: Kind, level: usize, title: String, span: Span) -> Self {
        Self {
            kind,
            level,
            title,
            span,
            is_open: false,
        }
    }

    fn of_outline(level: usize, row: Outline) -> Self {
        Self::new(
            row.key.map_or(Kind::Bytes, Kind::Outline),
            level,
            row.title,
            row.span,
        )
    }

    fn can_open(&self) -> bool {
        matches!(self.kind, Kind::Regions(_) | Kind::Outline(_))
    }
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
            0,
            "Overview".into(),
            Span::default(),
        )];
        let headers = document.tree.volume().records().headers().into_iter();
        let headers = headers.filter(|header| {
            !regions.iter().any(|region| {
                region.span.start == header.start() && region.kind != RegionKind::Data
            })
        });
        self.items.extend(headers.map(|header| {
            Item::new(
                Kind::Bytes,
                0,
                header.title.clone(),
                header.spans.first().copied().unwrap_or_default(),
            )
        }));
        let mut by_name: HashMap<_, (usize, u64)> = HashMap::new();
        for region in regions {
            let (count, len) = by_name.entry(region.name).or_default();
            (*count, *len) = (*count + 1, len.saturating_add(region.span.len));
        }
        for region in regions {
            match by_name.get(region.name).copied() {
                Some((count, _))
                    if count <= REGIONS_OF_A_NAME || region.kind == RegionKind::Partition =>
                {
                    self.items.push(Item::new(
                        Kind::Region(*region),
                        0,
                        region.to_string(),
                        region.span,
                    ));
                }
                Some((count, _)) => {
                    by_name.remove(region.name);
                    self.items.push(Item::new(
                        Kind::Regions(region.name),
                        0,
                        format!("{} ×{count}", region.name),
                        region.span,
                    ));
                }
                None => {}
            }
        }
        self.items[1..].sort_by_key(|item| item.span.start);
        self.items.extend(
            outline
                .into_iter()
                .flatten()
                .map(|row| Item::of_outline(0, row)),
        );
    }

    pub fn can_open(&self, index: usize) -> bool {
        self.items.get(index).is_some_and(|item| {
            item.can_open()
                || matches!(item.kind, Kind::Region(region) if region.kind == RegionKind::Partition)
        })
    }

    pub fn open(&mut self, index: usize, document: &Document) -> Opening {
        let Some(&Item {
            kind,
            level,
            is_open,
            ..
        }) = self.items.get(index)
        else {
            return Opening::Done;
        };
        match kind {
            _ if is_open => {
                let below = self.items[index + 1..]
                    .iter()
                    .take_while(|item| item.level > level)
                    .count();
                self.items.drain(index + 1..=index + below);
                self.items[index].is_open = false;
            }
            Kind::Regions(name) => {
                let regions = document
                    .tree
                    .regions()
                    .iter()
                    .filter(|region| region.name == name);
                self.add_below(
                    index,
                    regions
                        .map(|region| {
                            Item::new(
                                Kind::Region(*region),
                                level + 1,
                                region.to_string(),
                                region.span,
                            )
                        })
                        .collect(),
                );
            }
            Kind::Outline(key) => return Opening::Outline(key),
            Kind::Region(Region {
                kind: RegionKind::Partition,
                number: Some(number),
                ..
            }) => {
                return Opening::Partition(number as u32);
            }
            _ => return Opening::Bytes,
        }
        Opening::Done
    }

    /// Opens the row at `index`, if that is still the one which asked for `key`.
    pub fn insert(&mut self, index: usize, key: u64, rows: Vec<Outline>) {
        if let Some(level) = self
            .items
            .get(index)
            .filter(|item| item.kind == Kind::Outline(key) && !item.is_open)
            .map(|item| item.level)
        {
            self.add_below(
                index,
                rows.into_iter()
                    .map(|row| Item::of_outline(level + 1, row))
                    .collect(),
            );
        }
    }

    fn add_below(&mut self, index: usize, items: Vec<Item>) {
        self.items[index].is_open = true;
        self.items.splice(index + 1..index + 1, items);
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
        let sign = match (item.can_open(), item.is_open) {
            (false, _) => " ",
            (_, false) => "▸",
            (_, true) => "▾",
        };
        let style = if item.kind == Kind::Overview {
            theme::STRONG
        } else {
            theme::PLAIN
        };
        let title = Text::styled(
            format!("{}{sign} {}", " ".repeat(item.level), item.title),
            style,
        );
        let has_offset = matches!(item.kind, Kind::Region(_))
            || !item.span.is_empty() && title.width() + 10 < width;
        Row {
            left: vec![title],
            right: Vec::from_iter(
                has_offset.then(|| Text::styled(format!("{:#x}", item.span.start), theme::FAINT)),
            ),
        }
    }

    fn target(&self, index: usize, document: &Document) -> Target {
        let item = &self.items[index];
        match item.kind {
            Kind::Overview => Target {
                notes: overview(document),
                ..Target::default()
            },
            Kind::Regions(_) => Target::bytes(
                item.span,
                vec![(
                    "This is the first of them. Enter lists each.".into(),
                    theme::FAINT,
                )],
            ),
            _ if item.span.is_empty() => {
                Target::bytes(item.span, vec![(item.title.clone(), theme::PLAIN)])
            }
            _ => Target::bytes(
                item.span,
                vec![(
                    format!(
                        "{} · {} at {:#x}",
                        item.title,
                        text::size(item.span.len),
                        item.span.start
                    ),
                    theme::FAINT,
                )],
            ),
        }
    }

    fn when_empty(&self, _document: &Document) -> String {
        "Reading the volume…".into()
    }

    fn row_for(&self, inspector: &Inspector, _document: &Document) -> Option<usize> {
        let holding = self
            .items
            .iter()
            .enumerate()
            .filter(|(_, item)| item.span.contains(inspector.cursor()) && !item.is_open);
        let of_its_name = || {
            self.items.iter().position(|item| {
                Some(item.kind)
                    == inspector
                        .place
                        .region
                        .map(|region| Kind::Regions(region.name))
            })
        };
        let smallest = holding
            .min_by_key(|(_, item)| item.span.len)
            .filter(|(_, item)| {
                Some(item.span.len) <= inspector.place.region.map(|region| region.span.len)
            });
        smallest.map(|(index, _)| index).or_else(of_its_name)
    }
}

fn overview(document: &Document) -> Vec<Note> {
    let (opened, summary) = (&document.opened, document.tree.volume().summary());
    let (geometry, mut notes) = (&summary.geometry, Vec::new());
    let mut say = |text: String, style| notes.push((text, style));
    if opened.detection.score.is_none() && summary.root.is_none() {
        say(
            "No known filesystem is here. 5 carves files by their content, and s searches the bytes.".into(),
            theme::WARNING,
        );
        say(String::new(), theme::PLAIN);
        opened.detection.attempts.iter().for_each(|attempt| {
            say(
                format!("Not {}: {}.", attempt.format, attempt.why),
                theme::PLAIN,
            )
        });
    } else {
        say(crate::formats::describe(summary), theme::STRONG);
        let label = if summary.label.is_empty() {
            String::new()
        } else {
            format!("\"{}\", ", text::escape(&summary.label))
        };
        let blocks = text::counted(geometry.block_count(), geometry.block_word);
        say(
            format!(
                "{label}{}: {blocks} of {}",
                text::size(summary.size),
                text::size(geometry.block_size)
            ),
            theme::PLAIN,
        );
        summary
            .describe_use()
            .into_iter()
            .for_each(|used| say(format!("In use: {used}"), theme::PLAIN));
        for clause in opened
            .announcements()
            .into_iter()
            .filter(|clause| !document.is_changed() || summary.assumptions.contains(clause))
        {
            say(format!("{}.", capitalised(&clause)), theme::WARNING);
        }
        say(String::new(), theme::PLAIN);
        say(
            format!("Evidence: {}.", summary.evidence.join("; ")),
            theme::PLAIN,
        );
        summary
            .remarks
            .iter()
            .for_each(|remark| say((*remark).into(), theme::FAINT));
    }
    say(String::new(), theme::PLAIN);
    say(
        text::escape_path(&opened.disk.container.path),
        theme::STRONG,
    );
    opened
        .chain()
        .into_iter()
        .for_each(|line| say(line, theme::PLAIN));
    // The chain has said what the tree's first line says.
    opened
        .disk
        .lines()
        .iter()
        .skip(1)
        .for_each(|line| say(line.clone(), theme::PLAIN));
    opened
        .disk
        .container
        .problems
        .iter()
        .for_each(|problem| say(problem.clone(), theme::BAD));
    notes
}
