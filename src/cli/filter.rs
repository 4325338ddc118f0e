//! The options that make a [`Filter`]. Every command that chooses files has the same ones.

use super::args::{number, one_of};
use crate::{Filter, NodeKind, Period, Status, TimeKind, Zone};
use anyhow::{Result, bail};

const STATUSES: [Status; 4] = [
    Status::Complete,
    Status::Uncertain,
    Status::Partial,
    Status::Failed,
];
const KINDS: [NodeKind; 7] = [
    NodeKind::File,
    NodeKind::Directory,
    NodeKind::Symlink,
    NodeKind::CharDevice,
    NodeKind::BlockDevice,
    NodeKind::Fifo,
    NodeKind::Socket,
];

/// The heading of these options in the help.
pub const HEADING: &str = "Filter (every option must hold; repeat one to give it more values)";

#[derive(clap::Args, Clone)]
pub struct FilterArgs {
    /// The name matches this glob, in any case: '*.jpg', 'IMG_????.{jpg,cr2}'
    #[arg(long, value_name = "GLOB", help_heading = HEADING)]
    name: Vec<String>,
    /// The path, or a directory on it, matches this glob: '/home/*/Pictures'. ** crosses slashes
    #[arg(long = "path", value_name = "GLOB", help_heading = HEADING)]
    path_glob: Vec<String>,
    /// The path has a match of this regular expression
    #[arg(long, value_name = "REGEX", help_heading = HEADING)]
    path_regex: Vec<String>,
    /// Leave out what --path would match
    #[arg(long, value_name = "GLOB", help_heading = HEADING)]
    exclude: Vec<String>,
    /// Tell capitals from small letters in those four
    #[arg(long, help_heading = HEADING)]
    case_sensitive: bool,
    /// The content is an image, video, audio, archive, document, database, executable or text, or of a
    /// type such as jpeg, mp4 or pdf
    #[arg(long = "type", value_name = "TYPE", value_delimiter = ',', help_heading = HEADING)]
    types: Vec<String>,
    /// The extension does not match the content
    #[arg(long, help_heading = HEADING)]
    mismatch: bool,
    /// It is this kind of node
    #[arg(long, value_delimiter = ',', help_heading = HEADING)]
    #[arg(value_parser = one_of(&KINDS, NodeKind::word))]
    kind: Vec<NodeKind>,
    /// It has at least this many bytes: 100K, 1.5M
    #[arg(long, value_name = "SIZE", value_parser = number, help_heading = HEADING)]
    min_size: Option<u64>,
    /// It has at most this many
    #[arg(long, value_name = "SIZE", value_parser = number, help_heading = HEADING)]
    max_size: Option<u64>,
    /// One of its times is this or later: 2024-05-17, '2024-05-17 09:30'
    #[arg(long, value_name = "DATE", help_heading = HEADING)]
    after: Option<String>,
    /// That time is earlier than this
    #[arg(long, value_name = "DATE", help_heading = HEADING)]
    before: Option<String>,
    /// The times that count for --after and --before, if not all
    #[arg(long, value_name = "WHICH", value_delimiter = ',', help_heading = HEADING)]
    #[arg(value_parser = one_of(&TimeKind::ALL, TimeKind::word))]
    time: Vec<TimeKind>,
    /// It belongs to UID, UID:GID or :GID, or on NTFS to a SID
    #[arg(long, value_name = "ID", value_parser = owner, help_heading = HEADING)]
    owner: Option<Owner>,
    /// It has this status
    #[arg(long, value_delimiter = ',', help_heading = HEADING)]
    #[arg(value_parser = one_of(&STATUSES, Status::word))]
    status: Vec<Status>,
    /// It is deleted or carved
    #[arg(long, conflicts_with = "only_live", help_heading = HEADING)]
    only_deleted: bool,
    /// It is in use
    #[arg(long, help_heading = HEADING)]
    only_live: bool,
}

#[derive(Clone, Default)]
struct Owner {
    uid: Option<u32>,
    gid: Option<u32>,
    sid: Option<String>,
}

fn owner(typed: &str) -> Result<Owner, String> {
    if typed.to_ascii_uppercase().starts_with("S-1-") {
        return Ok(Owner {
            sid: Some(typed.into()),
            ..Owner::default()
        });
    }
    let advice = "give numbers as `ls -l` shows them, such as 1000, 1000:100 or :100, or a SID";
    let id = |typed: &str| (!typed.is_empty()).then(|| typed.parse().ok());
    let (uid, gid) = typed.split_once(':').unwrap_or((typed, ""));
    match (id(uid), id(gid)) {
        (None, None) | (Some(None), _) | (_, Some(None)) => Err(advice.into()),
        (uid, gid) => Ok(Owner {
            uid: uid.flatten(),
            gid: gid.flatten(),
            sid: None,
        }),
    }
}

impl FilterArgs {
    pub fn filter(&self) -> Result<Filter> {
        let owner = self.owner.clone().unwrap_or_default();
        let mut filter = Filter::default();
        filter.is_case_sensitive = self.case_sensitive;
        filter.needs_mismatch = self.mismatch;
        filter.kinds.clone_from(&self.kind);
        filter.min_size = self.min_size;
        filter.max_size = self.max_size;
        filter.period = self.period()?;
        filter.uid = owner.uid;
        filter.gid = owner.gid;
        filter.sid = owner.sid;
        filter.statuses.clone_from(&self.status);
        filter.is_deleted = (self.only_deleted || self.only_live).then_some(self.only_deleted);
        if self
            .min_size
            .zip(self.max_size)
            .is_some_and(|(min, max)| min > max)
        {
            bail!("--min-size is more than --max-size, so nothing could match.");
        }
        for glob in &self.name {
            filter.add_name(glob)?;
        }
        for glob in &self.path_glob {
            filter.add_path(glob)?;
        }
        for regex in &self.path_regex {
            filter.add_regex(regex)?;
        }
        for glob in &self.exclude {
            filter.add_exclusion(glob)?;
        }
        for word in &self.types {
            filter.add_type(word.trim())?;
        }
        Ok(filter)
    }

    fn period(&self) -> Result<Period> {
        let zone = Zone::for_display();
        let time = |typed: Option<&str>| typed.map(|typed| zone.parse_time(typed)).transpose();
        let start = time(self.after.as_deref())?;
        let end = time(self.before.as_deref())?;
        if start.zip(end).is_some_and(|(start, end)| start >= end) {
            bail!(
                "--before is not later than --after, so nothing could match. \
                 A date alone is the start of its day, so for one day give the next as --before."
            );
        }
        Ok(Period {
            start,
            end,
            kinds: self.time.clone(),
        })
    }

    /// Whether it asks for what only deleted files have.
    pub fn asks_for_deleted(&self) -> bool {
        self.only_deleted || self.time.contains(&TimeKind::Deleted)
    }
}
