//! Everything that is worked out over the model, once for all formats.

pub mod carve;
mod deleted;
pub mod diff;
mod explaining;
mod listing;
mod locate;
mod recoverable;
mod region_map;
mod repeats;
pub mod search;
mod status;
mod survey;
pub mod timeline;
mod tree;
mod walk;

pub use deleted::Deleted;
pub use listing::TreeEntry;
pub use locate::{Holder, Locator, Place};
pub use recoverable::{Origin, Recoverable, Reuse};
pub use status::{Integrity, Status};
pub use survey::{
    Claim, Edge, EntryState, LOST_AND_FOUND, LOST_AND_FOUND_NAME, Reachability, Survey,
    SurveyDepth, is_valid_name, numbered_name,
};
pub use tree::{Handle, Tree, push_name};
pub use walk::{Step, depth_advice, is_too_deep};
