//! Changes an sfs volume. The free functions are shared with formatting.

use super::fields::{EARLY_DIRECTORY, EARLY_FILE, HEADER, MAGIC, early, head, posix, superblock};
use super::geometry::{Layout, ROOT, SfsGeometry, page_start};
use super::{free_list, pointers};
use crate::base::{Result, Runs};
use crate::formats::shared::header::refuse_to_format;
use crate::formats::shared::table::record_to_update;
use crate::image::Canvas;
use crate::model::{
    BlockId, Body, Closing, Node, NodeId, NodeKind, NodePlan, Report, Rules, Space, Volume, Writer,
};

/// How many pages are read at a time in the search for the highest generation.
const PAGES_PER_READ: u64 = 1024;
/// The most pages that a repair may newly mark as free. Each mark is a patch in memory.
const MOST_NEW_MARKS: usize = 1 << 20;

/// Writes the structures of an open volume.
pub struct SfsWriter<'a> {
    /// The volume before the change.
    volume: &'a dyn Volume,
    geometry: SfsGeometry,
    header_is_sound: bool,
    /// The generation for the next new inode. `None` until one has been handed out.
    next_generation: Option<u64>,
}

/// The first page of a node, without its pointers. `new_generation` is called only for a new node.
pub fn record_of(layout: Layout, node: &Node, new_generation: impl FnOnce() -> u64) -> Vec<u8> {
    let mut raw = record_to_update(node, layout.record_len());
    head::PAGE.put(&mut raw, node.id.0);
    head::PARENT.put(&mut raw, node.parent.unwrap_or(ROOT).0);
    head::PREVIOUS_PAGE.put_pointer(&mut raw, None);
    let name = if node.id == ROOT {
        b"/"
    } else {
        node.name.as_deref().unwrap_or_default()
    };
    // Leave an unchanged name alone, with the garbage after it, so that no byte changes needlessly.
    if layout.name_field().text(&raw) != name {
        layout.name_field().put_bytes(&mut raw, name);
    }
    if node.raw.is_empty() {
        head::NEXT_PAGE.put_pointer(&mut raw, None);
    }
    if layout == Layout::Early {
        let kind = if node.is_directory() {
            EARLY_DIRECTORY
        } else {
            EARLY_FILE
        };
        early::TYPE.put(&mut raw, kind);
        return raw;
    }
    if node.raw.is_empty() {
        posix::GENERATION.put(&mut raw, new_generation());
    }
    let (uid, gid) = node.owner.unwrap_or_default();
    posix::SIZE.put(&mut raw, node.size);
    posix::MODE.put(&mut raw, node.mode());
    posix::UID.put(&mut raw, uid.into());
    posix::GID.put(&mut raw, gid.into());
    raw
}

fn free_pages(geometry: SfsGeometry, allocated: &Runs) -> Runs {
    Runs::of(ROOT.0 + 1..geometry.pages).without(allocated)
}

/// What it takes to rewrite the free list.
pub struct FreeListUpdate<'a> {
    /// The pages that must not be on it.
    pub allocated: &'a Runs,
    /// The list as it was. Pages that stay on it keep their order.
    pub old_list: &'a [u64],
}

/// Writes the header, and the free list too if an `update` is given.
pub fn store_header(
    geometry: SfsGeometry,
    next_generation: u64,
    update: Option<FreeListUpdate>,
    canvas: &mut dyn Canvas,
) {
    let mut header = canvas.read(HEADER.start, HEADER.len as usize);
    if superblock::MAGIC.get(&header) != MAGIC {
        header.fill(0);
    }
    superblock::MAGIC.put(&mut header, MAGIC);
    superblock::PAGE_COUNT.put(&mut header, geometry.pages);
    let next_generation = match geometry.layout {
        Layout::Early => 0,
        Layout::Posix => next_generation,
    };
    superblock::NEXT_GENERATION.put(&mut header, next_generation);
    if let Some(FreeListUpdate {
        allocated,
        old_list,
    }) = update
    {
        let first = free_list::write(&free_pages(geometry, allocated), old_list, canvas);
        superblock::FIRST_FREE_PAGE.put_pointer(&mut header, first);
    }
    canvas.write(HEADER.start, &header);
}

impl<'a> SfsWriter<'a> {
    pub fn new(volume: &'a dyn Volume, geometry: SfsGeometry, header_is_sound: bool) -> Self {
        Self {
            volume,
            geometry,
            header_is_sound,
            next_generation: None,
        }
    }

    /// The generation that the next new inode gets.
    fn next_generation(&self) -> u64 {
        if let Some(generation) = self.next_generation {
            return generation;
        }
        if !self.header_is_sound {
            return self.highest_generation().saturating_add(1);
        }
        let image = self.volume.image();
        let header = image.read_or_zeros(HEADER.start, HEADER.len as usize);
        superblock::NEXT_GENERATION.get(&header).max(1)
    }

    /// Hands out a generation for a new inode.
    fn take_generation(&mut self) -> u64 {
        let generation = self.next_generation();
        self.next_generation = Some(generation.saturating_add(1));
        generation
    }

    /// The highest generation that any inode has, live or deleted.
    fn highest_generation(&self) -> u64 {
        let end = self.volume.node_ranges().last().map_or(0, |last| last + 1);
        let mut highest = 0;
        for first in (1..end).step_by(PAGES_PER_READ as usize) {
            let ids = first..end.min(first + PAGES_PER_READ);
            self.volume.scan_nodes(ids, &mut |node| {
                highest = highest.max(posix::GENERATION.get(&node.raw));
            });
        }
        highest
    }

    /// Fails if the update would write more new marks than a repair may.
    fn limit_new_marks(&self, update: &FreeListUpdate) -> Result<()> {
        let listed: Runs = update.old_list.iter().copied().collect();
        let added = free_pages(self.geometry, update.allocated).without(&listed);
        let unmarked = free_list::unmarked(self.volume.image(), added.iter().flatten().rev());
        refuse_to_format(unmarked, MOST_NEW_MARKS, "new marks of free pages")
    }
}

impl Writer for SfsWriter<'_> {
    fn rules(&self) -> Rules {
        let kinds = &[NodeKind::File, NodeKind::Directory];
        // A name needs room for the zero that ends it.
        let longest_name = self.geometry.layout.name_field().width - 1;
        Rules {
            highest_first: true,
            ..Rules::new(kinds, longest_name, ROOT.0 + 1..self.geometry.pages)
        }
    }

    fn new_node(&mut self, space: &mut dyn Space) -> Result<NodeId> {
        Ok(NodeId(space.take_block()?.0))
    }

    fn store(
        &mut self,
        plan: &NodePlan,
        space: &mut dyn Space,
        canvas: &mut dyn Canvas,
    ) -> Result<()> {
        space.claim_block(BlockId(plan.node.id.0));
        let record = record_of(self.geometry.layout, &plan.node, || self.take_generation());
        let pointers: Vec<u64> = match &plan.body {
            Body::Blocks(pages) => pages.iter().flatten().map(|page| page.0).collect(),
            Body::Children(children) => children.iter().map(|child| child.node.0).collect(),
            Body::Unchanged | Body::Inline(_) => {
                canvas.write(page_start(plan.node.id.0), &record);
                return Ok(());
            }
        };
        pointers::write(self.geometry, plan, record, &pointers, space, canvas)
    }

    /// Putting its pages on the free list is all there is to deleting a node.
    fn delete(&mut self, _node: &Node, _canvas: &mut dyn Canvas) -> Result<()> {
        Ok(())
    }

    fn finish(
        &mut self,
        closing: Closing,
        space: &mut dyn Space,
        canvas: &mut dyn Canvas,
    ) -> Result<()> {
        if !closing.header && !closing.marks && self.next_generation.is_none() {
            return Ok(());
        }
        // The list's head is in the header, so a header that is not sound needs a new list.
        let rewrites_list = closing.marks || !self.header_is_sound;
        let allocated = rewrites_list.then(|| space.allocated_blocks());
        let old_list = free_list::read(self.volume.image(), self.geometry, &mut Report::muted());
        let old_list = &old_list.unwrap_or_default();
        let update = allocated.as_ref().map(|allocated| FreeListUpdate {
            allocated,
            old_list,
        });
        if closing.is_repair
            && let Some(update) = &update
        {
            self.limit_new_marks(update)?;
        }
        store_header(self.geometry, self.next_generation(), update, canvas);
        Ok(())
    }
}
