//! Holds the code to the layers that `docs/architecture.md` lists.

use std::path::{Path, PathBuf};

fn sources_in(path: &Path) -> Vec<PathBuf> {
    match path.read_dir() {
        Ok(entries) => entries
            .flat_map(|entry| sources_in(&entry.unwrap().path()))
            .collect(),
        Err(_) => Vec::from_iter(Some(path.with_extension("rs")).filter(|file| file.is_file())),
    }
}

#[test]
fn imports_run_one_way() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let manual = std::fs::read_to_string(root.join("docs/architecture.md")).unwrap();
    let table = manual
        .split("## Layers")
        .nth(1)
        .unwrap()
        .split("\n## ")
        .next()
        .unwrap();
    let layers: Vec<_> = table
        .lines()
        .filter_map(|row| row.strip_prefix("| `")?.split('`').next())
        .collect();
    assert_eq!(layers.len(), 16);
    for (index, layer) in layers.iter().enumerate() {
        let files = sources_in(&root.join("src").join(layer));
        assert!(!files.is_empty(), "{layer}");
        let is_test = |file: &&PathBuf| {
            file.strip_prefix(root)
                .unwrap()
                .to_string_lossy()
                .contains("test")
        };
        for file in files.iter().filter(|file| !is_test(file)) {
            let source = std::fs::read_to_string(file).unwrap();
            let code = source.split("#[cfg(test)]\nmod tests {").next().unwrap();
            let lower = layers[index + 1..]
                .iter()
                .map(|lower| format!("crate::{lower}::"));
            let printing = ["anyhow", "println!"]
                .map(String::from)
                .into_iter()
                .filter(|_| !["tui", "cli"].contains(layer));
            for forbidden in lower.chain(printing) {
                assert!(
                    !code.contains(&forbidden),
                    "{} uses {forbidden}",
                    file.display()
                );
            }
        }
    }
}

/// These commands show that the library's interface is enough for real work.
#[test]
fn the_reading_commands_use_only_the_public_interface() {
    let commands = Path::new(env!("CARGO_MANIFEST_DIR")).join("src/cli/commands");
    for command in ["ls", "cat", "find", "extract", "hash", "check"] {
        let source = std::fs::read_to_string(commands.join(command).with_extension("rs")).unwrap();
        let inner_modules = [
            "analysis", "base", "edit", "export", "formats", "image", "library", "model", "open",
        ];
        let imports = inner_modules.map(|module| format!("crate::{module}::"));
        for private in imports
            .iter()
            .map(String::as_str)
            .chain([".tree", ".opened", ".row", ".node("])
        {
            assert!(!source.contains(private), "{command} uses {private}");
        }
    }
}
