//! Where the bytes of a device lie on the disk, which saving must know.

use super::DeviceKind;
use super::node::DeviceNode;
use crate::base::{Error, ErrorKind, Result, Span, text};

/// How an offset in a device maps to the disk. Saving learns that only from [`Placement::locate`],
/// so a device whose bytes have no one place on the disk has one spot in which to refuse.
#[derive(Clone, Copy, Debug)]
pub struct Placement {
    start: u64,
    /// The length up to which the device may be written.
    capacity: u64,
}

impl Placement {
    /// A device at the end of the disk may grow with the file, unless a table states its length.
    pub(super) fn of(node: &DeviceNode, disk_len: u64) -> Self {
        let has_stated_length = node.kind == DeviceKind::Partition && !node.is_unlisted;
        let may_grow = node.span.end() >= disk_len && !has_stated_length;
        Self {
            start: node.span.start,
            capacity: if may_grow { u64::MAX } else { node.span.len },
        }
    }

    /// The offset on the disk at which `span` of the device is written, or the reason why it cannot
    /// be.
    pub fn locate(&self, span: Span) -> Result<u64> {
        if span.end() > self.capacity {
            let excess = text::size(span.end() - self.capacity);
            let message = format!("the change reaches {excess} past the end of its partition");
            let advice =
                "Nothing was written. Copy the volume into a file of its own, where it can grow.";
            return Err(Error::new(ErrorKind::NoRoom, message).advise(advice));
        }
        Ok(self.start.saturating_add(span.start))
    }
}
