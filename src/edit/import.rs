//! Copies files and folders of the host into a draft.

use super::draft::Draft;
use crate::base::{Error, ErrorKind, Result, Time, text};
use crate::model::{Body, Node, NodeId, NodeKind, Times};
use std::collections::HashMap;
use std::fs::{File, Metadata};
use std::io::{BufReader, Read};
use std::path::{Path, PathBuf};

pub struct Importer<'a, 'draft> {
    draft: &'a mut Draft<'draft>,
    /// In place of the host's user and group.
    owner: Option<(u32, u32)>,
    /// The files with several names that are in already, by their identity on the host and the name that they need.
    linked: HashMap<((u64, u64), Vec<u8>), NodeId>,
    disowned: u64,
}

impl<'a, 'draft> Importer<'a, 'draft> {
    pub fn new(draft: &'a mut Draft<'draft>, owner: Option<(u32, u32)>) -> Result<Self> {
        if owner.is_some_and(|(uid, gid)| uid.max(gid) > draft.rules.largest_id) {
            let message = format!(
                "user and group ids go up to {} in this format",
                draft.rules.largest_id
            );
            return Err(Error::new(ErrorKind::Invalid, message).advise("Give another --owner."));
        }
        draft.progress.begin("copying files", 0);
        Ok(Self {
            draft,
            owner,
            linked: HashMap::new(),
            disowned: 0,
        })
    }

    /// Copies each `(source, directory, name)`, with everything in it. Links are copied, never followed.
    pub fn import(mut self, mut waiting: Vec<(PathBuf, NodeId, Vec<u8>)>) -> Result<()> {
        waiting.reverse();
        while let Some((source, directory, name)) = waiting.pop() {
            let (id, kind) = self
                .import_one(&source, directory, &name)
                .map_err(|error| error.concerning(&source))?;
            if kind == NodeKind::Directory {
                waiting.extend(contents_of(&source, id)?.into_iter().rev());
            } else if self.draft.rules.longest_name == 0 {
                self.draft.notes.push(format!(
                    "{} is /inode-{id}, since this format has no names",
                    text::escape_path(&source)
                ));
            }
        }
        if self.disowned > 0 {
            let (files, largest) = (
                text::counted(self.disowned, "file"),
                self.draft.rules.largest_id,
            );
            self.draft
                .notes
                .push(format!("{files} went to user and group 0, since ids go up to {largest} here; --owner chooses"));
        }
        Ok(())
    }

    fn import_one(
        &mut self,
        source: &Path,
        directory: NodeId,
        name: &[u8],
    ) -> Result<(NodeId, NodeKind)> {
        let metadata = source
            .symlink_metadata()
            .map_err(|cause| Error::io("read", source, cause))?;
        let (mut node, identity) = describe(&metadata);
        let (reason, rules) = (format!("add {}", text::escape(name)), &self.draft.rules);
        if !rules.kinds.contains(&node.kind) {
            let kinds: Vec<_> = rules.kinds.iter().map(|kind| kind.word()).collect();
            return Err(Error::new(
                ErrorKind::Unsupported,
                format!(
                    "it is a {}, which this format cannot hold",
                    node.kind.word()
                ),
            )
            .advise(format!("It holds only: {}.", kinds.join(", "))));
        }
        self.draft.check_name(name)?;
        let key = identity.filter(|_| rules.hard_links).map(|identity| {
            (
                identity,
                if rules.name_in_node {
                    name.to_vec()
                } else {
                    Vec::new()
                },
            )
        });
        let id = match key.as_ref().and_then(|key| self.linked.get(key)) {
            Some(&id) => id,
            None => {
                let fits = node
                    .owner
                    .filter(|(uid, gid)| *uid.max(gid) <= rules.largest_id);
                self.disowned +=
                    u64::from(self.owner.is_none() && fits != node.owner && rules.largest_id > 0);
                node.owner = self.owner.or(fits);
                self.draft.because(&reason);
                let id = self.draft.new_number()?;
                let body = self.body_of(source, &mut node)?;
                self.draft.create(node.clone(), Some(id), body, &reason)?
            }
        };
        self.linked.extend(key.map(|key| (key, id)));
        self.draft.link(directory, name, id, &reason)?;
        Ok((id, node.kind))
    }

    fn body_of(&mut self, source: &Path, node: &mut Node) -> Result<Body> {
        let unreadable = |cause| Error::io("read", source, cause);
        let mut bytes: Box<dyn Read> = match node.kind {
            NodeKind::Directory => return Ok(Body::Children(Vec::new())),
            NodeKind::File => Box::new(BufReader::new(File::open(source).map_err(unreadable)?)),
            NodeKind::Symlink => {
                let target = source
                    .read_link()
                    .map_err(unreadable)?
                    .into_os_string()
                    .into_encoded_bytes();
                node.size = target.len() as u64;
                Box::new(std::io::Cursor::new(target))
            }
            _ => return Ok(Body::Blocks(Vec::new())),
        };
        self.draft.place_new(node.kind, node.size, &mut |part| {
            bytes.read_exact(part).map_err(unreadable)
        })
    }
}

/// What a host folder holds, by name, as things to import into `directory`.
pub fn contents_of(folder: &Path, directory: NodeId) -> Result<Vec<(PathBuf, NodeId, Vec<u8>)>> {
    let entry = |entry: std::fs::DirEntry| {
        (
            entry.path(),
            directory,
            entry.file_name().into_encoded_bytes(),
        )
    };
    let entries = folder
        .read_dir()
        .and_then(|entries| entries.map(|found| found.map(entry)).collect());
    let mut entries: Vec<_> = entries.map_err(|cause| Error::io("list", folder, cause))?;
    entries.sort_by(|one, other| one.2.cmp(&other.2));
    Ok(entries)
}

/// The node for a host file, and its identity if it has other names.
fn describe(metadata: &Metadata) -> (Node, Option<(u64, u64)>) {
    let modified = metadata.modified().map_or_else(|_| Time::now(), Time::from);
    let size = if metadata.is_file() {
        metadata.len()
    } else {
        0
    };
    with_host_details(
        Node {
            size,
            times: Times::all(modified),
            ..Node::default()
        },
        metadata,
    )
}

#[cfg(unix)]
fn with_host_details(node: Node, metadata: &Metadata) -> (Node, Option<(u64, u64)>) {
    use std::os::unix::fs::MetadataExt;
    let mut node = Node {
        owner: Some((metadata.uid(), metadata.gid())),
        ..node.with_mode(metadata.mode().into())
    };
    if matches!(node.kind, NodeKind::CharDevice | NodeKind::BlockDevice) {
        let number = metadata.rdev() as rustix::fs::Dev;
        node.device = Some((rustix::fs::major(number), rustix::fs::minor(number)));
    }
    (
        node,
        (metadata.nlink() > 1 && !metadata.is_dir()).then(|| (metadata.dev(), metadata.ino())),
    )
}

#[cfg(not(unix))]
fn with_host_details(node: Node, metadata: &Metadata) -> (Node, Option<(u64, u64)>) {
    let kind = match metadata.file_type() {
        kind if kind.is_dir() => NodeKind::Directory,
        kind if kind.is_symlink() => NodeKind::Symlink,
        _ => NodeKind::File,
    };
    (Node { kind, ..node }, None)
}
