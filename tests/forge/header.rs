//! Finds the counts and sizes in a volume's headers.

use serde_json::Value;

/// For each count or size in the output of `info --json`, returns its offset and the bytes of its
/// largest value.
pub fn largest_counts(info: &Value) -> Vec<(u64, Vec<u8>)> {
    let mut counts = Vec::new();
    for header in info["headers"].as_array().unwrap() {
        for field in header["fields"].as_array().unwrap() {
            if field["value"].is_u64() && is_count(field["name"].as_str().unwrap()) {
                let offset = field["offset"].as_u64().unwrap();
                let len = field["length"].as_u64().unwrap();
                counts.push((offset, vec![0xff; len as usize]));
            }
        }
    }
    counts
}

fn is_count(name: &str) -> bool {
    let words = ["count", "size", "inodes", "blocks", "clusters", "degree"];
    words.iter().any(|word| name.contains(word))
}
