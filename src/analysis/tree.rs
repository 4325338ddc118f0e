//! A volume's files as every command and view sees them: with salvage, as far as it has been done.

use super::region_map::RegionMap;
use super::survey::{LOST_AND_FOUND_NAME, numbered_name};
use super::walk::LONGEST_PATH;
use super::{Deleted, LOST_AND_FOUND, Reachability, Recoverable, Survey, SurveyDepth};
use crate::base::{Error, ErrorKind, Progress, Result, Span};
use crate::image::{Gap, GapCause};
use crate::model::{Content, ContentReader, Node, NodeId, Region, Volume};
use std::sync::{Arc, OnceLock};

/// The longest link target that is read as one.
const LONGEST_TARGET: usize = 4096;
/// A deleted file's path is given from this many deleted directories above it at most.
const DELETED_LEVELS: usize = 256;

/// A file in a [`Tree`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Handle {
    Node(NodeId),
    /// An index into [`Deleted::items`].
    Deleted(usize),
}

/// Without a survey it reads only what is asked for. A survey adds orphans, paths and owners.
#[derive(Clone)]
pub struct Tree {
    volume: Arc<dyn Volume>,
    survey: Option<Arc<Survey>>,
    deleted: Option<Arc<Deleted>>,
    regions: Arc<OnceLock<RegionMap>>,
    gaps: Arc<OnceLock<Vec<Gap>>>,
}

impl Tree {
    pub fn new(volume: Arc<dyn Volume>) -> Self {
        Self {
            volume,
            survey: None,
            deleted: None,
            regions: Arc::default(),
            gaps: Arc::default(),
        }
    }

    pub fn surveyed(&self, depth: SurveyDepth, progress: &Progress) -> Result<Self> {
        let survey = Survey::run(&*self.volume, depth, progress)?;
        Ok(Self {
            survey: Some(Arc::new(survey)),
            deleted: None,
            ..self.clone()
        })
    }

    /// Adds the deleted files. A survey that the tree has already must be a full one.
    pub fn with_deleted(&self, progress: &Progress) -> Result<Self> {
        match &self.survey {
            Some(survey) => {
                Ok(self.with_recoverables(Deleted::find(&*self.volume, survey, progress)?))
            }
            None => self
                .surveyed(SurveyDepth::Full, progress)?
                .with_deleted(progress),
        }
    }

    pub fn with_recoverables(&self, deleted: Deleted) -> Self {
        Self {
            deleted: Some(Arc::new(deleted)),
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

    pub fn deleted(&self) -> Option<&Deleted> {
        self.deleted.as_deref()
    }

    /// [`Volume::regions`], read once.
    pub fn regions(&self) -> &[Region] {
        self.region_map().all()
    }

    pub(super) fn region_map(&self) -> &RegionMap {
        self.regions
            .get_or_init(|| RegionMap::new(self.volume.regions()))
    }

    /// The regions, if they can be had without reading.
    pub(super) fn region_map_if_read(&self) -> Option<&RegionMap> {
        self.regions.get()
    }

    /// The gaps that are known without reading, the last being all that lies past the end of the image.
    pub fn gaps(&self) -> &[Gap] {
        let image = self.volume.image();
        let past_end = Gap {
            span: Span::between(image.len(), u64::MAX),
            cause: GapCause::PastEnd,
        };
        self.gaps
            .get_or_init(|| image.known_gaps().into_iter().chain([past_end]).collect())
    }

    pub fn root(&self) -> Result<Handle> {
        self.volume.summary().root.map(Handle::Node).ok_or_else(|| {
            Error::new(ErrorKind::NotFound, "there is no known filesystem here").advise(
                "`inodium info` says what was tried. `carve`, `search` and `hex` work without one, \
                 and --offset or --format overrule detection.",
            )
        })
    }

    pub fn recoverable(&self, handle: Handle) -> Option<&Recoverable> {
        match handle {
            Handle::Deleted(index) => self.deleted()?.items().get(index),
            Handle::Node(_) => None,
        }
    }

    pub fn node(&self, handle: Handle) -> Option<Node> {
        match handle {
            Handle::Node(id)
                if id == LOST_AND_FOUND
                    || self.reachability(id) == Some(Reachability::Placeholder) =>
            {
                Some(Node::placeholder_directory(id))
            }
            Handle::Node(id) => self.volume.node(id),
            Handle::Deleted(_) => self.recoverable(handle).map(|item| item.node.clone()),
        }
    }

    /// `None` for a blank node, or without a survey.
    pub fn reachability(&self, id: NodeId) -> Option<Reachability> {
        Some(self.survey()?.graph.facts(id)?.reachability)
    }

    /// The handle for an inode number: the deleted file that had it, unless it is in use.
    pub fn handle_of(&self, id: NodeId) -> Handle {
        let is_in_use = self
            .survey()
            .is_some_and(|survey| survey.graph.is_in_use(id));
        let deleted = self
            .deleted()
            .filter(|_| !is_in_use)
            .and_then(|deleted| deleted.with_inode(id));
        deleted.map_or(Handle::Node(id), Handle::Deleted)
    }

    /// A symbolic link's target, with zeros for lost bytes.
    pub fn link_target(&self, content: &Content) -> Vec<u8> {
        ContentReader::new(self.volume.image(), content).read(0, LONGEST_TARGET)
    }

    /// The path from `/`, as far as it is known. Needs a survey. A carved file has none, and is given one in `/carved`.
    pub fn path_of(&self, handle: Handle) -> Option<Vec<u8>> {
        self.path_within(handle, LONGEST_PATH)
    }

    /// As [`Tree::path_of`], with about `longest` bytes at most for the directories in use.
    pub(super) fn path_within(&self, mut handle: Handle, longest: usize) -> Option<Vec<u8>> {
        if let Some(item) = self.recoverable(handle).filter(|item| item.inode.is_none()) {
            return Some([b"/carved/", item.name.as_slice()].concat());
        }
        let mut names = Vec::new();
        while let Some(item) = self
            .recoverable(handle)
            .filter(|_| names.len() < DELETED_LEVELS)
        {
            names.push(item.name.as_slice());
            handle = item.directory.unwrap_or(Handle::Node(LOST_AND_FOUND));
        }
        let mut path = match handle {
            Handle::Node(id) if id != LOST_AND_FOUND => {
                self.survey()?.graph.path_of(id, longest)?
            }
            _ => [b"/", LOST_AND_FOUND_NAME].concat(),
        };
        names
            .iter()
            .rev()
            .for_each(|name| push_name(&mut path, name));
        Some(path)
    }

    /// The name that a file goes by, which is made up if it has none.
    pub fn name_of(&self, handle: Handle, node: &Node) -> Vec<u8> {
        let listed = self
            .survey()
            .and_then(|survey| Some(survey.graph.name_of(survey.graph.path_edge(node.id)?)));
        let known = self
            .recoverable(handle)
            .map(|item| item.name.as_slice())
            .or(listed)
            .or(node.name.as_deref());
        known
            .filter(|name| !name.is_empty())
            .map_or_else(|| numbered_name(node.id), <[u8]>::to_vec)
    }
}

/// Adds a name to a path that starts with `/`.
pub fn push_name(path: &mut Vec<u8>, name: &[u8]) {
    if path != b"/" {
        path.push(b'/');
    }
    path.extend_from_slice(name);
}
