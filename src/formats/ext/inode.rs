//! Reads inodes, one at a time or a table at a time.

use super::checksum;
use super::fields::{BASE_INODE_LEN, FILE_SIZE, Split, device, incompat, inode, inode_flag};
use super::geometry::ROOT;
use super::groups::{Group, Trust};
use super::volume::Ext;
use crate::base::{Runs, Span, Time};
use crate::formats::shared::table::is_zeros;
use crate::model::{Node, NodeId, NodeKind, NodeState, Times};
use crate::record::Field;
use std::ops::Range;

const BYTES_PER_READ: u64 = 256 << 10;
const LAST_NANOSECOND: u64 = 999_999_999;

/// Each time, and the field that extends it.
pub const TIMES: [(Field, Field); 4] = [
    (inode::MTIME, inode::MTIME_EXTRA),
    (inode::ATIME, inode::ATIME_EXTRA),
    (inode::CTIME, inode::CTIME_EXTRA),
    (inode::CRTIME, inode::CRTIME_EXTRA),
];

/// Where an inode's fields end, by its own account.
#[inline]
pub fn fields_end(raw: &[u8]) -> usize {
    BASE_INODE_LEN + inode::EXTRA_ISIZE.get(raw) as usize
}

#[inline]
pub fn has_field(raw: &[u8], field: Field) -> bool {
    field.end() <= fields_end(raw).min(raw.len())
}

#[inline]
pub fn has_flag(node: &Node, flag: u64) -> bool {
    inode::FLAGS.get(&node.raw) & flag != 0
}

#[inline(always)]
pub fn time(raw: &[u8], (base, extra): (Field, Field)) -> Option<Time> {
    let extra = if has_field(raw, extra) {
        extra.get(raw)
    } else {
        0
    };
    let seconds =
        i64::from((base.get(raw) as u32).cast_signed()) + ((extra & 3) << 32).cast_signed();
    has_field(raw, base).then_some(Time {
        seconds,
        nanos: (extra >> 2).min(LAST_NANOSECOND) as u32,
    })
}

fn device_numbers(raw: &[u8]) -> (u32, u32) {
    match (
        device::OLD_DEVICE.get(raw) as u32,
        device::NEW_DEVICE.get(raw) as u32,
    ) {
        (0, new) => (new >> 8 & 0xfff, new & 0xff | new >> 12 & 0xf_ff00),
        (old, _) => (old >> 8 & 0xff, old & 0xff),
    }
}

#[derive(Clone, Copy)]
pub struct Inodes<'a>(pub &'a Ext);

impl std::ops::Deref for Inodes<'_> {
    type Target = Ext;

    fn deref(&self) -> &Ext {
        self.0
    }
}

impl Inodes<'_> {
    /// Makes `node` the inode that `raw` holds, reusing its memory. The orphan list has no say in the state yet.
    #[inline]
    pub fn parse_into(&self, node: &mut Node, id: NodeId, start: u64, raw: &[u8]) {
        let (mode, links, deleted) = (
            inode::MODE.get(raw),
            inode::LINKS_COUNT.get(raw),
            inode::DTIME.get(raw),
        );
        let holds_attribute = inode::FLAGS.get(raw) & inode_flag::EA_INODE != 0
            && self.geometry.incompat(incompat::EA_INODE);
        node.state = match links {
            _ if id != ROOT && id.0 < self.geometry.first_inode => NodeState::Reserved,
            0 if mode == 0 => NodeState::Blank,
            0 => NodeState::Deleted,
            _ if id != ROOT && (holds_attribute || self.geometry.own_inodes.contains(&id.0)) => {
                NodeState::Reserved
            }
            _ => NodeState::Live,
        };
        node.id = id;
        node.span = Span::new(start, raw.len() as u64);
        node.kind = NodeKind::from_mode(mode);
        node.permissions = Some(mode as u16 & 0o7777);
        node.owner = Some((
            Split(inode::UID, inode::UID_HIGH).get(raw) as u32,
            Split(inode::GID, inode::GID_HIGH).get(raw) as u32,
        ));
        node.size = FILE_SIZE.get(raw);
        node.links = Some(links as u32);
        node.times = Times {
            modified: time(raw, TIMES[0]),
            accessed: time(raw, TIMES[1]),
            changed: time(raw, TIMES[2]),
            created: time(raw, TIMES[3]),
            deleted: (deleted != 0 && links == 0).then(|| inode::DTIME.time(raw)),
        };
        if mode == 0 {
            node.times = Times::default();
        }
        node.device = matches!(node.kind, NodeKind::CharDevice | NodeKind::BlockDevice)
            .then(|| device_numbers(raw));
        node.raw.clear();
        node.raw.extend_from_slice(raw);
    }

    pub fn parse(&self, id: NodeId, start: u64, raw: &[u8]) -> Node {
        let mut node = Node::default();
        self.parse_into(&mut node, id, start, raw);
        node
    }

    /// The inode as its record alone tells it.
    pub fn stored(&self, id: NodeId) -> Option<Node> {
        let (group, index) = self.geometry.place_of(id)?;
        let start = self.inode_start(self.groups().get(group)?, index);
        Some(self.parse(
            id,
            start,
            &self.image.read(start, self.geometry.inode_size as usize)?,
        ))
    }

    pub fn read(&self, id: NodeId) -> Option<Node> {
        let (group, index) = self.geometry.place_of(id)?;
        let mut node = self.stored(id)?;
        self.settle_state(
            &mut node,
            index < self.groups().get(group)?.written_inodes(&self.geometry),
        );
        Some(node)
    }

    pub fn checksum_holds(&self, node: &Node) -> bool {
        checksum::node_seed(&self.geometry, node)
            .is_none_or(|seed| checksum::inode(seed, &node.raw).holds(&node.raw))
    }

    /// The inodes that may ever have been written.
    pub fn written_ranges(&self) -> Runs {
        let (mut ranges, mut room) = (Runs::default(), self.image.len() / self.geometry.inode_size);
        for group in self.groups().found() {
            let is_current = group.trust == Trust::Sound;
            let written = if is_current {
                group.written_inodes(&self.geometry)
            } else {
                self.geometry.inodes_per_group
            };
            let present = self.image.len().saturating_sub(self.inode_start(group, 0))
                / self.geometry.inode_size;
            let (first, count) = (
                self.geometry.inodes_of(group.number).start,
                written.min(present).min(room),
            );
            ranges.insert(first..first + count);
            room -= count;
        }
        ranges
    }

    pub fn scan(&self, mut ids: Range<u64>, visit: &mut dyn FnMut(&Node)) {
        let (geometry, size) = (&self.geometry, self.geometry.inode_size);
        let (mut node, mut bytes) = (Node::default(), Vec::new());
        while let Some((group, first)) = geometry
            .place_of(NodeId(ids.start))
            .filter(|_| !ids.is_empty())
        {
            let count = (ids.end - ids.start)
                .min(geometry.inodes_per_group - first)
                .min(BYTES_PER_READ / size);
            let run = ids.start..ids.start + count;
            ids.start = run.end;
            let Some(group) = self.groups().get(group) else {
                continue;
            };
            let (start, written) = (
                self.inode_start(group, first),
                group.written_inodes(geometry),
            );
            if run.start >= geometry.first_inode
                && self.image.next_data(start) >= start + count * size
            {
                continue;
            }
            bytes.resize((count * size) as usize, 0);
            let gaps = self.image.read_at(start, &mut bytes);
            for (index, raw) in (0..).zip(bytes.chunks_exact(size as usize)) {
                let (id, span) = (run.start + index, Span::new(start + index * size, size));
                let is_unused = id >= geometry.first_inode
                    && inode::MODE.get(raw) | inode::LINKS_COUNT.get(raw) == 0;
                if is_unused || gaps.iter().any(|gap| gap.span.intersection(span).is_some()) {
                    continue;
                }
                self.parse_into(&mut node, NodeId(id), span.start, raw);
                self.settle_state(&mut node, first + index < written);
                if node.state != NodeState::Blank {
                    visit(&node);
                }
            }
        }
    }

    fn inode_start(&self, group: &Group, index: u64) -> u64 {
        group.inode_table(&self.geometry).start * self.geometry.block_size
            + index * self.geometry.inode_size
    }

    /// A part of a table that was never written holds whatever the disk held before, and a bad block may hold
    /// anything, so an inode there must prove itself.
    #[inline]
    fn settle_state(&self, node: &mut Node, is_written: bool) {
        let is_suspect = || !is_written || self.bad_blocks().inodes.contains(node.id.0);
        if node.id.0 >= self.geometry.first_inode && is_suspect() && !self.is_convincing(node) {
            *node = Node {
                id: node.id,
                span: node.span,
                raw: std::mem::take(&mut node.raw),
                ..Node::default()
            };
        } else if node.state == NodeState::Deleted && self.is_orphan(node.id) {
            (node.state, node.times.deleted) = (NodeState::Reserved, None);
        }
    }

    /// Whether these bytes are an inode of this volume, and not something that only lies in an inode's place.
    pub fn is_convincing(&self, node: &Node) -> bool {
        node.kind != NodeKind::Unknown
            && fields_end(&node.raw) <= node.raw.len()
            && is_zeros(inode::FADDR.bytes(&node.raw))
            && self.checksum_holds(node)
    }
}
