//! Finds the counts and sizes in a volume's headers.

use serde_json::Value;

/// For each of them in the output of `info --json`, its offset and the bytes of its largest value.
pub fn largest_counts(info: &Value) -> Vec<(u64, Vec<u8>)> {
    let is_count = |name: &str| {
        ["count", "size", "inodes", "blocks", "clusters", "degree"]
            .iter()
            .any(|word| name.contains(word))
    };
    (info["headers"].as_array().unwrap().iter())
        .flat_map(|header| header["fields"].as_array().unwrap())
        .filter(|field| field["value"].is_u64() && is_count(field["name"].as_str().unwrap()))
        .map(|field| {
            (
                field["offset"].as_u64().unwrap(),
                vec![0xff; field["length"].as_u64().unwrap() as usize],
            )
        })
        .collect()
}
