//! Copies files and folders of the host into a draft, for `put` and `mkfs --from`.
//!
//! Modes, owners, modification times and hard links are kept where the format can hold them.
//! Symbolic links are copied, never followed.

use super::draft::Draft;
use super::files::name_taken;
use crate::base::{Error, ErrorKind, Result, Time, text};
use crate::model::{Body, Node, NodeId, NodeKind, Times};
use std::collections::HashMap;
use std::fs::{File, Metadata};
use std::io::{BufReader, Cursor, Read};
use std::path::{Path, PathBuf};

/// A file or folder of the host, and where it goes in the volume.
pub struct Import {
    pub source: PathBuf,
    pub directory: NodeId,
    pub name: Vec<u8>,
}

/// Equal for the host files that can be hard links to one node in the volume.
#[derive(PartialEq, Eq, Hash)]
struct HardLinkKey {
    /// The device and inode numbers on the host.
    identity: (u64, u64),
    /// The name, in a format whose inodes hold their name. Links there must all have the same one.
    name: Option<Vec<u8>>,
}

/// Adds host files to a draft.
pub struct Importer<'a, 'draft> {
    draft: &'a mut Draft<'draft>,
    /// The user and group for every file, in place of the host's.
    owner: Option<(u32, u32)>,
    /// The files with several names that have been imported so far.
    hard_links: HashMap<HardLinkKey, NodeId>,
    /// How many files have a user or group that the format cannot hold.
    owners_dropped: u64,
}

impl<'a, 'draft> Importer<'a, 'draft> {
    /// Fails if the format cannot hold `owner`.
    pub fn new(draft: &'a mut Draft<'draft>, owner: Option<(u32, u32)>) -> Result<Self> {
        let largest = draft.rules.largest_id;
        if owner.is_some_and(|(uid, gid)| uid.max(gid) > largest) {
            let message = format!("user and group ids go up to {largest} in this format");
            return Err(Error::new(ErrorKind::Invalid, message).advise("Give another --owner."));
        }
        draft.progress.begin("copying files", 0);
        Ok(Self {
            draft,
            owner,
            hard_links: HashMap::new(),
            owners_dropped: 0,
        })
    }

    /// Copies each source in order, with everything in it. Their names must be free.
    pub fn import(mut self, imports: Vec<Import>) -> Result<()> {
        // A stack, with the next one last.
        let mut waiting = imports;
        waiting.reverse();
        while let Some(import) = waiting.pop() {
            let source = &import.source;
            let (id, kind) = self
                .import_one(&import)
                .map_err(|error| error.concerning(source))?;
            if kind == NodeKind::Directory {
                waiting.extend(contents_of(source, id)?.into_iter().rev());
            } else if !self.draft.format_has_names() {
                let shown = text::escape_path(source);
                let note = format!("{shown} is /inode-{id}, since this format has no names");
                self.draft.notes.push(note);
            }
        }
        if self.owners_dropped > 0 {
            let files = text::counted(self.owners_dropped, "file");
            let largest = self.draft.rules.largest_id;
            self.draft.notes.push(format!(
                "{files} went to user and group 0, since ids go up to {largest} here; \
                 --owner chooses"
            ));
        }
        Ok(())
    }

    /// Copies one file, or one folder as an empty directory.
    fn import_one(&mut self, import: &Import) -> Result<(NodeId, NodeKind)> {
        let source = &import.source;
        let metadata = source
            .symlink_metadata()
            .map_err(|cause| Error::io("read", source, cause))?;
        let node = node_for(&metadata);
        let kind = node.kind;
        self.check_kind(kind)?;
        self.draft.check_name(&import.name)?;

        let reason = format!("add {}", text::escape(&import.name));
        if self.draft.format_ignores_case()
            && self
                .draft
                .has_name(import.directory, &import.name, &reason)?
        {
            let advice = "This format ignores case, so rename one of the two.";
            return Err(name_taken(&import.name).advise(advice));
        }
        let key = self.hard_link_key(&metadata, &import.name);
        let id = match key.as_ref().and_then(|key| self.hard_links.get(key)) {
            Some(&id) => id,
            None => self.create(source, node, &reason)?,
        };
        if let Some(key) = key {
            self.hard_links.insert(key, id);
        }
        self.draft
            .link(import.directory, &import.name, id, &reason)?;
        Ok((id, kind))
    }

    fn check_kind(&self, kind: NodeKind) -> Result<()> {
        let kinds = self.draft.rules.kinds;
        if kinds.contains(&kind) {
            return Ok(());
        }
        let words: Vec<_> = kinds.iter().map(|kind| kind.word()).collect();
        let message = format!("it is a {}, which this format cannot hold", kind.word());
        let advice = format!("It holds only: {}.", words.join(", "));
        Err(Error::new(ErrorKind::Unsupported, message).advise(advice))
    }

    /// `None` if the file has only one name, or the format has no hard links.
    fn hard_link_key(&self, metadata: &Metadata, name: &[u8]) -> Option<HardLinkKey> {
        let rules = &self.draft.rules;
        if !rules.hard_links {
            return None;
        }
        Some(HardLinkKey {
            identity: hard_link_identity(metadata)?,
            name: rules.name_in_node.then(|| name.to_vec()),
        })
    }

    fn create(&mut self, source: &Path, mut node: Node, reason: &str) -> Result<NodeId> {
        node.owner = self.choose_owner(node.owner);
        self.draft.because(reason);
        let id = self.draft.new_number()?;
        let body = self.copy_bytes(source, &mut node)?;
        self.draft.create(node, Some(id), body, reason)
    }

    fn choose_owner(&mut self, on_host: Option<(u32, u32)>) -> Option<(u32, u32)> {
        if self.owner.is_some() {
            return self.owner;
        }
        let largest = self.draft.rules.largest_id;
        let (uid, gid) = on_host?;
        if uid.max(gid) <= largest {
            return on_host;
        }
        // In a format without owners, losing them is no news.
        if largest > 0 {
            self.owners_dropped += 1;
        }
        None
    }

    /// Places a file's bytes or a link's target, and sets the size of a link.
    fn copy_bytes(&mut self, source: &Path, node: &mut Node) -> Result<Body> {
        let unreadable = |cause| Error::io("read", source, cause);
        let mut bytes: Box<dyn Read> = match node.kind {
            NodeKind::Directory => return Ok(Body::Children(Vec::new())),
            NodeKind::File => Box::new(BufReader::new(File::open(source).map_err(unreadable)?)),
            NodeKind::Symlink => {
                let target = source.read_link().map_err(unreadable)?;
                let target = target.into_os_string().into_encoded_bytes();
                node.size = target.len() as u64;
                Box::new(Cursor::new(target))
            }
            _ => return Ok(Body::Blocks(Vec::new())),
        };
        let mut read = |part: &mut [u8]| bytes.read_exact(part).map_err(unreadable);
        self.draft.place_new(node.kind, node.size, &mut read)
    }
}

/// What a host folder holds, as imports into `directory`.
///
/// They are sorted by name, so that the same folder always gives the same volume.
pub fn contents_of(folder: &Path, directory: NodeId) -> Result<Vec<Import>> {
    let unlistable = |cause| Error::io("list", folder, cause);
    let mut imports = Vec::new();
    for entry in folder.read_dir().map_err(unlistable)? {
        let entry = entry.map_err(unlistable)?;
        imports.push(Import {
            source: entry.path(),
            directory,
            name: entry.file_name().into_encoded_bytes(),
        });
    }
    imports.sort_by(|one, other| one.name.cmp(&other.name));
    Ok(imports)
}

fn node_for(metadata: &Metadata) -> Node {
    let modified = metadata.modified().map_or_else(|_| Time::now(), Time::from);
    let mut node = Node {
        times: Times::all(modified),
        ..Node::default()
    };
    if metadata.is_file() {
        node.size = metadata.len();
    }
    with_host_details(node, metadata)
}

/// Adds the kind, the permissions, the owner and any device number.
#[cfg(unix)]
fn with_host_details(node: Node, metadata: &Metadata) -> Node {
    use std::os::unix::fs::MetadataExt;
    let mut node = node.with_mode(metadata.mode().into());
    node.owner = Some((metadata.uid(), metadata.gid()));
    if matches!(node.kind, NodeKind::CharDevice | NodeKind::BlockDevice) {
        let number = metadata.rdev() as rustix::fs::Dev;
        node.device = Some((rustix::fs::major(number), rustix::fs::minor(number)));
    }
    node
}

/// Adds the kind, which is all that other systems tell.
#[cfg(not(unix))]
fn with_host_details(node: Node, metadata: &Metadata) -> Node {
    let kind = match metadata.file_type() {
        kind if kind.is_dir() => NodeKind::Directory,
        kind if kind.is_symlink() => NodeKind::Symlink,
        _ => NodeKind::File,
    };
    Node { kind, ..node }
}

/// The device and inode numbers of a file that has several names.
#[cfg(unix)]
fn hard_link_identity(metadata: &Metadata) -> Option<(u64, u64)> {
    use std::os::unix::fs::MetadataExt;
    let has_other_names = metadata.nlink() > 1 && !metadata.is_dir();
    has_other_names.then(|| (metadata.dev(), metadata.ino()))
}

#[cfg(not(unix))]
fn hard_link_identity(_metadata: &Metadata) -> Option<(u64, u64)> {
    None
}
