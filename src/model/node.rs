//! Inodes and directory entries, in a form that is the same for every format.

use super::NodeId;
use crate::base::{Span, Time};

/// An inode: what a format records about a file, a directory or a link.
///
/// A field is `None` if the format does not keep it. A format fills in what it has, and takes the
/// rest from `Node::default()`.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Node {
    /// Its number. A format without inode numbers makes up stable ones.
    pub id: NodeId,
    /// Where its record is in the volume. Empty for a placeholder, such as salvage's `lost+found`,
    /// which is never mapped. A root without a record gives the header's field that leads to it.
    pub span: Span,
    /// Whether the record says that it is in use.
    pub state: NodeState,
    /// The type of file.
    pub kind: NodeKind,
    /// The low 12 bits of a POSIX mode.
    pub permissions: Option<u16>,
    /// The numbers of its user and its group.
    pub owner: Option<(u32, u32)>,
    /// Its length in bytes, as the record claims. [`super::Content::len`] is what can be read.
    pub size: u64,
    /// The link count, as stored.
    pub links: Option<u32>,
    /// Those of its times that the format keeps.
    pub times: Times,
    /// Its name, in formats that keep the name in the inode. Paths come from directory entries, so
    /// this only names an orphan or a deleted file.
    pub name: Option<Vec<u8>>,
    /// Its directory, in formats that keep that in the inode. The root has none. The survey
    /// checks it against the entry that lists the node, and puts an orphan back there.
    pub parent: Option<NodeId>,
    /// The major and minor numbers of a device node.
    pub device: Option<(u32, u32)>,
    /// How many named streams it has. [`super::Streams`] gives them.
    pub stream_count: u32,
    /// The record's bytes, so that its format need not read them twice.
    pub raw: Vec<u8>,
}

/// What a record says of itself. Bitmaps and directories have no say in it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum NodeState {
    /// Never used, or wiped.
    #[default]
    Blank,
    /// In use for a file, whether or not any directory lists it.
    Live,
    /// No longer in use, but still telling of the file that it held.
    Deleted,
    /// In use by the format itself and in no directory, such as ext's journal inode. A record that
    /// is only a further name of a file is no node at all, but an entry.
    Reserved,
}

/// The type of a file.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum NodeKind {
    /// A regular file.
    File,
    /// A directory.
    Directory,
    /// A symbolic link, whose content is its target.
    Symlink,
    /// A character device.
    CharDevice,
    /// A block device.
    BlockDevice,
    /// A named pipe.
    Fifo,
    /// A socket.
    Socket,
    /// A type that the format does not define.
    #[default]
    Unknown,
}

/// The times of a file. `None` means that the format does not keep that one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Times {
    /// When its contents were last written.
    pub modified: Option<Time>,
    /// When it was last read.
    pub accessed: Option<Time>,
    /// When the inode itself last changed.
    pub changed: Option<Time>,
    /// When it was made.
    pub created: Option<Time>,
    /// When it was deleted.
    pub deleted: Option<Time>,
}

impl Times {
    /// Those that the format has, with the words that reports use.
    pub(crate) fn named(self) -> impl Iterator<Item = (&'static str, Time)> {
        let Self {
            modified,
            accessed,
            changed,
            created,
            deleted,
        } = self;
        let all = [
            ("modified", modified),
            ("accessed", accessed),
            ("changed", changed),
            ("created", created),
            ("deleted_at", deleted),
        ];
        all.into_iter()
            .filter_map(|(name, time)| Some((name, time?)))
    }

    /// Whether these times of an inode say that it was made before the times that are kept with its
    /// name do. Programs can set the first, and only the system sets the second.
    pub(crate) fn seem_backdated_beside(self, of_name: Times) -> bool {
        let both = self.created.zip(of_name.created);
        both.is_some_and(|(own, of_name)| own < of_name)
    }

    /// The times of something that is made at `now`.
    pub(crate) fn all(now: Time) -> Self {
        Self {
            modified: Some(now),
            accessed: Some(now),
            changed: Some(now),
            created: Some(now),
            deleted: None,
        }
    }
}

/// An extended attribute of a node, in the form that Linux's `getxattr` gives.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Attribute {
    /// The whole name, with its namespace, such as `user.origin` or `system.posix_acl_access`.
    pub name: Vec<u8>,
    /// `None` if the value is damaged or cannot be read.
    pub value: Option<Vec<u8>>,
}

/// One name in a directory, borrowed while the directory is read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct StoredEntry<'a> {
    /// The name as raw bytes, not escaped, and not checked for slashes or zeros.
    pub name: &'a [u8],
    /// The node that it names, which may not exist.
    pub node: NodeId,
    /// The type that the entry itself states, if it states one.
    pub kind: Option<NodeKind>,
    /// The entry's bytes, or its first piece: the pointer, in formats that keep names in inodes.
    pub span: Span,
    /// Whether it is an ordinary name, `.` or `..`.
    pub role: EntryRole,
}

/// How the node that an entry names is related to the directory.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum EntryRole {
    /// A file or a directory inside it.
    Child,
    /// `.`, in formats that store it.
    Own,
    /// `..`, in formats that store it.
    Parent,
}

/// A POSIX mode has the type above this many bits of permissions.
const TYPE_SHIFT: u32 = 12;
const PERMISSION_BITS: u16 = 0o7777;
const REGULAR_FILE: u64 = 0x8;

/// The `S_IF*` values of `<sys/stat.h>`, shifted down by [`TYPE_SHIFT`].
const POSIX_TYPES: [(NodeKind, u64); 7] = [
    (NodeKind::File, REGULAR_FILE),
    (NodeKind::Directory, 0x4),
    (NodeKind::Symlink, 0xa),
    (NodeKind::CharDevice, 0x2),
    (NodeKind::BlockDevice, 0x6),
    (NodeKind::Fifo, 0x1),
    (NodeKind::Socket, 0xc),
];

impl NodeKind {
    /// The word that listings and JSON use.
    pub fn word(self) -> &'static str {
        match self {
            Self::File => "file",
            Self::Directory => "dir",
            Self::Symlink => "symlink",
            Self::CharDevice => "char-device",
            Self::BlockDevice => "block-device",
            Self::Fifo => "fifo",
            Self::Socket => "socket",
            Self::Unknown => "unknown",
        }
    }

    /// The letter that `ls -l` starts with.
    pub(crate) fn letter(self) -> char {
        match self {
            Self::File => '-',
            Self::Directory => 'd',
            Self::Symlink => 'l',
            Self::CharDevice => 'c',
            Self::BlockDevice => 'b',
            Self::Fifo => 'p',
            Self::Socket => 's',
            Self::Unknown => '?',
        }
    }

    /// The type that a POSIX mode states.
    #[inline]
    pub(crate) fn from_mode(mode: u64) -> Self {
        POSIX_TYPES
            .iter()
            .find(|(_, bits)| *bits == mode >> TYPE_SHIFT)
            .map_or(Self::Unknown, |(kind, _)| *kind)
    }

    /// The type's bits in a POSIX mode. An unknown type counts as a file.
    pub(crate) fn mode_bits(self) -> u64 {
        let known = POSIX_TYPES.iter().find(|(kind, _)| *kind == self);
        known.map_or(REGULAR_FILE, |(_, bits)| *bits) << TYPE_SHIFT
    }

    /// Whether nodes of this type have bytes that `cat` can give.
    pub(crate) fn has_data(self) -> bool {
        matches!(self, Self::File | Self::Symlink | Self::Unknown)
    }
}

impl Node {
    /// Sets the type and the permissions from a POSIX mode.
    pub fn with_mode(self, mode: u64) -> Self {
        Self {
            kind: NodeKind::from_mode(mode),
            permissions: Some(mode as u16 & PERMISSION_BITS),
            ..self
        }
    }

    /// The POSIX mode, with usual permissions where the format has none.
    pub fn mode(&self) -> u64 {
        let usual = if self.is_directory() { 0o755 } else { 0o644 };
        self.kind.mode_bits() | u64::from(self.permissions.unwrap_or(usual))
    }

    /// The ten letters that `ls -l` shows.
    pub fn mode_text(&self) -> String {
        let permissions = match self.permissions {
            Some(permissions) => crate::record::permission_text(permissions),
            None => "?????????".into(),
        };
        format!("{}{permissions}", self.kind.letter())
    }

    pub fn is_directory(&self) -> bool {
        self.kind == NodeKind::Directory
    }

    /// A directory that salvage needs and the volume does not hold.
    pub fn placeholder_directory(id: NodeId) -> Self {
        Self {
            id,
            state: NodeState::Live,
            kind: NodeKind::Directory,
            ..Self::default()
        }
    }

    /// Whether the node was made up for salvage, and so has no record.
    pub fn is_placeholder(&self) -> bool {
        self.span.is_empty()
    }
}
