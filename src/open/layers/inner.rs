//! The layer that finds what an array, a logical volume, a decrypted device or a further disk
//! holds: a volume, or a partition table, as a virtual machine's disk has.
//!
//! Unlike the disk that the user named, such a device is not scanned for unlisted volumes.

use super::{Context, DeviceLayer, Outcome, Reading};
use crate::base::Result;
use crate::formats::{self, Score};
use crate::open::DeviceKind;
use crate::open::node::DeviceNode;

pub(super) struct InnerDevices;

impl DeviceLayer for InnerDevices {
    fn open(&self, node: &mut DeviceNode, context: &mut Context) -> Result<Outcome> {
        let is_part = matches!(node.kind, DeviceKind::Partition | DeviceKind::Gap);
        if node.is_main_disk() || (is_part && node.headers.is_empty()) {
            return Ok(Outcome::Passed);
        }
        let choice = context.settings.unforced_choice();
        let reading = Reading::best(&node.image, node.sector_size, &choice, false)?;
        let leads_to_volume = reading.as_ref().is_some_and(|it| it.count_sound() > 0);
        if !leads_to_volume {
            node.set_volume(formats::detect_by_header(&node.image, &choice)?);
            let is_known = node.score() == Some(Score::Confirmed) || node.unsupported().is_some();
            if !is_known && context.spend_on_salvage(1) {
                node.set_volume(formats::detect(&node.image, &choice)?);
            }
            if is_known || node.score() >= Some(Score::Inferred) {
                return Ok(Outcome::Settled);
            }
        }
        if let Some(mut reading) = reading {
            if context.spend_on_salvage(reading.partitions.len() - reading.count_sound()) {
                reading.salvage(&choice)?;
            }
            node.divide(reading.table, reading.partitions);
        }
        Ok(Outcome::Settled)
    }
}
