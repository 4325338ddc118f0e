//! Small types that every layer uses. Nothing here knows what a filesystem is.

mod error;
mod progress;
mod runs;
mod span;
mod taken;
pub mod temporary;
pub mod text;
mod time;

pub use error::{Error, ErrorKind, Result};
pub use progress::Progress;
pub use runs::Runs;
pub use span::Span;
pub use taken::Taken;
pub use time::Time;
