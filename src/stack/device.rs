//! A block device: bytes to read, and the way by which a change to them reaches the disk.

use super::gaps::moved;
use super::mapping::Mapping;
use super::table::Table;
use crate::base::Span;
use crate::image::{Gap, GapCause, Image};
use std::sync::{Arc, OnceLock};

/// The most reads of the disk that one read of a device may turn into. Redundancy multiplies them
/// at every level, so a forged stack of mirrors could otherwise make one read last for years.
const MOST_FAN_OUT: u64 = 1024;

/// Bytes to put at an offset of the disk that the user named.
#[derive(Debug, PartialEq, Eq)]
pub struct DiskWrite {
    pub offset: u64,
    pub bytes: Vec<u8>,
}

/// A clause that says why a device cannot be written, such as "it is a snapshot".
pub type Refusal = &'static str;

/// How a derived device passes a change down to the devices that it is made of.
pub(super) trait Route: Send + Sync {
    /// Why no byte at all can be written, if that is so.
    fn refusal(&self) -> Option<Refusal>;

    /// See [`BlockDevice::lower`]. The range lies within the device.
    fn lower(&self, offset: u64, bytes: &[u8], writes: &mut Vec<DiskWrite>) -> Result<(), Refusal>;
}

/// A disk, a device that a layer has made, or a part of either. Cloning it is cheap.
#[derive(Clone)]
pub struct BlockDevice {
    whole: Arc<Whole>,
    /// Where `image` starts in the whole.
    start: u64,
    image: Image,
}

/// What all parts of one device share.
struct Whole {
    image: Image,
    origin: Origin,
    known_gaps: OnceLock<Vec<Gap>>,
    fan_out: u64,
    write_unit: u64,
}

enum Origin {
    /// The disk that the user named, which is the only one that is ever written.
    MainDisk,
    OtherDisk,
    Derived(Arc<dyn Route>),
}

const ON_OTHER_DISK: Refusal = "it lies in an image that --with names, and those are only read";

impl BlockDevice {
    /// The disk that the user named.
    pub fn main_disk(image: Image) -> Self {
        Self::new(image, Origin::MainDisk, 1, 1)
    }

    /// A further disk, which is never written.
    pub fn other_disk(image: Image) -> Self {
        Self::new(image, Origin::OtherDisk, 1, 1)
    }

    /// A device that a layer has made. See [`BlockDevice::fan_out`] and
    /// [`BlockDevice::write_unit`].
    pub(super) fn derived(
        image: Image,
        route: Arc<dyn Route>,
        fan_out: u64,
        write_unit: u64,
    ) -> Self {
        Self::new(image, Origin::Derived(route), fan_out, write_unit)
    }

    fn new(image: Image, origin: Origin, fan_out: u64, write_unit: u64) -> Self {
        let whole = Whole {
            image: image.clone(),
            origin,
            known_gaps: OnceLock::new(),
            fan_out,
            write_unit,
        };
        Self {
            whole: Arc::new(whole),
            start: 0,
            image,
        }
    }

    pub fn image(&self) -> &Image {
        &self.image
    }

    pub fn len(&self) -> u64 {
        self.image.len()
    }

    /// The part of `span` that exists.
    pub fn slice(&self, span: Span) -> Self {
        Self {
            whole: Arc::clone(&self.whole),
            start: self.start + span.start.min(self.len()),
            image: self.image.slice(span),
        }
    }

    /// Whether its bytes are one range of the disk that the user named, as they are stored there.
    pub fn is_on_main_disk(&self) -> bool {
        matches!(self.whole.origin, Origin::MainDisk)
    }

    /// The same bytes, any of which may be wrong. `why` completes "the file is uncertain: …".
    pub fn doubted(&self, why: &'static str) -> Self {
        Table::of(self).doubted(why).into_device()
    }

    /// The same bytes, which must not be written.
    pub fn read_only(&self, why: Refusal) -> Self {
        Table::of(self).read_only(why).into_device()
    }

    /// How many reads of a disk one small read can take, if every copy must be tried.
    pub(super) fn fan_out(&self) -> u64 {
        self.whole.fan_out
    }

    /// The same device, unless reading it could take unreasonably many reads of the disk.
    pub(super) fn within_fan_out(self) -> Result<Self, String> {
        if self.fan_out() > MOST_FAN_OUT {
            return Err(format!(
                "one read can pass through more than {MOST_FAN_OUT} devices, which is the limit"
            ));
        }
        Ok(self)
    }

    /// The gaps in `span` that are known without reading, in ascending order. What lies past the
    /// end is one of them.
    pub(super) fn gaps_in(&self, span: Span) -> impl Iterator<Item = Gap> + '_ {
        let inside = Span::between(span.start.min(self.len()), span.end().min(self.len()));
        let wanted = Span::new(self.start + inside.start, inside.len);
        let known = (self.whole.known_gaps).get_or_init(|| self.whole.image.known_gaps());
        let first = known.partition_point(|gap| gap.span.end() <= wanted.start);
        let within = known[first..].iter().map_while(move |gap| {
            let span = gap.span.intersection(wanted)?;
            Some(moved(Gap { span, ..*gap }, self.start, 0))
        });
        let past_end = Gap {
            span: Span::between(span.start.max(self.len()), span.end()),
            cause: GapCause::PastEnd,
        };
        within.chain((!past_end.span.is_empty()).then_some(past_end))
    }

    /// Why no byte of it can be written, if that is so. Without a refusal here,
    /// [`BlockDevice::lower`] may still refuse some places.
    pub fn refusal(&self) -> Option<Refusal> {
        match &self.whole.origin {
            Origin::MainDisk => None,
            Origin::OtherDisk => Some(ON_OTHER_DISK),
            Origin::Derived(route) => route.refusal(),
        }
    }

    /// Changes must start and end on multiples of this, since a cipher works on whole sectors.
    pub fn write_unit(&self) -> u64 {
        self.whole.write_unit
    }

    /// Whether any of its bytes are stored encrypted. Only a cipher needs whole sectors.
    pub fn is_encrypted(&self) -> bool {
        self.write_unit() > 1
    }

    /// Adds to `writes` what must be written to the disk for this device to hold `bytes` at
    /// `offset`. Nothing is written here.
    pub fn lower(
        &self,
        offset: u64,
        bytes: &[u8],
        writes: &mut Vec<DiskWrite>,
    ) -> Result<(), Refusal> {
        if Span::new(offset, bytes.len() as u64).end() > self.len() {
            return Err("the change lies past the end of a device that holds it");
        }
        let offset = self.start + offset;
        match &self.whole.origin {
            Origin::MainDisk => {
                let bytes = bytes.to_vec();
                writes.push(DiskWrite { offset, bytes });
                Ok(())
            }
            Origin::OtherDisk => Err(ON_OTHER_DISK),
            Origin::Derived(route) => match route.refusal() {
                Some(why) => Err(why),
                None => route.lower(offset, bytes, writes),
            },
        }
    }
}
