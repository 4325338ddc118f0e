//! ext2, ext3 and ext4. They are one format, whose features the superblock lists.

mod attribute_values;
mod attributes;
mod audit;
mod bad_blocks;
mod bitmaps;
mod checksum;
mod checksum_update;
mod directory;
mod encryption;
mod fields;
mod geometry;
mod groups;
mod hash;
mod index;
mod inode;
mod journal;
mod links;
mod mapping;
mod orphans;
mod pointers;
mod probe;
mod records;
mod regions;
mod reserved_inodes;
mod salvage;
#[cfg(test)]
mod tests;
mod unused_inodes;
mod volume;

use super::Format;
use crate::base::{Error, ErrorKind};

pub const FORMAT: Format = Format {
    id: "ext",
    name: "ext2, ext3 or ext4",
    layouts: &[],
    probe: probe::probe,
    make: |_, _| {
        Err(
            Error::new(ErrorKind::Unsupported, "mkfs is not available for ext")
                .advise("`mke2fs -t ext4 -d FOLDER IMAGE SIZE`, from e2fsprogs, does."),
        )
    },
};
