//! Reads inodes into the model's nodes. See "On-disk Inode".
//!
//! An inode is a core and then two forks, for data and for attributes. The core's `forkoff` divides
//! the room between them.

use super::disk::Disk;
use super::fields::*;
use super::geometry::XfsGeometry;
use crate::base::{Span, Time};
use crate::field::{Clock, Field, Kind};
use crate::model::{Node, NodeId, NodeKind, NodeState, Times};
use std::ops::Range;

const MINOR_BITS: u32 = 18;
pub const LAST_NANOSECOND: u64 = 999_999_999;
/// The unit of `forkoff`, in bytes.
pub const FORK_UNIT: usize = 8;

/// One of an inode's two forks.
#[derive(Clone, Debug)]
pub struct Fork {
    /// One of [`fork_format`], unless it is damaged.
    pub format: u64,
    /// Where it is in the inode.
    pub range: Range<usize>,
    /// The field that counts its extents.
    pub extent_count: Field,
}

impl Fork {
    pub fn data(geometry: &XfsGeometry, raw: &[u8]) -> Self {
        let end = attribute_fork_start(geometry, raw).unwrap_or(raw.len());
        Self {
            format: inode::FORMAT.get(raw),
            range: core_len(geometry)..end,
            extent_count: if has_flag2(geometry, raw, inode_flag2::NREXT64) {
                large_counts::NEXTENTS
            } else {
                inode::NEXTENTS
            },
        }
    }

    /// `None` if the inode has no such fork, or `forkoff` puts it past the inode's end.
    pub fn attributes(geometry: &XfsGeometry, raw: &[u8]) -> Option<Self> {
        Some(Self {
            format: inode::AFORMAT.get(raw),
            range: attribute_fork_start(geometry, raw)?..raw.len(),
            extent_count: if has_flag2(geometry, raw, inode_flag2::NREXT64) {
                large_counts::ANEXTENTS
            } else {
                inode::ANEXTENTS
            },
        })
    }

    pub fn bytes<'a>(&self, raw: &'a [u8]) -> &'a [u8] {
        raw.get(self.range.clone()).unwrap_or_default()
    }

    /// Where it starts in the volume.
    pub fn start(&self, node: &Node) -> u64 {
        node.span.start + self.range.start as u64
    }
}

pub fn core_len(geometry: &XfsGeometry) -> usize {
    geometry.by_version(inode::NEXT_UNLINKED.end(), inode_stamp::UUID.end())
}

fn attribute_fork_start(geometry: &XfsGeometry, raw: &[u8]) -> Option<usize> {
    let data_len = inode::FORKOFF.get(raw) as usize * FORK_UNIT;
    let start = core_len(geometry) + data_len;
    (data_len > 0 && start < raw.len()).then_some(start)
}

pub fn has_flag2(geometry: &XfsGeometry, raw: &[u8], flag: u64) -> bool {
    geometry.is_v5 && inode_stamp::FLAGS2.get(raw) & flag != 0
}

/// The fields of the core as this inode has them, in the order of their offsets.
pub fn core_fields(geometry: &XfsGeometry, raw: &[u8]) -> Vec<Field> {
    let mut fields = inode::TABLE.to_vec();
    if geometry.is_v5 {
        fields.retain(|&field| field != inode::FLUSHITER);
        fields.extend(inode_stamp::TABLE);
    }
    if has_flag2(geometry, raw, inode_flag2::NREXT64) {
        fields.retain(|&field| field != inode::NEXTENTS && field != inode::ANEXTENTS);
        fields.extend(large_counts::TABLE);
        fields.sort_by_key(|field| field.offset);
    }
    if has_flag2(geometry, raw, inode_flag2::BIGTIME) {
        fields.retain(|field| !field.name.ends_with("_NSEC"));
        for field in &mut fields {
            if matches!(field.kind, Kind::Time(_)) {
                *field = as_big_time(*field);
            }
        }
    }
    fields
}

/// A big timestamp takes the bytes of both the seconds and the nanoseconds. See "Timestamps".
const fn as_big_time(seconds: Field) -> Field {
    seconds.sized(8).meaning(Kind::Time(Clock::NanosSince1901))
}

/// Whether these bytes are an inode, however damaged. In version 5 its own number shows that too.
pub fn is_inode(geometry: &XfsGeometry, id: NodeId, raw: &[u8]) -> bool {
    raw.starts_with(INODE_MAGIC) || (geometry.is_v5 && inode_stamp::INO.get(raw) == id.0)
}

/// Whether bytes that were found by searching are this very inode, and no likeness in a file.
pub fn is_convincing(geometry: &XfsGeometry, id: NodeId, raw: &[u8]) -> bool {
    if !raw.starts_with(INODE_MAGIC) {
        return false;
    }
    if geometry.is_v5 {
        return inode_stamp::INO.get(raw) == id.0
            && inode_stamp::UUID.bytes(raw) == geometry.metadata_uuid();
    }
    has_valid_version(geometry, raw) && inode::FORMAT.get(raw) <= fork_format::BTREE
}

/// Whether bytes could be an inode of any version, where there is no geometry to judge them by.
pub fn looks_like_one(raw: &[u8]) -> bool {
    raw.starts_with(INODE_MAGIC)
        && (1..=3).contains(&inode::VERSION.get(raw))
        && inode::NEXT_UNLINKED.pointer(raw).is_none()
}

pub fn has_valid_version(geometry: &XfsGeometry, raw: &[u8]) -> bool {
    let valid = if geometry.is_v5 { 3..=3 } else { 1..=2 };
    valid.contains(&inode::VERSION.get(raw))
}

/// Reads one inode as it is stored.
pub fn read(disk: &Disk, id: NodeId) -> Option<Node> {
    let span = disk.geometry.inode_span(id)?;
    Some(parse(&disk.geometry, id, span, disk.read(span)?))
}

/// Visits each inode in `ids` that can be read, blank or not. The caller bounds their number.
pub fn read_many(disk: &Disk, ids: Range<u64>, visit: &mut dyn FnMut(&mut Node)) {
    // Reading this many at a time keeps the buffer in the processor's cache.
    const AT_ONCE: u64 = 128;
    let geometry = &disk.geometry;
    let mut bytes = Vec::new();
    let mut raw = Vec::new();
    for first in ids.clone().step_by(AT_ONCE as usize) {
        let batch = first..ids.end.min(first + AT_ONCE);
        let span = geometry.inodes_span(batch.clone()).unwrap_or_default();
        bytes.resize(span.len as usize, 0);
        if span.is_empty() || !disk.image.read_at(span.start, &mut bytes).is_empty() {
            let readable = batch.filter_map(|id| read(disk, NodeId(id)));
            readable.for_each(|mut node| visit(&mut node));
            continue;
        }
        for (id, stored) in batch.zip(bytes.chunks(geometry.inode_size as usize)) {
            stored.clone_into(&mut raw);
            let start = span.start + (id - first) * geometry.inode_size;
            let span = Span::new(start, geometry.inode_size);
            let mut node = parse(geometry, NodeId(id), span, raw);
            visit(&mut node);
            raw = node.raw;
        }
    }
}

/// Makes a node of an inode's bytes.
pub fn parse(geometry: &XfsGeometry, id: NodeId, span: Span, raw: Vec<u8>) -> Node {
    let mode = inode::MODE.get(&raw);
    let was_never_used = mode == 0 && inode::CTIME.sized(8).get(&raw) == 0;
    if was_never_used || !is_inode(geometry, id, &raw) {
        return Node {
            id,
            span,
            raw,
            ..Node::default()
        };
    }
    let is_special = geometry.special_inodes().contains(&id.0)
        || (has_flag2(geometry, &raw, inode_flag2::METADATA)
            && geometry.incompat(incompat::METADIR));
    let links = if inode::VERSION.get(&raw) == 1 {
        inode::ONLINK
    } else {
        inode::NLINK
    };
    let mut node = Node {
        id,
        span,
        state: NodeState::Live,
        owner: Some((inode::UID.get(&raw) as u32, inode::GID.get(&raw) as u32)),
        size: inode::SIZE.get(&raw),
        links: Some(links.get(&raw) as u32),
        times: times_of(geometry, &raw),
        raw,
        ..Node::default()
    };
    if mode == 0 {
        node.state = NodeState::Deleted;
        node.times.deleted = node.times.changed;
        return node;
    }
    if is_special {
        node.state = NodeState::Reserved;
    }
    node = node.with_mode(mode);
    if matches!(node.kind, NodeKind::CharDevice | NodeKind::BlockDevice) {
        let number = device::RDEV.shifted(core_len(geometry)).get(&node.raw) as u32;
        node.device = Some((number >> MINOR_BITS, number & ((1 << MINOR_BITS) - 1)));
    }
    node
}

fn times_of(geometry: &XfsGeometry, raw: &[u8]) -> Times {
    let is_big = has_flag2(geometry, raw, inode_flag2::BIGTIME);
    let time = |seconds: Field, nanoseconds: Field| {
        if is_big {
            return as_big_time(seconds).time(raw);
        }
        Time {
            nanos: nanoseconds.get(raw).min(LAST_NANOSECOND) as u32,
            ..seconds.time(raw)
        }
    };
    let created = || time(inode_stamp::CRTIME, inode_stamp::CRTIME_NSEC);
    Times {
        accessed: Some(time(inode::ATIME, inode::ATIME_NSEC)),
        modified: Some(time(inode::MTIME, inode::MTIME_NSEC)),
        changed: Some(time(inode::CTIME, inode::CTIME_NSEC)),
        created: geometry.is_v5.then(created),
        deleted: None,
    }
}
