//! Changes to an image: staging, committing and undoing them.

pub mod commit;
pub mod field;
pub mod preview;
