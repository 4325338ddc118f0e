//! Answers the kernel's requests from [`Files`].

use super::files::{Files, MountedFile, ReadResult};
use crate::base::{Time, text};
use crate::export::transfer::MAX_TARGET_LEN;
use crate::model::NodeKind;
use fuser::{
    Errno, FileAttr, FileHandle, FileType, Filesystem, FopenFlags, Generation, INodeNo, InitFlags,
    KernelConfig, LockOwner, OpenFlags, ReplyAttr, ReplyData, ReplyDirectory, ReplyEmpty,
    ReplyEntry, ReplyOpen, ReplyStatfs, Request,
};
use std::collections::HashMap;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, UNIX_EPOCH};

/// Nothing ever changes, so the kernel may keep what it learns.
const VALID_FOR: Duration = Duration::from_secs(3600);
/// No safe name is longer.
const MAX_NAME_LEN: u32 = 255;
/// The size of read that programs are told to prefer.
const PREFERRED_READ_LEN: u32 = 128 << 10;
/// `stat` counts a file's blocks in this unit, whatever the filesystem's block size.
const STAT_BLOCK_LEN: u64 = 512;
/// A listing starts with `.` and `..`.
const DOT_ENTRIES: u64 = 2;

/// The filesystem that the `fuser` crate calls.
pub struct Adapter(Mutex<State>);

struct State {
    files: Files,
    /// By the handle that the kernel was given.
    open: HashMap<u64, OpenFile>,
    last_handle: u64,
}

struct OpenFile {
    file: MountedFile,
    bypasses_cache: bool,
}

impl Adapter {
    pub fn new(files: Files) -> Self {
        Self(Mutex::new(State {
            files,
            open: HashMap::new(),
            last_handle: 0,
        }))
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

fn file_type(kind: NodeKind) -> FileType {
    match kind {
        NodeKind::Directory => FileType::Directory,
        NodeKind::Symlink => FileType::Symlink,
        NodeKind::CharDevice => FileType::CharDevice,
        NodeKind::BlockDevice => FileType::BlockDevice,
        NodeKind::Fifo => FileType::NamedPipe,
        NodeKind::Socket => FileType::Socket,
        NodeKind::File | NodeKind::Unknown => FileType::RegularFile,
    }
}

/// What `stat` says of a file. What the format has no field for is as `extract` would leave it: the
/// user's own, with the usual mode.
fn attributes(files: &Files, number: u64) -> Option<FileAttr> {
    let MountedFile {
        node, content, len, ..
    } = files.file(number)?;
    let time = |time: Option<Time>| {
        time.or(node.times.modified)
            .and_then(Time::to_system)
            .unwrap_or(UNIX_EPOCH)
    };
    let (uid, gid) = node.owner.unwrap_or_else(current_user);
    let kind = file_type(node.kind);
    let is_directory = kind == FileType::Directory;
    Some(FileAttr {
        ino: INodeNo(number),
        size: len,
        blocks: content.stored_len().div_ceil(STAT_BLOCK_LEN),
        atime: time(node.times.accessed),
        mtime: time(node.times.modified),
        ctime: time(node.times.changed),
        crtime: time(node.times.created),
        kind,
        perm: node
            .permissions
            .unwrap_or(if is_directory { 0o755 } else { 0o644 }),
        // 1 tells `find` that a directory's count says nothing about its subdirectories.
        // After salvage the stored count would be too low.
        nlink: if is_directory {
            1
        } else {
            node.links.unwrap_or(1).max(1)
        },
        uid,
        gid,
        rdev: node
            .device
            .map_or(0, |(major, minor)| rustix::fs::makedev(major, minor) as u32),
        blksize: PREFERRED_READ_LEN,
        flags: 0,
    })
}

fn current_user() -> (u32, u32) {
    let uid = rustix::process::getuid();
    let gid = rustix::process::getgid();
    (uid.as_raw(), gid.as_raw())
}

impl Filesystem for Adapter {
    fn init(&mut self, _: &Request, config: &mut KernelConfig) -> std::io::Result<()> {
        // Linux has this since 6.6. Without it, a file that bypasses the cache cannot be mapped as
        // shared memory.
        let _ = config.add_capabilities(InitFlags::FUSE_DIRECT_IO_ALLOW_MMAP);
        Ok(())
    }

    fn lookup(&self, _: &Request, parent: INodeNo, name: &OsStr, reply: ReplyEntry) {
        let files = &mut self.state().files;
        let entries = files.list(parent.0).unwrap_or_default();
        let Ok(index) =
            entries.binary_search_by(|entry| entry.name.as_slice().cmp(name.as_bytes()))
        else {
            return reply.error(Errno::ENOENT);
        };
        match attributes(files, entries[index].number) {
            Some(attributes) => reply.entry(&VALID_FOR, &attributes, Generation(0)),
            None => reply.error(Errno::EIO),
        }
    }

    fn getattr(&self, _: &Request, number: INodeNo, _: Option<FileHandle>, reply: ReplyAttr) {
        match attributes(&self.state().files, number.0) {
            Some(attributes) => reply.attr(&VALID_FOR, &attributes),
            None => reply.error(Errno::EIO),
        }
    }

    fn readlink(&self, _: &Request, number: INodeNo, reply: ReplyData) {
        let files = &mut self.state().files;
        let Some(link) = files.file(number.0) else {
            return reply.error(Errno::EIO);
        };
        files.check(&link);
        match files.read(&link, 0, MAX_TARGET_LEN) {
            ReadResult::Whole(target) => reply.data(text::until_nul(&target)),
            ReadResult::BeforeLoss(_) => reply.error(Errno::EIO),
        }
    }

    fn open(&self, _: &Request, number: INodeNo, _: OpenFlags, _: bool, reply: ReplyOpen) {
        let state = &mut *self.state();
        let Some(file) = state.files.file(number.0) else {
            return reply.error(Errno::EIO);
        };
        // The cache fails a page at a time. Without it, a damaged file gives every byte up to the
        // first lost one. Every other file keeps the cache, which older kernels need to map a file
        // into memory.
        let bypasses_cache = state.files.check(&file);
        state.last_handle += 1;
        state.open.insert(
            state.last_handle,
            OpenFile {
                file,
                bypasses_cache,
            },
        );
        let flags = if bypasses_cache {
            FopenFlags::FOPEN_DIRECT_IO
        } else {
            FopenFlags::FOPEN_KEEP_CACHE
        };
        reply.opened(FileHandle(state.last_handle), flags);
    }

    fn read(
        &self,
        _: &Request,
        _: INodeNo,
        handle: FileHandle,
        position: u64,
        len: u32,
        _: OpenFlags,
        _: Option<LockOwner>,
        reply: ReplyData,
    ) {
        let state = &mut *self.state();
        let Some(open) = state.open.get(&handle.0) else {
            return reply.error(Errno::EBADF);
        };
        match state.files.read(&open.file, position, len as usize) {
            ReadResult::Whole(bytes) => reply.data(&bytes),
            // The cache would take a short answer for the end of the file.
            ReadResult::BeforeLoss(bytes) if open.bypasses_cache && !bytes.is_empty() => {
                reply.data(&bytes)
            }
            ReadResult::BeforeLoss(_) => reply.error(Errno::EIO),
        }
    }

    fn release(
        &self,
        _: &Request,
        _: INodeNo,
        handle: FileHandle,
        _: OpenFlags,
        _: Option<LockOwner>,
        _: bool,
        reply: ReplyEmpty,
    ) {
        self.state().open.remove(&handle.0);
        reply.ok();
    }

    fn readdir(
        &self,
        _: &Request,
        number: INodeNo,
        _: FileHandle,
        done: u64,
        mut reply: ReplyDirectory,
    ) {
        let files = &mut self.state().files;
        let Some((entries, parent)) = files.list(number.0).zip(files.parent(number.0)) else {
            return reply.error(Errno::EIO);
        };
        for index in done..entries.len() as u64 + DOT_ENTRIES {
            let (name, number, kind) = match index {
                0 => (&b"."[..], number.0, NodeKind::Directory),
                1 => (&b".."[..], parent, NodeKind::Directory),
                _ => {
                    let entry = &entries[(index - DOT_ENTRIES) as usize];
                    (&entry.name[..], entry.number, entry.kind)
                }
            };
            let name = OsStr::from_bytes(name);
            let is_full = reply.add(INodeNo(number), index + 1, file_type(kind), name);
            if is_full {
                break;
            }
        }
        reply.ok();
    }

    fn statfs(&self, _: &Request, number: INodeNo, reply: ReplyStatfs) {
        let state = self.state();
        let Some(tree) = state.files.tree_of(number.0) else {
            let block_size = STAT_BLOCK_LEN as u32;
            return reply.statfs(0, 0, 0, 0, 0, block_size, MAX_NAME_LEN, block_size);
        };
        let summary = tree.volume().summary();
        let (used_nodes, used_blocks) = summary.stated_use;
        let blocks = summary.geometry.block_count();
        let nodes = summary.inode_count().unwrap_or(0);
        let free_blocks = used_blocks.map_or(0, |used| blocks.saturating_sub(used));
        let free_nodes = used_nodes.map_or(0, |used| nodes.saturating_sub(used));
        let block_size = summary.geometry.block_size as u32;
        reply.statfs(
            blocks,
            free_blocks,
            free_blocks,
            nodes,
            free_nodes,
            block_size,
            MAX_NAME_LEN,
            block_size,
        );
    }
}
