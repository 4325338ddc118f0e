//! The on-disk structures as records for people: each field with its meaning, and pointers that
//! can be followed. `stat`, `hex`, `set` and the browser show these.

mod attributes;
mod blocks;
mod directory;
mod inode;
mod regions;

pub use blocks::in_block;
pub use inode::of_inode;
pub use regions::{in_region, superblock};

use super::fields::Split;
use crate::model::{BlockId, Link};
use crate::record::{Field, Record};

/// Adds the fields of a structure that starts `offset` bytes into the record.
fn push_table(record: &mut Record, table: &[Field], offset: usize) {
    for field in table {
        record.push(field.shifted(offset));
    }
}

/// As [`push_table`], with `prefix` before each field's name.
fn push_table_as(record: &mut Record, prefix: &str, table: &[Field], offset: usize) {
    for field in table {
        record.push_as(prefix, field.shifted(offset));
    }
}

/// Adds `field` as an array that fills the first `len` bytes of the record.
fn push_array(record: &mut Record, field: Field, len: usize) {
    record.push(field.times(len / field.width));
}

/// Makes the lower part of a split pointer lead to the block that both parts name. The structure
/// with the pointer starts `offset` bytes into the record.
fn link_split_pointer(record: &mut Record, pointer: Split, offset: usize) {
    let structure = record.bytes().get(offset..).unwrap_or_default();
    let block = pointer.get(structure);
    let link = (block != 0).then_some(Link::Block(BlockId(block)));
    record.point(pointer.0.shifted(offset), link);
}
