//! Opens an image for a command, and reads as much of it as the command needs.

use super::Exit;
use super::args::{FileArgs, ImageArgs};
use super::console::Console;
use crate::analysis::{Depth, Handle, Listed, Presence, Status, Tree};
use crate::base::{Error, ErrorKind, Span, text};
use crate::edit::commit;
use crate::model::{BlockId, Node, NodeId, NodeState, Report, Severity};
use crate::open::{DeviceTree, Opened};
use anyhow::{Result, anyhow, bail};
use std::sync::Arc;

/// Up to this many inodes in use, even a command about one file surveys the volume first, and so knows of orphans
/// and shared blocks. Above it, it does so only on meeting damage.
const QUICKLY_SURVEYED: u64 = 250_000;

pub struct Session {
    pub opened: Opened,
    pub tree: Tree,
    /// Whether opening met damage.
    is_damaged: bool,
}

/// A file that the user named.
pub struct Found {
    pub row: Listed,
    pub path: Vec<u8>,
    pub node: Node,
}

pub fn open_disk(args: &ImageArgs, console: &mut Console) -> Result<DeviceTree> {
    commit::interrupted(&args.image).inspect(|notice| console.warn(notice));
    Ok(console.with_progress(|_, progress| DeviceTree::open(&args.image, &args.open.options(), progress))?)
}

impl Session {
    /// Opens the volume, and announces on standard error whatever was assumed or is wrong with the container.
    pub fn open(args: &ImageArgs, console: &mut Console) -> Result<Self> {
        let session = Self::of(open_disk(args, console)?.open_default()?);
        session.announce(console);
        Ok(session)
    }

    pub fn of(opened: Opened) -> Self {
        let (volume, summary) = (opened.volume(), opened.volume().summary());
        let is_cut = volume.image().len() < summary.min_image_len;
        let is_half_saved = commit::interrupted(&opened.disk.container.path).is_some();
        let is_damaged = is_cut || is_half_saved || opened.findings().problems() + summary.findings.problems() > 0;
        Self { tree: Tree::new(Arc::clone(volume)), opened, is_damaged }
    }

    pub fn announce(&self, console: &mut Console) {
        let (outside, volume) = (self.opened.findings(), self.tree.volume());
        let problems = outside.findings().iter().filter(|finding| finding.problem.severity() == Severity::Problem);
        problems.for_each(|finding| console.warn(&finding.detail));
        self.opened.announcements().iter().for_each(|clause| console.warn(clause));
        let (len, needed) = (volume.image().len(), volume.summary().min_image_len);
        if len < needed {
            console.warn(format_args!("the image is cut short: it has {} of {}", text::size(len), text::size(needed)));
        }
    }

    /// Trouble, if there is some here or opening met damage.
    pub fn exit(&self, is_trouble: bool) -> Exit {
        Exit::trouble_if(is_trouble || self.is_damaged)
    }

    pub fn survey(&mut self, depth: Depth, console: &mut Console) -> Result<()> {
        if self.tree.survey().is_none_or(|survey| survey.depth == Depth::Names && depth == Depth::Full) {
            self.tree = console.with_progress(|_, progress| self.tree.surveyed(depth, progress))?;
        }
        Ok(())
    }

    /// Surveys a volume that is small or damaged. Where the survey is refused, the command goes on without one.
    pub fn survey_if_worthwhile(&mut self, depth: Depth, console: &mut Console) {
        let summary = self.tree.volume().summary();
        let in_use = summary.stated_use.0.unwrap_or(summary.nodes.end - summary.nodes.start);
        if (in_use <= QUICKLY_SURVEYED || self.is_damaged)
            && let Err(refusal) = self.survey(depth, console)
        {
            console.warn(refusal);
            self.is_damaged = true;
        }
    }

    /// Finds one file for a command that gives its status.
    ///
    /// A large volume is surveyed only if `is_thorough`, or if damage turns up on the way to the file or in it.
    /// Otherwise [`Tree::unchecked`] says what the status has not been through, and the command must pass that on.
    pub fn find_with_status(&mut self, file: &FileArgs, is_thorough: bool, console: &mut Console) -> Result<Found> {
        if is_thorough {
            self.survey(Depth::Full, console)?;
        } else {
            self.survey_if_worthwhile(Depth::Full, console);
        }
        if self.tree.survey().is_none() && !self.is_damaged && self.meets_damage(file) {
            self.is_damaged = true;
            self.survey_if_worthwhile(Depth::Full, console);
        }
        self.find(file, console)
    }

    /// Whether the file, or a directory on its path, shows damage without a survey.
    fn meets_damage(&self, file: &FileArgs) -> bool {
        let mut report = Report::default();
        let handle = match (file.inode, &file.path) {
            (Some(number), _) => Some(Handle::Node(NodeId(number))),
            (None, path) => {
                let path = path.as_deref().unwrap_or_default().as_encoded_bytes();
                self.tree.resolve_reporting(path, &mut report).ok().map(|(row, _)| row.handle)
            }
        };
        let Some((handle, node)) = handle.and_then(|handle| Some((handle, self.tree.node(handle)?))) else {
            return false;
        };
        self.tree.list_reporting(handle, &mut report);
        let content = self.tree.content(handle, &node);
        let is_complete = self.tree.wholeness(handle, &node, &content).status == Status::Complete;
        let is_dangling = file.inode.is_none() && node.state != NodeState::Live;
        report.problems() > 0 || is_dangling || node.state == NodeState::Live && !is_complete
    }

    pub fn find_deleted(&mut self, console: &mut Console) -> Result<()> {
        self.survey(Depth::Full, console)?;
        if self.tree.deleted().is_none() {
            self.tree = console.with_progress(|_, progress| self.tree.with_deleted(progress))?;
        }
        Ok(())
    }

    /// The named file, or the root if none is named. What is not in the tree is looked for among the deleted files.
    pub fn find(&mut self, file: &FileArgs, console: &mut Console) -> Result<Found> {
        self.tree.root()?;
        let (row, path) = match file.inode {
            Some(number) => self.find_inode(NodeId(number), console)?,
            None => self.find_path(file.path.as_deref().unwrap_or_default().as_encoded_bytes(), console)?,
        };
        let shown = text::escape(&path).into_owned();
        let node = self.tree.node(row.handle).filter(|_| row.presence != Presence::Dangling).ok_or_else(|| {
            Error::new(ErrorKind::Damaged, format!("{shown} names an inode that is gone"))
                .at(row.span.start)
                .advise("`inodium carve` may still find its contents.")
        })?;
        if row.presence == Presence::Deleted {
            console.warn(format_args!("{shown} is deleted"));
        }
        Ok(Found { row, path, node })
    }

    /// The part of the volume's image that starts at `offset`, and has up to `len` bytes.
    pub fn span_at(&self, offset: u64, len: u64) -> Result<Span> {
        let end = self.tree.volume().image().len();
        if offset >= end {
            bail!("offset {offset:#x} is past the end. The volume's last byte is at {:#x}.", end.saturating_sub(1));
        }
        Ok(Span::new(offset, len.min(end - offset)))
    }

    pub fn block_span(&self, block: u64) -> Result<Span> {
        let geometry = &self.tree.volume().summary().geometry;
        let (word, all) = (geometry.block_word, text::numbered(geometry.block_word, &geometry.blocks));
        geometry.block_span(BlockId(block)).ok_or_else(|| anyhow!("there is no {word} {block}. The volume has {all}."))
    }

    fn find_path(&mut self, path: &[u8], console: &mut Console) -> Result<(Listed, Vec<u8>)> {
        let missing = match self.tree.resolve(path) {
            Ok(found) => return Ok(found),
            Err(missing) => missing,
        };
        self.find_deleted(console).ok().and_then(|()| self.tree.resolve(path).ok()).ok_or_else(|| missing.into())
    }

    fn find_inode(&mut self, id: NodeId, console: &mut Console) -> Result<(Listed, Vec<u8>)> {
        let is_in_use = match self.tree.survey() {
            Some(survey) => survey.graph.is_in_use(id),
            None => self
                .tree
                .volume()
                .node(id)
                .is_some_and(|node| matches!(node.state, NodeState::Live | NodeState::Reserved)),
        };
        if !is_in_use && let Err(refusal) = self.find_deleted(console) {
            console.warn(refusal);
        }
        let found = self
            .tree
            .row_of(self.tree.handle_of(id))
            .filter(|(row, _)| row.handle != Handle::Node(crate::analysis::LOST_AND_FOUND));
        Ok(found.ok_or_else(|| {
            let numbers = text::numbered("inode", &self.tree.volume().summary().nodes);
            Error::new(ErrorKind::NotFound, format!("inode {id} is not in the image"))
                .advise(format!("The volume has {numbers}."))
        })?)
    }
}
