//! Opens an image for a command, and reads as much of it as the command needs.
//!
//! The library prints nothing and surveys only when it is told to. A session adds what every
//! command does alike: it shows progress, announces assumptions and damage, decides when a survey
//! is worth its time, and settles the exit code.

use super::Exit;
use super::args::{FileArgs, ImageArgs};
use super::console::Console;
use super::unlocking::{self, Wanted};
use crate::analysis::{SurveyDepth, Tree, TreeEntry};
use crate::base::{Span, text};
use crate::edit::commit;
use crate::model::{BlockId, Node, Severity};
use crate::open::Opened;
use crate::{Device, DeviceKind, DirEntry, Disk, EntryState, Filesystem};
use anyhow::{Result, anyhow, bail};
use serde_json::Value;
use std::borrow::Cow;

/// Up to this many inodes in use, even a command about one file surveys the volume first, and so
/// knows of orphans and shared blocks. Above it, it does so only on meeting damage.
const QUICKLY_SURVEYED: u64 = 250_000;

/// One volume, opened for a command.
pub struct Session {
    pub filesystem: Filesystem,
    /// With `--all`, the folder that this volume's files are shown and written under.
    pub folder: Option<String>,
    /// Whether opening met damage.
    is_damaged: bool,
}

/// A file that the user named, for the commands that look at its records.
pub struct Found {
    pub row: TreeEntry,
    pub path: Vec<u8>,
    pub node: Node,
}

pub fn open_disk(args: &ImageArgs, wanted: Wanted, console: &mut Console) -> Result<Disk> {
    if let Some(notice) = commit::interrupted(&args.image) {
        console.warn(notice);
    }
    let options = args.open.options();
    let disk =
        console.with_progress(|_, progress| Disk::open_with(&args.image, &options, progress));
    unlocking::ask_if_needed(disk?, wanted, console)
}

/// Names a device in a message, such as `p1 (512 MiB)`.
pub fn describe_device(device: &Device) -> String {
    format!("{} ({})", device.selector, text::size(device.size))
}

/// Says which volumes a command has left out, when the user did not choose among them.
pub fn announce_left_out(
    disk: &Disk,
    opened: &Filesystem,
    args: &ImageArgs,
    console: &mut Console,
) {
    if args.open.chooses_a_volume() {
        return;
    }
    for device in disk.devices() {
        if may_hold_volume(device) && device.selector != opened.selector() {
            announce_one_left_out(device, console);
        }
    }
}

/// Whether a device is meant to hold a volume, and not other devices.
pub fn may_hold_volume(device: &Device) -> bool {
    device.kind != DeviceKind::Gap && !device.is_divided
}

pub fn announce_one_left_out(device: &Device, console: &mut Console) {
    let name = describe_device(device);
    let selector = &device.selector;
    if device.has_filesystem {
        console.warn(format_args!(
            "left out {name}; `--volume {selector}` opens it"
        ));
    } else if let Some(why) = &device.obstacle {
        console.warn(format_args!("left out {name}, which cannot be read: {why}"));
    } else if device.is_locked {
        console.warn(format_args!(
            "left out {name}, which is encrypted with LUKS; --key-file unlocks it"
        ));
    } else if let Some(id) = device.unsupported {
        let mut volume = id.to_owned();
        if !device.label.is_empty() {
            volume += &format!(" \"{}\"", text::escape(&device.label));
        }
        console.warn(format_args!(
            "left out {name}: it holds {volume}, which inodium cannot read; \
             `info --volume {selector}` says what to try"
        ));
    } else {
        console.warn(format_args!(
            "left out {name}, which has no known filesystem; `carve --volume {selector}` reads it"
        ));
    }
}

impl Session {
    /// Opens the volume, and announces on standard error whatever was assumed, is wrong with the
    /// container, or is left out.
    pub fn open(args: &ImageArgs, console: &mut Console) -> Result<Self> {
        let disk = open_disk(args, Wanted::OneVolume, console)?;
        let session = Self::of(disk.filesystem()?);
        session.announce(console);
        announce_left_out(&disk, &session.filesystem, args, console);
        Ok(session)
    }

    pub fn of(filesystem: Filesystem) -> Self {
        let volume = filesystem.opened.volume();
        let is_cut_short = volume.image().len() < volume.summary().min_image_len;
        let is_half_saved = commit::interrupted(filesystem.opened.image_path()).is_some();
        let is_damaged = is_cut_short || is_half_saved || filesystem.findings().problems() > 0;
        Self {
            filesystem,
            folder: None,
            is_damaged,
        }
    }

    pub fn tree(&self) -> &Tree {
        &self.filesystem.tree
    }

    pub fn opened(&self) -> &Opened {
        &self.filesystem.opened
    }

    /// Warns of damage outside the volume, of assumptions, and of an image that is cut short.
    pub fn announce(&self, console: &mut Console) {
        let outside = self.opened().findings();
        for finding in outside.findings() {
            if finding.problem.severity() == Severity::Problem {
                self.warn(console, &finding.detail);
            }
        }
        self.announce_assumptions(console);
        let volume = self.tree().volume();
        let len = volume.image().len();
        let needed = volume.summary().min_image_len;
        if len < needed {
            self.warn(
                console,
                format_args!(
                    "the image is cut short: it has {} of {}",
                    text::size(len),
                    text::size(needed)
                ),
            );
        }
    }

    pub fn announce_assumptions(&self, console: &mut Console) {
        for clause in self.filesystem.assumptions() {
            self.warn(console, clause);
        }
    }

    /// Warns, for a command that shows or sets times, if the volume's have no known zone.
    pub fn announce_time_zone(&self, console: &mut Console) {
        if self.tree().volume().summary().lacks_time_zone {
            self.warn(
                console,
                "the volume's times are local, and are taken for UTC; \
                 --volume-timezone gives their zone",
            );
        }
    }

    /// Warns of something that concerns the whole volume. With `--all`, the warning says which.
    pub fn warn(&self, console: &mut Console, message: impl std::fmt::Display) {
        match self.folder {
            Some(_) => console.warn(format_args!("{}: {message}", self.filesystem.selector())),
            None => console.warn(message),
        }
    }

    /// A path of the volume as a command shows it. With `--all`, that is under the volume's folder.
    pub fn shown_path<'a>(&self, path: &'a [u8]) -> Cow<'a, [u8]> {
        match &self.folder {
            None => Cow::Borrowed(path),
            Some(folder) if path == b"/" => Cow::Owned([b"/", folder.as_bytes()].concat()),
            Some(folder) => Cow::Owned([b"/", folder.as_bytes(), path].concat()),
        }
    }

    /// The reverse of [`Session::shown_path`]. `None` unless the path is under this volume's folder.
    pub fn path_in_volume<'a>(&self, shown: &'a [u8]) -> Option<&'a [u8]> {
        let folder = self.folder.as_ref()?.as_bytes();
        let rest = shown
            .strip_prefix(b"/")
            .unwrap_or(shown)
            .strip_prefix(folder)?;
        (rest.is_empty() || rest.starts_with(b"/")).then_some(rest)
    }

    /// With `--all`, adds the volume's selector to a JSON object.
    pub fn name_volume_in(&self, object: &mut Value) {
        if self.folder.is_some() {
            object["volume"] = self.filesystem.selector().into();
        }
    }

    /// Trouble, if there is some here or opening met damage, or the volume stays encrypted.
    pub fn exit(&self, is_trouble: bool) -> Exit {
        Exit::trouble_if(is_trouble || self.is_damaged || self.opened().is_locked())
    }

    pub fn survey(&mut self, console: &mut Console) -> Result<()> {
        Ok(console.with_progress(|_, progress| self.filesystem.survey(progress))?)
    }

    pub fn survey_names(&mut self, console: &mut Console) -> Result<()> {
        Ok(console.with_progress(|_, progress| self.filesystem.survey_names(progress))?)
    }

    pub fn find_deleted(&mut self, console: &mut Console) -> Result<()> {
        Ok(console.with_progress(|_, progress| self.filesystem.find_deleted(progress))?)
    }

    /// Surveys a volume that is small or damaged. Where the survey is refused, the command goes on
    /// without one.
    pub fn survey_if_worthwhile(&mut self, console: &mut Console) {
        self.survey_to_depth_if_worthwhile(SurveyDepth::Full, console);
    }

    /// As [`Session::survey_if_worthwhile`], for a listing.
    pub fn survey_names_if_worthwhile(&mut self, console: &mut Console) {
        self.survey_to_depth_if_worthwhile(SurveyDepth::Names, console);
    }

    fn survey_to_depth_if_worthwhile(&mut self, depth: SurveyDepth, console: &mut Console) {
        let summary = self.tree().volume().summary();
        // Without a count of inodes in use, the blocks bound it: few files have none.
        let numbers = summary.nodes.end - summary.nodes.start;
        let blocks = summary
            .stated_use
            .1
            .unwrap_or(summary.geometry.block_count());
        let in_use = summary.stated_use.0.unwrap_or(numbers.min(blocks));
        if in_use > QUICKLY_SURVEYED && !self.is_damaged {
            return;
        }
        let surveyed = match depth {
            SurveyDepth::Names => self.survey_names(console),
            SurveyDepth::Full => self.survey(console),
        };
        if let Err(refusal) = surveyed {
            self.warn(console, refusal);
            self.is_damaged = true;
        }
    }

    /// Surveys the volume, if it should be, for a command that gives the status of one file.
    ///
    /// A large volume is surveyed only if `is_thorough`, or if damage turns up on the way to the
    /// file or in it. Otherwise [`Filesystem::unchecked`] says what the status has not been
    /// through, and the command passes that on.
    pub fn survey_for_status(
        &mut self,
        file: &FileArgs,
        is_thorough: bool,
        console: &mut Console,
    ) -> Result<()> {
        if is_thorough {
            return self.survey(console);
        }
        self.survey_if_worthwhile(console);
        let is_unsurveyed = self.tree().survey().is_none() && !self.is_damaged;
        let is_free_inode = file
            .inode
            .is_some_and(|inode| !self.filesystem.is_in_use(inode));
        if is_unsurveyed
            && !is_free_inode
            && self
                .look_up(file)
                .is_ok_and(|entry| self.filesystem.shows_damage(&entry))
        {
            self.is_damaged = true;
            self.survey_if_worthwhile(console);
        }
        Ok(())
    }

    /// Looks for deleted files, if the named file is not among those in use.
    pub fn find_deleted_if_needed(&mut self, file: &FileArgs, console: &mut Console) -> Result<()> {
        match file.inode {
            Some(inode) if !self.filesystem.is_in_use(inode) => {
                self.filesystem.root()?;
                if let Err(refusal) = self.find_deleted(console) {
                    self.warn(console, refusal);
                }
            }
            Some(_) => {}
            None => {
                self.filesystem.root()?;
                if let Err(missing) = self.look_up(file).map(drop) {
                    self.find_deleted(console).map_err(|_| missing)?;
                }
            }
        }
        Ok(())
    }

    /// The named file, or the root if none is named. Call [`Session::find_deleted_if_needed`]
    /// first.
    pub fn entry(&self, file: &FileArgs, console: &mut Console) -> Result<DirEntry<'_>> {
        let entry = self.look_up(file)?;
        entry.metadata()?;
        if entry.state() == EntryState::Deleted {
            console.warn(format_args!(
                "{} is deleted",
                text::escape(&self.shown_path(entry.path()))
            ));
        }
        Ok(entry)
    }

    /// The named file with its inode, whether it is in use or deleted.
    pub fn find(&mut self, file: &FileArgs, console: &mut Console) -> Result<Found> {
        self.find_deleted_if_needed(file, console)?;
        let entry = self.entry(file, console)?;
        Ok(Found {
            node: entry.node()?,
            path: entry.path().to_vec(),
            row: entry.row,
        })
    }

    fn look_up(&self, file: &FileArgs) -> crate::base::Result<DirEntry<'_>> {
        match file.inode {
            Some(inode) => self.filesystem.entry_by_inode(inode),
            None => self
                .filesystem
                .entry(file.path.as_deref().unwrap_or_default().as_encoded_bytes()),
        }
    }

    /// The part of the volume's image that starts at `offset`, and has up to `len` bytes.
    pub fn span_at(&self, offset: u64, len: u64) -> Result<Span> {
        let end = self.tree().volume().image().len();
        if offset >= end {
            bail!(
                "offset {offset:#x} is past the end. The volume's last byte is at {:#x}.",
                end.saturating_sub(1)
            );
        }
        Ok(Span::new(offset, len.min(end - offset)))
    }

    pub fn block_span(&self, block: u64) -> Result<Span> {
        let geometry = &self.tree().volume().summary().geometry;
        let word = geometry.block_word;
        let all = text::numbered(word, &geometry.blocks);
        geometry
            .block_span(BlockId(block))
            .ok_or_else(|| anyhow!("there is no {word} {block}. The volume has {all}."))
    }
}
