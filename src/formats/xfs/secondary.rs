//! Finds a secondary superblock, when the first one is damaged or gone.
//!
//! Every group starts with a copy, but only a superblock says how large a group is. So these are
//! tried in turn, each at a bounded cost:
//!
//! 1. The sizes that are left in the first superblock, the AGF and the AGI.
//! 2. The sizes that mkfs would choose for an image of this length.
//! 3. If the start of the image has any trace of XFS: the neighbourhood of the likeliest of those
//!    sizes, and then every sector of the first few GiB.

use super::directory;
use super::disk::Disk;
use super::fields::{BASIC_BLOCK, agf, superblock};
use super::geometry::{GROUP_SIZES, HeaderSector, XfsGeometry};
use super::groups::Header;
use super::{inode, mapping};
use crate::base::Span;
use crate::image::Image;
use crate::model::{Content, EntryRole, NodeId, Report};

/// How many copies are looked for with each size that is guessed.
const GROUPS_TRIED: u64 = 4;
const MOST_GROUPS_GUESSED: u64 = 64;
/// What mkfs takes for one disk, for a stripe set, and for a small stripe set.
const USUAL_GROUP_COUNTS: [u64; 4] = [4, 16, 32, 8];
/// How far rounding to a stripe, or a partition's unused end, may move a copy.
const NEIGHBOURHOOD: u64 = 4 << 20;
const TRACES_SEARCHED: usize = 256 << 10;
/// This reaches the second group of a volume that has grown from an image of up to 16 GiB.
const BYTES_SEARCHED: u64 = 4 << 30;
const BYTES_AT_ONCE: u64 = 1 << 20;
/// The root is the first inode of the first chunk, which mkfs puts among the first blocks.
const ROOTS_TRIED: u64 = 1 << 16;
const TRACES: [&[u8]; 8] = [
    b"XFSB", b"XAGF", b"XAGI", b"XAFL", b"AB3B", b"ABTB", b"IAB3", b"IABT",
];

pub fn find(image: &Image) -> Option<XfsGeometry> {
    if image.len() <= *GROUP_SIZES.start() {
        return None;
    }
    let start = image.read_or_zeros(0, TRACES_SEARCHED);
    let sizes = stated_sizes(&start)
        .into_iter()
        .chain(usual_sizes(image.len()));
    let mut guesses = sizes
        .filter(|size| GROUP_SIZES.contains(size))
        .flat_map(|size| (1..=GROUPS_TRIED).map(move |group| group * size));
    let mut copy = guesses.find_map(|offset| copy_at(image, offset));
    if copy.is_none() && start.chunks(BASIC_BLOCK as usize).any(is_trace) {
        let near = |count: u64| {
            let guess = image.len() / count;
            Span::new(guess.saturating_sub(NEIGHBOURHOOD), 2 * NEIGHBOURHOOD)
        };
        let everywhere = Span::new(*GROUP_SIZES.start(), BYTES_SEARCHED);
        let mut spans = USUAL_GROUP_COUNTS.into_iter().map(near).chain([everywhere]);
        copy = spans.find_map(|span| search(image, span));
    }
    Some(with_root(image, copy?))
}

fn is_trace(sector: &[u8]) -> bool {
    TRACES.iter().any(|magic| sector.starts_with(magic)) || inode::looks_like_one(sector)
}

/// The sizes of a group that the counts of blocks in the first headers could mean.
fn stated_sizes(start: &[u8]) -> Vec<u64> {
    let headers = (start.chunks(BASIC_BLOCK as usize))
        .filter(|sector| sector.starts_with(b"XAGF") || sector.starts_with(b"XAGI"));
    let counts = headers.take(2).map(|header| agf::LENGTH.get(header));
    let counts = counts.chain([superblock::AGBLOCKS.get(start)]);
    (counts.flat_map(|count| (9..=16).map(move |log| count << log))).collect()
}

/// mkfs divides the blocks evenly, up to the largest size of a group.
fn usual_sizes(len: u64) -> impl Iterator<Item = u64> {
    [4096, 1024, 2048, 512, 8192, 16384, 32768, 65536]
        .into_iter()
        .flat_map(move |block: u64| {
            let most = if block == 4096 {
                MOST_GROUPS_GUESSED
            } else {
                4
            };
            let even = (2..=most).map(move |count| (len / block).div_ceil(count) * block);
            even.chain([GROUP_SIZES.end() - block])
        })
}

fn search(image: &Image, span: Span) -> Option<XfsGeometry> {
    let mut start = span.start;
    while start < span.end().min(image.len()) {
        start = image.next_data(start) / BASIC_BLOCK * BASIC_BLOCK;
        let bytes = image.read_or_zeros(start, BYTES_AT_ONCE as usize);
        let sectors = bytes.chunks(BASIC_BLOCK as usize).zip(0..);
        let mut signed = sectors.filter(|(sector, _)| sector.starts_with(b"XFSB"));
        if let Some(copy) = signed.find_map(|(_, at)| copy_at(image, start + at * BASIC_BLOCK)) {
            return Some(copy);
        }
        start += BYTES_AT_ONCE;
    }
    None
}

/// The superblock at `offset`, if it is sound and its group says that it belongs there. One inside
/// a file or another partition does not.
fn copy_at(image: &Image, offset: u64) -> Option<XfsGeometry> {
    let geometry = XfsGeometry::read(image, offset).ok()?;
    let group = offset / geometry.group_size();
    if !offset.is_multiple_of(geometry.group_size())
        || !(1..geometry.groups).contains(&group)
        || !geometry.checksum_holds()
    {
        return None;
    }
    let disk = Disk {
        image: image.clone(),
        geometry,
    };
    let is_sound = |sector| Header::read(&disk, group, sector, &mut Report::muted()).is_some();
    (is_sound(HeaderSector::FreeSpace) || is_sound(HeaderSector::Inodes)).then_some(disk.geometry)
}

/// mkfs writes the root's number only into the middle copy and the last one.
fn with_root(image: &Image, geometry: XfsGeometry) -> XfsGeometry {
    let has_root = |copy: &XfsGeometry| superblock::ROOTINO.pointer(&copy.raw).is_some();
    if has_root(&geometry) {
        return geometry;
    }
    let others = [geometry.groups - 1, (geometry.groups - 1) / 2];
    let mut copies = (others.iter()).filter_map(|it| copy_at(image, it * geometry.group_size()));
    if let Some(copy) = copies.find(|it| has_root(it) && it.first_difference(&geometry).is_none()) {
        return copy;
    }
    let mut disk = Disk {
        image: image.clone(),
        geometry,
    };
    if let Some(root) = (0..ROOTS_TRIED)
        .map(NodeId)
        .find(|&id| is_own_parent(&disk, id))
    {
        disk.geometry.root = root;
    }
    disk.geometry
}

/// Whether an inode is a directory whose `..` names itself, as only the root's does.
pub fn is_own_parent(disk: &Disk, id: NodeId) -> bool {
    let Some(node) = inode::read(disk, id).filter(|node| node.is_directory()) else {
        return false;
    };
    let mut content = Content::default();
    mapping::map(disk, &node, &mut content, &mut Report::muted());
    // The first block has `..`.
    let first_block = Span::new(0, disk.geometry.directory_block_size);
    content.extents = content.extents_in(first_block).collect();
    let mut is_root = false;
    directory::entries(disk, &node, &content, &mut Report::muted(), &mut |entry| {
        is_root |= entry.role == EntryRole::Parent && entry.node == id;
    });
    is_root
}
