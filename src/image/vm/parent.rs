//! Finds and opens the parent of a differencing VHD, VHDX or VDI disk.
//!
//! The paths in such a disk are those of the machine that wrote it, which mostly ran Windows. The
//! disk also states an id that its parent must have, so a wrong or a changed file shows.

use crate::base::{Result, text};
use crate::image::Image;
use crate::image::opening::Opening;
use std::path::{Path, PathBuf};
use uuid::Uuid;

/// The name of the fact that tells a disk from all others.
pub const ID: &str = "id";
/// The name of the fact that changes whenever a disk does.
pub const REVISION: &str = "revision";

/// The paths by which a disk knows its parent.
#[derive(Default)]
pub struct Locator {
    /// From the disk's own folder.
    pub relative: Option<String>,
    /// Of these only the file name is of use on another machine.
    pub others: Vec<String>,
}

/// UTF-16 up to the first zero.
pub fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> String {
    let units = bytes.as_chunks().0.iter().map(|&pair| unit(pair));
    let units: Vec<_> = units.take_while(|&unit| unit != 0).collect();
    String::from_utf16_lossy(&units)
}

impl Locator {
    /// What a disk of `len` bytes inherits. See [`open`].
    pub fn open(
        &self,
        kind: &str,
        expected: (&str, &[Uuid]),
        len: u64,
        opening: &mut Opening,
    ) -> Result<Image> {
        match self.path(opening) {
            Some(path) => open(&path, kind, expected, len, opening),
            None => {
                opening.problem("the disk builds on a backing file, and its name is lost");
                Ok(super::unknown_backing(len))
            }
        }
    }

    /// The relative path, or else a file of the right name beside the disk, in any letter case.
    /// If there is none, or the host may not be looked at, it is the likeliest of those.
    fn path(&self, opening: &Opening) -> Option<PathBuf> {
        let relative = self.relative.iter().map(|path| path.replace('\\', "/"));
        let relative = relative.map(|path| path.trim_start_matches("./").to_owned());
        let all = self.relative.iter().chain(&self.others);
        let names = all.filter_map(|path| path.rsplit(['\\', '/']).next().map(str::to_owned));
        let candidates: Vec<_> = relative
            .chain(names)
            .filter(|name| !name.is_empty())
            .map(|name| opening.path.with_file_name(name))
            .filter(|path| *path != opening.path)
            .collect();
        if !opening.options.allow_backing {
            return candidates.into_iter().next();
        }
        let exact = candidates.iter().find(|path| opening.exists(path)).cloned();
        let in_other_case = || {
            let fits = |file: &PathBuf| {
                let mut paths = candidates.iter().map(|path| path.as_os_str());
                *file != opening.path && paths.any(|path| path.eq_ignore_ascii_case(file))
            };
            opening.neighbours().ok()?.into_iter().filter(fits).min()
        };
        exact
            .or_else(in_other_case)
            .or_else(|| candidates.first().cloned())
    }
}

/// What a disk of `len` bytes inherits from the file at `path`.
///
/// `expected` names a fact of the parent, and lists the values that it may have. An empty list
/// allows any.
pub fn open(
    path: &Path,
    kind: &str,
    (fact, values): (&str, &[Uuid]),
    len: u64,
    opening: &mut Opening,
) -> Result<Image> {
    let (image, layer) = super::backing(path, Some(kind.as_bytes()), len, opening)?;
    let Some(layer) = layer.filter(|_| !values.is_empty()) else {
        return Ok(image);
    };
    let mut facts = layer.facts.iter().filter(|(name, _)| *name == fact);
    if facts.any(|(_, found)| values.iter().any(|value| value.to_string() == *found)) {
        return Ok(image);
    }
    let shown = text::escape_path(path);
    let problem = format!("the backing file {shown} has changed, or is another disk's");
    Ok(opening.distrust(
        &image,
        problem,
        "the backing file is not as the snapshot left it",
    ))
}
