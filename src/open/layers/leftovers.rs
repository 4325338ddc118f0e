//! Tells a layer's header from one that is left over from a device's earlier life.
//!
//! Making a filesystem or a partition table overwrites only a few places, so an old header can
//! survive it. A sound volume that contradicts the header is then the better witness.

use super::{Context, Reading};
use crate::base::{Result, Span};
use crate::formats::{self, Score};
use crate::image::Image;
use crate::open::node::DeviceNode;
use crate::stack::{luks, lvm, md};

/// What a device holds if a layer's header on it is ignored.
pub(super) struct Rival {
    /// Where the volume, or the last partition, ends by its own account.
    pub end: u64,
    /// Empty if the device starts with a volume.
    pub partitions: Vec<Span>,
}

/// Whether a device has the header of md, LVM or LUKS.
pub(super) fn has_layer_header(image: &Image) -> bool {
    md::Superblock::find(image).is_some()
        || lvm::Label::find(image).is_some()
        || luks::Header::find(image).is_some()
}

/// The table that leads to a sound volume, or the sound volume, that a device starts with.
pub(super) fn rival(image: &Image, context: &Context) -> Result<Option<Rival>> {
    let choice = context.settings.unforced_choice();
    if let Some(reading) = Reading::best(image, None, &choice, false)?
        && reading.count_sound() > 0
    {
        let partitions: Vec<_> = reading.partitions.iter().map(|node| node.span).collect();
        let end = partitions.iter().map(|span| span.end()).max().unwrap_or(0);
        return Ok(Some(Rival { end, partitions }));
    }
    let at_start = formats::detect_by_header(image, &choice)?;
    Ok((at_start.score == Some(Score::Confirmed)).then(|| Rival {
        end: at_start.volume.summary().min_image_len,
        partitions: Vec::new(),
    }))
}

/// Says that a header was passed over. `what` is such as "an LVM label".
pub(super) fn announce(node: &mut DeviceNode, what: &str, context: &Context) {
    let name = context.name_of(node);
    let clause = format!("{name} also has {what}, which seems left over from an earlier use");
    node.remarks.note(clause);
}
