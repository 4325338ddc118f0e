//! LVM2, the logical volume manager of Linux.
//!
//! Each physical volume has a label, and usually a copy of a text that describes its whole volume
//! group. The text maps the extents of each logical volume to those of physical ones. Every change
//! adds a new text to a ring buffer, so earlier ones, and the volumes removed since, can be found.

mod builder;
mod fields;
mod group;
mod label;
mod legs;
mod removed;
mod signatures;
mod snapshot;
mod syntax;
mod thin;
mod volumes;

pub use label::Label;
pub use signatures::SIGNATURES;
pub use volumes::{LogicalVolume, VolumeGroup};

use super::{BlockDevice, Remarks};
use group::Group;
use std::sync::Arc;

/// The layer's id.
pub const ID: &str = "lvm";

/// What is left of the work that the LVM headers of one image may demand, all together.
pub struct Budget {
    /// Bytes of ring buffers and texts to parse.
    text: u64,
    /// Bytes of snapshots' exceptions and mirrors' logs to read.
    tables: u64,
    /// Runs of changed chunks to keep in memory.
    runs: u64,
}

impl Default for Budget {
    fn default() -> Self {
        Self {
            text: 32 << 20,
            tables: 512 << 20,
            runs: 2 << 20,
        }
    }
}

impl Budget {
    fn spend_on_text(&mut self, len: u64) -> bool {
        spend(&mut self.text, len)
    }

    fn spend_on_tables(&mut self, len: u64) -> bool {
        spend(&mut self.tables, len)
    }

    fn spend_on_run(&mut self) -> bool {
        spend(&mut self.runs, 1)
    }
}

/// Takes `amount` from `left`, if that has so much.
fn spend(left: &mut u64, amount: u64) -> bool {
    left.checked_sub(amount).map(|rest| *left = rest).is_some()
}

/// A device with a label.
pub struct PhysicalVolume {
    /// What messages call it.
    pub name: String,
    pub device: BlockDevice,
    pub label: Label,
    /// The newest text on it, if it has any.
    copy: Option<Copy>,
}

/// One physical volume's account of its group.
#[derive(Clone)]
struct Copy {
    group: Arc<Group>,
    /// False for a text that was found by searching, since the current one is damaged.
    is_checked: bool,
}

impl PhysicalVolume {
    /// Reads the text that the label leads to.
    pub fn new(name: String, device: BlockDevice, mut label: Label, budget: &mut Budget) -> Self {
        let image = device.image();
        let mut copies = Vec::new();
        let mut remarks = Remarks::default();
        let mut can_afford = |len: u64, remarks: &mut Remarks| {
            let can_afford = budget.spend_on_text(len);
            if !can_afford {
                remarks.problem("the image has more LVM metadata than the limit of 32 MiB");
            }
            can_afford
        };
        for area in label.areas.iter().filter(|area| area.current_len() > 0) {
            if !can_afford(area.current_len(), &mut remarks) {
                continue;
            }
            match (area.current_text(image)).and_then(|text| Group::parse(&text)) {
                Some(group) => copies.push((group, true)),
                None => remarks.problem("the current LVM metadata is damaged"),
            }
        }
        label.remarks.absorb(&remarks);
        // Without damage, a physical volume with no text is in no group, whatever it once was in.
        if copies.is_empty() && !label.remarks.problems.is_empty() {
            for area in &label.areas {
                if can_afford(area.searched_len(), &mut label.remarks) {
                    let texts = area.all_texts(image).into_iter();
                    let groups = texts.filter_map(|text| Group::parse(&text));
                    let own = groups.filter(|group| group.name_of(&label.uuid).is_some());
                    copies.extend(own.map(|group| (group, false)));
                }
            }
        }
        let newest = copies.into_iter().max_by_key(|(group, _)| group.seqno);
        Self {
            name,
            device,
            label,
            copy: newest.map(|(group, is_checked)| Copy {
                group: Arc::new(group),
                is_checked,
            }),
        }
    }
}
