//! What `mkfs` does alike for both formats.

use crate::base::{Error, ErrorKind, Result, text};
use crate::model::Blueprint;

/// Refuses a number of inodes, and a cluster size that the format cannot have.
pub fn check_options(blueprint: &Blueprint, largest_cluster: u64) -> Result<()> {
    if blueprint.inodes.is_some() {
        let message = "this format has no table of inodes";
        return Err(Error::new(ErrorKind::Invalid, message).advise("Leave out --inodes."));
    }
    let is_possible = |len: u64| len.is_power_of_two() && (512..=largest_cluster).contains(&len);
    if let Some(len) = blueprint.block_size.filter(|&len| !is_possible(len)) {
        let message = format!("a cluster cannot have {len} bytes");
        let largest = text::size(largest_cluster);
        let advice = format!("Give --block-size a power of two from 512 to {largest}.");
        return Err(Error::new(ErrorKind::Invalid, message).advise(advice));
    }
    Ok(())
}

/// The volume's serial number, of 32 bits.
pub fn serial(blueprint: &Blueprint) -> u64 {
    let [first, second, third, fourth, ..] = blueprint.uuid;
    u32::from_le_bytes([first, second, third, fourth]).into()
}
