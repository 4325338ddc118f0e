//! What the user has decided about opening, in place of detection.

use super::ScanDepth;
use crate::formats::Choice;
use crate::image::ContainerOptions;
use crate::stack::luks::Passphrase;
use std::path::PathBuf;

/// What `--format` calls bytes with no filesystem.
pub(super) const RAW: &str = "raw";

/// Everything that overrules or guides opening. At most one of `volume`, `partition` and `offset`
/// should be set.
#[derive(Clone, Debug, Default)]
pub struct Settings {
    pub container: ContainerOptions,
    /// A selector, a label or a UUID, as [`super::DeviceTree::open_named`] takes it.
    pub volume: Option<String>,
    /// A partition's number. 0 stands for the whole disk: its partition table and the gaps between
    /// its partitions.
    pub partition: Option<u32>,
    /// Where on the disk the volume starts. No partition table is read then.
    pub offset: Option<u64>,
    pub choice: Choice,
    /// Further images, which hold other members of arrays and volume groups, or a journal.
    pub members: Vec<PathBuf>,
    /// Each is tried on every LUKS device.
    pub passphrases: Vec<Passphrase>,
    /// Raises the limits on the memory and the time that a LUKS header may demand.
    pub allows_costly_keys: bool,
    pub scan: ScanDepth,
}

impl Settings {
    /// The choice to look for volumes with. A forced format or layout is meant for the one volume
    /// that is opened, and would hide its neighbours.
    pub(super) fn unforced_choice(&self) -> Choice {
        Choice {
            no_replay: self.choice.no_replay,
            locale: self.choice.locale.clone(),
            journals: self.choice.journals.clone(),
            ..Choice::default()
        }
    }

    pub(super) fn forces_format(&self) -> bool {
        self.choice.format.is_some() || self.choice.layout.is_some()
    }

    pub(super) fn is_raw(&self) -> bool {
        let format = self.choice.format.as_deref();
        format.is_some_and(|id| id.eq_ignore_ascii_case(RAW))
    }

    /// Whether the user has said which volume to open.
    pub fn names_a_volume(&self) -> bool {
        self.volume.is_some() || self.partition.is_some() || self.offset.is_some()
    }

    /// Whether the user has said which bytes to open, so that there is no need to look for volumes.
    pub(super) fn skips_search(&self) -> bool {
        let names_device = self.partition.is_some() || self.volume.is_some();
        self.offset.is_some() || self.is_raw() && !names_device
    }
}
