//! VMware's VMDK: a text that lists extents, either in a file of its own or inside the only extent.

use super::vmdk_sparse::Sparse;
use crate::base::{Result, Span, text};
use crate::image::container::{Opening, Unwrapped};
use crate::image::joined::Joined;
use crate::image::marked::Marked;
use crate::image::{GapCause, Image};
use std::path::Path;

pub const KIND: &str = "vmdk";
pub const SECTOR: u64 = 512;
pub const LONGEST_DESCRIPTOR: u64 = 1 << 20;
const FIRST_LINE: &[u8] = b"# Disk DescriptorFile";
const MOST_EXTENTS: usize = 4096;
const CONTENT_ID: &str = "content id";

struct Descriptor(String);

struct Extent<'a> {
    len: u64,
    kind: &'a str,
    name: &'a str,
    /// Where a flat extent starts in its file.
    offset: u64,
}

impl Descriptor {
    fn new(bytes: &[u8]) -> Self {
        Self(String::from_utf8_lossy(text::until_nul(bytes)).into_owned())
    }

    fn value(&self, key: &str) -> Option<&str> {
        let mut pairs = self.0.lines().filter_map(|line| line.split_once('='));
        pairs.find(|(known, _)| known.trim() == key).map(|(_, value)| value.trim().trim_matches('"'))
    }

    /// `None` if one of them cannot be read. A line is such as `RW 4192256 FLAT "disk-f001.vmdk" 0`.
    fn extents(&self) -> Option<Vec<Extent<'_>>> {
        let is_extent = |line: &&str| matches!(line.split_whitespace().next(), Some("RW" | "RDONLY" | "NOACCESS"));
        let sectors = |word: &str| word.parse::<u64>().ok()?.checked_mul(SECTOR);
        let extents = self.0.lines().filter(is_extent).map(|line| {
            let mut parts = line.split('"');
            let [_, len, kind] = parts.next()?.split_whitespace().collect::<Vec<_>>()[..] else { return None };
            let name = parts.next().unwrap_or_default();
            let offset = parts.next().and_then(|rest| rest.split_whitespace().next()).map_or(Some(0), sectors)?;
            Some(Extent { len: sectors(len)?, kind, name, offset })
        });
        extents.collect::<Option<Vec<_>>>().filter(|extents| (1..=MOST_EXTENTS).contains(&extents.len()))
    }

    fn facts(&self) -> Vec<(&'static str, String)> {
        let keys = [("type", "createType"), (CONTENT_ID, "CID"), ("backing file", "parentFileNameHint")];
        keys.iter().filter_map(|&(name, key)| Some((name, text::escape(self.value(key)?.as_bytes()).into()))).collect()
    }

    /// What the disk inherits, if it is a snapshot of another.
    fn backing(&self, len: u64, opening: &mut Opening) -> Result<Option<Image>> {
        let Some(name) = self.value("parentFileNameHint").filter(|name| !name.is_empty()) else { return Ok(None) };
        let (image, layers) = super::backing(name.as_bytes(), false, len, opening)?;
        let id = |digits: &str| u32::from_str_radix(digits, 16).ok();
        let found = layers.iter().flat_map(|layer| &layer.facts).find(|(name, _)| *name == CONTENT_ID);
        if found.is_some_and(|(_, found)| id(found) != self.value("parentCID").and_then(id)) {
            opening.problems.push("the backing file has changed since this snapshot of it was made".into());
            return Ok(Some(Marked::doubting(&image, "the backing file has changed since the snapshot")));
        }
        Ok(Some(image))
    }
}

pub fn open(file: &Image, opening: &mut Opening) -> Result<Option<Unwrapped>> {
    if let Some(sparse) = Sparse::read(file, opening)? {
        let descriptor = Descriptor::new(&sparse.descriptor);
        if descriptor.0.trim().is_empty() {
            opening.notes.push("this is one extent of a VMDK disk; its small descriptor file opens them all".into());
        }
        let backing = descriptor.backing(sparse.len, opening)?;
        let image = sparse.into_image(backing, opening)?;
        return Ok(Some(Unwrapped { kind: KIND, image, facts: descriptor.facts() }));
    }
    if file.read(0, FIRST_LINE.len()).is_none_or(|start| !start.eq_ignore_ascii_case(FIRST_LINE)) {
        return Ok(None);
    }
    let descriptor = Descriptor::new(&file.read_or_zeros(0, file.len().min(LONGEST_DESCRIPTOR) as usize));
    let extents = descriptor.extents().ok_or_else(|| opening.damaged(KIND, "its list of extents cannot be read"))?;
    let len = super::disk_len(extents.iter().map(|extent| extent.len).fold(0, u64::saturating_add), KIND, opening)?;
    let backing = descriptor.backing(len, opening)?;
    let (mut joined, mut start, mut used) = (Joined::default(), 0, std::collections::HashSet::new());
    for extent in &extents {
        if extent.kind != "ZERO" && !used.insert((extent.name, extent.offset)) {
            return Err(opening.damaged(KIND, "it lists an extent twice"));
        }
        let inherited = backing.as_ref().map(|backing| backing.slice(Span::between(start, len)));
        add_extent(&mut joined, extent, inherited, opening)?;
        start += extent.len;
    }
    let facts = descriptor.facts().into_iter().chain([("extents", extents.len().to_string())]).collect();
    Ok(Some(Unwrapped { kind: KIND, image: Image::new(joined), facts }))
}

/// Whether a file is plainly a part of this disk: a `.vmdk` in the same folder, and no link to somewhere else.
fn is_own_extent(name: &str, path: &Path) -> bool {
    !name.contains(['/', '\\', ':']) && name.to_ascii_lowercase().ends_with(".vmdk") && !path.is_symlink()
}

fn add_extent(joined: &mut Joined, extent: &Extent, inherited: Option<Image>, opening: &mut Opening) -> Result<()> {
    let path = super::named_path(extent.name.as_bytes(), opening);
    let shown = text::escape_path(&path);
    match extent.kind {
        "ZERO" => joined.push_zeros(extent.len),
        "FLAT" | "VMFS" | "SPARSE" if !opening.options.allow_backing && !is_own_extent(extent.name, &path) => {
            opening.problems.push(format!("the disk has an extent in {shown}; --allow-backing opens it"));
            joined.push_missing(extent.len, GapCause::InBackingFile);
        }
        "FLAT" | "VMFS" | "SPARSE" if !path.exists() => {
            opening.problems.push(format!("the extent {shown} is missing"));
            joined.push_missing(extent.len, GapCause::MissingSegment);
        }
        "FLAT" | "VMFS" | "SPARSE" => {
            let mut image = opening.open_file(&path)?.slice(Span::between(extent.offset, u64::MAX));
            if extent.kind == "SPARSE" {
                let unreadable = || opening.damaged(KIND, &format!("{shown} is no sparse extent"));
                image = Sparse::read(&image, opening)?.ok_or_else(unreadable)?.into_image(inherited, opening)?;
            }
            if image.len() < extent.len {
                opening.problems.push(format!("the extent {shown} is cut short"));
            }
            joined.push(&image, extent.len);
        }
        kind => {
            let what = format!("a VMDK disk with {} extents", text::escape(kind.as_bytes()));
            return Err(opening.needs_converting(&what));
        }
    }
    Ok(())
}
