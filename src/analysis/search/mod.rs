//! Finds bytes in files, slack and free space.
