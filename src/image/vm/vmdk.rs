//! VMware's VMDK: a text descriptor, and the extents that it lists, which hold the disk end to end.
//!
//! A flat extent is raw bytes, and a sparse one has tables. The descriptor is either a file of its
//! own, or lies inside the only extent. See VMware's technical note "Virtual Disk Format 5.0".

use super::vmdk_descriptor::{Descriptor, ExtentLine};
use super::vmdk_sparse::SparseExtent;
use crate::base::{Result, Span, text};
use crate::image::joined::Joined;
use crate::image::opening::{Opening, Unwrapped};
use crate::image::{GapCause, Image};
use std::collections::HashSet;
use std::path::Path;

pub const KIND: &str = "vmdk";
pub const SECTOR: u64 = 512;
pub const LONGEST_DESCRIPTOR: u64 = 1 << 20;
/// The name of the fact that shows `CID`, which changes whenever the disk is written. A snapshot
/// records that of its backing file.
const CONTENT_ID: &str = "content id";
/// The `parentCID` of a disk that is no snapshot.
const NO_PARENT: u32 = u32::MAX;

fn facts(descriptor: &Descriptor) -> Vec<(&'static str, String)> {
    let keys = [
        ("type", "createType"),
        (CONTENT_ID, "CID"),
        ("backing file", "parentFileNameHint"),
    ];
    let mut facts = Vec::new();
    for (name, key) in keys {
        if let Some(value) = descriptor.value(key)
            && let Some(likeliest) = descriptor.spellings(value).first()
        {
            facts.push((name, text::escape(likeliest).into()));
        }
    }
    facts
}

fn content_id(digits: &[u8]) -> Option<u32> {
    u32::from_str_radix(str::from_utf8(digits).ok()?, 16).ok()
}

/// What the disk inherits, if it is a snapshot of another.
fn backing(descriptor: &Descriptor, len: u64, opening: &mut Opening) -> Result<Option<Image>> {
    let parent_id = descriptor.value("parentCID").and_then(content_id);
    let name = descriptor.value("parentFileNameHint").unwrap_or_default();
    if name.is_empty() {
        if parent_id.is_none_or(|id| id == NO_PARENT || id == 0) {
            return Ok(None);
        }
        opening.problem("the vmdk file is a snapshot, and does not name its backing file");
        return Ok(Some(super::unknown_backing(len)));
    }
    let path = descriptor.locate(name, opening);
    let (image, layer) = super::backing(&path, Some(KIND.as_bytes()), len, opening)?;
    let found = layer
        .iter()
        .flat_map(|layer| &layer.facts)
        .find(|(name, _)| *name == CONTENT_ID);
    if found.is_some_and(|(_, found)| content_id(found.as_bytes()) != parent_id) {
        let problem = "the backing file has changed since this snapshot of it was made";
        let doubt = "the backing file has changed since the snapshot";
        return Ok(Some(opening.distrust(&image, problem, doubt)));
    }
    Ok(Some(image))
}

/// Whether a file is a descriptor and nothing else.
pub fn is_descriptor(file: &Image) -> bool {
    let read = |len: u64| Descriptor::new(&file.read_or_zeros(0, file.len().min(len) as usize));
    let start = read(SECTOR);
    if start.has_opening_comment() {
        return true;
    }
    !start.is_blank()
        && file.len() <= LONGEST_DESCRIPTOR
        && read(LONGEST_DESCRIPTOR).describes_a_disk()
}

/// The disk that `file` describes, if it is a descriptor or a sparse extent.
pub fn open(file: &Image, opening: &mut Opening) -> Result<Option<Unwrapped>> {
    if let Some(sparse) = SparseExtent::read(file, opening)? {
        return open_sparse(sparse, opening).map(Some);
    }
    if !is_descriptor(file) {
        return Ok(None);
    }
    let saved = file.read(0, file.len().min(LONGEST_DESCRIPTOR) as usize);
    let saved = saved.ok_or_else(|| opening.damaged(KIND, "a part of its descriptor is lost"))?;
    let descriptor = Descriptor::new(&saved);
    let extents = descriptor
        .extents()
        .map_err(|why| opening.damaged(KIND, &why))?;
    let lens = extents.iter().map(|extent| extent.len);
    let len = super::disk_len(lens.fold(0, u64::saturating_add), KIND, opening)?;
    let backing = backing(&descriptor, len, opening)?;
    let mut joined = Joined::default();
    let mut used = HashSet::new();
    let mut start = 0;
    for extent in &extents {
        if extent.kind == "ZERO" {
            joined.push_zeros(extent.len);
        } else {
            let path = descriptor.locate(extent.name, opening);
            if !used.insert((path.clone(), extent.offset)) {
                return Err(opening.damaged(KIND, "it lists an extent twice"));
            }
            let inherited = backing
                .as_ref()
                .map(|backing| backing.slice(Span::between(start, len)));
            add_extent(&mut joined, extent, &path, inherited, opening)?;
        }
        start += extent.len;
    }
    let mut facts = facts(&descriptor);
    facts.push(("extents", extents.len().to_string()));
    Ok(Some(Unwrapped::new(KIND, Image::new(joined), facts)))
}

/// A sparse extent that was named itself, and may hold its own descriptor.
fn open_sparse(sparse: SparseExtent, opening: &mut Opening) -> Result<Unwrapped> {
    let descriptor = Descriptor::new(sparse.descriptor.as_deref().unwrap_or_default());
    let backing = if sparse.descriptor.is_some() {
        if descriptor.is_blank() {
            opening.notes.push(
                "this is one extent of a VMDK disk; its small descriptor file opens them all"
                    .into(),
            );
        }
        backing(&descriptor, sparse.len, opening)?
    } else {
        opening.problem(
            "the vmdk file's descriptor is lost, and with it the name of any backing file",
        );
        Some(super::unknown_backing(sparse.len))
    };
    let image = sparse.into_image(backing, opening)?;
    Ok(Unwrapped::new(KIND, image, facts(&descriptor)))
}

/// Whether a file is plainly a part of this disk: a `.vmdk` in the same folder, and no link to
/// somewhere else.
fn is_own_extent(path: &Path, opening: &Opening) -> bool {
    let is_vmdk = path
        .extension()
        .is_some_and(|ending| ending.eq_ignore_ascii_case(KIND));
    let is_link = opening.is_file && path.is_symlink();
    is_vmdk && path.parent() == opening.path.parent() && !is_link
}

/// Adds the extent in the file at `path`, or a gap if that is missing or may not be opened.
/// `inherited` is the backing file from where the extent starts.
fn add_extent(
    joined: &mut Joined,
    extent: &ExtentLine,
    path: &Path,
    inherited: Option<Image>,
    opening: &mut Opening,
) -> Result<()> {
    let shown = text::escape_path(path);
    if !matches!(extent.kind.as_str(), "FLAT" | "VMFS" | "SPARSE") {
        return Err(opening.needs_converting(&format!("a VMDK disk with {} extents", extent.kind)));
    }
    if !opening.options.allow_backing && !is_own_extent(path, opening) {
        opening.problem(format!(
            "the disk has an extent in {shown}; --allow-backing opens it"
        ));
        joined.push_missing(extent.len, GapCause::InBackingFile);
        return Ok(());
    }
    if !opening.exists(path) {
        opening.problem(format!("the extent {shown} is missing"));
        joined.push_missing(extent.len, GapCause::MissingSegment);
        return Ok(());
    }
    let mut image = opening
        .open_file(path)?
        .slice(Span::between(extent.offset, u64::MAX));
    if extent.kind == "SPARSE" {
        let Some(sparse) = SparseExtent::read(&image, opening)? else {
            return Err(opening.damaged(KIND, &format!("{shown} is no sparse extent")));
        };
        image = sparse.into_image(inherited, opening)?;
    }
    if image.len() < extent.len {
        opening.problem(format!("the extent {shown} is cut short"));
    }
    joined.push(&image, extent.len);
    Ok(())
}
