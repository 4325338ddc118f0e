//! Finds the target of `set`: the records, bytes and bitmap bit that the user's word stands for.

use crate::analysis::{Locator, Tree};
use crate::base::{Span, text};
use crate::cli::args::FileArgs;
use crate::cli::console::Console;
use crate::cli::session::Session;
use crate::model::{BlockId, Link, Node, NodeId, Region};
use crate::record::{Record, Value};
use anyhow::{Result, bail};
use std::collections::HashSet;
use std::ffi::OsStr;

/// How many offsets the error for an ambiguous field lists.
const OFFSETS_LISTED: usize = 12;

/// A header, an inode, a block, a region or an offset, with what can be set there.
pub struct Target {
    /// For messages. It is escaped already.
    pub name: String,
    /// Where `bytes=` and `text=` write.
    pub start: Option<u64>,
    /// The inode or block that `marked=` is about, if a bitmap has a bit for it.
    pub allocation_bit: Option<Link>,
    records: Vec<Record>,
    /// Whether a field that several of the records have is an error, as among the entries of a
    /// directory block. Otherwise it means the first record's.
    refuses_ambiguity: bool,
}

impl Target {
    /// Resolves what the user typed. The name of a header or a region wins over a file of that
    /// name, unless it starts with a slash.
    pub fn find(session: &mut Session, typed: &OsStr, console: &mut Console) -> Result<Self> {
        let tree = session.tree();
        if let Some(offset) = number_after("@", typed)? {
            let place = Locator::default().locate(tree, offset);
            let records = Vec::from_iter(place.record);
            return Ok(Self::at(format!("offset {offset:#x}"), offset, records));
        }
        if let Some(block) = number_after("block:", typed)?.or(number_after("sector:", typed)?) {
            let span = session.block_span(block)?;
            return Ok(Self::block(tree, BlockId(block), span));
        }
        if let Some(id) = number_after("inode:", typed)? {
            let Some(node) = tree.volume().node(NodeId(id)) else {
                let all = tree.volume().summary().describe_numbers();
                bail!("inode {id} is not in the image. The volume has {all}.");
            };
            return Ok(Self::node(tree, &node));
        }
        let word = typed.to_string_lossy();
        if !word.starts_with('/')
            && let Some(target) = Self::header(tree, &word).or_else(|| Self::region(tree, &word))
        {
            return Ok(target);
        }
        Self::file(session, typed, console)
    }

    /// The field of that name, if the target has one. Fails if the name is ambiguous.
    pub fn value(&self, name: &str) -> Result<Option<&Value>> {
        let values: Vec<_> = self
            .records
            .iter()
            .filter_map(|record| record.value(name))
            .collect();
        if self.refuses_ambiguity && values.len() > 1 {
            let offsets: Vec<_> = values
                .iter()
                .take(OFFSETS_LISTED)
                .map(|value| format!("@{:#x}", value.start()))
                .collect();
            bail!(
                "{} has {} fields named {}. Give the offset of one: {}.",
                self.name,
                values.len(),
                values[0].name,
                offsets.join(", ")
            );
        }
        Ok(values.first().copied())
    }

    /// Lists all that can be set. Of an array, only the first and the last element are named.
    pub fn field_names(&self) -> String {
        let mut names = Vec::new();
        for record in &self.records {
            for elements in record
                .values
                .chunk_by(|one, next| one.field.name == next.field.name)
            {
                names.push(match elements {
                    [first, .., last] => format!("{} to {}", first.name, last.name),
                    _ => elements[0].name.clone(),
                });
            }
        }
        if self.start.is_some() {
            names.push("bytes".into());
            names.push("text".into());
        }
        if self.allocation_bit.is_some() {
            names.push("marked".into());
        }
        join_distinct(names)
    }

    /// The bytes from `start` on, and the records there.
    fn at(name: String, start: u64, records: Vec<Record>) -> Self {
        Self {
            name,
            start: Some(start),
            allocation_bit: None,
            records,
            refuses_ambiguity: true,
        }
    }

    fn file(session: &mut Session, path: &OsStr, console: &mut Console) -> Result<Self> {
        let shown = text::escape(path.as_encoded_bytes());
        let file = FileArgs {
            path: Some(path.into()),
            inode: None,
        };
        let node = match session.find(&file, console) {
            // Without a slash, it may not have been meant as a path at all.
            Err(_) if !path.as_encoded_bytes().contains(&b'/') => bail!(
                "there is no target `{shown}`. \
                 Give a path, inode:N, block:N, @OFFSET, or one of: {}.",
                header_and_region_names(session.tree())
            ),
            found => found?.node,
        };
        if node.is_placeholder() {
            bail!("{shown} has no inode: salvage made it up. `inodium repair` makes it real.");
        }
        Ok(Self::node(session.tree(), &node))
    }

    fn node(tree: &Tree, node: &Node) -> Self {
        Self {
            name: format!("inode {}", node.id),
            start: None,
            allocation_bit: if_in_bitmap(tree, Link::Node(node.id)),
            records: tree.volume().records().node_records(node),
            refuses_ambiguity: false,
        }
    }

    fn block(tree: &Tree, block: BlockId, span: Span) -> Self {
        let name = format!("{} {block}", tree.volume().summary().geometry.block_word);
        Self {
            allocation_bit: if_in_bitmap(tree, Link::Block(block)),
            ..Self::at(name, span.start, records_in_block(tree, block, span))
        }
    }

    /// All the headers for the word `header`, or one of them by its title.
    fn header(tree: &Tree, word: &str) -> Option<Self> {
        let wanted = normalised(word);
        let mut headers = tree.volume().records().headers();
        headers.retain(|header| wanted == "header" || normalised(&header.title) == wanted);
        let first = headers.first()?;
        Some(Self {
            name: format!("the {}", first.title),
            start: Some(first.start()),
            allocation_bit: None,
            records: headers,
            refuses_ambiguity: false,
        })
    }

    fn region(tree: &Tree, word: &str) -> Option<Self> {
        let region = region_named(tree.regions(), &normalised(word))?;
        let start = region.span.start;
        let records = Vec::from_iter(tree.volume().records().record_in(region, start));
        Some(Self::at(format!("the {region}"), start, records))
    }
}

/// The number in a word such as `inode:17`, or `None` if the word lacks the prefix.
fn number_after(prefix: &str, typed: &OsStr) -> Result<Option<u64>> {
    let word = typed.to_string_lossy();
    let Some(digits) = word.strip_prefix(prefix) else {
        return Ok(None);
    };
    let Some(number) = text::parse_number(digits) else {
        bail!(
            "`{}` needs a whole number",
            text::escape(typed.as_encoded_bytes())
        );
    };
    Ok(Some(number))
}

/// A name without its case and separators, so that `Inode-Table` finds `inode table`.
fn normalised(name: &str) -> String {
    name.replace(['_', '-', ' ', ':'], "").to_ascii_lowercase()
}

/// The region that `info` lists as `wanted`, or else the only one with that bare name.
fn region_named<'a>(regions: &'a [Region], wanted: &str) -> Option<&'a Region> {
    let exact = regions
        .iter()
        .find(|region| normalised(&region.to_string()) == wanted);
    if exact.is_some() {
        return exact;
    }
    let mut namesakes = regions
        .iter()
        .filter(|region| normalised(region.name) == wanted);
    let first = namesakes.next()?;
    namesakes.next().is_none().then_some(first)
}

fn if_in_bitmap(tree: &Tree, what: Link) -> Option<Link> {
    let bit = tree.volume().allocation().allocation_bit(what);
    bit.is_some().then_some(what)
}

/// The records of a block: as its file's role gives them, or else those that follow each other
/// from its start.
fn records_in_block(tree: &Tree, block: BlockId, span: Span) -> Vec<Record> {
    let mut locator = Locator::default();
    let place = locator.locate(tree, span.start);
    if let Some(holder) = place.holders.first()
        && let Some(file) = locator.file(tree, holder.handle)
    {
        let (node, content) = &*file;
        return tree
            .volume()
            .records()
            .block_records(node, content, block, holder.role);
    }
    let mut records = Vec::new();
    let mut next = place.record;
    while let Some(record) = next {
        next = match record.spans.iter().map(|piece| piece.end()).max() {
            Some(end) if span.contains(end) => locator.locate(tree, end).record,
            _ => None,
        };
        records.push(record);
    }
    records
}

/// Lists the words that name a target, with one region of each name as an example.
fn header_and_region_names(tree: &Tree) -> String {
    let headers = tree.volume().records().headers();
    let mut names = Vec::new();
    if !headers.is_empty() {
        names.push("header".to_owned());
    }
    for header in headers {
        names.push(header.title.replace(' ', "-"));
    }
    let mut seen = HashSet::new();
    for region in tree.regions() {
        if seen.insert(region.name) {
            names.push(region.to_string().replace(' ', "-"));
        }
    }
    join_distinct(names)
}

/// Joins names with commas, leaving out repeats.
fn join_distinct(mut names: Vec<String>) -> String {
    let mut seen = HashSet::new();
    names.retain(|name| seen.insert(name.clone()));
    names.join(", ")
}
