//! Finds the structure that holds a byte: all of its bytes, and its kind.

use crate::base::Span;
use crate::formats::xfs::disk::Disk;
use crate::formats::xfs::extents::Extents;
use crate::formats::xfs::fields::{QUOTA_LEN, hashed_block};
use crate::formats::xfs::inode::Fork;
use crate::formats::xfs::structure::Structure;
use crate::formats::xfs::volume::Xfs;
use crate::model::{Node, NodeKind, Role};

const HEADER_SECTORS: [Structure; 4] = [
    Structure::Superblock,
    Structure::FreeSpaceHeader,
    Structure::InodeHeader,
    Structure::FreeList,
];

/// The bytes that one checksum covers.
pub struct Located {
    /// There is at least one.
    pub pieces: Vec<Span>,
    /// `None` if neither its place nor a magic number tells.
    pub kind: Option<Structure>,
}

impl Located {
    fn at(span: Span, kind: Structure) -> Self {
        Self {
            pieces: vec![span],
            kind: Some(kind),
        }
    }

    fn by_magic(disk: &Disk, pieces: Vec<Span>) -> Option<Self> {
        let start = disk
            .image
            .read(pieces.first()?.start, hashed_block::MAGIC.end())?;
        let kind = Structure::of(&disk.geometry, &start);
        Some(Self { pieces, kind })
    }
}

/// The header sector, the inode or the block of a group's tree at `offset`.
pub fn in_volume(xfs: &Xfs, offset: u64) -> Option<Located> {
    let geometry = &xfs.disk.geometry;
    let block = geometry.model.block_at(offset)?;
    let sector = offset % geometry.group_size() / geometry.sector_size;
    if let Some(&kind) = HEADER_SECTORS.get(sector as usize) {
        let start = offset - offset % geometry.sector_size;
        return Some(Located::at(Span::new(start, geometry.sector_size), kind));
    }
    let id = geometry.inode_at(offset);
    if xfs.inode_index().existing.contains(id.0) {
        return Some(Located::at(geometry.inode_span(id)?, Structure::Inode));
    }
    let is_in_log = geometry.log_span().is_some_and(|log| log.contains(offset));
    if is_in_log || xfs.space_index().free.contains(block.0) {
        return None;
    }
    Located::by_magic(&xfs.disk, vec![geometry.block_span(block.0)])
}

/// The structure at `offset`, in a block that `node` holds. `None` for a file's data.
pub fn in_file(disk: &Disk, node: &Node, role: Role, offset: u64) -> Option<Located> {
    let geometry = &disk.geometry;
    let block = geometry.model.block_at(offset)?.0;
    let span = geometry.block_span(block);
    if role == Role::Attributes || (role == Role::Pointers && !node.is_directory()) {
        return Located::by_magic(disk, vec![span]);
    }
    if holds_quotas(disk, node) {
        let len = QUOTA_LEN as u64;
        let quota = Span::new(offset - (offset - span.start) % len, len);
        return (quota.end() <= span.end()).then(|| Located::at(quota, Structure::Quota));
    }
    if !matches!(node.kind, NodeKind::Directory | NodeKind::Symlink) {
        return None;
    }
    let extents = Extents::read(disk, node, &Fork::data(geometry, &node.raw));
    let Some(logical) = extents.logical_of(block) else {
        return Located::by_magic(disk, vec![span]);
    };
    let blocks = if node.is_directory() {
        let count = geometry.directory_block_size / geometry.block_size;
        let first = logical / count * count;
        first..first + count
    } else {
        let mapping = (extents.mappings.iter()).find(|it| it.logical.contains(&logical))?;
        let longest = mapping.logical.start + 2;
        mapping.logical.start..mapping.logical.end.min(longest)
    };
    Located::by_magic(disk, extents.spans_of(geometry, blocks)?)
}

pub fn holds_quotas(disk: &Disk, node: &Node) -> bool {
    let [_bitmap, _summary, quotas @ ..] = disk.geometry.special_inodes();
    quotas.contains(&node.id.0)
}
