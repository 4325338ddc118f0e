//! Inodes. This module decodes one inode's bytes, and [`Inodes`] finds them in the volume.
//!
//! See "Index Nodes" in `inodes.rst`.

mod bad_blocks;
mod hidden;
mod orphans;
mod table;

pub use hidden::find_hidden_inodes;
pub use orphans::orphan_file;
pub use table::{InodeLists, Inodes};

use super::fields::{
    ATTRIBUTE_BLOCK, BASE_INODE_LEN, FILE_SIZE, Split, device, incompat, inode, inode_flag,
    special_inode,
};
use super::geometry::ExtGeometry;
use crate::base::{Span, Time};
use crate::model::{Node, NodeId, NodeKind, NodeState, Times};
use crate::record::Field;

/// The bits of `mode` that are not the file's type.
const PERMISSION_BITS: u16 = 0o7777;
/// How many low bits of a time's extra field extend its seconds. The rest are nanoseconds.
const EPOCH_BITS: u32 = 2;
const LAST_NANOSECOND: u64 = 999_999_999;

/// The two fields of a time. See "Inode Timestamps" in `inodes.rst`.
#[derive(Clone, Copy)]
pub struct Timestamp {
    /// Signed seconds since 1970.
    pub seconds: Field,
    /// Nanoseconds, and two more bits of the seconds. Short inodes lack it.
    pub extra: Field,
}

impl Timestamp {
    const MODIFIED: Self = Self::new(inode::MTIME, inode::MTIME_EXTRA);
    const ACCESSED: Self = Self::new(inode::ATIME, inode::ATIME_EXTRA);
    const CHANGED: Self = Self::new(inode::CTIME, inode::CTIME_EXTRA);
    const CREATED: Self = Self::new(inode::CRTIME, inode::CRTIME_EXTRA);
    pub const ALL: [Self; 4] = [Self::MODIFIED, Self::ACCESSED, Self::CHANGED, Self::CREATED];

    const fn new(seconds: Field, extra: Field) -> Self {
        Self { seconds, extra }
    }

    /// Stores as much of `time` as the inode has fields for.
    pub fn write(self, raw: &mut [u8], time: Time) {
        let low_seconds = time.seconds as i32;
        let epoch = ((time.seconds - i64::from(low_seconds)) >> 32) as u64 % (1 << EPOCH_BITS);
        let extra = (u64::from(time.nanos) << EPOCH_BITS) | epoch;
        for (field, value) in [(self.seconds, time.seconds as u64), (self.extra, extra)] {
            if has_field(raw, field) {
                field.put(raw, value);
            }
        }
    }

    /// Returns `None` if the inode is too short to have this time.
    #[inline(always)]
    pub fn read(self, raw: &[u8]) -> Option<Time> {
        let extra = if has_field(raw, self.extra) {
            self.extra.get(raw)
        } else {
            0
        };
        let low_seconds = i64::from((self.seconds.get(raw) as u32).cast_signed());
        let epoch = extra & ((1 << EPOCH_BITS) - 1);
        has_field(raw, self.seconds).then_some(Time {
            seconds: low_seconds + (epoch << 32).cast_signed(),
            nanos: (extra >> EPOCH_BITS).min(LAST_NANOSECOND) as u32,
        })
    }
}

/// Where an inode says that its fields end. Damage can put that past the end of `raw`.
#[inline]
pub fn fields_end(raw: &[u8]) -> usize {
    BASE_INODE_LEN + inode::EXTRA_ISIZE.get(raw) as usize
}

/// Whether the inode is long enough to have `field`.
#[inline]
pub fn has_field(raw: &[u8], field: Field) -> bool {
    field.end() <= fields_end(raw).min(raw.len())
}

/// Whether the inode has any of these [`inode_flag`]s.
#[inline]
pub fn has_flag(node: &Node, flags: u64) -> bool {
    inode::FLAGS.get(&node.raw) & flags != 0
}

/// The inode's block of extended attributes, or 0 if it has none.
#[inline]
pub fn attribute_block(geometry: &ExtGeometry, node: &Node) -> u64 {
    ATTRIBUTE_BLOCK.get_if(geometry.incompat(incompat::IS_64BIT), &node.raw)
}

/// Makes `node` the inode that `raw` holds, reusing its memory.
#[inline]
fn decode_into(geometry: &ExtGeometry, node: &mut Node, id: NodeId, start: u64, raw: &[u8]) {
    let mode = inode::MODE.get(raw);
    let user = Split(inode::UID, inode::UID_HIGH).get(raw) as u32;
    let group = Split(inode::GID, inode::GID_HIGH).get(raw) as u32;
    node.id = id;
    node.span = Span::new(start, raw.len() as u64);
    node.state = stored_state(geometry, id, raw);
    node.kind = NodeKind::from_mode(mode);
    node.permissions = Some(mode as u16 & PERMISSION_BITS);
    node.owner = Some((user, group));
    node.size = FILE_SIZE.get(raw);
    node.links = Some(inode::LINKS_COUNT.get(raw) as u32);
    node.times = if mode == 0 {
        Times::default()
    } else {
        times(raw)
    };
    let is_device = matches!(node.kind, NodeKind::CharDevice | NodeKind::BlockDevice);
    node.device = is_device.then(|| device_numbers(raw));
    node.raw.clear();
    node.raw.extend_from_slice(raw);
}

/// The state that the inode's number and its own bytes give it.
#[inline]
fn stored_state(geometry: &ExtGeometry, id: NodeId, raw: &[u8]) -> NodeState {
    let is_root = id == special_inode::ROOT;
    if !is_root && id.0 < geometry.first_inode {
        return NodeState::Reserved;
    }
    if inode::LINKS_COUNT.get(raw) == 0 {
        let was_used = inode::MODE.get(raw) != 0;
        return if was_used {
            NodeState::Deleted
        } else {
            NodeState::Blank
        };
    }
    let holds_attribute_value =
        inode::FLAGS.get(raw) & inode_flag::EA_INODE != 0 && geometry.incompat(incompat::EA_INODE);
    if !is_root && (holds_attribute_value || geometry.system_inodes.contains(&id.0)) {
        NodeState::Reserved
    } else {
        NodeState::Live
    }
}

#[inline]
fn times(raw: &[u8]) -> Times {
    let is_deleted = inode::DTIME.get(raw) != 0 && inode::LINKS_COUNT.get(raw) == 0;
    Times {
        modified: Timestamp::MODIFIED.read(raw),
        accessed: Timestamp::ACCESSED.read(raw),
        changed: Timestamp::CHANGED.read(raw),
        created: Timestamp::CREATED.read(raw),
        deleted: is_deleted.then(|| inode::DTIME.time(raw)),
    }
}

/// A device's major and minor number.
///
/// Linux's old encoding has one byte for each. The new one adds 4 bits to the major number, and
/// keeps 12 more bits of the minor number above those.
fn device_numbers(raw: &[u8]) -> (u32, u32) {
    let old = device::OLD_DEVICE.get(raw) as u32;
    if old != 0 {
        return ((old >> 8) & 0xff, old & 0xff);
    }
    let new = device::NEW_DEVICE.get(raw) as u32;
    let major = (new >> 8) & 0xfff;
    let minor = (new & 0xff) | ((new >> 12) & 0xf_ff00);
    (major, minor)
}
