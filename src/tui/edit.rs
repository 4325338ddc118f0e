//! Edits by hand: of a field, a byte or a bit. They are only staged; `save` writes them.

use super::dialog::{Dialog, Prompt};
use super::document::{Document, Stage, Step};
use super::inspector::Tab;
use super::layout::Pane;
use super::navigator::Navigator;
use super::reply::Reply;
use super::views::ViewId;
use crate::analysis::Handle;
use crate::base::{Error, text};
use crate::edit::field::{self, Checksums};
use crate::image::Canvas;
use crate::model::{Link, NodeId};
use crate::record::{Kind, Value};
use std::collections::BTreeSet;

/// More bits than this cannot be flipped between two frames.
const MAX_FLIPPED: usize = 1000;

/// A change that is quick enough to stage between two frames. Checksums always follow it.
pub enum Edit {
    SetField {
        value: Box<Value>,
        bytes: Vec<u8>,
    },
    SetByte {
        offset: u64,
        byte: u8,
    },
    FlipBit {
        offset: u64,
        mask: u8,
    },
    /// Flips the bit that says whether an inode or a block is allocated.
    ToggleAllocation(Link),
    /// The same for each of these inodes.
    ToggleInodes(BTreeSet<NodeId>),
}

impl Edit {
    /// Responds to `e`: asks for the selected field's new value, or starts overtyping the hex.
    pub fn ask(navigator: &mut Navigator, document: &Document) -> Reply {
        if let Err(refusal) = check_editable(navigator, document) {
            return refusal;
        }
        let inspector = &navigator.inspector;
        let pane = navigator.focus.pane;
        let is_whole_file = match pane {
            Pane::List => inspector.value().is_some() && inspector.highlight.is_empty(),
            Pane::Fields => false,
            Pane::Bytes => inspector.tab != Tab::Record,
        };
        if is_whole_file {
            navigator.set_focus(Pane::Fields);
            return Reply::hint(
                "Choose the field, and press e again. In the hex, e overtypes bytes.",
            );
        }
        match inspector.record().zip(inspector.value()) {
            Some((record, value)) if pane != Pane::Bytes => {
                let prompt = Prompt::field(value, &record.title);
                navigator.set_focus(Pane::Fields);
                Reply::open(prompt)
            }
            _ => {
                navigator.focus_bytes(Tab::Record);
                Reply::open(Dialog::Overtype(None))
            }
        }
    }

    /// The edit that flips the allocation bit of the selected inode or block.
    ///
    /// In a list of files, the marked ones go before the selected one. Inside a bitmap there is no
    /// one such bit, so the reply asks which.
    pub fn toggle_allocation(
        navigator: &Navigator,
        marks: &BTreeSet<Handle>,
        document: &Document,
    ) -> Result<Self, Reply> {
        check_editable(navigator, document)?;
        let view = navigator.lists.id;
        let lists_files = view.previews() || view == ViewId::Inodes;
        if !marks.is_empty() && lists_files && navigator.focus.pane == Pane::List {
            if marks.len() > MAX_FLIPPED {
                let why = format!("b flips the bits of {MAX_FLIPPED} marked files at most.");
                return Err(Reply::warning(why));
            }
            let inode_of = |handle: &Handle| match handle.file() {
                Handle::Node(id) => Some(id),
                deleted => document.tree.recoverable(deleted)?.inode,
            };
            return Ok(Self::ToggleInodes(
                marks.iter().filter_map(inode_of).collect(),
            ));
        }
        let inspector = &navigator.inspector;
        if let Some(value) = inspector.value()
            && let Kind::Bitmap(first) = value.field.kind
        {
            return Err(Reply::open(Prompt::bit(value, first, inspector.cursor())));
        }
        // On the map the user has chosen a block, even if it holds inodes.
        if navigator.lists.id != ViewId::Map
            && let Some(id) = inspector.record().and_then(|record| record.inode())
        {
            return Ok(Self::ToggleAllocation(Link::Node(id)));
        }
        match inspector.place.block {
            Some((block, _)) => Ok(Self::ToggleAllocation(Link::Block(block))),
            None => Err(Reply::hint(
                "This is neither an inode nor a block, so it has no bit.",
            )),
        }
    }

    /// The step that makes this edit on top of what is staged.
    pub fn into_step(self, document: &Document) -> Result<Step, Error> {
        let tree = &document.tree;
        let mut staging = document.staging().clone();
        let title = match self {
            Self::SetField { value, bytes } => {
                field::stage_value(tree, &mut staging, &value, &bytes, Checksums::Follow)?;
                format!(
                    "{} {} → {}",
                    value.name,
                    value.text(),
                    value.with_bytes(bytes).text()
                )
            }
            Self::SetByte { offset, byte } => {
                field::stage_bytes(tree, &mut staging, offset, &[byte], Checksums::Follow)?;
                format!("byte {offset:#x} → {byte:02x}")
            }
            Self::FlipBit { offset, mask } => {
                let byte = staging.read(offset, 1)[0] ^ mask;
                field::stage_bytes(tree, &mut staging, offset, &[byte], Checksums::Follow)?;
                format!("flip bit {} of byte {offset:#x}", mask.trailing_zeros())
            }
            Self::ToggleInodes(ids) => {
                for &id in &ids {
                    field::toggle_mark(tree, &mut staging, Link::Node(id), Checksums::Follow)?;
                }
                format!(
                    "flip the bits of {}",
                    text::counted(ids.len() as u64, "marked inode")
                )
            }
            Self::ToggleAllocation(what) => {
                let first_new_patch = staging.patches().len();
                field::toggle_mark(tree, &mut staging, what, Checksums::Follow)?;
                let patch = staging.patches().get(first_new_patch);
                patch
                    .map(|patch| patch.reason.to_string())
                    .unwrap_or_default()
            }
        };
        Ok(Step {
            title,
            notes: Vec::new(),
            staging,
        })
    }
}

/// Fails, with what to tell the user, unless the selection can be edited by hand now.
fn check_editable(navigator: &Navigator, document: &Document) -> Result<(), Reply> {
    document
        .tree
        .volume()
        .editing()
        .allow_edits()
        .map_err(Reply::Fail)?;
    if !navigator.inspector.has_bytes {
        return Err(Reply::hint("Select a field or a byte first."));
    }
    // Checksums in a file's blocks can follow an edit only when the block's owner is known.
    if document.is_pending(Stage::Surveyed) {
        return Err(Reply::warning(
            "Reading the volume… Edits can be made once that is done.",
        ));
    }
    Ok(())
}
