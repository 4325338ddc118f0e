//! Finds lost volumes: those that the partition table does not lead to, whole or partly
//! overwritten.
//!
//! The search has three steps. [`sweep`] reads sectors and collects the clues that [`patterns`]
//! finds in them. [`sift`] opens each place that clues name, and keeps what is a volume and no file in
//! another. [`overlap`] works out which bytes of each may have been overwritten.
//!
//! A [`ScanDepth`] only decides which sectors are read. What was found becomes a child of the disk,
//! with a [`Place`] for its selector, so that it can be opened again without any search.

mod listed;
mod overlap;
mod patterns;
mod place;
mod portrait;
mod quick;
mod sift;
mod sweep;

pub(super) use overlap::with_doubt;
pub(super) use patterns::member_with;
pub(super) use place::{Kind, Place};
pub use portrait::LostVolume;

use super::layers::Context;
use super::node::{Contents, DeviceNode};
use super::{DeviceKind, Settings};
use crate::base::{Progress, Result, Runs, Span, text};
use crate::image::{Image, Witness};
use listed::Listed;
use place::Found;
use sweep::Sweep;

/// Space outside every volume is worth a warning from this length, and from this part of the disk.
const LEAST_UNEXPLAINED: u64 = 8 << 20;
const UNEXPLAINED_PART: u64 = 10;
const SHARES_ITS_PLACE: &str = "it may share its place on the disk with something else";

/// How much of a disk is searched for lost volumes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum ScanDepth {
    Nothing,
    /// The places outside every volume where headers and their backups usually are.
    #[default]
    Quick,
    /// Every sector outside every volume.
    Unexplained,
    /// Every sector, since a volume may lie under a newer one.
    Whole,
}

/// What a search has to say besides the volumes.
#[derive(Clone, Debug, Default)]
pub struct ScanReport {
    /// Where the reading was cancelled.
    pub stopped_at: Option<u64>,
    /// How many of the bytes could not be read.
    pub unreadable: u64,
    /// Whether a limit left some clues untried.
    pub is_truncated: bool,
}

/// Gives the main disk, which is the first of `nodes`, its lost volumes as `children`. `progress`
/// follows and stops the reading of sectors.
pub(super) fn attach(
    nodes: &mut [DeviceNode],
    context: &mut Context,
    progress: &Progress,
) -> Result<ScanReport> {
    let settings = context.settings;
    let root = &nodes[0];
    if settings.skips_search() || !root.is_main_disk() || !root.headers.is_empty() {
        return Ok(ScanReport::default());
    }
    let disk = root.image.clone();
    let named = settings.volume.as_deref().and_then(Place::parse);
    let named = named.filter(|_| settings.scan == ScanDepth::Quick);
    let is_named = named.is_some();
    let known: Vec<_> = match named {
        Some(place) => Vec::from_iter(place.open(&disk, &settings.unforced_choice(), true)),
        None => nodes.iter().filter_map(Found::of_unlisted).collect(),
    };
    let listed = Listed::of(nodes, &known);
    let depth = depth_for(nodes, settings);
    let (found, report) = match is_named {
        true => (known, ScanReport::default()),
        false => search(&disk, &listed, known, depth, context, progress)?,
    };

    for node in nodes.iter_mut().filter(|node| node.is_unlisted) {
        node.lost = Some(match Found::of_unlisted(node) {
            Some(found) => LostVolume::of(found.volume(), found.witness, 0),
            None => LostVolume::of(None, Witness::Header, 0),
        });
    }
    let mut children = Vec::new();
    for found in &found {
        let Some(node) = nodes.iter_mut().find(|node| found.is_volume_of(node)) else {
            children.push(node_of(found, &nodes[0], &listed));
            continue;
        };
        if is_named || !found.place.rivals.is_empty() {
            give_place(node, found);
        } else if depth == ScanDepth::Quick {
            let clause = "only `inodium scan` tells whether a newer volume was written over it";
            node.remarks.note(clause);
        }
    }
    nodes[0].children = children;
    Ok(report)
}

/// Where a table leads to nothing that can be read or unlocked, the scan is not left to the user.
/// Nor is it where they name a volume that no table lists, since a newer one may lie over that.
fn depth_for(nodes: &[DeviceNode], settings: &Settings) -> ScanDepth {
    let is_of_use = |node: &DeviceNode| node.filesystem().is_some() || !node.headers.is_empty();
    let mut listed = (nodes.iter()).filter(|node| node.parent == Some(0) && !node.is_unlisted);
    let leads_nowhere = nodes[0].table.is_some() && !listed.any(is_of_use);
    let is_unguided = !settings.names_a_volume() && !settings.forces_format();
    let has_unlisted = (nodes.iter()).any(|node| node.is_unlisted && node.filesystem().is_some());
    match settings.scan {
        ScanDepth::Quick if leads_nowhere && (is_unguided || has_unlisted) => {
            ScanDepth::Unexplained
        }
        asked => asked,
    }
}

fn search(
    disk: &Image,
    listed: &Listed,
    known: Vec<Found>,
    depth: ScanDepth,
    context: &mut Context,
    progress: &Progress,
) -> Result<(Vec<Found>, ScanReport)> {
    let outside = listed.outside_volumes();
    if depth == ScanDepth::Nothing || (outside.is_empty() && depth != ScanDepth::Whole) {
        return Ok(Default::default());
    }
    let between = outside.without(&known.iter().map(|it| it.span.range()).collect());
    let starts = quick::usual_starts(disk, &between);
    let sectors = match depth {
        ScanDepth::Whole => Runs::of(0..disk.len()),
        ScanDepth::Unexplained => outside.clone(),
        _ => quick::usual_places(disk, &between, &starts),
    };
    let mut sweep = Sweep::new(disk, listed);
    sweep.read(&sectors, progress);
    context.progress.advance(0)?;
    progress.begin("opening what the scan found", 0);
    let choice = context.settings.unforced_choice();
    let (mut found, report) = sift::sift(sweep, known, &starts, depth, &choice);
    overlap::note_rivals(&mut found);

    if report.is_truncated && depth != ScanDepth::Quick {
        let clause = "the scan met more traces of volumes than it tries; `--offset` opens any";
        context.notes.push(clause.into());
    }
    if depth == ScanDepth::Quick {
        let taken: Runs = found.iter().map(|it| it.span.range()).collect();
        let unexplained = listed.outside_partitions().without(&taken);
        context
            .notes
            .extend(describe_unexplained(disk, &unexplained));
    }
    Ok((found, report))
}

fn describe_unexplained(disk: &Image, unexplained: &Runs) -> Option<String> {
    let len = unexplained.count();
    let is_much = len >= LEAST_UNEXPLAINED.max(disk.len() / UNEXPLAINED_PART);
    (is_much && quick::holds_data(disk, unexplained)).then(|| {
        format!(
            "{} of the disk lie outside every volume and are not blank; \
             `inodium scan` looks for lost volumes",
            text::size(len)
        )
    })
}

/// Gives a partition that no table lists the doubt that other lost volumes cast on it, and the
/// selector that keeps that doubt. Its number still opens it.
fn give_place(node: &mut DeviceNode, found: &Found) {
    let number = std::mem::replace(&mut node.selector, found.place.to_string());
    node.aliases.push(number);
    node.overwritten = within(node.span, found.place.rivals.iter().copied());
    let len = node.overwritten.count();
    node.lost = Some(LostVolume::of(found.volume(), found.witness, len));
    if len > 0 {
        node.block = node.block.clone().read_only(SHARES_ITS_PLACE);
    }
}

fn node_of(found: &Found, disk: &DeviceNode, listed: &Listed) -> DeviceNode {
    let overwritten = overlap::overwritten(found, listed);
    let portrait = LostVolume::of(found.volume(), found.witness, overwritten.count());
    let mut block = disk.block.slice(found.span);
    if !overwritten.is_empty() {
        block = block.read_only(SHARES_ITS_PLACE);
        if found.detection.is_none() {
            block = block.doubted("a part of its lost device may have been overwritten");
        }
    }
    let selector = found.place.to_string();
    let mut node = DeviceNode::derived(selector, DeviceKind::Lost, block, Default::default());
    node.span = found.span;
    node.file_name.clone_from(&disk.file_name);
    node.detection.clone_from(&found.detection);
    node.description = portrait.describe();
    node.remarks.note(format!(
        "no partition table leads to the volume at {:#x}; scanning found it",
        found.span.start
    ));
    node.overwritten = overwritten;
    node.lost = Some(portrait);
    node
}

/// Puts the selector of a lost device before those of the arrays and logical volumes in it, so that
/// they too open without a scan. `nodes` are in depth-first order.
pub(super) fn qualify_selectors(nodes: &mut [DeviceNode]) {
    let mut renamed = Vec::new();
    let mut outer = None;
    for node in nodes.iter_mut() {
        if node.depth <= 1 {
            outer = (node.kind == DeviceKind::Lost).then(|| format!("{}/", node.selector));
        } else if let Some(prefix) = outer.as_ref().filter(|it| !node.selector.starts_with(*it)) {
            let qualified = format!("{prefix}{}", node.selector);
            let plain = std::mem::replace(&mut node.selector, qualified.clone());
            node.aliases.push(plain.clone());
            renamed.push((plain, qualified));
        }
    }
    for node in nodes {
        if let Contents::Member { host, .. } = &mut node.contents
            && let Some((_, qualified)) = renamed.iter().find(|(plain, _)| plain == host)
        {
            host.clone_from(qualified);
        }
    }
}

/// The bytes of `others` that lie in `volume`, as offsets in it.
pub(super) fn within(volume: Span, others: impl IntoIterator<Item = Span>) -> Runs {
    let shared = others.into_iter().filter_map(|it| it.intersection(volume));
    shared
        .map(|span| span.start - volume.start..span.end() - volume.start)
        .collect()
}
