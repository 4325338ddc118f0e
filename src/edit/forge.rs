//! Writes hostile volumes, in every format that has a writer. Only tests and benchmarks use it.
//!
//! Each volume is small, and is built to make a careless reader take very much time or memory.

use super::draft::Draft;
use super::file_canvas::FileCanvas;
use super::make::{Recipe, make};
use crate::base::{Error, Progress, Result, Time};
use crate::formats::format_named;
use crate::model::{Blueprint, Body, Child, Node, NodeKind, NodePlan, NodeState, Times};
use std::fs::File;
use std::path::Path;

/// How many bytes the files that share their blocks have.
pub const SHARED_LEN: u64 = 128 << 10;
/// The depth of [`Harm::Doubling`], which gives 2^64 paths.
const DOUBLINGS: u64 = 64;
/// Inodes beyond the `count` that is asked for: the root, reserved numbers and a harm's extra file.
const EXTRA_INODES: u64 = 4;
/// Nobody sees a preview of these drafts.
const NO_REASON: &str = "";

/// What is wrong with a volume.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Harm {
    /// Nothing: small files in the root, to compare with.
    Sound,
    /// Each folder is inside the last.
    Deep,
    /// As `Deep`, with the longest names that the format allows. Each folder also lists an inode
    /// that does not exist.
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

    /// Whether it needs a format in which a file exists apart from its entry in a folder.
    pub fn needs_inodes(self) -> bool {
        matches!(
            self,
            Self::DeepAndDangling | Self::Doubling | Self::DeletedOnSameBlocks | Self::Orphans
        )
    }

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
    let format = format_named(format)?;
    let progress = Progress::default();
    let blueprint = Blueprint {
        size,
        layout: format.default_layout(),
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
    let rules = tree.volume().editing().writer()?.rules();
    // The range is empty in a format that has no fixed number of inodes.
    let has_too_few_inodes = (1..count + EXTRA_INODES - 1).contains(&rules.usable_nodes.end);
    if has_too_few_inodes {
        recipe.blueprint.inodes = Some(count + EXTRA_INODES);
        (tree, _) = make(path, &recipe, &progress)?;
    }

    let failed = |cause| Error::io("write", path, cause);
    let file = File::options()
        .read(true)
        .write(true)
        .open(path)
        .map_err(failed)?;
    let mut canvas = FileCanvas::new(&file);
    let mut draft = Draft::new(&tree, &mut canvas, &progress)?;
    draft.space.assume_no_old_data();
    match harm {
        Harm::Deep | Harm::DeepAndDangling => add_nested_folders(&mut draft, harm, count)?,
        Harm::Doubling => add_nested_folders(&mut draft, harm, DOUBLINGS)?,
        _ => add_files(&mut draft, harm, count)?,
    }
    draft.finish()?;
    canvas.flush().map_err(failed)
}

fn add_nested_folders(draft: &mut Draft, harm: Harm, depth: u64) -> Result<()> {
    let mut name = b"d".to_vec();
    let mut dangling = None;
    if harm == Harm::DeepAndDangling {
        name.resize(draft.rules.longest_name, b'd');
        // A number that is given back goes to the end of the queue, so no folder gets it.
        let unused = draft.new_number()?;
        draft.space.release_node(unused);
        dangling = Some(Child {
            name: b"gone".into(),
            node: unused,
            kind: NodeKind::File,
        });
    }
    let mut parent = draft.root();
    for _ in 0..depth {
        let folder = draft.create_directory(None, NO_REASON)?;
        draft.link(parent, &name, folder, NO_REASON)?;
        let second_entry = match harm {
            Harm::Doubling => Some(Child {
                name: b"e".into(),
                node: folder,
                kind: NodeKind::Directory,
            }),
            _ => dangling.clone(),
        };
        draft.children(parent, NO_REASON)?.extend(second_entry);
        parent = folder;
    }
    Ok(())
}

fn add_files(draft: &mut Draft, harm: Harm, count: u64) -> Result<()> {
    let shared_body = match harm {
        Harm::SameBlocks | Harm::DeletedOnSameBlocks => {
            Some(place(draft, &vec![b'x'; SHARED_LEN as usize])?)
        }
        _ => None,
    };
    let mut all_blocks = Vec::new();
    for number in 0..count {
        let text = text_of(number);
        let body = match &shared_body {
            Some(body) => body.clone(),
            None => place(draft, text.as_bytes())?,
        };
        if harm == Harm::OneOverAll
            && let Body::Blocks(blocks) = &body
        {
            all_blocks.extend(blocks);
        }
        let size = match harm {
            Harm::HugeSizes => u64::MAX,
            Harm::SameBlocks | Harm::DeletedOnSameBlocks => SHARED_LEN,
            _ => text.len() as u64,
        };
        let name = match harm {
            Harm::OneName => "twin".into(),
            _ => format!("file-{number}"),
        };
        add_file(draft, harm, &name, size, body)?;
    }

    if harm == Harm::OneOverAll {
        let payload = draft.geometry().payload;
        let max_blocks = draft.rules.largest_file / payload;
        all_blocks.truncate(usize::try_from(max_blocks).unwrap_or(usize::MAX));
        let size = all_blocks.len() as u64 * payload;
        add_file(draft, harm, "all", size, Body::Blocks(all_blocks))?;
    }
    if harm == Harm::DeletedOnSameBlocks {
        draft.space.forget_changes();
        draft.closing.marks = true;
    }
    Ok(())
}

/// Adds a file to the root, unless the harm is that it is deleted or an orphan.
fn add_file(draft: &mut Draft, harm: Harm, name: &str, size: u64, body: Body) -> Result<()> {
    let root = draft.root();
    let id = draft.new_number()?;
    let node = Node {
        id,
        state: NodeState::Live,
        kind: NodeKind::File,
        size,
        times: Times::all(Time::now()),
        name: Some(name.into()),
        parent: Some(root),
        ..Node::default()
    };
    if harm == Harm::DeletedOnSameBlocks {
        let plan = NodePlan {
            node,
            body,
            old_structure: Vec::new(),
        };
        return draft.store_as_deleted(&plan, NO_REASON);
    }
    draft.create(node, Some(id), body, NO_REASON)?;
    if harm != Harm::Orphans {
        draft.link(root, name.as_bytes(), id, NO_REASON)?;
    }
    Ok(())
}

/// Writes `bytes` to new blocks.
fn place(draft: &mut Draft, mut bytes: &[u8]) -> Result<Body> {
    draft.place_new(NodeKind::File, bytes.len() as u64, &mut |part| {
        part.copy_from_slice(bytes.split_off(..part.len()).unwrap_or_default());
        Ok(())
    })
}
