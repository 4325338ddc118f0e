//! The part of `info` that lies outside any volume: containers, devices and the disk's hashes.

use super::fields::labelled;
use crate::base::text;
use crate::cli::json;
use crate::image::{Digest, Digests, Layer};
use crate::open::{Device, DeviceTree, Opened};
use crate::partition::PartitionEntry;
use serde_json::{Map, Value, json};
use std::io::{self, Write};

pub fn print(out: &mut impl Write, opened: &Opened, hashes: Option<&Digests>) -> io::Result<()> {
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
    labelled(out, "Damage", damage(disk))?;
    if let Some(hashes) = hashes {
        print_hashes(out, hashes)?;
    }
    Ok(())
}

fn print_hashes(out: &mut impl Write, hashes: &Digests) -> io::Result<()> {
    let mut lines = vec![hashes.sha256.clone()];
    if hashes.unreadable > 0 {
        let size = text::size(hashes.unreadable);
        lines.push(format!("with zeros for {size} that cannot be read"));
    }
    labelled(out, "SHA-256", lines)?;
    for (stored, computed) in &hashes.compared {
        let line = if stored.hex == *computed {
            format!("{computed} matches the stored hash")
        } else {
            format!("{computed} DIFFERS from the stored hash, {}", stored.hex)
        };
        labelled(out, stored.algorithm.name(), [line])?;
    }
    Ok(())
}

/// What is wrong with the containers, the partition table and the other layers.
fn damage(disk: &DeviceTree) -> Vec<String> {
    let mut damage = disk.container.problems.clone();
    for finding in disk.table_findings().findings() {
        damage.push(finding.detail.clone());
    }
    damage.extend(disk.layer_problems());
    damage
}

pub fn to_json(opened: &Opened, hashes: Option<&Digests>) -> Value {
    let disk = &opened.disk;
    let mut partitions = json!([]);
    let mut gaps = json!([]);
    if let Some(table) = disk.table() {
        partitions = json::array(&table.entries, |entry| partition_to_json(disk, entry));
        gaps = json::array(table.gaps(), json::span);
    }
    let mut object = json!({
        "containers": json::array(&disk.container.layers, layer_to_json),
        "devices": json::array(disk.devices(), device_to_json),
        "layer_headers": disk.header_names(),
        "selector": opened.selector(),
        "scheme": disk.scheme(),
        "partitions": partitions,
        "gaps": gaps,
        "partition": opened.partition,
        "offset": opened.span.start,
        "damage": damage(disk),
        "sha256": hashes.map(|hashes| &hashes.sha256),
    });
    if let Some(hashes) = hashes {
        object["unreadable"] = json!(hashes.unreadable);
        object["stored_hashes"] = json::array(&hashes.compared, stored_hash_to_json);
    }
    object
}

fn stored_hash_to_json((stored, computed): &(Digest, String)) -> Value {
    json!({
        "algorithm": stored.algorithm.name(),
        "stored": stored.hex,
        "computed": computed,
        "matches": stored.hex == *computed,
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
