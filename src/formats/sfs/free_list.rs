//! The free pages, each of which names the next.

use super::fields::{FREE_PAGE, HEADER, PAGE_SIZE, free, superblock};
use super::shape::{Shape, page_start};
use crate::base::{RunTree, Runs, Span};
use crate::image::{Canvas, Image};
use crate::model::{Problem, Report};

pub const MARK_LEN: usize = free::NEXT_FREE_PAGE.end();
const MOST_READ_AHEAD: u64 = 256;

/// Reads the marks at the starts of pages. Most lists go down page by page, so it reads ever further ahead while
/// one does.
#[derive(Default)]
struct MarkReader {
    span: Span,
    bytes: Vec<u8>,
}

impl MarkReader {
    fn read(&mut self, image: &Image, page: u64) -> Option<&[u8]> {
        let mark = Span::new(page_start(page), MARK_LEN as u64);
        if self.span.intersection(mark) != Some(mark) {
            let goes_on = self.span.start.checked_sub(PAGE_SIZE) == Some(mark.start);
            let ahead = if goes_on {
                (self.span.len / PAGE_SIZE * 2 + 1).min(MOST_READ_AHEAD)
            } else {
                0
            };
            let wide = Span::between(page_start(page.saturating_sub(ahead)), mark.end());
            let read = |span: Span| Some((span, image.read(span.start, span.len as usize)?));
            (self.span, self.bytes) = read(wide).or_else(|| read(mark))?;
        }
        Some(&self.bytes[mark.within(self.span.start)])
    }
}

/// The pages on the list, from its head. `None` if it is broken, since it then says nothing of the pages that it fails to reach.
pub fn read(image: &Image, shape: Shape, report: &mut Report) -> Option<Vec<u64>> {
    let header = image.read(HEADER.start, HEADER.len as usize)?;
    let (mut next, mut pointer) = (
        superblock::FIRST_FREE_PAGE.pointer(&header),
        superblock::FIRST_FREE_PAGE.span(HEADER.start),
    );
    let (mut listed, mut in_order) = (RunTree::default(), Vec::new());
    let mut marks = MarkReader::default();
    while let Some(page) = next {
        let fault = match marks.read(image, page) {
            _ if page >= shape.pages => "is out of range",
            _ if listed.contains(page) => "is on the list already",
            None => "cannot be read",
            Some(mark) if !is_mark(mark) => "is not free",
            Some(mark) => {
                listed.insert(page..page + 1);
                in_order.push(page);
                (next, pointer) = (
                    free::NEXT_FREE_PAGE.pointer(mark),
                    free::NEXT_FREE_PAGE.span(page_start(page)),
                );
                continue;
            }
        };
        report.add(Problem::FreeListBroken, pointer, || {
            format!("it leads to page {page}, which {fault}")
        });
        return None;
    }
    Some(in_order)
}

pub fn is_mark(page: &[u8]) -> bool {
    free::PAGE_TYPE.get(page) == FREE_PAGE
}

/// Those of `pages`, which descend, that do not start with the mark of a free one.
pub fn unmarked(image: &Image, pages: impl Iterator<Item = u64>) -> impl Iterator<Item = u64> {
    let mut marks = MarkReader::default();
    pages.filter(move |&page| !marks.read(image, page).is_some_and(is_mark))
}

/// Links `pages`, and gives the head. Those on the `old` list keep their order. The others go before them from the
/// highest down, as the original tools do it.
pub fn write(pages: &Runs, old: &[u64], canvas: &mut dyn Canvas) -> Option<u64> {
    let added = pages.without(&old.iter().copied().collect());
    let kept = old
        .iter()
        .rev()
        .copied()
        .filter(|&page| pages.contains(page));
    kept.chain(added.iter().flatten()).fold(None, |next, page| {
        let mut mark = [0; MARK_LEN];
        free::PAGE_TYPE.put(&mut mark, FREE_PAGE);
        free::NEXT_FREE_PAGE.put_pointer(&mut mark, next);
        canvas.write(page_start(page), &mark);
        Some(page)
    })
}

#[cfg(test)]
mod tests {
    use super::super::shape::Layout;
    use super::*;
    use crate::image::Staging;

    const SHAPE: Shape = Shape {
        layout: Layout::Posix,
        pages: 2000,
    };

    fn with_list(pages: &Runs, old: &[u64], staging: &mut Staging) -> Option<Vec<u64>> {
        let mut header = [0; HEADER.len as usize];
        superblock::FIRST_FREE_PAGE.put_pointer(&mut header, write(pages, old, staging));
        staging.write(HEADER.start, &header);
        read(&staging.image(), SHAPE, &mut Report::muted())
    }

    #[test]
    fn a_list_reads_back_in_its_order_however_it_was_changed() {
        let mut staging = Staging::new(Image::new(vec![0; page_start(SHAPE.pages) as usize]));
        let first = with_list(
            &[2..900, 1000..2000].into_iter().collect(),
            &[],
            &mut staging,
        )
        .unwrap();
        assert_eq!(first, (2..900).chain(1000..2000).rev().collect::<Vec<_>>());
        // A draft may take a page, fill it and give it back.
        staging.write(page_start(1700), &[7; 20]);
        let second = with_list(
            &[3..950, 1000..1500, 1501..2000].into_iter().collect(),
            &first,
            &mut staging,
        )
        .unwrap();
        let kept = first.into_iter().filter(|page| ![2, 1500].contains(page));
        assert_eq!(second, (900..950).rev().chain(kept).collect::<Vec<_>>());
    }

    #[test]
    fn a_list_that_leads_back_into_itself_is_broken() {
        let mut staging = Staging::new(Image::new(vec![0; page_start(SHAPE.pages) as usize]));
        with_list(&Runs::of(2..2000), &[], &mut staging).unwrap();
        let mut mark = staging.read(page_start(700), MARK_LEN);
        free::NEXT_FREE_PAGE.put_pointer(&mut mark, Some(1200));
        staging.write(page_start(700), &mark);
        let mut report = Report::default();
        assert_eq!(read(&staging.image(), SHAPE, &mut report), None);
        assert_eq!(
            report.findings()[0].detail,
            "it leads to page 1200, which is on the list already"
        );
    }
}
