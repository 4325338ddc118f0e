//! The part of `info` that lies outside any volume: containers, partitions and the image's hash.

use super::fields::labelled;
use crate::base::text;
use crate::cli::console::Console;
use crate::cli::json;
use crate::image::{Digest, Digests, Layer};
use crate::open::{Disk, Opened, Partition};
use serde_json::{Map, Value, json};
use std::io::{self, Write};

pub struct Hashes(Digests);

impl Hashes {
    pub fn compute(disk: &Disk, console: &mut Console) -> anyhow::Result<Self> {
        Ok(Self(console.with_progress(|_, progress| Digests::of(&disk.container, progress))?))
    }

    pub fn is_trouble(&self) -> bool {
        self.0.is_trouble()
    }

    fn print(&self, out: &mut impl Write) -> io::Result<()> {
        let Digests { sha256, unreadable, compared } = &self.0;
        let caveat = format!("with zeros for {} that cannot be read", text::size(*unreadable));
        labelled(out, "SHA-256", [sha256].into_iter().chain((*unreadable > 0).then_some(&caveat)))?;
        compared.iter().try_for_each(|(stored, computed)| {
            let verdict = match stored.hex == *computed {
                true => "matches the stored hash".into(),
                false => format!("DIFFERS from the stored hash, {}", stored.hex),
            };
            labelled(out, stored.algorithm.name(), [format!("{computed} {verdict}")])
        })
    }

    fn to_json(&self) -> Value {
        let compared = |(stored, computed): &(Digest, String)| {
            let (algorithm, matches) = (stored.algorithm.name(), stored.hex == *computed);
            json!({ "algorithm": algorithm, "stored": stored.hex, "computed": computed, "matches": matches })
        };
        let Digests { sha256, unreadable, compared: all } = &self.0;
        json!({ "sha256": sha256, "unreadable": unreadable, "stored_hashes": all.iter().map(compared).collect::<Value>() })
    }
}

pub fn print(out: &mut impl Write, opened: &Opened, hashes: Option<&Hashes>) -> io::Result<()> {
    let disk = &opened.disk;
    labelled(out, "Image", [text::escape_path(&disk.container.path)])?;
    labelled(out, "Container", opened.chain())?;
    labelled(out, "Partitions", disk.partition_lines())?;
    labelled(out, "Damage", damage(disk))?;
    hashes.map_or(Ok(()), |hashes| hashes.print(out))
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
    let mut object = json!({
        "containers": disk.container.layers.iter().map(layer).collect::<Value>(),
        "scheme": disk.scheme,
        "partitions": disk.partitions.iter().map(partition).collect::<Value>(),
        "gaps": disk.gaps().into_iter().map(json::span).collect::<Value>(),
        "partition": opened.partition,
        "offset": opened.span.start,
        "damage": damage(disk),
    });
    json::extend(&mut object, hashes.map_or(json!({ "sha256": null }), Hashes::to_json));
    object
}
