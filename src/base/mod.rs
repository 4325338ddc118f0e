//! Small types that every layer uses. Nothing here knows what a filesystem is.

mod error;
mod hashes;
pub mod lines;
mod progress;
mod run_tree;
mod runs;
mod span;
pub mod temporary;
pub mod text;
mod time;
mod zone;

pub use error::{Error, ErrorKind, Result};
pub use hashes::{Algorithm, Hasher, Hashes};
pub use progress::Progress;
pub use run_tree::RunTree;
pub use runs::Runs;
pub use span::Span;
pub use time::Time;
pub use zone::Zone;
