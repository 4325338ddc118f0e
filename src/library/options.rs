//! What a caller can decide about how an image is opened.

use crate::base::{Error, ErrorKind, Result, text};
use crate::formats::Locale;
use crate::open::Settings;
use crate::stack::luks::Passphrase;
use std::io::Read;
use std::path::{Path, PathBuf};
use zeroize::Zeroizing;

/// cryptsetup's own limit.
const LONGEST_KEY_FILE: u64 = 8 << 20;

/// Guides or overrules the opening of a [`Disk`](crate::Disk). The default detects everything.
///
/// ```
/// let mut options = inodium::OpenOptions::default();
/// options.format = Some("cfs2".into());
/// let progress = inodium::Progress::default();
/// let disk = inodium::Disk::open_with("samples/cfs2.img.gz", &options, &progress)?;
/// assert_eq!(disk.filesystem()?.format(), "cfs2");
/// # Ok::<(), inodium::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct OpenOptions {
    /// The device that [`Disk::filesystem`](crate::Disk::filesystem) opens: a selector, a label or
    /// a UUID.
    pub volume: Option<String>,
    /// The same, by the number of a partition. 0 is the disk itself: its table and its gaps.
    pub partition: Option<u32>,
    /// Where on the disk the volume starts. No partition table is read then.
    pub offset: Option<u64>,
    /// The format to read the volume as, such as `ext`. `raw` stands for bytes with no filesystem.
    pub format: Option<String>,
    /// The variant of that format, such as `driver`.
    pub layout: Option<String>,
    /// Shows the volume as it is stored. Otherwise a pending journal is replayed, in memory only.
    pub skip_journal_replay: bool,
    /// The zone of a volume that stores local times, as FAT does: a name such as `Europe/Berlin`,
    /// or an offset such as `+02:00`. Without it, such times are given as if they were in UTC.
    pub volume_timezone: Option<String>,
    /// The OEM code page of FAT's 8.3 names. The default is 437.
    pub code_page: Option<u16>,
    /// A ddrescue map file. What it lists as not rescued counts as lost.
    pub ddrescue_map: Option<PathBuf>,
    /// Lets a virtual disk open the other files that it names. An untrusted image can name any
    /// file.
    pub allow_backing_files: bool,
    /// The most bytes that a compressed image may unpack to. The default is 2 GiB, or 20 times its
    /// size if more.
    pub max_unpacked: Option<u64>,
    /// The most containers to take off. With 0 the file is a raw image, whatever it starts like.
    pub max_containers: Option<usize>,
    /// The file to open in each zip or tar archive, from the outside in. The default is the
    /// largest.
    pub archive_members: Vec<String>,
    /// Further images that hold members of the same md arrays or LVM volume groups, in any order.
    pub members: Vec<PathBuf>,
    /// Files that each hold a LUKS passphrase or volume key. One that ends with a newline is also
    /// tried without it. Opening fails if a device is locked and nothing given opens any.
    pub key_files: Vec<PathBuf>,
    /// The same, from memory, and tried only as they are.
    pub passphrases: Vec<Passphrase>,
    /// Lets a LUKS header demand 4 GiB of memory and any time, in place of 2 GiB and about a
    /// minute.
    pub allow_costly_keys: bool,
}

impl OpenOptions {
    pub(crate) fn to_settings(&self) -> Result<Settings> {
        let mut settings = Settings::default();
        settings.volume.clone_from(&self.volume);
        settings.partition = self.partition;
        settings.offset = self.offset;
        settings.choice.format.clone_from(&self.format);
        settings.choice.layout.clone_from(&self.layout);
        settings.choice.no_replay = self.skip_journal_replay;
        settings.container.map.clone_from(&self.ddrescue_map);
        settings.container.allow_backing = self.allow_backing_files;
        settings.container.max_unpacked = self.max_unpacked;
        settings.container.max_unwrapped = self.max_containers;
        settings
            .container
            .archive_members
            .clone_from(&self.archive_members);
        settings.choice.locale = Locale::new(self.volume_timezone.as_deref(), self.code_page)?;
        settings.members.clone_from(&self.members);
        settings.passphrases.clone_from(&self.passphrases);
        for path in &self.key_files {
            settings.passphrases.extend(read_key_file(path)?);
        }
        settings.allows_costly_keys = self.allow_costly_keys;
        Ok(settings)
    }
}

/// The file's bytes, as cryptsetup takes them. If an editor or `echo` seems to have added a newline
/// or a byte order mark, then also the bytes without those.
fn read_key_file(path: &Path) -> Result<Vec<Passphrase>> {
    let mut bytes = Zeroizing::new(Vec::with_capacity(4096));
    std::fs::File::open(path)
        .and_then(|file| file.take(LONGEST_KEY_FILE + 1).read_to_end(&mut bytes))
        .map_err(|cause| Error::io("read the key file", path, cause))?;
    if bytes.len() as u64 > LONGEST_KEY_FILE {
        let message = format!(
            "{} is longer than a key file can be",
            text::escape_path(path)
        );
        return Err(Error::new(ErrorKind::Invalid, message).advise("Name a file of at most 8 MiB."));
    }
    let mut typed = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&bytes);
    while let [rest @ .., b'\n' | b'\r'] = typed {
        typed = rest;
    }
    let mut passphrases = vec![Passphrase::new(&bytes[..])];
    if typed.len() < bytes.len() {
        passphrases.insert(0, Passphrase::new(typed));
    }
    Ok(passphrases)
}
