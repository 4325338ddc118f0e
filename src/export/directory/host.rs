//! What differs between hosts when files are made.
//!
//! Every call names an open file, or one entry of an open folder. Each of the two inner modules has
//! a second version, for hosts that lack the feature.

use crate::base::temporary;
use crate::export::names::NameRules;
use crate::model::Node;
use cap_std::fs::Dir;
use std::fs::{File, FileTimes};
use std::io;
use std::sync::Arc;

pub use linux::{
    is_same_special, make_special, next_data, remove_attribute, set_attribute, set_entry_attribute,
    set_special_mode,
};
pub use platform::{
    make_folder_writable, make_symlink, may_be_same_file, os_name, set_entry_times_and_owner,
    set_mode, set_owner,
};

/// The names that `folder` takes. Where Linux ignores case, it is nearly always on a drive or a
/// share that is meant for Windows.
pub fn name_rules(folder: &Arc<Dir>) -> NameRules {
    if cfg!(target_os = "macos") {
        NameRules::Folding
    } else if cfg!(windows) || temporary::ignores_case(folder) {
        NameRules::Windows
    } else {
        NameRules::Posix
    }
}

/// Whether a symbolic link was refused because the destination can have none. Linux says so with
/// `EPERM`.
pub fn has_no_links(cause: &io::Error) -> bool {
    use io::ErrorKind::{PermissionDenied, Unsupported};
    matches!(cause.kind(), PermissionDenied | Unsupported)
}

/// Sets those of the modification and access times that the node has.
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

    /// A name as the host's calls take it.
    pub fn os_name(name: &[u8]) -> Cow<'_, OsStr> {
        Cow::Borrowed(OsStr::from_bytes(name))
    }

    /// Whether an entry is the file at `other`. A host that cannot tell compares the names.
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

    /// Lets a folder's owner write in it, and returns its earlier mode if that had to change.
    pub fn make_folder_writable(parent: &Dir, name: &OsStr) -> Option<u16> {
        const OWNER_BITS: u32 = 0o700;
        let mode = cap_std::fs::MetadataExt::mode(&parent.symlink_metadata(name).ok()?) & 0o7777;
        if mode & OWNER_BITS == OWNER_BITS {
            return None;
        }
        let writable =
            cap_std::fs::Permissions::from_std(Permissions::from_mode(mode | OWNER_BITS));
        parent.set_permissions(name, writable).ok()?;
        Some(mode as u16)
    }

    /// Sets the times, and the owner if one is given, of an entry that cannot be opened.
    pub fn set_entry_times_and_owner(
        folder: &Dir,
        name: &OsStr,
        node: &Node,
        owner: Option<(u32, u32)>,
    ) -> io::Result<()> {
        let timespec = |time: Option<Time>| match time {
            Some(time) => Timespec {
                tv_sec: time.seconds,
                tv_nsec: time.nanos.into(),
            },
            None => Timespec {
                tv_sec: 0,
                tv_nsec: UTIME_OMIT,
            },
        };
        let times = Timestamps {
            last_access: timespec(node.times.accessed),
            last_modification: timespec(node.times.modified),
        };
        rustix::fs::utimensat(folder, name, &times, AtFlags::SYMLINK_NOFOLLOW)?;
        // The largest id means "leave it" to the host, and cannot be given.
        if let Some((uid, gid)) = owner.filter(|&(uid, gid)| uid != u32::MAX && gid != u32::MAX) {
            let uid = Uid::from_raw(uid);
            let gid = Gid::from_raw(gid);
            rustix::fs::chownat(
                folder,
                name,
                Some(uid),
                Some(gid),
                AtFlags::SYMLINK_NOFOLLOW,
            )?;
        }
        Ok(())
    }
}

/// What only Linux can do.
#[cfg(target_os = "linux")]
mod linux {
    use crate::model::Node;
    use cap_std::fs::Dir;
    use rustix::fs::{AtFlags, FileType, Mode, XattrFlags};
    use std::ffi::OsStr;
    use std::fs::File;
    use std::io;
    use std::os::fd::AsRawFd;
    use std::path::Path;

    /// Makes a FIFO, a socket or a device node, which only its owner may use so far.
    pub fn make_special(folder: &Dir, name: &OsStr, node: &Node) -> io::Result<()> {
        let (major, minor) = node.device.unwrap_or_default();
        let kind = FileType::from_raw_mode(node.mode() as u32);
        Ok(rustix::fs::mknodat(
            folder,
            name,
            kind,
            Mode::RUSR | Mode::WUSR,
            rustix::fs::makedev(major, minor),
        )?)
    }

    /// Whether an entry is what [`make_special`] would make.
    pub fn is_same_special(folder: &Dir, name: &OsStr, node: &Node) -> bool {
        let (major, minor) = node.device.unwrap_or_default();
        rustix::fs::statat(folder, name, AtFlags::SYMLINK_NOFOLLOW).is_ok_and(|stat| {
            FileType::from_raw_mode(stat.st_mode) == FileType::from_raw_mode(node.mode() as u32)
                && stat.st_rdev == rustix::fs::makedev(major, minor)
        })
    }

    /// Where the hole at `position` ends, or `position` if there is none. It moves the file's own
    /// position.
    pub fn next_data(file: &File, position: u64) -> u64 {
        match rustix::fs::seek(file, rustix::fs::SeekFrom::Data(position)) {
            Ok(data) => data,
            Err(rustix::io::Errno::NXIO) => u64::MAX,
            Err(_) => position,
        }
    }

    pub fn set_special_mode(folder: &Dir, name: &OsStr, mode: u16) -> io::Result<()> {
        Ok(rustix::fs::chmodat(
            folder,
            name,
            Mode::from_raw_mode(mode.into()),
            AtFlags::empty(),
        )?)
    }

    pub fn set_attribute(file: &File, attribute: &[u8], value: &[u8]) -> io::Result<()> {
        Ok(rustix::fs::fsetxattr(
            file,
            attribute,
            value,
            XattrFlags::empty(),
        )?)
    }

    pub fn remove_attribute(file: &File, attribute: &[u8]) -> io::Result<()> {
        Ok(rustix::fs::fremovexattr(file, attribute)?)
    }

    /// For an entry that cannot be opened. The system call takes no folder, so the path leads
    /// through the open one.
    pub fn set_entry_attribute(
        folder: &Dir,
        name: &OsStr,
        attribute: &[u8],
        value: &[u8],
    ) -> io::Result<()> {
        let path = Path::new("/proc/self/fd")
            .join(folder.as_raw_fd().to_string())
            .join(name);
        Ok(rustix::fs::lsetxattr(
            path,
            attribute,
            value,
            XattrFlags::empty(),
        )?)
    }
}

#[cfg(not(target_os = "linux"))]
mod linux {
    use crate::model::Node;
    use cap_std::fs::Dir;
    use std::ffi::OsStr;
    use std::fs::File;
    use std::io;

    pub fn make_special(_folder: &Dir, _name: &OsStr, _node: &Node) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }

    pub fn is_same_special(_folder: &Dir, _name: &OsStr, _node: &Node) -> bool {
        false
    }

    pub fn next_data(_file: &File, position: u64) -> u64 {
        position
    }

    pub fn set_special_mode(_folder: &Dir, _name: &OsStr, _mode: u16) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }

    pub fn set_attribute(_file: &File, _attribute: &[u8], _value: &[u8]) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }

    pub fn remove_attribute(_file: &File, _attribute: &[u8]) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }

    pub fn set_entry_attribute(
        _folder: &Dir,
        _name: &OsStr,
        _attribute: &[u8],
        _value: &[u8],
    ) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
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
        other
            .file_name()
            .is_some_and(|other| other.eq_ignore_ascii_case(name))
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

    pub fn make_folder_writable(_parent: &Dir, _name: &OsStr) -> Option<u16> {
        None
    }

    pub fn set_entry_times_and_owner(
        _folder: &Dir,
        _name: &OsStr,
        _node: &Node,
        _owner: Option<(u32, u32)>,
    ) -> io::Result<()> {
        Ok(())
    }
}
