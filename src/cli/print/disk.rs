//! The part of `info` that lies outside any volume: containers, partitions and the image's hash.

use super::fields::labelled;
use crate::base::text;
use crate::cli::console::Console;
use crate::cli::json;
use crate::image::Layer;
use crate::open::{Disk, Opened, Partition};
use serde_json::{Map, Value, json};
use sha2::{Digest, Sha256};
use std::io::{self, Write};

pub struct Hashes {
    sha256: String,
    has_gaps: bool,
}

impl Hashes {
    pub fn compute(disk: &Disk, console: &mut Console) -> anyhow::Result<Self> {
        let image = &disk.container.image;
        let (mut hasher, mut buffer, mut has_gaps) = (Sha256::new(), vec![0; 1 << 20], false);
        console.with_progress(|_, progress| {
            progress.begin("hashing", image.len());
            for offset in (0..image.len()).step_by(buffer.len()) {
                let part = &mut buffer[..(image.len() - offset).min(1 << 20) as usize];
                has_gaps |= !image.read_at(offset, part).is_empty();
                hasher.update(&*part);
                progress.advance(part.len() as u64)?;
            }
            Ok(Self { sha256: text::hex(&hasher.finalize()), has_gaps })
        })
    }

    pub fn is_trouble(&self) -> bool {
        self.has_gaps
    }
}

pub fn print(out: &mut impl Write, opened: &Opened, hashes: Option<&Hashes>) -> io::Result<()> {
    let disk = &opened.disk;
    labelled(out, "Image", [text::escape_path(&disk.container.path)])?;
    labelled(out, "Container", opened.chain())?;
    labelled(out, "Partitions", disk.partition_lines())?;
    labelled(out, "Damage", damage(disk))?;
    labelled(out, "SHA-256", hashes.map(|hashes| &hashes.sha256))
}

fn damage(disk: &Disk) -> Vec<String> {
    let table = disk.table_findings();
    disk.container.problems.iter().chain(table.findings().iter().map(|finding| &finding.detail)).cloned().collect()
}

pub fn to_json(opened: &Opened, hashes: Option<&Hashes>) -> Value {
    let disk = &opened.disk;
    let layer = |layer: &Layer| {
        let facts = layer.facts.iter().map(|(name, fact)| (name.replace(' ', "_"), json!(fact)));
        json!({ "kind": layer.kind, "size": layer.size, "details": facts.collect::<Map<_, _>>() })
    };
    let partition = |partition: &Partition| {
        json!({
            "number": partition.number,
            "offset": partition.span.start,
            "length": partition.span.len,
            "description": partition.description,
            "format": partition.detection.as_ref().map(|found| found.volume.summary().format),
        })
    };
    json!({
        "containers": disk.container.layers.iter().map(layer).collect::<Value>(),
        "scheme": disk.scheme,
        "partitions": disk.partitions.iter().map(partition).collect::<Value>(),
        "gaps": disk.gaps().into_iter().map(json::span).collect::<Value>(),
        "partition": opened.partition,
        "offset": opened.span.start,
        "damage": damage(disk),
        "sha256": hashes.map(|hashes| &hashes.sha256),
    })
}
