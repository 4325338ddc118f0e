use super::fields::{EARLY_DIRECTORY, EARLY_FILE, HEADER, MAGIC, early, head, posix, superblock};
use super::shape::{Layout, ROOT, Shape, page_start};
use super::{free_list, pointers};
use crate::base::{Result, Runs};
use crate::formats::shared::header::refuse_to_format;
use crate::formats::shared::table::record_to_update;
use crate::image::Canvas;
use crate::model::{
    BlockId, Body, Closing, Node, NodeId, NodeKind, NodePlan, Report, Rules, Space, Volume, Writer,
};

const PAGES_PER_READ: u64 = 1024;
const MOST_NEW_MARKS: usize = 1 << 20;

pub struct SfsWriter<'a> {
    volume: &'a dyn Volume,
    shape: Shape,
    header_is_sound: bool,
    next_generation: Option<u64>,
}

/// The first page of a node, without its pointers.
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
    if layout.name_field().text(&raw) != name {
        layout.name_field().put_bytes(&mut raw, name);
    }
    if node.raw.is_empty() {
        head::NEXT_PAGE.put_pointer(&mut raw, None);
    }
    if layout == Layout::Early {
        early::TYPE.put(
            &mut raw,
            if node.is_directory() {
                EARLY_DIRECTORY
            } else {
                EARLY_FILE
            },
        );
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

fn free_pages(shape: Shape, marked: &Runs) -> Runs {
    Runs::of(ROOT.0 + 1..shape.pages).without(marked)
}

/// Writes the header. Given the marked pages and the old free list, it writes the free list too.
pub fn store_header(
    shape: Shape,
    next_generation: u64,
    marks: Option<(&Runs, &[u64])>,
    canvas: &mut dyn Canvas,
) {
    let mut header = canvas.read(HEADER.start, HEADER.len as usize);
    if superblock::MAGIC.get(&header) != MAGIC {
        header.fill(0);
    }
    superblock::MAGIC.put(&mut header, MAGIC);
    superblock::PAGE_COUNT.put(&mut header, shape.pages);
    superblock::NEXT_GENERATION.put(
        &mut header,
        if shape.layout == Layout::Early {
            0
        } else {
            next_generation
        },
    );
    if let Some((marked, old_list)) = marks {
        let first = free_list::write(&free_pages(shape, marked), old_list, canvas);
        superblock::FIRST_FREE_PAGE.put_pointer(&mut header, first);
    }
    canvas.write(HEADER.start, &header);
}

impl<'a> SfsWriter<'a> {
    pub fn new(volume: &'a dyn Volume, shape: Shape, header_is_sound: bool) -> Self {
        Self {
            volume,
            shape,
            header_is_sound,
            next_generation: None,
        }
    }

    fn next_generation(&mut self) -> &mut u64 {
        let Self {
            volume,
            header_is_sound,
            ..
        } = *self;
        self.next_generation.get_or_insert_with(|| {
            if header_is_sound {
                return superblock::NEXT_GENERATION
                    .get(
                        &volume
                            .image()
                            .read_or_zeros(HEADER.start, HEADER.len as usize),
                    )
                    .max(1);
            }
            let (mut highest, end) = (0, volume.node_ranges().last().map_or(0, |last| last + 1));
            for first in (1..end).step_by(PAGES_PER_READ as usize) {
                volume.scan_nodes(first..end.min(first + PAGES_PER_READ), &mut |node| {
                    highest = highest.max(posix::GENERATION.get(&node.raw));
                });
            }
            highest.saturating_add(1)
        })
    }
}

impl Writer for SfsWriter<'_> {
    fn rules(&self) -> Rules {
        let longest_name = self.shape.layout.name_field().width - 1;
        Rules {
            highest_first: true,
            ..Rules::new(
                &[NodeKind::File, NodeKind::Directory],
                longest_name,
                ROOT.0 + 1..self.shape.pages,
            )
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
        let record = record_of(self.shape.layout, &plan.node, || {
            let next = self.next_generation();
            std::mem::replace(next, next.saturating_add(1))
        });
        let pointers: Vec<u64> = match &plan.body {
            Body::Blocks(pages) => pages.iter().flatten().map(|page| page.0).collect(),
            Body::Children(children) => children.iter().map(|child| child.node.0).collect(),
            Body::Unchanged | Body::Inline(_) => {
                canvas.write(page_start(plan.node.id.0), &record);
                return Ok(());
            }
        };
        pointers::write(self.shape, plan, record, &pointers, space, canvas)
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
        if closing.header || closing.marks || self.next_generation.is_some() {
            let marked = (closing.marks || !self.header_is_sound).then(|| space.allocated_blocks());
            let old_list = free_list::read(self.volume.image(), self.shape, &mut Report::muted())
                .unwrap_or_default();
            if let Some(marked) = marked.as_ref().filter(|_| closing.is_repair) {
                let added =
                    free_pages(self.shape, marked).without(&old_list.iter().copied().collect());
                let unmarked =
                    free_list::unmarked(self.volume.image(), added.iter().flatten().rev());
                refuse_to_format(unmarked, MOST_NEW_MARKS, "new marks of free pages")?;
            }
            store_header(
                self.shape,
                *self.next_generation(),
                marked.as_ref().map(|marked| (marked, &old_list[..])),
                canvas,
            );
        }
        Ok(())
    }
}
