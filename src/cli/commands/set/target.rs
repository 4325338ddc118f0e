//! What `set` is aimed at.

use crate::analysis::{Locator, Tree};
use crate::base::{Span, text};
use crate::cli::args::FileArgs;
use crate::cli::console::Console;
use crate::cli::session::Session;
use crate::model::{BlockId, Link, Node, NodeId};
use crate::record::{Record, Value};
use anyhow::{Result, anyhow, bail};
use std::collections::HashSet;
use std::ffi::OsStr;

/// How many places or names an error lists.
const LISTED: usize = 12;

pub struct Target {
    /// Already escaped.
    pub name: String,
    /// Where `bytes=` and `text=` write.
    pub start: Option<u64>,
    /// What `marked=` is about, if a bitmap has a bit for it.
    pub mark: Option<Link>,
    records: Vec<Record>,
    /// Whether no record comes first, so that a field which several have must be named by its offset.
    are_peers: bool,
}

impl Target {
    pub fn find(session: &mut Session, typed: &OsStr, console: &mut Console) -> Result<Self> {
        let word = typed.to_string_lossy();
        let shown = text::escape(typed.as_encoded_bytes());
        let number = |prefix| {
            let parse = |digits| {
                text::parse_number(digits).ok_or_else(|| anyhow!("`{shown}` needs a whole number"))
            };
            word.strip_prefix(prefix).map(parse).transpose()
        };
        let tree = &session.filesystem.tree;
        if let Some(offset) = number("@")? {
            let records = Locator::default()
                .locate(tree, offset)
                .record
                .into_iter()
                .collect();
            return Ok(Self::at(format!("offset {offset:#x}"), offset, records));
        }
        if let Some(block) = number("block:")?.or(number("sector:")?) {
            return Ok(Self::block(
                tree,
                BlockId(block),
                session.block_span(block)?,
            ));
        }
        if let Some(id) = number("inode:")? {
            let all = tree.volume().summary().describe_numbers();
            let node = tree.volume().node(NodeId(id));
            return Ok(Self::node(
                tree,
                &node.ok_or_else(|| {
                    anyhow!("inode {id} is not in the image. The volume has {all}.")
                })?,
            ));
        }
        if let Some(target) = Self::named(tree, &word).filter(|_| !word.starts_with('/')) {
            return Ok(target);
        }
        let node = match session.find(
            &FileArgs {
                path: Some(typed.into()),
                inode: None,
            },
            console,
        ) {
            Err(_) if !word.contains('/') => bail!(
                "there is no target `{shown}`. Give a path, inode:N, block:N, @OFFSET, or one of: {}.",
                names(&session.filesystem.tree)
            ),
            found => found?.node,
        };
        if node.is_placeholder() {
            bail!("{shown} has no inode: salvage made it up. `inodium repair` makes it real.");
        }
        Ok(Self::node(&session.filesystem.tree, &node))
    }

    pub fn value(&self, name: &str) -> Result<Option<&Value>> {
        let values: Vec<_> = self
            .records
            .iter()
            .filter_map(|record| record.value(name))
            .collect();
        if self.are_peers && values.len() > 1 {
            let places: Vec<_> = values
                .iter()
                .take(LISTED)
                .map(|value| format!("@{:#x}", value.start()))
                .collect();
            let (target, count, name) = (&self.name, values.len(), &values[0].name);
            bail!(
                "{target} has {count} fields named {name}. Give the offset of one: {}.",
                places.join(", ")
            );
        }
        Ok(values.first().copied())
    }

    /// Of an array, only the first and the last element are named.
    pub fn field_names(&self) -> String {
        let is_array = |one: &Value, next: &Value| one.field.name == next.field.name;
        let fields = self
            .records
            .iter()
            .flat_map(|record| record.values.chunk_by(is_array))
            .map(|run| match run {
                [first, .., last] => format!("{} to {}", first.name, last.name),
                _ => run[0].name.clone(),
            });
        let raw = self.start.into_iter().flat_map(|_| ["bytes", "text"]);
        distinct(fields.chain(raw.chain(self.mark.map(|_| "marked")).map(String::from))).join(", ")
    }

    fn at(name: String, start: u64, records: Vec<Record>) -> Self {
        Self {
            name,
            start: Some(start),
            mark: None,
            records,
            are_peers: true,
        }
    }

    fn of_records(name: String, records: Vec<Record>) -> Self {
        Self {
            name,
            start: None,
            mark: None,
            records,
            are_peers: false,
        }
    }

    fn marking(self, tree: &Tree, what: Link) -> Self {
        Self {
            mark: tree
                .volume()
                .allocation()
                .allocation_bit(what)
                .map(|_| what),
            ..self
        }
    }

    fn node(tree: &Tree, node: &Node) -> Self {
        Self::of_records(
            format!("inode {}", node.id),
            tree.volume().records().node_records(node),
        )
        .marking(tree, Link::Node(node.id))
    }

    fn block(tree: &Tree, block: BlockId, span: Span) -> Self {
        let mut locator = Locator::default();
        let place = locator.locate(tree, span.start);
        let held = place
            .holders
            .first()
            .and_then(|holder| Some((locator.file(tree, holder.handle)?, holder.role)));
        let records = match held {
            Some((file, role)) => tree
                .volume()
                .records()
                .block_records(&file.0, &file.1, block, role),
            None => {
                let next = |last: &Record| {
                    let end = last
                        .spans
                        .iter()
                        .map(|span| span.end())
                        .max()
                        .filter(|&end| span.contains(end))?;
                    locator.locate(tree, end).record
                };
                std::iter::successors(place.record, next).collect()
            }
        };
        let name = format!("{} {block}", tree.volume().summary().geometry.block_word);
        Self::at(name, span.start, records).marking(tree, Link::Block(block))
    }

    /// `header`, one of the headers by its title, or a region.
    fn named(tree: &Tree, word: &str) -> Option<Self> {
        let plain = |name: &str| name.replace(['_', '-', ' ', ':'], "").to_ascii_lowercase();
        let (wanted, mut headers) = (plain(word), tree.volume().records().headers());
        headers.retain(|header| wanted == "header" || plain(&header.title) == wanted);
        if let Some(first) = headers.first() {
            return Some(Self {
                start: Some(first.start()),
                ..Self::of_records(format!("the {}", first.title), headers)
            });
        }
        let regions = || tree.regions().iter();
        let region = regions()
            .find(|region| plain(&region.to_string()) == wanted)
            .or_else(|| {
                let mut alike = regions().filter(|region| plain(region.name) == wanted);
                alike.next().filter(|_| alike.next().is_none())
            })?;
        let records = tree
            .volume()
            .records()
            .record_in(region, region.span.start)
            .into_iter()
            .collect();
        Some(Self::at(
            format!("the {region}"),
            region.span.start,
            records,
        ))
    }
}

fn names(tree: &Tree) -> String {
    let headers = tree.volume().records().headers();
    let main = headers.first().map(|_| "header".to_owned());
    let mut seen = HashSet::new();
    let regions = tree
        .regions()
        .iter()
        .filter(|region| seen.insert(region.name))
        .map(ToString::to_string);
    let all = main
        .into_iter()
        .chain(headers.iter().map(|header| header.title.clone()))
        .chain(regions);
    distinct(all.map(|name| name.replace(' ', "-"))).join(", ")
}

fn distinct(names: impl Iterator<Item = String>) -> Vec<String> {
    let mut seen = HashSet::new();
    names.filter(|name| seen.insert(name.clone())).collect()
}
