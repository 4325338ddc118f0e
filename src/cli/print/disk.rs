//! The part of `info` that lies outside any volume: containers, partitions and the image's hash.

use super::fields::labelled;
use crate::base::text;
use crate::cli::console::Console;
use crate::open::{Disk, Opened};
use serde_json::{Value, json};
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
    let container = &opened.disk.container;
    let chain: Vec<_> =
        container.layers.iter().map(|layer| format!("{} ({})", layer.kind, text::size(layer.size))).collect();
    labelled(out, "Image", [text::escape_path(&container.path)])?;
    labelled(out, "Container", [chain.join(" › ")])?;
    labelled(out, "SHA-256", hashes.map(|hashes| &hashes.sha256))
}

pub fn to_json(opened: &Opened, hashes: Option<&Hashes>) -> Value {
    let layers = opened.disk.container.layers.iter().map(|layer| json!({ "kind": layer.kind, "size": layer.size }));
    json!({ "containers": layers.collect::<Value>(), "sha256": hashes.map(|hashes| &hashes.sha256) })
}
