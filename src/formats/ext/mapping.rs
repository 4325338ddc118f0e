//! From an inode to its content, with the checks that need nothing but that inode.

use super::attributes::Attributes;
use super::fields::*;
use super::geometry::{BAD_BLOCKS, RESIZE};
use super::inode::{fields_end, has_flag};
use super::pointers::{Reach, ReadBlock};
use super::volume::Ext;
use crate::base::{Runs, Span, text};
use crate::formats::shared::bitmap::SECTOR;
use crate::formats::shared::table::is_zeros;
use crate::model::{Content, Mapper, Node, NodeKind, NodeState, Problem, Report, Role, Stored};

/// What an inode keeps in `block`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Storage {
    Nothing,
    /// A short link's target.
    Target,
    /// The start of the content. The attribute `system.data` has the rest.
    Inline,
    Pointers,
}

impl Storage {
    #[inline]
    pub fn of(node: &Node) -> Self {
        let has_tree = || {
            has_flag(node, inode_flag::EXTENTS)
                && extent_header::MAGIC.get(inode::BLOCK.bytes(&node.raw)) == EXTENT_MAGIC
        };
        match node.kind {
            _ if node.state == NodeState::Blank => Self::Nothing,
            NodeKind::CharDevice | NodeKind::BlockDevice | NodeKind::Fifo | NodeKind::Socket => {
                Self::Nothing
            }
            NodeKind::Unknown if node.state == NodeState::Reserved && node.id != BAD_BLOCKS => {
                Self::Nothing
            }
            _ if has_flag(node, inode_flag::INLINE_DATA) => Self::Inline,
            NodeKind::Symlink if node.size < inode::BLOCK.width as u64 && !has_tree() => {
                Self::Target
            }
            _ => Self::Pointers,
        }
    }
}

#[derive(Clone, Copy)]
pub struct Files<'a>(pub &'a Ext);

impl std::ops::Deref for Files<'_> {
    type Target = Ext;

    fn deref(&self) -> &Ext {
        self.0
    }
}

impl Files<'_> {
    /// Maps a node without reporting what is wrong with it.
    pub fn content_of(&self, node: &Node) -> Content {
        let mut content = Content::default();
        self.map_with(
            node,
            &|block| self.read_block(block),
            &mut content,
            &mut Report::muted(),
        );
        content
    }

    pub fn held_open(&self) -> Vec<crate::model::OldNode> {
        self.files_held_open()
    }

    /// [`crate::model::Volume::map`], with blocks of pointers coming from `read`.
    ///
    /// It casts doubts as well as reporting, since findings are not kept for deleted inodes.
    pub fn map_with(
        &self,
        node: &Node,
        read: ReadBlock,
        content: &mut Content,
        report: &mut Report,
    ) {
        if node.state == NodeState::Blank {
            return content.clear();
        }
        let reach = self.map_storage(node, read, content, report);
        let attribute_block =
            ATTRIBUTE_BLOCK.get_if(self.geometry.incompat(incompat::WIDE), &node.raw);
        if (1..self.geometry.blocks).contains(&attribute_block) {
            content.hold(attribute_block..attribute_block + 1, Role::Attributes);
        }
        if !self.inodes().checksum_holds(node) && !is_zeros(&node.raw) {
            report.about(
                node.id,
                Problem::Checksum,
                inode::CHECKSUM.span(node.span.start),
                || "its inode".into(),
            );
            content.cast_doubt("the checksum of its inode fails");
        }
        let needs_attributes = !report.is_muted() || self.geometry.incompat(incompat::EA_INODE);
        let in_attributes = if needs_attributes {
            self.check_attributes(node, attribute_block, report)
        } else {
            0
        };
        if !reach.is_broken && node.id != RESIZE && node.id != BAD_BLOCKS {
            self.check_room(node, in_attributes, content, report);
        }
        if !report.is_muted() {
            self.check_fields(node, report);
            if node.kind == NodeKind::Symlink && node.state == NodeState::Live && !reach.is_broken {
                self.check_link(node, content, report);
            }
        }
        self.doubt_by_flags(node, content, report);
    }

    /// Doubts a deleted file that deleting, or the disk, has left nothing of.
    pub fn doubt_remains(&self, node: &Node, content: &mut Content) {
        match content.extents.iter().find_map(|extent| extent.source()) {
            None if node.kind.has_data() || node.is_directory() => {
                content.lose(
                    &[Span::new(0, content.len())],
                    "deleting cleared the pointers to them",
                );
                content.cast_doubt("deleting emptied its inode");
            }
            Some(first)
                if is_zeros(&self.image.read_or_zeros(
                    first.start,
                    first.len.min(self.geometry.block_size) as usize,
                )) =>
            {
                content.cast_doubt("it starts with zeros, so its blocks may have been discarded");
            }
            _ => {}
        }
    }

    fn map_storage(
        &self,
        node: &Node,
        read: ReadBlock,
        content: &mut Content,
        report: &mut Report,
    ) -> Reach {
        let mut mapper = Mapper::new(&self.summary.geometry, node, content, report);
        let (area, size_field) = (
            inode::BLOCK.span(node.span.start),
            inode::SIZE.span(node.span.start),
        );
        match Storage::of(node) {
            Storage::Nothing => {}
            Storage::Target => mapper.inline(area),
            Storage::Inline => {
                mapper.inline(area);
                match Attributes::in_inode(node).and_then(|attributes| attributes.inline_data()) {
                    Some(rest) => mapper.inline(rest),
                    None => {
                        mapper.flag(Problem::NodeInvalid, node.span, || {
                            "it is inline, and lacks system.data".into()
                        });
                        mapper.lost(
                            mapper.remaining().min(1),
                            "the attribute that held them is gone",
                        );
                        mapper.doubt("its inline data is damaged");
                    }
                }
                mapper.finish_sparse(size_field, self.geometry.block_size << 32);
            }
            // Its other pointers lead to the blocks kept for more descriptors, which are regions.
            Storage::Pointers if node.id == RESIZE => {
                if let Some(block) = block_map::DOUBLE_INDIRECT.pointer(&node.raw) {
                    mapper.structure(
                        block,
                        Role::Pointers,
                        block_map::DOUBLE_INDIRECT.span(node.span.start),
                    );
                }
            }
            // A wrong size must not hide entries, so a directory is as long as its blocks.
            Storage::Pointers if node.is_directory() => {
                let mut mapper = mapper.sized(self.geometry.block_size << 32);
                let reach = self.walk_pointers(node, read, &mut mapper);
                self.check_size(node, reach, &mut mapper);
                while content
                    .extents
                    .pop_if(|last| last.source().is_none() && last.span.end() > node.size)
                    .is_some()
                {}
                return reach;
            }
            Storage::Pointers => {
                let reach = self.walk_pointers(node, read, &mut mapper);
                self.check_size(node, reach, &mut mapper);
                mapper.finish_sparse(
                    size_field,
                    reach.limit.saturating_mul(self.geometry.block_size),
                );
                return reach;
            }
        }
        Reach::default()
    }

    #[inline]
    fn check_size(&self, node: &Node, reach: Reach, mapper: &mut Mapper) {
        let (size, block_size) = (node.size, self.geometry.block_size);
        let held = reach.written.saturating_mul(block_size);
        let fits = match node.kind {
            NodeKind::Directory => {
                let ahead = self.geometry.get(superblock::PREALLOC_DIR_BLOCKS) * block_size;
                size > 0
                    && size.is_multiple_of(block_size)
                    && (held.saturating_sub(ahead)..=held).contains(&size)
            }
            // Verity keeps its hashes past the end of the file.
            _ => size >= held.saturating_sub(block_size) || has_flag(node, inode_flag::VERITY),
        };
        if !fits && !reach.is_broken && node.state == NodeState::Live && !self.is_orphan(node.id) {
            mapper.flag(
                Problem::SizeMismatch,
                inode::SIZE.span(node.span.start),
                || format!("the size is {size}, and its blocks reach to {held}"),
            );
        }
    }

    /// Compares the room that the inode says it holds with what its pointers lead to. Where there are no checksums,
    /// only this tells a hole from a pointer that was wiped.
    #[inline]
    fn check_room(
        &self,
        node: &Node,
        in_attributes: u64,
        content: &mut Content,
        report: &mut Report,
    ) {
        let geometry = &self.geometry;
        let is_huge = geometry.ro_compat(ro_compat::HUGE_FILE);
        let unit = if is_huge && has_flag(node, inode_flag::HUGE_FILE) {
            geometry.block_size
        } else {
            SECTOR
        };
        let stated = Split(inode::BLOCKS, inode::BLOCKS_HIGH).get_if(is_huge, &node.raw) * unit;
        let runs = content.block_runs.iter().map(|held| held.blocks.clone());
        let clusters = match geometry.cluster_blocks {
            1 => runs.map(|run| run.end - run.start).sum(),
            size => runs
                .map(|run| run.start / size..run.end.div_ceil(size))
                .collect::<Runs>()
                .count(),
        };
        let held = (clusters + in_attributes).saturating_mul(geometry.cluster_size());
        if stated != held {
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
            if content
                .extents
                .iter()
                .any(|extent| extent.stored == Stored::Hole)
                || node.state != NodeState::Live
            {
                content.cast_doubt("its pointers lead to more or fewer blocks than it counts");
            }
        }
    }

    #[inline]
    fn check_fields(&self, node: &Node, report: &mut Report) {
        let (raw, geometry) = (&node.raw, &self.geometry);
        let mut flag = |field: crate::record::Field, fault: &str| {
            report.about(
                node.id,
                Problem::NodeInvalid,
                field.span(node.span.start),
                || fault.into(),
            );
        };
        if node.state != NodeState::Live {
            return;
        }
        if inode::DTIME.get(raw) != 0 && !self.is_orphan(node.id) {
            flag(inode::DTIME, "it is in use, and has a time of deletion");
        }
        if fields_end(raw) > raw.len() || !fields_end(raw).is_multiple_of(4) {
            flag(inode::EXTRA_ISIZE, "its extra_isize is impossible");
        }
        if inode::FADDR.get(raw) != 0 {
            flag(inode::FADDR, "it has a fragment");
        }
        let lacks = |bit, feature| {
            has_flag(node, bit) && !geometry.incompat(feature) && !geometry.is_backup()
        };
        if lacks(inode_flag::EXTENTS, incompat::EXTENTS)
            || lacks(inode_flag::INLINE_DATA, incompat::INLINE_DATA)
            || lacks(inode_flag::CASEFOLD, incompat::CASEFOLD)
            || has_flag(node, inode_flag::IMAGIC) && !geometry.compat(compat::IMAGIC_INODES)
            || has_flag(node, inode_flag::INDEXED)
                && !(node.is_directory() && geometry.compat(compat::DIR_INDEX))
        {
            flag(
                inode::FLAGS,
                "it has a flag that its type or the volume's features rule out",
            );
        }
        let is_special = Storage::of(node) == Storage::Nothing;
        let has_tree = has_flag(node, inode_flag::EXTENTS);
        let is_inline = has_flag(node, inode_flag::INLINE_DATA);
        if has_tree && is_inline || is_special && (has_tree || is_inline) {
            flag(
                inode::FLAGS,
                "its flags say that it is stored in a way that it cannot be",
            );
        }
        if is_special && node.size != 0 {
            flag(inode::SIZE, "it has a size, which its type rules out");
        }
        // The kernel turns features on in the first superblock only, and other systems give these bytes other meanings.
        if !geometry.is_backup() && geometry.get(superblock::CREATOR_OS) == CREATOR_LINUX {
            if inode::FILE_ACL_HIGH.get(raw) != 0 && !geometry.incompat(incompat::WIDE) {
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
        if node.is_directory() && is_inline {
            let rest = Attributes::in_inode(node).and_then(|attributes| attributes.inline_data());
            if rest.is_some_and(|rest| inode::BLOCK.width as u64 + rest.len != node.size) {
                flag(inode::SIZE, "its size is not that of its inline entries");
            }
        }
        if has_flag(node, inode_flag::CASEFOLD) && !node.is_directory() {
            flag(
                inode::FLAGS,
                "it has the casefold flag, which is for directories",
            );
        }
        if has_flag(node, inode_flag::ENCRYPTED) {
            self.check_encryption(node, report);
        }
        if node.is_directory()
            && node.links == Some(1)
            && geometry.ro_compat(ro_compat::DIR_NLINK)
            && !has_flag(node, inode_flag::INDEXED)
        {
            report.about(node.id, Problem::LinkCount, node.span, || {
                "it counts 1, as only a hashed directory may".into()
            });
        }
    }

    #[inline]
    fn doubt_by_flags(&self, node: &Node, content: &mut Content, report: &mut Report) {
        if has_flag(node, inode_flag::ENCRYPTED) {
            let why = if node.is_directory() {
                "the names in it are encrypted"
            } else {
                "it is encrypted"
            };
            report.about(
                node.id,
                Problem::Encrypted,
                inode::FLAGS.span(node.span.start),
                || why.into(),
            );
            if node.kind == NodeKind::Symlink {
                content.lose(&[Span::new(0, content.len())], "they are encrypted");
            }
            content.cast_doubt(why);
        }
        if has_flag(node, inode_flag::COMPRESSED) && self.geometry.incompat(incompat::COMPRESSION) {
            content.cast_doubt("it is compressed, and is given as stored");
        }
    }
}
