//! The fields of every on-disk structure.
//!
//! Structures and fields have the kernel's names, without their prefixes and without `_lo`: the
//! `i_size_lo` of `struct ext4_inode` is `inode::SIZE`. The comment on a field is also the help
//! that users see for it.

mod files;
mod header;
mod log;

pub use files::*;
pub use header::*;
pub use log::*;

use crate::record::Field;

/// A number whose upper part was added to the format later, in a field of its own. The
/// lower part comes first.
#[derive(Clone, Copy)]
pub struct Split(pub Field, pub Field);

impl Split {
    /// The upper part counts as 0 if `record` ends before it.
    #[inline(always)]
    pub fn get(self, record: &[u8]) -> u64 {
        let Self(low, high) = self;
        low.get(record) | (high.get(record) << (8 * low.width))
    }

    /// Stores `number`. The upper part is dropped if `record` ends before it.
    pub fn put(self, record: &mut [u8], number: u64) {
        let Self(low, high) = self;
        low.put(record, number);
        high.put(record, number >> (8 * low.width));
    }

    /// As [`Split::get`], where the upper part counts only if a feature is on.
    #[inline(always)]
    pub fn get_if(self, has_high: bool, record: &[u8]) -> u64 {
        if has_high {
            self.get(record)
        } else {
            self.0.get(record)
        }
    }
}

/// Declares a module with a constant for each bit, and `NAMES` for showing a field of them.
macro_rules! flags {
    ($(#[$meta:meta])* mod $name:ident { $($flag:ident $mask:literal $word:literal,)* }) => {
        $(#[$meta])*
        pub mod $name {
            $(pub const $flag: u64 = $mask;)*
            pub const NAMES: &[(u64, &str)] = &[$(($flag, $word)),*];
        }
    };
}
use flags;
