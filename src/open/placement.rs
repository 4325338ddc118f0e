//! Where the bytes of a device lie on the disk, which saving must know.

use super::DeviceKind;
use super::node::DeviceNode;
use crate::base::{Error, ErrorKind, Result, text};
use crate::stack::{BlockDevice, DiskWrite};

/// How a change to a device becomes a change to the disk. Saving learns that only from here, so a
/// device whose bytes have no one place on the disk has one spot in which to refuse.
#[derive(Clone)]
pub struct Placement {
    route: Route,
    /// The length up to which the device may be written.
    capacity: u64,
}

#[derive(Clone)]
enum Route {
    /// The device is the disk's own bytes from this offset.
    Direct(u64),
    /// Its bytes go through layers. The selector is for messages.
    Layered(BlockDevice, String),
}

impl Placement {
    /// A device at the end of the disk may grow with the file, unless a table states its length.
    pub(super) fn of(node: &DeviceNode, disk_len: u64) -> Self {
        if !node.block.is_on_main_disk() {
            return Self::layered(node.block.clone(), &node.selector);
        }
        let has_stated_length = node.kind == DeviceKind::Partition && !node.is_unlisted;
        let may_grow = node.span.end() >= disk_len && !has_stated_length;
        Self {
            route: Route::Direct(node.span.start),
            capacity: if may_grow { u64::MAX } else { node.span.len },
        }
    }

    pub(super) fn layered(device: BlockDevice, selector: &str) -> Self {
        Self {
            capacity: device.len(),
            route: Route::Layered(device, selector.into()),
        }
    }

    /// Fails if the device cannot be so long.
    pub fn check_len(&self, len: u64) -> Result<()> {
        if len > self.capacity {
            let excess = text::size(len - self.capacity);
            let what = match self.route {
                Route::Direct(_) => "partition",
                Route::Layered(..) => "device",
            };
            let message = format!("the change reaches {excess} past the end of its {what}");
            let advice =
                "Nothing was written. Copy the volume into a file of its own, where it can grow.";
            return Err(Error::new(ErrorKind::NoRoom, message).advise(advice));
        }
        Ok(())
    }

    /// Fails, saying why, if no byte of the device can be written.
    pub fn check_writable(&self) -> Result<()> {
        match &self.route {
            Route::Layered(device, _) => {
                device.refusal().map_or(Ok(()), |why| Err(self.refuse(why)))
            }
            Route::Direct(_) => Ok(()),
        }
    }

    /// What [`Placement::lower`] is given must start and end on multiples of this.
    pub fn write_unit(&self) -> u64 {
        match &self.route {
            Route::Direct(_) => 1,
            Route::Layered(device, _) => device.write_unit(),
        }
    }

    /// Whether any of the device's bytes are stored encrypted.
    pub fn is_encrypted(&self) -> bool {
        matches!(&self.route, Route::Layered(device, _) if device.is_encrypted())
    }

    /// What must be written to the disk for the device to hold `bytes` at `offset`, or the reason
    /// why that cannot be done.
    pub fn lower(&self, offset: u64, bytes: Vec<u8>) -> Result<Vec<DiskWrite>> {
        self.check_len(offset.saturating_add(bytes.len() as u64))?;
        let mut writes = Vec::new();
        match &self.route {
            Route::Direct(start) => {
                let offset = start.saturating_add(offset);
                writes.push(DiskWrite { offset, bytes });
            }
            Route::Layered(device, _) => {
                let lowered = device.lower(offset, &bytes, &mut writes);
                lowered.map_err(|why| self.refuse(why).at(offset))?;
            }
        }
        Ok(writes)
    }

    /// The error for a device that cannot be written. `why` is a clause.
    pub fn refuse(&self, why: &str) -> Error {
        let Route::Layered(_, selector) = &self.route else {
            return Error::new(ErrorKind::Refused, why);
        };
        let message = format!("{selector} cannot be changed: {why}");
        Error::new(ErrorKind::Unsupported, message).advise(format!(
            "Nothing was written. `inodium cat IMAGE --volume {selector} --at 0 > COPY` \
             gives a copy that can be."
        ))
    }
}
