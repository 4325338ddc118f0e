//! The report's section on the image: its hashes, how it was acquired, and its devices.

use super::html::Html;
use crate::base::{Algorithm, text};
use crate::image::ImageHashes;
use crate::open::DeviceTree;

pub fn write(html: &mut Html, disk: &DeviceTree, hashes: Option<&ImageHashes>) {
    html.element("section", &[("id", &"image")], |html| {
        html.leaf("h2", "Image");
        html.within("dl", |html| {
            write_container(html, disk);
            write_hashes(html, disk, hashes);
        });
        write_acquisition(html, disk);
        html.leaf("h3", "Devices");
        html.within("pre", |html| {
            for line in disk.lines() {
                html.text(line);
                html.markup("\n");
            }
        });
    });
}

fn write_container(html: &mut Html, disk: &DeviceTree) {
    let container = &disk.container;
    let layers = container.layers.iter();
    let steps: Vec<_> = layers
        .map(|layer| format!("{} ({})", layer.kind, text::size(layer.size)))
        .collect();
    html.fact(
        "Read from",
        "div",
        container.files.iter().map(|path| text::escape_path(path)),
    );
    html.fact("Container", "div", [steps.join(" › ")]);
    html.fact("Damage", "div.bad", disk.damage());
}

fn write_hashes(html: &mut Html, disk: &DeviceTree, hashes: Option<&ImageHashes>) {
    let Some(hashes) = hashes else {
        return html.fact("Hashes", "div", ["They were not computed for this report."]);
    };
    html.fact("Hashed", "div", hashes.describe(&disk.describe_bytes()));
    for &algorithm in Algorithm::ALL {
        html.fact(algorithm.name(), "code", hashes.describe_hash(algorithm));
    }
}

/// What the containers say of themselves, such as an E01 file's case number and examiner.
fn write_acquisition(html: &mut Html, disk: &DeviceTree) {
    html.leaf("h3", "Acquisition");
    let layers = &disk.container.layers;
    if layers.iter().all(|layer| layer.facts.is_empty()) {
        return html.leaf(
            "p.quiet",
            "The image records nothing of how it was acquired.",
        );
    }
    html.within("dl", |html| {
        for layer in layers {
            for (name, fact) in &layer.facts {
                html.fact(&format!("{} {name}", layer.kind), "div", [fact]);
            }
        }
    });
}
