//! Who may use the files that a save makes. They go to the image's owner, whoever saves.
//!
//! Root may be saving in a folder that another user controls. So owners and modes change only
//! through open files, and the undo folder is never reached through another user's symbolic link.

pub use platform::{copy_access, open_undo_folder, share_file, share_folder};

/// Read and write for the owner alone. A new file has this mode until it gets its own.
pub const PRIVATE_MODE: u32 = 0o600;

#[cfg(unix)]
mod platform {
    use cap_std::fs::Dir;
    use rustix::fs::{Mode, OFlags};
    use std::fs::{self, File, Metadata, Permissions};
    use std::io;
    use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};
    use std::path::Path;

    const PERMISSION_BITS: u32 = 0o7777;
    const READ_WRITE_BITS: u32 = 0o666;
    const GROUP_BITS: u32 = 0o070;
    const OTHER_BITS: u32 = 0o007;
    const GROUP_AND_OTHER_WRITE_BITS: u32 = 0o022;
    /// Every reader of an image lists its undo folder, to learn of a save that was cut off.
    const FOLDER_MODE: u32 = 0o755;

    /// Opens an undo folder. Follows a symbolic link only if this user or root made it.
    pub fn open_undo_folder(path: &Path) -> io::Result<Dir> {
        let mut flags = OFlags::RDONLY | OFlags::DIRECTORY | OFlags::CLOEXEC;
        let entry = fs::symlink_metadata(path)?;
        if !entry.is_symlink() {
            flags |= OFlags::NOFOLLOW;
        } else if !is_ours(&entry) && entry.uid() != 0 {
            return Err(io::Error::other(
                "it is a symbolic link that another user made",
            ));
        }
        let folder = rustix::fs::open(path, flags, Mode::empty())?;
        Ok(Dir::from_std_file(folder.into()))
    }

    /// Gives the file that replaces `image` its owner, group and permissions, as far as we may.
    pub fn copy_access(file: &File, image: &File) {
        copy_with_mode(file, image, |mode| mode & PERMISSION_BITS);
    }

    /// Opens an undo file to those who may read `image`, and to nobody else.
    pub fn share_file(file: &File, image: &File) {
        copy_with_mode(file, image, |mode| {
            (mode & READ_WRITE_BITS) | super::PRIVATE_MODE
        });
    }

    /// Lets those who may write to `image` change its undo folder, if the folder is ours to give.
    pub fn share_folder(folder: &Dir, image: &File) {
        let Ok(folder) = folder.try_clone().map(Dir::into_std_file) else {
            return;
        };
        let Ok(original) = image.metadata() else {
            return;
        };
        if !folder.metadata().is_ok_and(|folder| is_ours(&folder)) {
            return;
        }
        let mut writers = original.mode() & GROUP_AND_OTHER_WRITE_BITS;
        // With an ACL, the group's bits are its mask, and say nothing about the group.
        if !copy_owner(&folder, &original) || acl::of(image).is_some() {
            writers &= !GROUP_BITS;
        }
        let _ = folder.set_permissions(Permissions::from_mode(FOLDER_MODE | writers));
    }

    /// Gives `file` the owner, group and ACL of `image`, and a mode made from its mode.
    ///
    /// Failures are ignored, since some filesystems have neither owners nor modes.
    fn copy_with_mode(file: &File, image: &File, mode_from: impl Fn(u32) -> u32) {
        let Ok(original) = image.metadata() else {
            return;
        };
        let has_group = copy_owner(file, &original);
        let has_acl = acl::of(image).is_none_or(|list| acl::set(file, &list));
        let mut mode = mode_from(original.mode());
        if !has_group || !has_acl {
            // The bits were meant for another group, so this one gets no more than everybody does.
            let allowed_to_all = (mode & OTHER_BITS) << 3;
            mode &= !GROUP_BITS | allowed_to_all;
        }
        let _ = file.set_permissions(Permissions::from_mode(mode));
    }

    /// Returns whether the file now has the group. The group goes first and alone, since only root
    /// can give a file to another user.
    fn copy_owner(file: &File, original: &Metadata) -> bool {
        let _ = fchown(file, None, Some(original.gid()));
        let _ = fchown(file, Some(original.uid()), None);
        file.metadata().is_ok_and(|now| now.gid() == original.gid())
    }

    fn is_ours(entry: &Metadata) -> bool {
        entry.uid() == rustix::process::geteuid().as_raw()
    }

    #[cfg(target_os = "linux")]
    mod acl {
        use std::fs::File;

        const NAME: &str = "system.posix_acl_access";
        /// Linux's limit on the value of an extended attribute.
        const MAX_VALUE_LEN: usize = 64 << 10;

        pub fn of(file: &File) -> Option<Vec<u8>> {
            let mut list = vec![0; MAX_VALUE_LEN];
            let len = rustix::fs::fgetxattr(file, NAME, &mut list[..]).ok()?;
            list.truncate(len);
            Some(list)
        }

        pub fn set(file: &File, list: &[u8]) -> bool {
            rustix::fs::fsetxattr(file, NAME, list, rustix::fs::XattrFlags::empty()).is_ok()
        }
    }

    #[cfg(not(target_os = "linux"))]
    mod acl {
        use std::fs::File;

        pub fn of(_file: &File) -> Option<Vec<u8>> {
            None
        }

        pub fn set(_file: &File, _list: &[u8]) -> bool {
            false
        }
    }
}

#[cfg(not(unix))]
mod platform {
    use cap_std::fs::Dir;
    use std::fs::File;
    use std::io;
    use std::path::Path;

    pub fn open_undo_folder(path: &Path) -> io::Result<Dir> {
        Dir::open_ambient_dir(path, cap_std::ambient_authority())
    }

    pub fn copy_access(file: &File, image: &File) {
        let _ = image
            .metadata()
            .and_then(|original| file.set_permissions(original.permissions()));
    }

    pub fn share_file(_file: &File, _image: &File) {}

    pub fn share_folder(_folder: &Dir, _image: &File) {}
}
