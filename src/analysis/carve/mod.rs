//! Finds files in blocks that nothing owns.
