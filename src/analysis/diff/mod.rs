//! What differs between two states of one volume.

mod changes;
mod findings;
mod scanner;
mod values;

pub use changes::{Change, ChangeKind, Changes};
pub use findings::{FindingChanges, FindingRow};
pub use scanner::Scanner;
