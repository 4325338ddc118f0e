use super::{Disk, Opened};
use crate::base::{Progress, Result};
use std::path::Path;

impl Opened {
    /// The same partition of another file, or of the same one after a save, opened with the same options.
    pub fn same_place_in(&self, path: &Path, progress: &Progress) -> Result<Opened> {
        let disk = Disk::open(path, &self.disk.options, progress)?;
        disk.volume(self.partition.filter(|_| disk.scheme.is_some()))
    }
}
