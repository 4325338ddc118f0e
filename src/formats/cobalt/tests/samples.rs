//! The sound images that most tests start from.

use super::build::{Design, TestImage};

/// Text that differs with `seed` in every cluster.
pub fn text(seed: usize, len: usize) -> Vec<u8> {
    (0..)
        .flat_map(|line| format!("file {seed}, line {line}\n").into_bytes())
        .take(len)
        .collect()
}

/// Finishes an image with a directory too long for its record, a file of `long_clusters` clusters,
/// the longest name, and some plain files.
pub fn filled(mut built: TestImage, long_clusters: usize) -> TestImage {
    let size = built.design.cluster_size();
    let docs = built.add(0, "docs", None);
    let many = built.add(0, "many", None);
    built.add(docs, "long", Some(text(1, long_clusters * size - 5)));
    built.add(docs, &"n".repeat(255), Some(text(2, 40)));
    built.add(docs, "empty", Some(Vec::new()));
    let inner = built.add(docs, "inner", None);
    built.add(inner, "exactly twenty-eight letters", Some(text(3, size)));
    for number in 0..20 {
        let data = text(10 + number, 30 + number);
        built.add(many, &format!("job-{number}"), Some(data));
    }
    built.finish()
}

/// A small volume with a B-tree of three levels. It has 3 blocks of 64 clusters of 1 KiB.
pub fn sample() -> TestImage {
    filled(TestImage::start(Design::new(512, 2, 6, 255, 3)), 80)
}

/// A volume that declares node extensions of 4, 9 and 2 bytes, and has an unknown descriptor.
pub fn with_extensions(flags: u8, data: &[u8]) -> TestImage {
    let design = Design {
        descriptors: vec![
            b"NDXTperm\x00\x04".to_vec(),
            b"ZZZZ\x07".to_vec(),
            b"NDXTacls\x01\x09".to_vec(),
            b"NDXTtags\x02\x02".to_vec(),
        ],
        extension_flags: flags,
        extension_data: data.to_vec(),
        ..Design::new(512, 2, 6, 255, 4)
    };
    filled(TestImage::start(design), 20)
}
