//! Everything that is worked out over the model, once for all formats.
//!
//! | Folder | Its job |
//! |---|---|
//! | `tree` | Presents the files: lists and walks them, and says what a byte belongs to |
//! | `survey` | Reads every inode once, to find orphans, the owners of blocks, and damage |
//! | `status` | Decides how whole a file is |
//! | `recovery` | Finds deleted files by the metadata that they left behind |
//! | `carve` | Finds files in blocks that no metadata describes |
//! | `content_type` | Tells what a file is by its bytes |
//! | `filter`, `order` | Choose files, and sort them |
//! | `search` | Finds a pattern anywhere in a volume |
//! | `timeline` | Puts the times of all files in order |
//! | `diff` | Compares two states of a volume |
//!
//! Start with [`Tree`]. It wraps a volume, and holds the results of the survey and of recovery. The
//! jobs from `carve` on take a tree as their input.

pub mod carve;
mod content_type;
pub mod diff;
mod filter;
mod order;
mod recovery;
pub mod search;
mod status;
mod survey;
pub mod timeline;
mod tree;

pub use content_type::{ContentKind, ContentType};
pub use filter::{Filter, Period, TimeKind};
pub use order::{SortKey, SortOrder};
pub use recovery::{Deleted, Origin, Recoverable, Reuse};
pub use status::{Integrity, Status};
pub use survey::{
    Claim, Edge, Facts, LOST_AND_FOUND, LOST_AND_FOUND_NAME, Reachability, Survey, SurveyDepth,
    is_valid_name, numbered_name,
};
pub use tree::{
    EntryState, Handle, Holder, Locator, Place, Resolver, Step, Tree, TreeEntry, depth_advice,
    is_too_deep, push_name,
};
