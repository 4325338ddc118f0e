//! The part of `info` that lies outside any volume: containers, devices and the image's hash.

use super::fields::labelled;
use crate::base::text;
use crate::cli::console::Console;
use crate::cli::json;
use crate::image::{Digest, Digests, Layer};
use crate::open::{Device, DeviceTree, Opened};
use crate::partition::PartitionEntry;
use serde_json::{Map, Value, json};
use std::io::{self, Write};

pub struct Hashes(Digests);

impl Hashes {
    pub fn compute(disk: &DeviceTree, console: &mut Console) -> anyhow::Result<Self> {
        Ok(Self(console.with_progress(|_, progress| {
            Digests::of(&disk.container, progress)
        })?))
    }

    pub fn is_trouble(&self) -> bool {
        self.0.is_trouble()
    }

    fn print(&self, out: &mut impl Write) -> io::Result<()> {
        let Digests {
            sha256,
            unreadable,
            compared,
        } = &self.0;
        let caveat = format!(
            "with zeros for {} that cannot be read",
            text::size(*unreadable)
        );
        labelled(
            out,
            "SHA-256",
            [sha256]
                .into_iter()
                .chain((*unreadable > 0).then_some(&caveat)),
        )?;
        compared.iter().try_for_each(|(stored, computed)| {
            let verdict = match stored.hex == *computed {
                true => "matches the stored hash".into(),
                false => format!("DIFFERS from the stored hash, {}", stored.hex),
            };
            labelled(
                out,
                stored.algorithm.name(),
                [format!("{computed} {verdict}")],
            )
        })
    }

    fn to_json(&self) -> Value {
        let compared = |(stored, computed): &(Digest, String)| {
            let (algorithm, matches) = (stored.algorithm.name(), stored.hex == *computed);
            json!({ "algorithm": algorithm, "stored": stored.hex, "computed": computed, "matches": matches })
        };
        let Digests {
            sha256,
            unreadable,
            compared: all,
        } = &self.0;
        json!({ "sha256": sha256, "unreadable": unreadable, "stored_hashes": all.iter().map(compared).collect::<Value>() })
    }
}

pub fn print(out: &mut impl Write, opened: &Opened, hashes: Option<&Hashes>) -> io::Result<()> {
    let disk = &opened.disk;
    labelled(out, "Image", [text::escape_path(opened.image_path())])?;
    labelled(out, "Container", opened.chain())?;
    if disk.devices().len() > 1 {
        labelled(out, "Devices", disk.lines())?;
    }
    labelled(out, "Damage", damage(disk))?;
    hashes.map_or(Ok(()), |hashes| hashes.print(out))
}

fn damage(disk: &DeviceTree) -> Vec<String> {
    let table = disk.table_findings();
    disk.container
        .problems
        .iter()
        .chain(table.findings().iter().map(|finding| &finding.detail))
        .cloned()
        .collect()
}

fn layer_to_json(layer: &Layer) -> Value {
    let mut details = Map::new();
    for (name, fact) in &layer.facts {
        details.insert(name.replace(' ', "_"), json!(fact));
    }
    json!({ "kind": layer.kind, "size": layer.size, "details": details })
}

fn partition_to_json(disk: &DeviceTree, entry: &PartitionEntry) -> Value {
    let device = disk
        .index_of_partition(entry.number)
        .map(|index| &disk.devices()[index]);
    json!({
        "number": entry.number,
        "offset": entry.span.start,
        "length": entry.span.len,
        "description": entry.description,
        "format": device.and_then(|device| device.format),
    })
}

fn device_to_json(device: &Device) -> Value {
    let mut object = json!({
        "selector": device.selector,
        "kind": device.kind.word(),
        "depth": device.depth,
        "offset": device.offset,
        "size": device.size,
        "layers": device.layers,
        "description": device.description,
        "has_filesystem": device.has_filesystem,
        "format": device.format,
        "uuid": device.uuid,
    });
    json::set_bytes(&mut object, "label", &device.label);
    object
}

pub fn to_json(opened: &Opened, hashes: Option<&Hashes>) -> Value {
    let disk = &opened.disk;
    let entries = disk
        .table()
        .map(|table| table.entries.as_slice())
        .unwrap_or_default();
    let gaps = disk.table().map(|table| table.gaps()).unwrap_or_default();
    let mut object = json!({
        "containers": disk.container.layers.iter().map(layer_to_json).collect::<Value>(),
        "devices": disk.devices().iter().map(device_to_json).collect::<Value>(),
        "selector": opened.selector(),
        "scheme": disk.scheme(),
        "partitions": entries.iter().map(|entry| partition_to_json(disk, entry)).collect::<Value>(),
        "gaps": gaps.into_iter().map(json::span).collect::<Value>(),
        "partition": opened.partition,
        "offset": opened.span.start,
        "damage": damage(disk),
    });
    json::extend(
        &mut object,
        hashes.map_or(json!({ "sha256": null }), Hashes::to_json),
    );
    object
}
