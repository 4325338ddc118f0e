//! A volume's files as every command and view sees them.
//!
//! A [`Tree`] joins a volume with what has been worked out about it so far: a survey, which adds
//! orphans, paths and the owners of blocks, and the deleted files. Its callers name a file by a
//! [`Handle`], and need not care which of those it came from.
//!
//! - `listing` gives a directory's rows, each with its [`EntryState`], and `walk` visits a subtree.
//! - `resolve` goes from a path to a file, and `paths` back.
//! - `streams` lists a file's named streams as files of their own.
//! - `locate` says what a byte of the volume belongs to, with the help of `region_map`.
//! - `explaining` puts states and findings into words.
//!
//! A file's content and how whole it is are the job of `analysis::status`.

mod entry_state;
mod explaining;
mod listing;
mod locate;
mod paths;
mod region_map;
mod resolve;
mod streams;
mod walk;

pub use entry_state::EntryState;
pub use explaining::LONGEST_SHOWN;
pub use listing::TreeEntry;
pub use locate::{Holder, Locator, Place};
pub use paths::push_name;
pub use resolve::Resolver;
pub use walk::{LONGEST_PATH, Step, depth_advice, is_too_deep};

use super::{Deleted, LOST_AND_FOUND, Reachability, Recoverable, Survey, SurveyDepth};
use crate::base::{Error, ErrorKind, Progress, Result, Span};
use crate::image::{Gap, GapCause};
use crate::model::{Content, ContentReader, Node, NodeId, Region, Report, Volume};
use region_map::RegionMap;
use std::sync::{Arc, OnceLock};

/// The most bytes that are read of a link's target. It is Linux's `PATH_MAX`.
const LONGEST_TARGET: usize = 4096;

/// A file in a [`Tree`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Handle {
    /// A node of the volume, or a placeholder directory that salvage made up.
    Node(NodeId),
    /// A deleted or carved file, by its index in [`Deleted::items`].
    Deleted(usize),
    /// A named stream of a node, by its place among that node's streams.
    Stream(NodeId, u32),
    /// A named stream of a deleted file.
    DeletedStream(usize, u32),
}

/// The files of one volume.
///
/// A new tree reads only what is asked for. [`Tree::surveyed`] and [`Tree::with_deleted`] return
/// trees that know more. A tree never changes, and clones share their data, so one can be browsed
/// while another thread works out the next.
#[derive(Clone)]
pub struct Tree {
    volume: Arc<dyn Volume>,
    survey: Option<Arc<Survey>>,
    deleted: Option<Arc<Deleted>>,
    lists_streams: bool,
    regions: Arc<OnceLock<RegionMap>>,
    gaps: Arc<OnceLock<Vec<Gap>>>,
}

impl Tree {
    /// A tree without a survey. Nothing is read yet.
    pub fn new(volume: Arc<dyn Volume>) -> Self {
        Self {
            volume,
            survey: None,
            deleted: None,
            lists_streams: false,
            regions: Arc::default(),
            gaps: Arc::default(),
        }
    }

    /// Makes a new survey. Deleted files are dropped, since they rest on the old one.
    pub fn surveyed(&self, depth: SurveyDepth, progress: &Progress) -> Result<Self> {
        let survey = Survey::run(&*self.volume, depth, progress)?;
        Ok(Self {
            survey: Some(Arc::new(survey)),
            deleted: None,
            ..self.clone()
        })
    }

    /// Adds the deleted files. It makes a full survey first if there is none, since only that shows
    /// which of their blocks are in use again.
    pub fn with_deleted(&self, progress: &Progress) -> Result<Self> {
        let Some(survey) = self.full_survey() else {
            let surveyed = self.surveyed(SurveyDepth::Full, progress)?;
            return surveyed.with_deleted(progress);
        };
        let deleted = Deleted::find(&*self.volume, survey, progress)?;
        Ok(self.with_recoverables(deleted))
    }

    /// The same tree, with these deleted and carved files in place of any that it had.
    pub fn with_recoverables(&self, deleted: Deleted) -> Self {
        Self {
            deleted: Some(Arc::new(deleted)),
            ..self.clone()
        }
    }

    /// The same tree without the survey's memory. Its deleted files can still be read by their
    /// handles.
    pub fn without_survey(&self) -> Self {
        Self {
            survey: None,
            ..self.clone()
        }
    }

    /// The same tree, with only the files that are in use.
    pub fn without_deleted(&self) -> Self {
        Self {
            deleted: None,
            ..self.clone()
        }
    }

    pub fn volume(&self) -> &dyn Volume {
        &*self.volume
    }

    pub fn survey(&self) -> Option<&Survey> {
        self.survey.as_deref()
    }

    /// The survey, if there is one and it is a full one.
    pub(super) fn full_survey(&self) -> Option<&Survey> {
        self.survey()
            .filter(|survey| survey.depth == SurveyDepth::Full)
    }

    /// The survey's findings, or without a survey those that opening the volume made.
    pub(super) fn known_findings(&self) -> &Report {
        match self.survey() {
            Some(survey) => &survey.report,
            None => &self.volume.summary().findings,
        }
    }

    /// The deleted and carved files, if they have been looked for.
    pub fn deleted(&self) -> Option<&Deleted> {
        self.deleted.as_deref()
    }

    /// [`Volume::regions`], read once.
    pub fn regions(&self) -> &[Region] {
        self.region_map().all()
    }

    fn region_map(&self) -> &RegionMap {
        self.regions
            .get_or_init(|| RegionMap::new(self.volume.regions()))
    }

    /// The regions, if they can be had without reading.
    fn region_map_if_read(&self) -> Option<&RegionMap> {
        self.regions.get()
    }

    /// The gaps that are known without reading, the last being all that lies past the end of the
    /// image.
    pub fn gaps(&self) -> &[Gap] {
        let image = self.volume.image();
        let past_end = Gap {
            span: Span::between(image.len(), u64::MAX),
            cause: GapCause::PastEnd,
        };
        self.gaps
            .get_or_init(|| image.known_gaps().into_iter().chain([past_end]).collect())
    }

    /// The root directory. Fails if the image holds no known filesystem.
    pub fn root(&self) -> Result<Handle> {
        self.volume.summary().root.map(Handle::Node).ok_or_else(|| {
            if let Some(why) = &self.volume.summary().why_no_files {
                return Error::new(ErrorKind::NotFound, why)
                    .advise("`inodium info` lists the devices.");
            }
            if let Some(unsupported) = &self.volume.summary().unsupported {
                let message = format!("this is {}", unsupported.describe());
                return Error::new(ErrorKind::NotFound, message).advise(unsupported.what_to_try());
            }
            Error::new(ErrorKind::NotFound, "there is no known filesystem here").advise(
                "`inodium info` says what was tried. `carve`, `search` and `hex` work without one, \
                 and --offset or --format overrule detection.",
            )
        })
    }

    /// The deleted or carved file that a handle stands for, if it stands for one.
    pub fn recoverable(&self, handle: Handle) -> Option<&Recoverable> {
        match handle {
            Handle::Deleted(index) => self.deleted()?.items().get(index),
            _ => None,
        }
    }

    /// The files that carving has found, and that are in no directory.
    pub fn carved(&self) -> impl Iterator<Item = Handle> + '_ {
        let items = self.deleted().map_or(&[][..], Deleted::items);
        let carved = items
            .iter()
            .enumerate()
            .filter(|(_, item)| item.is_carved());
        carved.map(|(index, _)| Handle::Deleted(index))
    }

    /// Whether it is one of the format's own files, or a stream of one.
    pub fn is_system_file(&self, handle: Handle) -> bool {
        let system_nodes = &self.volume.summary().system_nodes;
        matches!(handle.file(), Handle::Node(id) if system_nodes.contains(id.0))
    }

    /// A file's metadata. `None` if there is no such inode, or it cannot be read.
    pub fn node(&self, handle: Handle) -> Option<Node> {
        if handle.stream().is_some() {
            return self.stream_node(handle);
        }
        let Handle::Node(id) = handle else {
            return self.recoverable(handle).map(|item| item.node.clone());
        };
        if id == LOST_AND_FOUND || self.reachability(id) == Some(Reachability::Placeholder) {
            return Some(Node::placeholder_directory(id));
        }
        self.volume.node(id)
    }

    /// `None` for a blank node, or without a survey.
    pub fn reachability(&self, id: NodeId) -> Option<Reachability> {
        Some(self.survey()?.graph.facts(id)?.reachability)
    }

    /// The handle for an inode number: the deleted file that had it, unless it is in use.
    pub fn handle_of(&self, id: NodeId) -> Handle {
        if self
            .survey()
            .is_some_and(|survey| survey.graph.is_in_use(id))
        {
            return Handle::Node(id);
        }
        let index = self.deleted().and_then(|deleted| deleted.with_inode(id));
        index.map_or(Handle::Node(id), Handle::Deleted)
    }

    /// A symbolic link's target, with zeros for lost bytes.
    pub fn link_target(&self, content: &Content) -> Vec<u8> {
        ContentReader::new(self.volume.image(), content).read(0, LONGEST_TARGET)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::formats::{Choice, detect};
    use crate::image::Image;
    use crate::testing::image_bytes;

    #[test]
    fn reused_blocks_are_found_after_a_survey_of_names_alone() {
        let progress = Progress::default();
        let image = Image::new(image_bytes("ext4-busy"));
        let tree = Tree::new(detect(&image, &Choice::default()).unwrap().volume);
        let reuses_after = |depth| -> Vec<usize> {
            let surveyed = tree.surveyed(depth, &progress).unwrap();
            let with_deleted = surveyed.with_deleted(&progress).unwrap();
            let files = with_deleted.deleted().unwrap().items();
            files.iter().map(|file| file.reused.len()).collect()
        };
        let expected = reuses_after(SurveyDepth::Full);
        assert!(expected.iter().any(|&count| count > 0));
        assert_eq!(reuses_after(SurveyDepth::Names), expected);
    }
}
