//! The few facts by which a person tells which lost volume is theirs.

use crate::base::{Time, text};
use crate::image::Witness;
use crate::model::{Content, EntryRole, Report, Volume};

const NAMES_KEPT: usize = 5;
/// How many entries of the root are looked at for their times.
const ENTRIES_SAMPLED: usize = 256;
/// What formatters and operating systems put in every root.
const COMMON_NAMES: [&[u8]; 3] = [b"lost+found", b"System Volume Information", b"$RECYCLE.BIN"];
const BY_REMAINS: &str = "remains";

/// What is known of a volume that the partition table does not lead to.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct LostVolume {
    /// What it was found by: `header`, `backup`, or `remains`, with which its start is a guess.
    pub found_by: &'static str,
    /// How many of its bytes may have been overwritten. No file that lies in them is complete.
    pub overwritten: u64,
    /// The latest change to its root directory or to a file in that.
    pub last_used: Option<Time>,
    /// The first few names in its root directory. They are untrusted: they may hold any bytes.
    pub names: Vec<Vec<u8>>,
}

impl LostVolume {
    pub(super) fn of(volume: Option<&dyn Volume>, witness: Witness, overwritten: u64) -> Self {
        let mut lost = Self {
            found_by: match witness {
                Witness::Header => "header",
                Witness::Backup => "backup",
                Witness::Remains => BY_REMAINS,
            },
            overwritten,
            last_used: None,
            names: Vec::new(),
        };
        if let Some(volume) = volume {
            lost.sample_root(volume);
        }
        lost
    }

    /// Whether its start is known to the byte.
    pub(crate) fn has_exact_start(&self) -> bool {
        self.found_by != BY_REMAINS
    }

    fn sample_root(&mut self, volume: &dyn Volume) {
        let summary = volume.summary();
        let root = summary.root.and_then(|id| volume.node(id));
        let Some(root) = root.filter(|root| root.is_directory()) else {
            return;
        };
        let mut content = Content::default();
        volume.map(&root, &mut content, &mut Report::muted());
        let mut ids = vec![root.id];
        volume.entries(&root, &content, &mut Report::muted(), &mut |entry| {
            let is_users = entry.role == EntryRole::Child
                && !summary.system_nodes.contains(entry.node.0)
                && !COMMON_NAMES.contains(&entry.name);
            if is_users && ids.len() < ENTRIES_SAMPLED {
                ids.push(entry.node);
                if self.names.len() < NAMES_KEPT {
                    self.names.push(entry.name.to_vec());
                }
            }
        });
        let nodes = ids.into_iter().filter_map(|id| volume.node(id));
        let times = nodes.flat_map(|it| [it.times.modified, it.times.changed, it.times.created]);
        self.last_used = times.flatten().max();
    }

    /// Such as `lost, last used 2024-03-01 10:15: docs, photos`. It is safe to print.
    pub(super) fn describe(&self) -> String {
        let mut description = String::from("lost");
        if self.overwritten > 0 {
            description += &format!(", up to {} overwritten", text::size(self.overwritten));
        }
        if let Some(time) = self.last_used {
            description += &format!(", last used {}", time.to_minute());
        }
        if !self.names.is_empty() {
            description += &format!(": {}", self.listed_names());
        }
        description
    }

    /// The names with commas between them. It is safe to print.
    pub(crate) fn listed_names(&self) -> String {
        let names: Vec<_> = self.names.iter().map(|name| text::escape(name)).collect();
        names.join(", ")
    }
}
