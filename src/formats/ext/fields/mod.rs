//! Every on-disk record. Names are the kernel's, without their prefixes and without `_lo`.

mod files;
mod header;
mod log;

pub use files::*;
pub use header::*;
pub use log::*;

use crate::record::Field;

/// A number whose upper part was added to the format later, in a field of its own.
#[derive(Clone, Copy)]
pub struct Split(pub Field, pub Field);

impl Split {
    /// The upper part counts as 0 if `record` ends before it.
    #[inline]
    pub fn get(self, record: &[u8]) -> u64 {
        self.0.get(record) | self.1.get(record) << (8 * self.0.width)
    }

    /// For an upper part that means something only if `is_wide`.
    #[inline]
    pub fn get_if(self, is_wide: bool, record: &[u8]) -> u64 {
        if is_wide {
            self.get(record)
        } else {
            self.0.get(record)
        }
    }
}

/// Declares a module with a constant for each bit, and `NAMES` for [`crate::record::Kind::Flags`].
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
