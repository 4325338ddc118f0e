//! An opened image, before a volume in it is chosen.

use super::read_at::ReaderSource;
use super::{Filesystem, OpenOptions, ReadAt};
use crate::base::{Error, Progress, Result};
use crate::image::{Image, ImageHashes};
use crate::open::{Device, DeviceTree, ScanDepth};
use crate::stack::luks::Passphrase;
use std::path::Path;

/// A disk image, opened read-only through any compression, container, partition table, md array,
/// LVM volume group and LUKS cipher.
///
/// Opening reads only headers and tables, except that a compressed image is unpacked into a
/// temporary file.
///
/// ```
/// let disk = inodium::Disk::open("samples/ext4.img.gz")?;
/// for volume in disk.volumes() {
///     let filesystem = disk.filesystem_on(&volume.selector)?;
///     assert_eq!(filesystem.format(), "ext");
/// }
/// # Ok::<(), inodium::Error>(())
/// ```
#[derive(Clone)]
pub struct Disk {
    pub(crate) tree: DeviceTree,
}

impl Disk {
    /// Opens a file or a block device.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        Self::open_with(path, &OpenOptions::default(), &Progress::default())
    }

    /// As [`Disk::open`], with options, and with a way to watch or cancel the unpacking of a
    /// compressed image.
    pub fn open_with(
        path: impl AsRef<Path>,
        options: &OpenOptions,
        progress: &Progress,
    ) -> Result<Self> {
        let tree = DeviceTree::open(path.as_ref(), &options.to_settings()?, progress)?;
        Ok(Self { tree })
    }

    /// Opens an image that is not a file. No other file is looked for, so a split set or a backing
    /// file is missing.
    ///
    /// ```
    /// use inodium::{Disk, OpenOptions, Progress};
    ///
    /// let bytes: Vec<u8> = std::fs::read("samples/sfs.img.gz")?;
    /// let disk = Disk::from_reader(bytes, &OpenOptions::default(), &Progress::default())?;
    /// assert_eq!(disk.filesystem()?.format(), "sfs");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn from_reader(
        reader: impl ReadAt + 'static,
        options: &OpenOptions,
        progress: &Progress,
    ) -> Result<Self> {
        let source = ReaderSource::new(reader)
            .map_err(|cause| Error::io("get the size of", Path::new("the image"), cause))?;
        let tree = DeviceTree::of_image(Image::new(source), &options.to_settings()?, progress)?;
        Ok(Self { tree })
    }

    /// The same disk, with the devices unlocked that this passphrase opens. It is for a program
    /// that asks only once it has seen a device with [`is_locked`](Device::is_locked).
    ///
    /// Fails with [`ErrorKind::Invalid`](crate::ErrorKind) if the passphrase opens none of them.
    pub fn unlock(&self, passphrase: Passphrase, progress: &Progress) -> Result<Self> {
        let tree = self.tree.unlocked(passphrase, progress)?;
        Ok(Self { tree })
    }

    /// The same disk, with every lost volume among its devices. Opening finds only those in the
    /// usual places, and this reads every sector once.
    ///
    /// If `progress` is cancelled during the reading, the disk has what was found until then.
    pub fn scan(&self, progress: &Progress) -> Result<Self> {
        let tree = self.tree.scanned(ScanDepth::Whole, progress)?;
        Ok(Self { tree })
    }

    /// Hashes the disk: the bytes inside any container, and not the file that holds them. It also
    /// checks the hashes that an evidence file stores.
    pub fn hash(&self, progress: &Progress) -> Result<ImageHashes> {
        ImageHashes::of_disk(&self.tree.container, crate::Algorithm::ALL, progress)
    }

    /// The disk itself and every device in it, each before those that it holds.
    pub fn devices(&self) -> &[Device] {
        self.tree.devices()
    }

    /// The devices that hold a filesystem which inodium can read.
    pub fn volumes(&self) -> impl Iterator<Item = &Device> {
        self.devices().iter().filter(|device| device.has_filesystem)
    }

    /// Opens the volume that the options name, or else the only one. Fails with
    /// [`ErrorKind::Ambiguous`](crate::ErrorKind) if there are several.
    ///
    /// It succeeds on bytes with no known filesystem too, since those can still be carved.
    pub fn filesystem(&self) -> Result<Filesystem> {
        self.tree.open_default().map(Filesystem::new)
    }

    /// Opens a device by its [`selector`](Device::selector), or by the label or UUID of its volume.
    ///
    /// For a member of an array or a volume group, that is the volume within it if there is only
    /// one, and otherwise its headers, which have no files.
    pub fn filesystem_on(&self, device: &str) -> Result<Filesystem> {
        self.tree.open_named(device).map(Filesystem::new)
    }
}
