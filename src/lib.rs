//! Inspect disk images, and get files out of damaged ones.

mod analysis;
mod base;
mod cli;
mod edit;
mod export;
mod formats;
#[cfg(any(test, fuzzing))]
#[doc(hidden)]
pub mod fuzzing;
mod image;
mod model;
mod open;
mod partition;
mod record;
#[cfg(test)]
mod testing;
mod tui;

/// The `inodium` program. It is here for the binary alone, and is no part of the library's interface.
#[doc(hidden)]
pub use cli::main as run_program;
