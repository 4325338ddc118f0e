//! What FAT and exFAT have in common: a heap of clusters, a table that chains them, and directories
//! made of 32-byte slots.
//!
//! Neither has inodes. A file is described by a set of slots in its directory, so its node number
//! is the place of the set's main slot: its offset in the volume, divided by 32. That is stable
//! between runs, and changes when the file is renamed or moved.
//!
//! | Module | Job |
//! |---|---|
//! | `dialect` | What the two formats must each supply: how their slots are read |
//! | `table`, `heap` | One allocation table; chains, read through every copy of it |
//! | `directory`, `cache`, `index` | One parsed directory; those read so far; all of them |
//! | `tree`, `mapping` | Directories as the nodes of a volume; a file's extents |
//! | `past_end` | Files that a stray end marker hides |
//! | `fragments` | Directory clusters that no chain leads to, found and joined by their contents |
//! | `names`, `times`, `records` | UTF-16; DOS timestamps; what is shown field by field |
//! | `lost`, `deleted`, `placement` | Orphaned directories; deleted files; where those lay |
//! | `write`, `making` | Changing files; what `mkfs` does alike |

mod cache;
mod deleted;
mod dialect;
mod directory;
mod fragments;
mod heap;
mod index;
mod lost;
pub mod making;
mod mapping;
pub mod names;
mod past_end;
mod placement;
pub mod records;
mod sectors;
mod signatures;
mod table;
pub mod times;
mod tree;
pub mod write;

pub use dialect::{Dialect, FileFields, Item, Look, RAW_LEN, SLOT_LEN, StoredFile};
pub use directory::end_marker;
pub use heap::{FIRST_CLUSTER, Heap};
pub use sectors::for_each_sector;
pub use signatures::clue_of_table;
pub use table::{ChainEnd, EntryWidth, Table};
pub use tree::{FileTree, ROOT, Root};
