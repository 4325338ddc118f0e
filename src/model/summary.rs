//! The few facts about a volume that opening it finds out.

use super::{Geometry, NodeId, Report};
use crate::base::{Runs, text};
use std::ops::Range;

/// What opening a volume found out. A format starts from [`Summary::new`], and sets what it knows.
#[derive(Clone, Debug)]
pub struct Summary {
    /// The format's id.
    pub format: &'static str,
    /// The variant, as `--layout` names it. Empty if the format has only one.
    pub layout: &'static str,
    pub partition_type: PartitionType,
    /// The volume's name, as raw bytes. Empty if it has none.
    pub label: Vec<u8>,
    /// The id that the format keeps for the volume, as the format's own tools print it.
    pub uuid: Option<String>,
    /// Where its blocks are.
    pub geometry: Geometry,
    /// The inode numbers that exist.
    pub nodes: Range<u64>,
    /// Whether there is no inode table, and a number is only the place of a file's record. Nearly
    /// all of `nodes` then name nothing, and their count means nothing.
    pub has_sparse_numbers: bool,
    /// The root directory. `None` where there are no files at all: a partition table, or unknown
    /// bytes.
    pub root: Option<NodeId>,
    /// Why there is no root, as a clause, if the bytes are a layer's headers.
    pub why_no_files: Option<String>,
    /// The nodes that the format keeps for itself, and yet lists in the root as files. They are
    /// extracted only by name.
    pub system_nodes: Runs,
    /// Whether files can have named streams.
    pub has_streams: bool,
    /// Whether each name has times of its own. See [`super::Names::times_of_name`].
    pub has_name_times: bool,
    /// The volume's length by its own account.
    pub size: u64,
    /// The shortest image that can hold it whole.
    pub min_image_len: u64,
    /// Inodes and blocks in use, by the header's account.
    pub stated_use: (Option<u64>, Option<u64>),
    /// Whether its times are local, and their zone is not known.
    pub lacks_time_zone: bool,
    /// Clauses that say why this is the format and the layout.
    pub evidence: Vec<String>,
    /// Clauses that say how this reading departs from the bytes: an inferred geometry, a backup
    /// header, a replayed journal. Every command announces them.
    pub assumptions: Vec<String>,
    /// Sentences for `info`: what the format lacks, and which parts of its reading are our choice.
    pub remarks: Vec<&'static str>,
    /// What opening found wrong.
    pub findings: Report,
    /// What the bytes are, if they are a volume of a kind that is known and not read.
    pub unsupported: Option<Unsupported>,
}

/// A volume that inodium can name and cannot read, such as btrfs.
#[derive(Clone, Debug)]
pub struct Unsupported {
    /// What the device tree and JSON output call it.
    pub id: &'static str,
    /// It completes "this is …".
    pub name: &'static str,
    /// A sentence that says what reads it.
    pub advice: &'static str,
    /// Raw bytes. Empty if it has none.
    pub label: Vec<u8>,
    /// Safe to print.
    pub uuid: Option<String>,
    /// Its length by its own account, if its header tells.
    pub size: Option<u64>,
}

/// What a partition table calls the partitions that hold a kind of volume.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PartitionType {
    Fat12,
    Fat16,
    Fat32,
    /// The one type for NTFS and exFAT.
    Windows,
    Lvm,
    Raid,
    /// Any other filesystem.
    Linux,
}

impl Unsupported {
    pub fn new(id: &'static str, name: &'static str, advice: &'static str) -> Self {
        Self {
            id,
            name,
            advice,
            label: Vec::new(),
            uuid: None,
            size: None,
        }
    }

    /// Such as `a btrfs filesystem "home", which inodium cannot read`.
    pub fn describe(&self) -> String {
        let mut description = self.name.to_owned();
        if !self.label.is_empty() {
            description += &format!(" \"{}\"", text::escape(&self.label));
        }
        description + ", which inodium cannot read"
    }

    /// Sentences that say what to try.
    pub fn what_to_try(&self) -> String {
        format!(
            "{} `carve`, `search` and `hex` work on its bytes, \
             and --format looks for what remains of an earlier filesystem.",
            self.advice
        )
    }
}

impl Summary {
    /// A volume that ends with its last block, and has no files until `root` and `nodes` are set.
    pub fn new(format: &'static str, geometry: Geometry) -> Self {
        let size = geometry.offset_of(geometry.blocks.end);
        Self {
            format,
            layout: "",
            label: Vec::new(),
            uuid: None,
            partition_type: PartitionType::Linux,
            geometry,
            nodes: 0..0,
            has_sparse_numbers: false,
            root: None,
            why_no_files: None,
            system_nodes: Runs::default(),
            has_streams: false,
            has_name_times: false,
            size,
            min_image_len: size,
            stated_use: (None, None),
            lacks_time_zone: false,
            evidence: Vec::new(),
            assumptions: Vec::new(),
            remarks: Vec::new(),
            findings: Report::default(),
            unsupported: None,
        }
    }

    /// How many inodes there are, used or not. `None` where the numbers are sparse.
    pub fn inode_count(&self) -> Option<u64> {
        (!self.has_sparse_numbers).then(|| self.nodes.end - self.nodes.start)
    }

    /// What the volume has, for someone who named an inode that it lacks. Such as `inodes 1-1536`.
    pub fn describe_numbers(&self) -> String {
        if self.has_sparse_numbers {
            "no inode table: a file's number is the place of its record, which `stat` shows".into()
        } else {
            text::numbered("inode", &self.nodes)
        }
    }

    /// Such as `551 of 1536 inodes, 1648 of 3710 blocks`, if the header counts any.
    pub fn describe_use(&self) -> Option<String> {
        let (used_nodes, used_blocks) = self.stated_use;
        let mut parts = Vec::new();
        if let Some(used) = used_nodes {
            parts.push(match self.inode_count() {
                Some(all) => format!("{used} of {}", text::counted(all, "inode")),
                None => text::counted(used, "inode"),
            });
        }
        if let Some(used) = used_blocks {
            let all = text::counted(self.geometry.block_count(), self.geometry.block_word);
            parts.push(format!("{used} of {all}"));
        }
        (!parts.is_empty()).then(|| parts.join(", "))
    }
}
