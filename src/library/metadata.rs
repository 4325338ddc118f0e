//! What an inode says about a file.

use crate::model::{Node, NodeKind, Times};

/// What a file's inode states. `None` means that the format has no such field.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Metadata {
    /// The inode's number. A carved file has none, nor has a directory that salvage made up.
    pub inode: Option<u64>,
    /// The type of file.
    pub kind: NodeKind,
    /// The length that the inode states. [`File::len`](crate::File::len) is what can be read.
    pub size: u64,
    /// The low 12 bits of a POSIX mode.
    pub permissions: Option<u16>,
    /// The owner's user id.
    pub uid: Option<u32>,
    /// The owner's group id.
    pub gid: Option<u32>,
    /// The stored count of hard links.
    pub links: Option<u32>,
    /// Each time that the format keeps.
    pub times: Times,
    /// The major and minor numbers of a device node.
    pub device: Option<(u32, u32)>,
}

impl Metadata {
    pub(crate) fn of(node: &Node) -> Self {
        Self {
            inode: (!node.is_placeholder()).then_some(node.id.0),
            kind: node.kind,
            size: node.size,
            permissions: node.permissions,
            uid: node.owner.map(|(uid, _)| uid),
            gid: node.owner.map(|(_, gid)| gid),
            links: node.links,
            times: node.times,
            device: node.device,
        }
    }

    /// The ten letters that `ls -l` starts with, such as `-rw-r--r--`.
    pub fn mode_text(&self) -> String {
        let node = Node {
            kind: self.kind,
            permissions: self.permissions,
            ..Node::default()
        };
        node.mode_text()
    }
}
