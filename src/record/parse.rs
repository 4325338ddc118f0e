//! Reads a value as people type it.
