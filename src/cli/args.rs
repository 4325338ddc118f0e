//! Arguments that several commands share.

use crate::base::text;
use crate::model::Problem;
use crate::{OpenOptions, SortKey, SortOrder};
use clap::builder::{PossibleValuesParser, TypedValueParser};
use std::ffi::OsString;
use std::path::PathBuf;

const OPENING: &str = "Opening the image";

#[derive(clap::Args, Clone)]
pub struct ImageArgs {
    /// A disk image or a block device
    pub image: PathBuf,
    #[command(flatten)]
    pub open: OpenArgs,
}

#[derive(clap::Args, Clone)]
pub struct OpenArgs {
    /// The volume to open: a selector that `info` shows, such as p2 or vg0/root, or a label or a UUID
    #[arg(
        long,
        value_name = "NAME",
        help_heading = OPENING,
        conflicts_with_all = ["partition", "offset"],
    )]
    volume: Option<String>,
    /// The partition to open. 0 is the disk itself: its table and the gaps
    #[arg(long, value_name = "N", help_heading = OPENING, conflicts_with = "offset")]
    partition: Option<u32>,
    /// Where on the disk the volume starts
    #[arg(long, value_name = "BYTES", value_parser = number, help_heading = OPENING)]
    offset: Option<u64>,
    /// Read it as cfs, cfs2, cfsdrive, sfs, cobalt, simplefs, ext, xfs, ntfs, fat, exfat or raw
    #[arg(long, value_name = "ID", help_heading = OPENING)]
    format: Option<String>,
    /// Read it in this variant of its format
    #[arg(long, value_name = "NAME", help_heading = OPENING)]
    layout: Option<String>,
    /// Show an ext or XFS volume as it is stored, without its pending journal
    #[arg(long, help_heading = OPENING)]
    no_replay: bool,
    /// The zone of a volume that stores local times, as FAT does: Europe/Berlin, or +02:00
    #[arg(long, value_name = "ZONE", help_heading = OPENING, allow_hyphen_values = true)]
    volume_timezone: Option<String>,
    /// The OEM code page of FAT's 8.3 names, if not 437
    #[arg(long, value_name = "N", help_heading = OPENING)]
    code_page: Option<u16>,
    /// A ddrescue map file: what it did not rescue counts as lost
    #[arg(long, value_name = "FILE", help_heading = OPENING)]
    map: Option<PathBuf>,
    /// Take off at most N containers. 0 reads the file as a raw image, even if it starts like gzip
    /// or a VM disk
    #[arg(long, value_name = "N", help_heading = OPENING)]
    unwrap: Option<usize>,
    /// The file to open in a zip or tar archive, if not the largest. Repeat it for an archive in an
    /// archive
    #[arg(long, value_name = "NAME", help_heading = OPENING)]
    archive_member: Vec<String>,
    /// Let a VM disk open the other files that it names
    #[arg(long, help_heading = OPENING)]
    allow_backing: bool,
    /// Raise the limit on what a compressed image may unpack to
    #[arg(long, value_name = "SIZE", value_parser = number, help_heading = OPENING)]
    max_unpacked: Option<u64>,
    /// Another member of an md array or an LVM volume group, or an external journal. It may repeat
    #[arg(long, value_name = "IMAGE", help_heading = OPENING, conflicts_with = "offset")]
    pub with: Vec<PathBuf>,
    /// A file with a LUKS passphrase or key. It may repeat. Without it, a terminal is asked
    #[arg(long, value_name = "FILE", help_heading = OPENING, conflicts_with = "offset")]
    key_file: Vec<PathBuf>,
    /// Raise the limits on the memory and the time that a LUKS header may demand
    #[arg(long, help_heading = OPENING)]
    allow_costly_keys: bool,
}

impl OpenArgs {
    pub fn options(&self) -> OpenOptions {
        OpenOptions {
            volume: self.volume.clone(),
            partition: self.partition,
            offset: self.offset,
            format: self.format.clone(),
            layout: self.layout.clone(),
            skip_journal_replay: self.no_replay,
            volume_timezone: self.volume_timezone.clone(),
            code_page: self.code_page,
            ddrescue_map: self.map.clone(),
            allow_backing_files: self.allow_backing,
            max_unpacked: self.max_unpacked,
            max_containers: self.unwrap,
            archive_members: self.archive_member.clone(),
            members: self.with.clone(),
            key_files: self.key_file.clone(),
            passphrases: Vec::new(),
            allow_costly_keys: self.allow_costly_keys,
        }
    }

    /// Whether the user has said which volume to open.
    pub fn chooses_a_volume(&self) -> bool {
        self.volume.is_some() || self.partition.is_some() || self.offset.is_some()
    }
}

/// A file, by path or by number.
#[derive(clap::Args, Clone, Default)]
pub struct FileArgs {
    /// A path in the volume, from /
    pub path: Option<OsString>,
    /// An inode number, in place of a path. It may be a deleted file's
    #[arg(long, short = 'i', value_name = "N", value_parser = number, conflicts_with = "path")]
    pub inode: Option<u64>,
}

impl FileArgs {
    pub fn is_given(&self) -> bool {
        self.path.is_some() || self.inode.is_some()
    }
}

/// The order of a list of files.
#[derive(clap::Args, Clone)]
pub struct OrderArgs {
    /// Sort the list: the largest, the last modified or the least whole first
    #[arg(long, value_name = "KEY", value_parser = one_of(&SortKey::ALL, SortKey::word))]
    sort: Option<SortKey>,
    /// Turn the order round
    #[arg(long, short)]
    reverse: bool,
}

impl OrderArgs {
    /// `None` if the files may be listed as they are met.
    pub fn order(&self) -> Option<SortOrder> {
        let order = SortOrder::by(self.sort.unwrap_or_default());
        if self.reverse {
            return Some(order.reversed());
        }
        self.sort.map(|_| order)
    }

    pub fn needs_statuses(&self) -> bool {
        self.sort == Some(SortKey::Status)
    }
}

/// Takes one of `all` by its `word`. The help and the completions list the words.
pub fn one_of<T: Copy + Send + Sync>(
    all: &'static [T],
    word: fn(T) -> &'static str,
) -> impl TypedValueParser<Value = T> {
    let words = PossibleValuesParser::new(all.iter().copied().map(word));
    words.try_map(move |typed| {
        let mut values = all.iter().copied();
        let value = values.find(|&value| word(value).eq_ignore_ascii_case(&typed));
        value.ok_or("it is none of the possible values")
    })
}

pub fn number(typed: &str) -> Result<u64, String> {
    text::parse_number(typed)
        .ok_or_else(|| "give a whole number, such as 4096, 0x1000 or 4KiB".into())
}

pub fn problem_code(typed: &str) -> Result<Problem, String> {
    Problem::from_code(typed)
        .ok_or_else(|| "give a code as `inodium check` prints it, such as orphan-inode".into())
}

/// As [`problem_code`], and gives the code itself.
pub fn finding_code(typed: &str) -> Result<&'static str, String> {
    problem_code(typed).map(Problem::code)
}

pub fn owner(typed: &str) -> Result<(u32, u32), String> {
    let parsed = typed
        .split_once(':')
        .and_then(|(uid, gid)| Some((uid.parse().ok()?, gid.parse().ok()?)));
    parsed.ok_or_else(|| "give two numbers, such as 1000:100".into())
}
