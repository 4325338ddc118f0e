//! An inode's pointers, which fill the rest of its first page and go on in continuation pages.
//!
//! The first page counts the pointers in all pages. Nothing else ends the list, and what lies past
//! the count is stale.

use super::fields::{FREE_PAGE, PAGE_SIZE, free, head};
use super::geometry::{SfsGeometry, page_start};
use crate::base::{Result, Span};
use crate::image::{Canvas, Image};
use crate::model::{
    BlockId, Content, Mapper, Node, NodeId, NodePlan, NodeState, Problem, Role, Space,
};

/// The number of a data page or of a child, and where that number is stored.
pub struct Pointer {
    pub target: u64,
    pub span: Span,
}

/// Follows the continuations. For a file it maps the data pages too.
pub fn map(image: &Image, geometry: SfsGeometry, node: &Node, mapper: &mut Mapper) {
    let mut page = node.id.0;
    let mut next = head::NEXT_PAGE.pointer(&node.raw);
    let mut left = head::POINTER_COUNT.get(&node.raw);
    mapper.structure(page, Role::Record, node.span);
    loop {
        let here = left.min(geometry.layout.pointers().count as u64);
        let Some(pointers) = read(image, geometry, page, here as usize) else {
            return mapper.unreadable(page);
        };
        left -= here;
        if !node.is_directory() {
            map_data(&pointers, mapper);
        }
        let Some(continuation) = next else {
            break;
        };
        let Some(bytes) = enter_continuation(image, node, page, continuation, mapper) else {
            return;
        };
        page = continuation;
        next = head::NEXT_PAGE.pointer(&bytes);
    }
    if left > 0 {
        let count = head::POINTER_COUNT.span(node.span.start);
        mapper.break_off(Problem::SizeMismatch, count, || {
            format!("pointer_count is {left} more than its pages hold")
        });
    }
}

fn map_data(pointers: &[Pointer], mapper: &mut Mapper) {
    for pointer in pointers {
        if pointer.target > 0 {
            mapper.data(pointer.target, 1, pointer.span);
        } else {
            mapper.flag(Problem::PointersInvalid, pointer.span, || {
                "a pointer is 0, and page 0 is never used".into()
            });
            mapper.lost(1, "its pointer is wiped");
        }
    }
}

/// Goes on from page `previous` to `page`, and gives that page's head. `None` ends the walk, and
/// the mapper has then been told why.
///
/// A continuation names both its inode and the page before it. If one of the two is wrong, that
/// field is damaged. If both are, the link led to some other page.
fn enter_continuation(
    image: &Image,
    node: &Node,
    previous: u64,
    page: u64,
    mapper: &mut Mapper,
) -> Option<Vec<u8>> {
    let link = head::NEXT_PAGE.span(page_start(previous));
    let start = mapper.enter(page, link)?;
    let Some(bytes) = image.read(start, head::PREVIOUS_PAGE.end()) else {
        mapper.unreadable(page);
        return None;
    };
    // Freeing overwrites the inode's number.
    let was_freed = node.state == NodeState::Deleted && free::PAGE_TYPE.get(&bytes) == FREE_PAGE;
    let names_inode = was_freed || head::PAGE.get(&bytes) == node.id.0;
    let names_previous = head::PREVIOUS_PAGE.get(&bytes) == previous;
    if !names_inode && !names_previous {
        mapper.break_off(Problem::PointersInvalid, link, || {
            format!("page {page} is not its continuation")
        });
        return None;
    }
    if !names_inode || !names_previous {
        let span = Span::new(start, PAGE_SIZE);
        mapper.flag(Problem::PointersInvalid, span, || {
            format!("page {page} does not link back to it")
        });
    }
    mapper.hold(page, Role::Pointers);
    Some(bytes)
}

/// The first `count` pointers of a page.
fn read(image: &Image, geometry: SfsGeometry, page: u64, count: usize) -> Option<Vec<Pointer>> {
    // A sound image may end before the array of an inode that has no pointers.
    if count == 0 {
        return Some(Vec::new());
    }
    let array = geometry.layout.pointers().times(count);
    let start = page_start(page);
    let bytes = image.read(start, array.end())?;
    let fields = (0..count).map(|index| array.nth(index));
    let pointers = fields.map(|field| Pointer {
        target: field.get(&bytes),
        span: field.span(start),
    });
    Some(pointers.collect())
}

/// Visits the current pointers in a directory's pages, as far as the image has them.
pub fn children(
    image: &Image,
    geometry: SfsGeometry,
    directory: &Node,
    content: &Content,
    mut visit: impl FnMut(Pointer),
) {
    let array = geometry.layout.pointers();
    let mut left = head::POINTER_COUNT.get(&directory.raw);
    for page in content.blocks_as(&[Role::Record, Role::Pointers]) {
        let array_start = array.span(page_start(page)).start;
        let in_image = image.len().saturating_sub(array_start) / array.width as u64;
        let present = in_image.min(array.count as u64);
        for pointer in read(image, geometry, page, present as usize).unwrap_or_default() {
            if left == 0 {
                return;
            }
            left -= 1;
            visit(pointer);
        }
    }
}

/// Writes the inode `record` and `pointers` into the node's page, and into as many continuations as
/// they need.
pub fn write(
    geometry: SfsGeometry,
    plan: &NodePlan,
    mut record: Vec<u8>,
    pointers: &[u64],
    space: &mut dyn Space,
    canvas: &mut dyn Canvas,
) -> Result<()> {
    let array = geometry.layout.pointers();
    // The driver adds a continuation as soon as a page is full, and expects to find one.
    let continuations = plan.structure(pointers.len() / array.count, space)?;
    let mut pages = vec![plan.node.id.0];
    pages.extend(continuations.iter().map(|page| page.0));
    let mut shares = pointers.chunks(array.count);
    head::POINTER_COUNT.put(&mut record, pointers.len() as u64);
    for (index, &page) in pages.iter().enumerate() {
        let previous = index.checked_sub(1).map(|before| pages[before]);
        head::PREVIOUS_PAGE.put_pointer(&mut record, previous);
        head::NEXT_PAGE.put_pointer(&mut record, pages.get(index + 1).copied());
        canvas.write(page_start(page), &record);
        let share = shares.next().unwrap_or_default();
        let bytes: Vec<u8> = share.iter().flat_map(|page| page.to_be_bytes()).collect();
        canvas.write(array.span(page_start(page)).start, &bytes);
    }
    Ok(())
}

/// The data pages that a page lists, if it is a file's continuation. Its inode may be gone.
pub fn stray(geometry: SfsGeometry, page: &[u8]) -> Option<Vec<BlockId>> {
    let is_page = |number: u64| (1..geometry.pages).contains(&number);
    let is_continuation = is_page(head::PAGE.get(page)) && is_page(head::PREVIOUS_PAGE.get(page));
    let listed: Vec<_> = geometry
        .layout
        .pointers()
        .each(page)
        .take_while(|&data| is_page(data))
        .map(BlockId)
        .collect();
    // A continuation repeats its inode's record, so it knows its own type.
    let inode = NodeId(head::PAGE.get(page));
    let is_directory = geometry
        .parse_node(inode, as_first_page(page))
        .is_directory();
    (is_continuation && !is_directory && !listed.is_empty()).then_some(listed)
}

/// A copy of a continuation that reads as an inode's first page.
fn as_first_page(continuation: &[u8]) -> Vec<u8> {
    let mut page = continuation.to_vec();
    head::PREVIOUS_PAGE.put_pointer(&mut page, None);
    page
}
