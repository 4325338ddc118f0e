//! What differs between hosts when files are made. Every call names one entry of an open folder, and follows no link.

use crate::model::Node;
use std::fs::{File, FileTimes};
use std::io;

pub use platform::{make_special, make_symlink, may_be_same_file, os_name, set_mode, set_owner, stamp_entry};

pub fn set_times(file: &File, node: &Node) -> io::Result<()> {
    let mut times = FileTimes::new();
    if let Some(modified) = node.times.modified.and_then(|time| time.to_system()) {
        times = times.set_modified(modified);
    }
    if let Some(accessed) = node.times.accessed.and_then(|time| time.to_system()) {
        times = times.set_accessed(accessed);
    }
    file.set_times(times)
}

#[cfg(unix)]
mod platform {
    use crate::base::Time;
    use crate::model::Node;
    use cap_std::fs::Dir;
    use rustix::fs::{AtFlags, Gid, Timespec, Timestamps, UTIME_OMIT, Uid};
    use std::borrow::Cow;
    use std::ffi::OsStr;
    use std::fs::{File, Permissions};
    use std::io;
    use std::os::unix::ffi::OsStrExt;
    use std::os::unix::fs::PermissionsExt;

    pub fn os_name(name: &[u8]) -> Cow<'_, OsStr> {
        Cow::Borrowed(OsStr::from_bytes(name))
    }

    pub fn may_be_same_file(folder: &Dir, name: &OsStr, other: &std::path::Path) -> bool {
        let identity = |stat: rustix::fs::Stat| (stat.st_dev, stat.st_ino);
        let entry = rustix::fs::statat(folder, name, AtFlags::SYMLINK_NOFOLLOW).map(identity);
        entry.is_ok() && entry == rustix::fs::stat(other).map(identity)
    }

    pub fn set_mode(file: &File, mode: u16) -> io::Result<()> {
        file.set_permissions(Permissions::from_mode(mode.into()))
    }

    pub fn set_owner(file: &File, (uid, gid): (u32, u32)) -> io::Result<()> {
        std::os::unix::fs::fchown(file, Some(uid), Some(gid))
    }

    pub fn make_symlink(folder: &Dir, name: &OsStr, target: &[u8]) -> io::Result<()> {
        folder.symlink_contents(OsStr::from_bytes(target), name)
    }

    /// Makes a FIFO, a socket or a device node.
    #[cfg(target_os = "linux")]
    pub fn make_special(folder: &Dir, name: &OsStr, node: &Node, mode: u16) -> io::Result<()> {
        use rustix::fs::{FileType, Mode};
        let (major, minor) = node.device.unwrap_or_default();
        let (kind, mode) = (FileType::from_raw_mode(node.mode() as u32), Mode::from_raw_mode(mode.into()));
        rustix::fs::mknodat(folder, name, kind, mode, rustix::fs::makedev(major, minor))?;
        Ok(rustix::fs::chmodat(folder, name, mode, AtFlags::empty())?)
    }

    #[cfg(not(target_os = "linux"))]
    pub fn make_special(_folder: &Dir, _name: &OsStr, _node: &Node, _mode: u16) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }

    /// Sets the times, and the owner if one is given, of an entry that cannot be opened.
    pub fn stamp_entry(folder: &Dir, name: &OsStr, node: &Node, owner: Option<(u32, u32)>) -> io::Result<()> {
        let timespec = |time: Option<Time>| match time {
            Some(time) => Timespec { tv_sec: time.seconds, tv_nsec: time.nanos.into() },
            None => Timespec { tv_sec: 0, tv_nsec: UTIME_OMIT },
        };
        let times =
            Timestamps { last_access: timespec(node.times.accessed), last_modification: timespec(node.times.modified) };
        rustix::fs::utimensat(folder, name, &times, AtFlags::SYMLINK_NOFOLLOW)?;
        // The largest id means "leave it" to the host, and cannot be given.
        if let Some((uid, gid)) = owner.filter(|&(uid, gid)| uid != u32::MAX && gid != u32::MAX) {
            let (uid, gid) = (Uid::from_raw(uid), Gid::from_raw(gid));
            rustix::fs::chownat(folder, name, Some(uid), Some(gid), AtFlags::SYMLINK_NOFOLLOW)?;
        }
        Ok(())
    }
}

#[cfg(not(unix))]
mod platform {
    use crate::model::Node;
    use cap_std::fs::Dir;
    use std::borrow::Cow;
    use std::ffi::OsStr;
    use std::fs::File;
    use std::io;

    pub fn os_name(name: &[u8]) -> Cow<'_, OsStr> {
        Cow::Owned(String::from_utf8_lossy(name).into_owned().into())
    }

    pub fn may_be_same_file(_folder: &Dir, name: &OsStr, other: &std::path::Path) -> bool {
        other.file_name().is_some_and(|other| other.eq_ignore_ascii_case(name))
    }

    pub fn set_mode(file: &File, mode: u16) -> io::Result<()> {
        let mut permissions = file.metadata()?.permissions();
        permissions.set_readonly(mode & 0o200 == 0);
        file.set_permissions(permissions)
    }

    pub fn set_owner(_file: &File, _owner: (u32, u32)) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }

    pub fn make_symlink(_folder: &Dir, _name: &OsStr, _target: &[u8]) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }

    pub fn make_special(_folder: &Dir, _name: &OsStr, _node: &Node, _mode: u16) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }

    pub fn stamp_entry(_folder: &Dir, _name: &OsStr, _node: &Node, _owner: Option<(u32, u32)>) -> io::Result<()> {
        Ok(())
    }
}
