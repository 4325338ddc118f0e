//! Hostile headers of md, LVM and LUKS. The tests make the same images, and check what is said.

#[path = "../../tests/layers/forge.rs"]
mod forge;
#[path = "../../tests/layers/hostile.rs"]
#[allow(dead_code, reason = "only the tests look at what is said")]
mod hostile;

use super::Worst;
use super::support::{text, workload};
use std::fs;

pub const LAYERS: [&str; 3] = ["md", "lvm", "luks"];

const COMMANDS: [&str; 7] = [
    "info IMAGE",
    "ls IMAGE --all -lR --deleted",
    "check IMAGE --all --verbose",
    "extract IMAGE --all -o out --deleted",
    "carve IMAGE --all -o out",
    "search IMAGE --all text",
    "timeline IMAGE --all",
];

pub fn run(layer: &str) -> Worst {
    let key = workload("key", |path| fs::write(path, "open sesame").unwrap());
    let mut worst = Worst::default();
    for (index, case) in hostile::CASES.iter().enumerate() {
        let Some(what) = case.name.strip_prefix(&format!("{layer} ")) else {
            continue;
        };
        let name = format!("{layer}-{index}.img");
        let image = workload(&name, |path| fs::write(path, (case.make)()).unwrap());
        for command in COMMANDS {
            let line = format!("{command} --key-file {}", text(&key));
            worst.run(what, &image, &line, &image);
        }
    }
    worst
}
