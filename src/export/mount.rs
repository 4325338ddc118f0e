//! A volume as a read-only FUSE filesystem.
