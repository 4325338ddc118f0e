//! An inode's pointers, in its first page and its continuations.

use super::fields::{FREE_PAGE, PAGE_SIZE, free, head};
use super::shape::{Shape, page_start};
use crate::base::{Result, Span};
use crate::image::{Canvas, Image};
use crate::model::{BlockId, Content, Mapper, Node, NodePlan, NodeState, Problem, Role, Space};

/// A pointer's value, and its bytes.
pub type Pointer = (u64, Span);

/// Follows the continuations. For a file it maps the data pages too.
pub fn map(image: &Image, shape: Shape, node: &Node, mapper: &mut Mapper) {
    let (mut page, mut left) = (node.id.0, head::POINTER_COUNT.get(&node.raw));
    let mut bytes = node.raw.clone();
    mapper.structure(page, Role::Record, node.span);
    loop {
        let here = left.min(shape.layout.pointers().count as u64);
        let Some(pointers) = read(image, shape, page, here as usize) else {
            return mapper.unreadable(page);
        };
        left -= here;
        for (data, span) in pointers.into_iter().filter(|_| !node.is_directory()) {
            if data > 0 {
                mapper.data(data, 1, span);
            } else {
                mapper.flag(Problem::StructureInvalid, span, || {
                    "a pointer is 0, and page 0 is never used".into()
                });
                mapper.lost(1, "its pointer is wiped");
            }
        }
        let link = head::NEXT_PAGE.span(page_start(page));
        let Some(next) = head::NEXT_PAGE.pointer(&bytes) else {
            break;
        };
        let Some(start) = mapper.enter(next, link) else {
            return;
        };
        let Some(continuation) = image.read(start, head::PREVIOUS_PAGE.end()) else {
            return mapper.unreadable(next);
        };
        let was_freed =
            node.state == NodeState::Deleted && free::PAGE_TYPE.get(&continuation) == FREE_PAGE;
        let names_owner = was_freed || head::PAGE.get(&continuation) == node.id.0;
        match (names_owner, head::PREVIOUS_PAGE.get(&continuation) == page) {
            (true, true) => {}
            (false, false) => {
                return mapper.break_off(Problem::StructureInvalid, link, || {
                    format!("page {next} is not its continuation")
                });
            }
            _ => mapper.flag(
                Problem::StructureInvalid,
                Span::new(start, PAGE_SIZE),
                || format!("page {next} does not link back to it"),
            ),
        }
        mapper.hold(next, Role::Pointers);
        (page, bytes) = (next, continuation);
    }
    if left > 0 {
        let count = head::POINTER_COUNT.span(node.span.start);
        mapper.break_off(Problem::SizeMismatch, count, || {
            format!("pointer_count is {left} more than its pages hold")
        });
    }
}

/// The first `count` pointers of a page.
fn read(image: &Image, shape: Shape, page: u64, count: usize) -> Option<Vec<Pointer>> {
    let (array, start) = (shape.layout.pointers().times(count), page_start(page));
    let bytes = if count == 0 {
        Vec::new()
    } else {
        image.read(start, array.end())?
    };
    Some(
        (0..count)
            .map(|index| (array.nth(index).get(&bytes), array.nth(index).span(start)))
            .collect(),
    )
}

/// Visits every pointer in a directory's pages, saying whether it is one of the current ones.
pub fn children(
    image: &Image,
    shape: Shape,
    directory: &Node,
    content: &Content,
    mut visit: impl FnMut(Pointer, bool),
) {
    let (array, mut left) = (
        shape.layout.pointers(),
        head::POINTER_COUNT.get(&directory.raw),
    );
    for page in content.blocks_as(&[Role::Record, Role::Pointers]) {
        let present = (image
            .len()
            .saturating_sub(array.span(page_start(page)).start)
            / array.width as u64)
            .min(array.count as u64);
        for pointer in read(image, shape, page, present as usize).unwrap_or_default() {
            visit(pointer, left > 0);
            left = left.saturating_sub(1);
        }
    }
}

/// Writes the inode `record` and `pointers`, in its own page and as many continuations as they need.
pub fn write(
    shape: Shape,
    plan: &NodePlan,
    mut record: Vec<u8>,
    pointers: &[u64],
    space: &mut dyn Space,
    canvas: &mut dyn Canvas,
) -> Result<()> {
    let array = shape.layout.pointers();
    // The driver adds a continuation as soon as a page is full, and expects to find one.
    let continuations = plan.structure(pointers.len() / array.count, space)?;
    let pages: Vec<_> = [BlockId(plan.node.id.0)]
        .into_iter()
        .chain(continuations)
        .map(|page| page.0)
        .collect();
    let mut shares = pointers.chunks(array.count);
    head::POINTER_COUNT.put(&mut record, pointers.len() as u64);
    for (index, &page) in pages.iter().enumerate() {
        head::PREVIOUS_PAGE.put_pointer(
            &mut record,
            index.checked_sub(1).map(|before| pages[before]),
        );
        head::NEXT_PAGE.put_pointer(&mut record, pages.get(index + 1).copied());
        canvas.write(page_start(page), &record);
        let share: Vec<u8> = shares
            .next()
            .unwrap_or_default()
            .iter()
            .flat_map(|pointer| pointer.to_be_bytes())
            .collect();
        canvas.write(array.span(page_start(page)).start, &share);
    }
    Ok(())
}

/// Reads a page as a continuation whose inode is gone, if it is one.
pub fn stray(shape: Shape, page: &[u8]) -> Option<Vec<BlockId>> {
    let is_page = |number: u64| (1..shape.pages).contains(&number);
    let is_continuation = is_page(head::PAGE.get(page)) && is_page(head::PREVIOUS_PAGE.get(page));
    let listed: Vec<_> = shape
        .layout
        .pointers()
        .each(page)
        .take_while(|&data| is_page(data))
        .map(BlockId)
        .collect();
    let is_directory = shape
        .parse_node(
            crate::model::NodeId(head::PAGE.get(page)),
            as_first_page(page),
        )
        .is_directory();
    (is_continuation && !is_directory && !listed.is_empty()).then_some(listed)
}

fn as_first_page(continuation: &[u8]) -> Vec<u8> {
    let mut page = continuation.to_vec();
    head::PREVIOUS_PAGE.put_pointer(&mut page, None);
    page
}
