//! Checks an inode against itself, the volume's features, and the blocks that it leads to.
//!
//! The rules are meant to agree with e2fsck's. The fields are described in `inodes.rst`.

use super::Storage;
use super::walk::WalkOutcome;
use crate::base::{Runs, Span, text};
use crate::formats::ext::fields::{
    CREATOR_LINUX, Split, compat, incompat, inode, inode_flag, ro_compat, superblock,
};
use crate::formats::ext::geometry::ExtGeometry;
use crate::formats::ext::inode::{Inodes, fields_end, has_flag};
use crate::formats::ext::{attributes, encryption};
use crate::formats::shared::bitmap::SECTOR;
use crate::formats::shared::table::is_zeros;
use crate::model::{Content, Mapper, Node, NodeKind, NodeState, Problem, Report, Stored};
use crate::record::Field;

/// An inode of zeros passes, since an unused reserved inode need not have a checksum.
#[inline]
pub fn check_checksum(inodes: Inodes, node: &Node, content: &mut Content, report: &mut Report) {
    if !inodes.checksum_holds(node) && !is_zeros(&node.raw) {
        let span = inode::CHECKSUM.span(node.span.start);
        report.about(node.id, Problem::Checksum, span, || "its inode".into());
        content.cast_doubt("the checksum of its inode fails");
    }
}

/// Compares a live inode's size with how far its written blocks reach.
#[inline]
pub fn check_size(inodes: Inodes, node: &Node, walk: WalkOutcome, mapper: &mut Mapper) {
    let geometry = inodes.geometry();
    let block_size = geometry.block_size;
    let size = node.size;
    let written = walk.written_end.saturating_mul(block_size);
    let fits = if node.kind == NodeKind::Directory {
        let preallocated = geometry.get(superblock::PREALLOC_DIR_BLOCKS) * block_size;
        let allowed = written.saturating_sub(preallocated)..=written;
        size > 0 && size.is_multiple_of(block_size) && allowed.contains(&size)
    } else {
        // Verity keeps its hashes past the end of the file.
        size >= written.saturating_sub(block_size) || has_flag(node, inode_flag::VERITY)
    };
    // A listed orphan may be in the middle of being truncated.
    if fits || walk.is_broken || node.state != NodeState::Live || inodes.is_listed_orphan(node.id) {
        return;
    }
    mapper.flag(
        Problem::SizeMismatch,
        inode::SIZE.span(node.span.start),
        || format!("the size is {size}, and its blocks reach to {written}"),
    );
}

/// Compares the space that the inode says it holds with what its pointers lead to. Where there
/// are no checksums, only this tells a hole from a pointer that was wiped.
///
/// The inode is also charged for `value_clusters`, which other inodes hold for its attributes.
#[inline]
pub fn check_block_count(
    geometry: &ExtGeometry,
    node: &Node,
    value_clusters: u64,
    content: &mut Content,
    report: &mut Report,
) {
    let stated = stated_bytes(geometry, node);
    let clusters = held_clusters(geometry, content) + value_clusters;
    let held = clusters.saturating_mul(geometry.cluster_size());
    if stated == held {
        return;
    }
    report.about(
        node.id,
        Problem::CountWrong,
        inode::BLOCKS.span(node.span.start),
        || {
            format!(
                "it counts {} of blocks, and holds {}",
                text::size(stated),
                text::size(held)
            )
        },
    );
    let has_hole = content
        .extents
        .iter()
        .any(|extent| extent.stored == Stored::Hole);
    if has_hole || node.state != NodeState::Live {
        content.cast_doubt("its pointers lead to more or fewer blocks than it counts");
    }
}

/// The inode's `blocks` field, in bytes. It counts sectors, or blocks in a huge file.
#[inline]
fn stated_bytes(geometry: &ExtGeometry, node: &Node) -> u64 {
    let allows_huge = geometry.ro_compat(ro_compat::HUGE_FILE);
    let is_huge = allows_huge && has_flag(node, inode_flag::HUGE_FILE);
    let unit = if is_huge { geometry.block_size } else { SECTOR };
    Split(inode::BLOCKS, inode::BLOCKS_HIGH).get_if(allows_huge, &node.raw) * unit
}

/// A cluster counts once, however many of the file's runs lie in it.
#[inline]
fn held_clusters(geometry: &ExtGeometry, content: &Content) -> u64 {
    let runs = content.block_runs.iter().map(|run| &run.blocks);
    let size = geometry.cluster_blocks;
    if size == 1 {
        return runs.map(|run| run.end - run.start).sum();
    }
    let clusters: Runs = runs
        .map(|run| run.start / size..run.end.div_ceil(size))
        .collect();
    clusters.count()
}

/// Reports the fields of a live inode that have impossible values.
#[inline]
pub fn check_fields(inodes: Inodes, node: &Node, report: &mut Report) {
    let geometry = inodes.geometry();
    let raw = &node.raw;
    let mut flag = |field: Field, fault: &str| {
        let span = field.span(node.span.start);
        report.about(node.id, Problem::NodeInvalid, span, || fault.into());
    };

    if inode::DTIME.get(raw) != 0 && !inodes.is_listed_orphan(node.id) {
        flag(inode::DTIME, "it is in use, and has a time of deletion");
    }
    if fields_end(raw) > raw.len() || !fields_end(raw).is_multiple_of(4) {
        flag(inode::EXTRA_ISIZE, "its extra_isize is impossible");
    }
    if inode::FADDR.get(raw) != 0 {
        flag(inode::FADDR, "it has a fragment");
    }
    if has_forbidden_flag(geometry, node) {
        flag(
            inode::FLAGS,
            "it has a flag that its type or the volume's features rule out",
        );
    }

    let has_no_content = Storage::of(node) == Storage::Nothing;
    let has_extents = has_flag(node, inode_flag::EXTENTS);
    let is_inline = has_flag(node, inode_flag::INLINE_DATA);
    if (has_extents && is_inline) || (has_no_content && (has_extents || is_inline)) {
        flag(
            inode::FLAGS,
            "its flags say that it is stored in a way that it cannot be",
        );
    }
    if has_no_content && node.size != 0 {
        flag(inode::SIZE, "it has a size, which its type rules out");
    }

    // The kernel turns features on in the first superblock only, and other systems give these
    // bytes other meanings.
    if !geometry.is_backup() && geometry.get(superblock::CREATOR_OS) == CREATOR_LINUX {
        if inode::FILE_ACL_HIGH.get(raw) != 0 && !geometry.incompat(incompat::IS_64BIT) {
            flag(
                inode::FILE_ACL_HIGH,
                "it has a file_acl_high, and the volume lacks 64bit",
            );
        }
        if inode::BLOCKS_HIGH.get(raw) != 0 && !geometry.ro_compat(ro_compat::HUGE_FILE) {
            flag(
                inode::BLOCKS_HIGH,
                "it has a blocks_high, and the volume lacks huge_file",
            );
        }
        if inode::FILE_ACL.get(raw) != 0 && !geometry.compat(compat::EXT_ATTR) {
            flag(
                inode::FILE_ACL,
                "it has a block of attributes, and the volume lacks ext_attr",
            );
        }
    }

    if node.is_directory()
        && is_inline
        && let Some(rest) = attributes::inline_data(node)
        && inode::BLOCK.width as u64 + rest.len != node.size
    {
        flag(inode::SIZE, "its size is not that of its inline entries");
    }
    if has_flag(node, inode_flag::CASEFOLD) && !node.is_directory() {
        flag(
            inode::FLAGS,
            "it has the casefold flag, which is for directories",
        );
    }
    if has_flag(node, inode_flag::ENCRYPTED)
        && let Err(fault) = encryption::Policy::of(inodes.groups.blocks, node)
    {
        flag(inode::FLAGS, fault);
    }

    // Under dir_nlink, a count of 1 means too many subdirectories to count.
    let is_uncounted =
        node.is_directory() && node.links == Some(1) && geometry.ro_compat(ro_compat::DIR_NLINK);
    if is_uncounted && !has_flag(node, inode_flag::INDEXED) {
        report.about(node.id, Problem::LinkCount, node.span, || {
            "it counts 1, as only a hashed directory may".into()
        });
    }
}

/// Whether the inode has a flag that its type or the volume's features rule out.
#[inline]
fn has_forbidden_flag(geometry: &ExtGeometry, node: &Node) -> bool {
    // A backup superblock lacks the features that the kernel has turned on since it was written.
    let lacks_feature = |flag, feature| {
        has_flag(node, flag) && !geometry.incompat(feature) && !geometry.is_backup()
    };
    let may_be_indexed = || node.is_directory() && geometry.compat(compat::DIR_INDEX);
    lacks_feature(inode_flag::EXTENTS, incompat::EXTENTS)
        || lacks_feature(inode_flag::INLINE_DATA, incompat::INLINE_DATA)
        || lacks_feature(inode_flag::CASEFOLD, incompat::CASEFOLD)
        || (has_flag(node, inode_flag::IMAGIC) && !geometry.compat(compat::IMAGIC_INODES))
        || (has_flag(node, inode_flag::INDEXED) && !may_be_indexed())
}

/// Casts doubt on content that is encrypted or compressed, since it is given as stored.
#[inline]
pub fn doubt_undecoded_content(
    geometry: &ExtGeometry,
    node: &Node,
    content: &mut Content,
    report: &mut Report,
) {
    if has_flag(node, inode_flag::ENCRYPTED) {
        let why = if node.is_directory() {
            "the names in it are encrypted"
        } else {
            "it is encrypted"
        };
        let span = inode::FLAGS.span(node.span.start);
        report.about(node.id, Problem::Encrypted, span, || why.into());
        if node.kind == NodeKind::Symlink {
            content.lose(&[Span::new(0, content.len())], "they are encrypted");
        }
        content.cast_doubt(why);
    }
    if has_flag(node, inode_flag::COMPRESSED) && geometry.incompat(incompat::COMPRESSION) {
        content.cast_doubt("it is compressed, and is given as stored");
    }
}
