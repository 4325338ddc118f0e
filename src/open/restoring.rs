//! Chooses the volumes that a repair puts back into the partition table.

use super::lost::Kind;
use super::node::DeviceNode;
use super::{DeviceKind, DeviceTree, Place};
use crate::base::{Error, ErrorKind, Result, text};
use crate::image::Canvas;
use crate::model::PartitionType;
use crate::partition::{self, Restored, WantedPartition};

impl DeviceTree {
    /// Stages on `canvas`, which lies over the whole disk, an entry for each volume that lacks one
    /// or has too short a one. If `only` has any selectors, other volumes are left out.
    pub fn restore_partitions(&self, only: &[String], canvas: &mut dyn Canvas) -> Result<Restored> {
        let root = self.root();
        if root.named_volume().is_some() || !root.headers.is_empty() {
            let message = "the disk starts with a volume, so it has no room for a partition table";
            return Err(Error::new(ErrorKind::Refused, message)
                .advise("Without --partition 0, `repair` works on that volume."));
        }
        let mut nodes: Vec<_> = self
            .nodes
            .iter()
            .filter(|it| it.parent == Some(0))
            .collect();
        let is_known = |name: &&String| nodes.iter().any(|node| node.selector == **name);
        if let Some(name) = only.iter().find(|name| !is_known(name)) {
            let message = format!("there is no volume `{}`", text::escape(name.as_bytes()));
            let advice = format!("The disk has:\n{}", self.lines().join("\n"));
            return Err(Error::new(ErrorKind::NotFound, message).advise(advice));
        }
        if !only.is_empty() {
            nodes.retain(|node| only.contains(&node.selector));
        }
        let mut unsure = Vec::new();
        nodes.retain(|node| {
            let why = match &node.lost {
                Some(lost) if !lost.has_exact_start() => "its start is a guess",
                Some(_) if only.is_empty() && has_rivals(node) => {
                    "it overlaps another lost volume, so --add must choose"
                }
                _ => return true,
            };
            unsure.push(format!("{} is left as it is: {why}", node.selector));
            false
        });
        nodes.sort_by_key(|node| node.span.start);
        let wanted: Vec<_> = nodes
            .into_iter()
            .filter_map(|it| self.entry_for(it))
            .collect();
        let table = self.table().map(|table| &**table);
        let devices = self.nodes.iter().filter(|it| it.parent == Some(0));
        let volumes = devices.filter(|it| it.kind != DeviceKind::Gap);
        let volumes = volumes.map(|it| it.span.range()).collect();
        let disk = &self.container.image;
        let mut restored = partition::restore(disk, table, &wanted, volumes, canvas)?;
        restored.left_out += unsure.len() as u64;
        restored.notes.append(&mut unsure);
        Ok(restored)
    }

    fn entry_for(&self, node: &DeviceNode) -> Option<WantedPartition> {
        let mut entries = self.table().into_iter().flat_map(|table| &table.entries);
        let entry = entries.find(|entry| Some(entry.number) == node.number && !node.is_unlisted);
        let is_short = entry.is_some_and(|entry| entry.span.len < node.span.len);
        if !is_short && !node.is_unlisted && node.kind != DeviceKind::Lost {
            return None;
        }
        let summary = node.filesystem().filter(|_| node.headers.is_empty());
        let layer = node.wrappings.first().and_then(|id| Kind::named(id));
        let kind = layer.and_then(Kind::partition_type_of_layer);
        Some(WantedPartition {
            name: match node.kind {
                DeviceKind::Lost => node.selector.clone(),
                _ => format!("the volume of {}", node.selector),
            },
            span: node.span,
            kind: (kind.or(summary.map(|it| it.partition_type))).unwrap_or(PartitionType::Linux),
            number: entry.map(|entry| entry.number),
        })
    }
}

fn has_rivals(node: &DeviceNode) -> bool {
    Place::parse(&node.selector).is_some_and(|place| !place.rivals.is_empty())
}
