//! The on-disk records of SimpleFS, all observed. See docs/formats/simplefs.md.
//!
//! A line of `fields!` is `NAME: offset, width, kind`. It declares a [`Field`] that reads, writes
//! and shows those bytes, and its comment is the help that users see. Numbers are little-endian,
//! unless the table is declared as `mod name(Big)`.

use crate::base::Span;
use crate::record::{Field, Kind, Null, fields};

/// The part of block 0 that is in use.
pub const HEADER: Span = Span::new(0, superblock::LABEL.end() as u64);
pub const MAGIC: &[u8] = b"\x1bSFS";
/// The one bit of the header's flags.
pub const MOUNTED: u64 = 1;

/// The last bytes of a data block. The geometry shifts it there, once the block size is known.
pub const NEXT_BLOCK: Field = Field::new("NEXT", 0, 3, Kind::Block(Null::Zero))
    .about("The next block of the chain. 0 ends it");

fields! {
    /// The header, at byte 0.
    pub mod superblock {
        /// 1B and "SFS"
        MAGIC: 0, 4, Text;
        /// Set while it is mounted
        FLAGS: 4, 1, Flags(&[(MOUNTED, "mounted")]);
        /// 0 for both sizes of entry
        REVISION: 5, 1, Uint;
        /// How many blocks hold entries, 8 in each
        ENTRY_BLOCKS: 6, 2, Uint;
        /// Bytes in a block
        BLOCK_SIZE: 8, 2, Size;
        /// How many blocks there are, this one included
        BLOCKS: 10, 3, Uint;
        /// One less than the bits set in the bitmap
        USED: 13, 3, Uint;
        /// The label
        LABEL: 16, 19, Text;
    }
}

fields! {
    /// A file or directory. In the 64-byte layout the name is shorter, and the rest is the same.
    pub mod entry {
        /// Type and permissions. 0 once deleted
        MODE: 0, 2, Mode;
        /// A file's first block, or a directory's first child
        DATABLOCK: 2, 2, Block(Null::Zero);
        /// The next entry in its directory
        NEXT: 4, 2, Node(Null::Zero);
        /// The entry before it in its directory
        PREVIOUS: 6, 2, Node(Null::Zero);
        /// Its directory
        PARENT: 8, 2, Node(Null::Never);
        /// Length in bytes
        SIZE: 10, 4, Size;
        /// Created, in milliseconds of game time
        CREATED: 14, 8, Time(Clock::UnixMillis);
        /// Last written, in milliseconds of game time
        MODIFIED: 22, 8, Time(Clock::UnixMillis);
        /// Owner
        UID: 30, 2, Uint;
        /// Group
        GID: 32, 2, Uint;
        /// The name, to the end of the entry
        NAME: 34, 94, Text;
    }
}
