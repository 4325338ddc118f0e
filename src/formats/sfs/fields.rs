//! The on-disk records of sfs. See docs/formats/sfs.md.
//!
//! The section names are those under the author's "Design of the filesystem". Where that and the
//! tools differ, the tables follow the tools.

use crate::base::Span;
use crate::record::{Field, Kind, Null, Order, fields};

pub const HEADER: Span = Span::new(0, 256);
pub const MAGIC: u64 = 0x00c0_ffee;
pub const PAGE_SIZE: u64 = 1024;
/// The first byte of a free page.
pub const FREE_PAGE: u64 = 1;
// The types of inode in the early layout.
pub const EARLY_DIRECTORY: u64 = 0;
pub const EARLY_FILE: u64 = 1;

/// An inode page ends in an array of these.
pub const POINTER: Field = Field::new("POINTER", 0, 8, Kind::Block(Null::Zero))
    .ordered(Order::Big)
    .about(
        "A data page of a file, or a child of a directory. \
         Only the first pointer_count are current",
    );

fields! {
    /// The header ("Superblock"). The generation was added later, and is observed.
    pub mod superblock(Big) {
        /// 00 C0 FF EE
        MAGIC: 0, 4, Hex;
        /// How many pages there are
        PAGE_COUNT: 4, 8, Uint;
        /// The head of the free list
        FIRST_FREE_PAGE: 12, 8, Block(Null::AllOnes);
        /// The next inode's generation. 0 in the early layout
        NEXT_GENERATION: 20, 8, Uint;
        /// Zeros
        PADDING: 28, 228, Bytes;
    }
}

fields! {
    /// The start of every inode page, continuations included ("Inode page").
    pub mod head(Big) {
        /// The inode's first page
        PAGE: 0, 8, Node(Null::Never);
        /// Its directory. The root is its own
        PARENT: 8, 8, Node(Null::Never);
        /// How many pointers it has in all. Current in the first page only
        POINTER_COUNT: 16, 8, Uint;
        /// The page that continues the pointers
        NEXT_PAGE: 24, 8, Block(Null::AllOnes);
        /// The page that this one continues
        PREVIOUS_PAGE: 32, 8, Block(Null::AllOnes);
    }
}

fields! {
    /// The rest of an inode in the early layout ("Inode page").
    pub mod early(Big) {
        /// Directory or file
        TYPE: 40, 1, Enum(&[(EARLY_DIRECTORY, "directory"), (EARLY_FILE, "file")]);
        /// The name. What follows its zero is garbage
        NAME: 41, 256, Text;
    }
}

fields! {
    /// The rest of an inode in today's layout, as observed.
    pub mod posix(Big) {
        /// Tells apart the inodes that have had this page
        GENERATION: 40, 8, Uint;
        /// Length in bytes
        SIZE: 48, 8, Size;
        /// Type and permissions
        MODE: 56, 4, Mode;
        /// Owner
        UID: 60, 4, Uint;
        /// Group
        GID: 64, 4, Uint;
        /// The name. What follows its zero is garbage
        NAME: 68, 256, Text;
    }
}

fields! {
    /// What freeing writes over the start of a page ("Free page").
    pub mod free(Big) {
        /// 1 for a free page
        PAGE_TYPE: 0, 1, Enum(&[(FREE_PAGE, "free")]);
        /// The next page of the free list
        NEXT_FREE_PAGE: 1, 8, Block(Null::AllOnes);
    }
}
