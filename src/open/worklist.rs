//! The one loop that grows a device tree. It knows nothing about any particular layer.

use super::Settings;
use super::layers::{Context, LAYERS, Outcome};
use super::node::DeviceNode;
use crate::base::{Progress, Result};
use crate::formats::Choice;
use crate::image::Image;

/// All that the layers found.
pub(super) struct Explored {
    /// The root and every device under it, depth first.
    pub nodes: Vec<DeviceNode>,
    /// Clauses that every command announces.
    pub notes: Vec<String>,
}

/// Offers `root` to the layers, then each device that they make of it, and so on.
pub(super) fn explore(
    root: DeviceNode,
    settings: &Settings,
    progress: &Progress,
) -> Result<Explored> {
    let mut context = Context {
        settings,
        progress,
        notes: Vec::new(),
    };
    let mut nodes = Vec::new();
    let mut waiting = vec![root];
    while let Some(mut node) = waiting.pop() {
        offer(&mut node, &mut context)?;
        // The last one in is the first one out, so the children go in backwards.
        for mut child in std::mem::take(&mut node.children).into_iter().rev() {
            child.depth = node.depth + 1;
            waiting.push(child);
        }
        nodes.push(node);
    }
    Ok(Explored {
        nodes,
        notes: context.notes,
    })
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
        ..Settings::default()
    };
    explore(
        DeviceNode::disk(disk.clone(), sector_size),
        &settings,
        progress,
    )
}

fn offer(node: &mut DeviceNode, context: &mut Context) -> Result<()> {
    let mut layers = LAYERS.iter();
    while let Some(layer) = layers.next() {
        match layer.open(node, context)? {
            Outcome::Passed => {}
            Outcome::Unwrapped => layers = LAYERS.iter(),
            Outcome::Settled => break,
        }
    }
    Ok(())
}
