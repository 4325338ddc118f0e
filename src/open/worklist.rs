//! The one loop that grows a device tree. It knows nothing about any particular layer.

use super::layers::{Context, LAYERS, Outcome, Patience};
use super::node::{Contents, DeviceNode};
use super::{DeviceKind, ScanDepth, ScanReport, Settings, lost};
use crate::base::{Progress, Result};
use crate::formats::Choice;
use crate::image::Image;

/// How many devices and ciphers a device may lie within. A forged image can nest without end.
const MOST_LEVELS: usize = 16;
/// No device is looked into once the tree has this many.
const MOST_DEVICES: usize = 2048;

/// All that the layers found.
pub(super) struct Explored {
    /// Each root and every device under it, depth first.
    pub nodes: Vec<DeviceNode>,
    /// Clauses that every command announces.
    pub notes: Vec<String>,
    pub scan: ScanReport,
}

/// Offers each root to the layers, then each device that they make of it, and so on.
///
/// Members of arrays and volume groups wait until no other device does, since more may turn up.
pub(super) fn explore(
    roots: Vec<DeviceNode>,
    settings: &Settings,
    progress: &Progress,
) -> Result<Explored> {
    let uncancelled = Progress::default();
    // A scan that was asked for keeps what it has found when it is cancelled. So there `progress`
    // stops only the reading of sectors, and never the opening of devices.
    let is_scan = matches!(settings.scan, ScanDepth::Unexplained | ScanDepth::Whole);
    let mut context = Context::new(settings, if is_scan { &uncancelled } else { progress });
    let mut nodes: Vec<DeviceNode> = Vec::new();
    // The last one in is the first one out, so devices go in backwards.
    work_off(roots.into_iter().rev().collect(), &mut nodes, &mut context)?;

    // Lost volumes come last, since only then is it known what they are no part of.
    let scan = lost::attach(&mut nodes, &mut context, progress)?;
    let found = take_children(&mut nodes[0], 0);
    if !found.is_empty() {
        work_off(found, &mut nodes, &mut context)?;
    }
    let mut nodes = depth_first(nodes);
    lost::qualify_selectors(&mut nodes);
    Ok(Explored {
        nodes,
        notes: context.notes,
        scan,
    })
}

/// Adds the `waiting` devices, and all that they hold, to `nodes`.
fn work_off(
    mut waiting: Vec<DeviceNode>,
    nodes: &mut Vec<DeviceNode>,
    context: &mut Context,
) -> Result<()> {
    loop {
        while let Some(mut node) = waiting.pop() {
            context.progress.advance(0)?;
            offer(&mut node, nodes.len() + waiting.len(), context)?;
            waiting.extend(take_children(&mut node, nodes.len()));
            nodes.push(node);
        }
        if !assemble(nodes, context) {
            return Ok(());
        }
        for (index, node) in nodes.iter_mut().enumerate().rev() {
            waiting.extend(take_children(node, index));
        }
    }
}

/// As [`explore`], for a disk whose containers are off, and whatever device the user has named.
pub(super) fn explore_disk(
    disk: &Image,
    sector_size: Option<u64>,
    choice: Choice,
    progress: &Progress,
) -> Result<Explored> {
    let settings = Settings {
        choice,
        scan: ScanDepth::Nothing,
        ..Settings::default()
    };
    let root = DeviceNode::disk(disk.clone(), sector_size);
    explore(vec![root], &settings, progress)
}

/// `others` is how many other devices the tree has so far.
fn offer(node: &mut DeviceNode, others: usize, context: &mut Context) -> Result<()> {
    // A header at the start of a lost filesystem is that of whatever was written over it.
    if node.kind == DeviceKind::Lost && node.detection.is_some() {
        return Ok(());
    }
    let mut layers = LAYERS.iter();
    while let Some(layer) = layers.next() {
        if node.levels > MOST_LEVELS {
            let why = format!("it is nested deeper than the limit of {MOST_LEVELS}");
            node.contents = Contents::Unreadable(why);
        } else if others > MOST_DEVICES && node.detection.is_none() {
            let why = format!("the image has more devices than the limit of {MOST_DEVICES}");
            node.contents = Contents::Unreadable(why);
        }
        if matches!(node.contents, Contents::Unreadable(_)) || others > MOST_DEVICES {
            break;
        }
        match layer.open(node, context)? {
            Outcome::Passed => {}
            Outcome::Unwrapped => {
                node.levels += 1;
                layers = LAYERS.iter();
            }
            Outcome::Settled => break,
        }
    }
    Ok(())
}

/// Lets the layers join members. Returns whether any did.
///
/// A set that lacks members comes last, since those may lie within a set that is whole.
fn assemble(nodes: &mut [DeviceNode], context: &mut Context) -> bool {
    [Patience::WholeSetsOnly, Patience::AnySet]
        .into_iter()
        .any(|patience| (LAYERS.iter()).any(|layer| layer.assemble(nodes, patience, context)))
}

/// The children of the node at `index`, the last one first.
fn take_children(node: &mut DeviceNode, index: usize) -> Vec<DeviceNode> {
    let mut children = std::mem::take(&mut node.children);
    for child in &mut children {
        child.parent = Some(index);
        child.depth = node.depth + 1;
        child.levels = node.levels + 1;
    }
    children.reverse();
    children
}

/// Puts each device straight after its parent or its elder sibling's last descendant.
fn depth_first(nodes: Vec<DeviceNode>) -> Vec<DeviceNode> {
    // A parent always comes before its children, so its path is known by then.
    let mut paths: Vec<Vec<usize>> = Vec::new();
    for (index, node) in nodes.iter().enumerate() {
        let mut path = node
            .parent
            .map_or(Vec::new(), |parent| paths[parent].clone());
        path.push(index);
        paths.push(path);
    }
    let mut sorted: Vec<_> = paths.iter().zip(nodes).collect();
    sorted.sort_by_key(|&(path, _)| path);
    let mut last_at_depth = Vec::new();
    let renumbered = sorted
        .into_iter()
        .enumerate()
        .map(|(index, (_, mut node))| {
            last_at_depth.truncate(node.depth);
            node.parent = last_at_depth.last().copied();
            last_at_depth.push(index);
            node
        });
    renumbered.collect()
}
