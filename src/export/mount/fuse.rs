//! Answers the kernel's requests from [`Files`].

use super::files::{File, Files};
use crate::base::{Time, text};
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
const LONGEST_TARGET: usize = 4095;
const LONGEST_NAME: u32 = 255;
const BEST_READ: u32 = 128 << 10;

pub struct Adapter(Mutex<State>);

struct State {
    files: Files,
    /// Each open file, and whether it bypasses the kernel's cache.
    open: HashMap<u64, (File, bool)>,
    opened: u64,
}

impl Adapter {
    pub fn new(files: Files) -> Self {
        Self(Mutex::new(State {
            files,
            open: HashMap::new(),
            opened: 0,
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

/// What the format has no field for is as `extract` would leave it: the user's own, with the usual mode.
fn attributes(files: &Files, number: u64) -> Option<FileAttr> {
    let File {
        node, content, len, ..
    } = files.file(number)?;
    let time = |time: Option<Time>| {
        time.or(node.times.modified)
            .and_then(Time::to_system)
            .unwrap_or(UNIX_EPOCH)
    };
    let user = || {
        (
            rustix::process::getuid().as_raw(),
            rustix::process::getgid().as_raw(),
        )
    };
    let (uid, gid) = node.owner.unwrap_or_else(user);
    let kind = if number == 1 {
        FileType::Directory
    } else {
        file_type(node.kind)
    };
    let is_directory = kind == FileType::Directory;
    Some(FileAttr {
        ino: INodeNo(number),
        size: len,
        blocks: content.stored_len().div_ceil(512),
        atime: time(node.times.accessed),
        mtime: time(None),
        ctime: time(node.times.changed),
        crtime: time(node.times.created),
        kind,
        perm: node
            .permissions
            .unwrap_or(if is_directory { 0o755 } else { 0o644 }),
        // 1 tells `find` that a directory's count says nothing about its subdirectories, as after salvage it does not.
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
        blksize: BEST_READ,
        flags: 0,
    })
}

impl Filesystem for Adapter {
    fn init(&mut self, _: &Request, config: &mut KernelConfig) -> std::io::Result<()> {
        // Linux has this since 6.6. Without it, a file that bypasses the cache cannot be mapped as shared memory.
        let _ = config.add_capabilities(InitFlags::FUSE_DIRECT_IO_ALLOW_MMAP);
        Ok(())
    }

    fn lookup(&self, _: &Request, parent: INodeNo, name: &OsStr, reply: ReplyEntry) {
        let files = &mut self.state().files;
        let rows = files.rows(parent.0).unwrap_or_default();
        let Ok(index) = rows.binary_search_by(|row| row.name.as_slice().cmp(name.as_bytes()))
        else {
            return reply.error(Errno::ENOENT);
        };
        match attributes(files, rows[index].number) {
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
        match files.read(&link, 0, LONGEST_TARGET) {
            Ok(target) => reply.data(text::until_nul(&target)),
            Err(_) => reply.error(Errno::EIO),
        }
    }

    fn open(&self, _: &Request, number: INodeNo, _: OpenFlags, _: bool, reply: ReplyOpen) {
        let state = &mut *self.state();
        let Some(file) = state.files.file(number.0) else {
            return reply.error(Errno::EIO);
        };
        // The cache fails a page at a time. Without it, a damaged file gives every byte up to the first lost one.
        // Every other file keeps the cache, which older kernels need to map a file into memory.
        let is_direct = state.files.check(&file);
        state.opened += 1;
        state.open.insert(state.opened, (file, is_direct));
        let flags = if is_direct {
            FopenFlags::FOPEN_DIRECT_IO
        } else {
            FopenFlags::FOPEN_KEEP_CACHE
        };
        reply.opened(FileHandle(state.opened), flags);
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
        let Some((file, is_direct)) = state.open.get(&handle.0) else {
            return reply.error(Errno::EBADF);
        };
        match state.files.read(file, position, len as usize) {
            Ok(bytes) => reply.data(&bytes),
            // The cache would take a short answer for the end of the file.
            Err(before) if *is_direct && !before.is_empty() => reply.data(&before),
            Err(_) => reply.error(Errno::EIO),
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
        let Some((rows, parent)) = files.rows(number.0).zip(files.parent(number.0)) else {
            return reply.error(Errno::EIO);
        };
        for index in done..rows.len() as u64 + 2 {
            let (name, number, kind) = match index {
                0 => (&b"."[..], number.0, NodeKind::Directory),
                1 => (&b".."[..], parent, NodeKind::Directory),
                _ => {
                    let row = &rows[index as usize - 2];
                    (&row.name[..], row.number, row.kind)
                }
            };
            if reply.add(
                INodeNo(number),
                index + 1,
                file_type(kind),
                OsStr::from_bytes(name),
            ) {
                break;
            }
        }
        reply.ok();
    }

    fn statfs(&self, _: &Request, _: INodeNo, reply: ReplyStatfs) {
        let state = self.state();
        let summary = state.files.tree.volume().summary();
        let (blocks, nodes) = (
            summary.geometry.block_count(),
            summary.nodes.end - summary.nodes.start,
        );
        let free = |all: u64, used: Option<u64>| used.map_or(0, |used| all.saturating_sub(used));
        let (free_blocks, size) = (
            free(blocks, summary.stated_use.1),
            summary.geometry.block_size as u32,
        );
        reply.statfs(
            blocks,
            free_blocks,
            free_blocks,
            nodes,
            free(nodes, summary.stated_use.0),
            size,
            LONGEST_NAME,
            size,
        );
    }
}
