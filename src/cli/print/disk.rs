//! The part of `info` that lies outside any volume: containers and devices.

use super::fields::labelled;
use crate::base::text;
use crate::cli::json;
use crate::image::Layer;
use crate::open::{Device, DeviceTree, Opened};
use crate::partition::PartitionEntry;
use serde_json::{Map, Value, json};
use std::io::{self, Write};

pub fn print(out: &mut impl Write, opened: &Opened) -> io::Result<()> {
    let disk = &opened.disk;
    labelled(out, "Image", [text::escape_path(opened.image_path())])?;
    labelled(out, "Container", opened.chain())?;
    let headers = disk.header_names();
    if disk.devices().len() > 1 || !headers.is_empty() {
        labelled(out, "Devices", disk.lines())?;
    }
    if !headers.is_empty() {
        let hint = format!("--volume shows each: {}", headers.join(", "));
        labelled(out, "Headers", [hint])?;
    }
    labelled(out, "Damage", disk.damage())
}

pub fn to_json(opened: &Opened) -> Value {
    let disk = &opened.disk;
    let mut partitions = json!([]);
    let mut gaps = json!([]);
    if let Some(table) = disk.table() {
        partitions = json::array(&table.entries, |entry| partition_to_json(disk, entry));
        gaps = json::array(table.gaps(), json::span);
    }
    json!({
        "containers": json::array(&disk.container.layers, layer_to_json),
        "devices": json::array(disk.devices(), device_to_json),
        "layer_headers": disk.header_names(),
        "selector": opened.selector(),
        "scheme": disk.scheme(),
        "partitions": partitions,
        "gaps": gaps,
        "partition": opened.partition,
        "offset": opened.span.start,
        "damage": disk.damage(),
    })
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
        "unsupported": device.and_then(|device| device.unsupported),
    })
}

pub fn device_to_json(device: &Device) -> Value {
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
        "unsupported": device.unsupported,
        "uuid": device.uuid,
        "is_divided": device.is_divided,
        "is_locked": device.is_locked,
        "obstacle": device.obstacle,
    });
    json::set_bytes(&mut object, "label", &device.label);
    if let Some(lost) = &device.lost {
        object["lost"] = json!({
            "found_by": lost.found_by,
            "overwritten": lost.overwritten,
            "last_used": lost.last_used.map(|time| time.to_string()),
            "names": json::array(&lost.names, |name| json!(text::escape_for_json(name))),
        });
    }
    object
}
