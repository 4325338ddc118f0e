//! Writes volumes that are meant to do harm, in every format that has a writer. Only tests and benchmarks use it.

use super::draft::Draft;
use super::make::{FileCanvas, Recipe, make};
use crate::base::{Error, Progress, Result, Time};
use crate::formats::format_named;
use crate::model::{Blueprint, Body, Child, Node, NodeId, NodeKind, NodePlan, NodeState, Times};
use std::path::Path;

/// How many bytes the files that share their blocks have.
pub const SHARED_LEN: u64 = 128 << 10;
/// Enough for 2^64 paths.
const DOUBLINGS: u64 = 64;
const NO_REASON: &str = "";

/// What is wrong with a volume.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Harm {
    /// Nothing: small files in the root, to compare with.
    Sound,
    /// Each folder is inside the last.
    Deep,
    /// As `Deep`, with the longest names that the format allows. Each folder also lists an inode that does not exist.
    DeepAndDangling,
    /// Each folder lists the next one twice.
    Doubling,
    /// Files in use that all have the same blocks.
    SameBlocks,
    /// Deleted files that all have the same blocks.
    DeletedOnSameBlocks,
    /// Small files, and one more that has all their blocks.
    OneOverAll,
    /// Files of one block, each with the largest size that the format can state.
    HugeSizes,
    /// Files that no folder lists.
    Orphans,
    /// Files in one folder that all have the same name.
    OneName,
}

impl Harm {
    /// Every kind.
    pub const ALL: [Self; 10] = [
        Self::Sound,
        Self::Deep,
        Self::DeepAndDangling,
        Self::Doubling,
        Self::SameBlocks,
        Self::DeletedOnSameBlocks,
        Self::OneOverAll,
        Self::HugeSizes,
        Self::Orphans,
        Self::OneName,
    ];

    /// Whether it needs a format that has folders and names.
    pub fn needs_folders(self) -> bool {
        matches!(
            self,
            Self::Deep | Self::DeepAndDangling | Self::Doubling | Self::Orphans | Self::OneName
        )
    }
}

/// What the small file of this number holds.
pub fn text_of(number: u64) -> String {
    format!("text {number}\n")
}

/// Makes a volume of `size` bytes at `path`, with `harm` done to `count` files or folders.
pub fn forge(path: &Path, format: &str, size: u64, harm: Harm, count: u64) -> Result<()> {
    let (format, progress) = (format_named(format)?, Progress::default());
    let blueprint = Blueprint {
        size,
        layout: format.layouts.first().copied().unwrap_or_default(),
        label: Vec::new(),
        inodes: None,
        block_size: None,
        uuid: [1; 16],
        now: Time::now(),
    };
    let mut recipe = Recipe {
        format,
        blueprint,
        from: None,
        owner: None,
        gzip: false,
        force: true,
    };
    let (mut tree, _) = make(path, &recipe, &progress)?;
    if (1..count + 3).contains(&tree.volume().editing().writer()?.rules().usable_nodes.end) {
        recipe.blueprint.inodes = Some(count + 4);
        (tree, _) = make(path, &recipe, &progress)?;
    }

    let failed = |cause| Error::io("write", path, cause);
    let file = std::fs::File::options()
        .read(true)
        .write(true)
        .open(path)
        .map_err(failed)?;
    let mut canvas = FileCanvas::new(&file);
    let mut draft = Draft::new(&tree, &mut canvas, &progress)?;
    draft.space.assume_no_old_data();
    let mut forger = Forger {
        draft: &mut draft,
        root: tree.volume().summary().root.unwrap_or_default(),
    };
    match harm {
        Harm::Deep | Harm::DeepAndDangling => forger.nest(harm, count)?,
        Harm::Doubling => forger.nest(harm, DOUBLINGS)?,
        _ => forger.fill(harm, count)?,
    }
    draft.finish()?;
    canvas.settle().map_err(failed)
}

struct Forger<'a, 'draft> {
    draft: &'a mut Draft<'draft>,
    root: NodeId,
}

impl Forger<'_, '_> {
    fn nest(&mut self, harm: Harm, depth: u64) -> Result<()> {
        let name = vec![
            b'd';
            if harm == Harm::DeepAndDangling {
                self.draft.rules.longest_name
            } else {
                1
            }
        ];
        let mut parent = self.root;
        let unused = (harm == Harm::DeepAndDangling)
            .then(|| self.draft.new_number())
            .transpose()?;
        unused.inspect(|&unused| self.draft.space.release_node(unused));
        for _ in 0..depth {
            let folder = self.draft.create_directory(None, NO_REASON)?;
            self.draft.link(parent, &name, folder, NO_REASON)?;
            let second = match harm {
                Harm::Doubling => Some(Child {
                    name: b"e".into(),
                    node: folder,
                    kind: NodeKind::Directory,
                }),
                _ => unused.map(|node| Child {
                    name: b"gone".into(),
                    node,
                    kind: NodeKind::File,
                }),
            };
            self.draft.children(parent, NO_REASON)?.extend(second);
            parent = folder;
        }
        Ok(())
    }

    fn fill(&mut self, harm: Harm, count: u64) -> Result<()> {
        let is_shared = matches!(harm, Harm::SameBlocks | Harm::DeletedOnSameBlocks);
        let shared = is_shared
            .then(|| self.write(&vec![b'x'; SHARED_LEN as usize]))
            .transpose()?;
        let mut all_blocks = Vec::new();
        for number in 0..count {
            let (name, text) = (format!("file-{number}"), text_of(number));
            let (body, size) = match &shared {
                Some(body) => (body.clone(), SHARED_LEN),
                None => (self.write(text.as_bytes())?, text.len() as u64),
            };
            if let (Harm::OneOverAll, Body::Blocks(blocks)) = (harm, &body) {
                all_blocks.extend(blocks);
            }
            let name = if harm == Harm::OneName { "twin" } else { &name };
            self.add(
                harm,
                name,
                if harm == Harm::HugeSizes {
                    u64::MAX
                } else {
                    size
                },
                body,
            )?;
        }
        match harm {
            Harm::OneOverAll => {
                let payload = self.draft.tree.volume().summary().geometry.payload;
                all_blocks.truncate(
                    usize::try_from(self.draft.rules.largest_file / payload).unwrap_or(usize::MAX),
                );
                self.add(
                    harm,
                    "all",
                    all_blocks.len() as u64 * payload,
                    Body::Blocks(all_blocks),
                )?;
            }
            Harm::DeletedOnSameBlocks => {
                self.draft.space.forget_changes();
                self.draft.closing.marks = true;
            }
            _ => {}
        }
        Ok(())
    }

    fn add(&mut self, harm: Harm, name: &str, size: u64, body: Body) -> Result<()> {
        let id = self.draft.new_number()?;
        let node = Node {
            id,
            state: NodeState::Live,
            kind: NodeKind::File,
            size,
            times: Times::all(Time::now()),
            name: Some(name.into()),
            parent: Some(self.root),
            ..Node::default()
        };
        if harm == Harm::DeletedOnSameBlocks {
            return self.draft.store_as_deleted(
                &NodePlan {
                    node,
                    body,
                    old_structure: Vec::new(),
                },
                NO_REASON,
            );
        }
        self.draft.create(node, Some(id), body, NO_REASON)?;
        if harm == Harm::Orphans {
            Ok(())
        } else {
            self.draft.link(self.root, name.as_bytes(), id, NO_REASON)
        }
    }

    fn write(&mut self, mut bytes: &[u8]) -> Result<Body> {
        self.draft
            .place_new(NodeKind::File, bytes.len() as u64, &mut |part| {
                part.copy_from_slice(bytes.split_off(..part.len()).unwrap_or_default());
                Ok(())
            })
    }
}
