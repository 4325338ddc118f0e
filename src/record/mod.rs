//! Records as people see them: read from an image by their field tables, described, and parsed as
//! typed.

mod describe;
mod number;
pub mod parse;
mod time_extension;
mod value;

pub(crate) use crate::field::{Field, Kind, Null, Order, fields};
pub use describe::permission_text;
pub use number::{BlockId, Link, NodeId};
pub use time_extension::{Adds, TimeExtension};
pub use value::{Record, Value};
