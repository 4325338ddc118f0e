//! The list of free pages. The header names the first, and each starts with a mark that names the
//! next.

use super::fields::{FREE_PAGE, HEADER, PAGE_SIZE, free, superblock};
use super::geometry::{SfsGeometry, page_start};
use crate::base::{RunTree, Runs, Span};
use crate::image::{Canvas, Image};
use crate::model::{Problem, Report};

/// How many bytes at the start of a page freeing overwrites.
pub const MARK_LEN: usize = free::NEXT_FREE_PAGE.end();
/// The most pages that are read ahead of the one that is wanted.
const MOST_READ_AHEAD: u64 = 256;

/// Reads the marks at the starts of pages, without a read for each.
///
/// A list may hold millions of pages, but most go down page by page. So each time that the next
/// page lies just below what was read, it reads twice as far ahead. After a jump it reads one mark
/// only, so a scattered list wastes nothing.
#[derive(Default)]
struct MarkReader {
    /// Where `bytes` came from.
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
            // An unreadable sector further on must not hide this mark.
            self.fill(image, wide).or_else(|| self.fill(image, mark))?;
        }
        Some(&self.bytes[mark.within(self.span.start)])
    }

    fn fill(&mut self, image: &Image, span: Span) -> Option<()> {
        self.bytes = image.read(span.start, span.len as usize)?;
        self.span = span;
        Some(())
    }
}

/// The pages on the list, from its head. `None` if it is broken, since it then says nothing of the
/// pages that it fails to reach.
pub fn read(image: &Image, geometry: SfsGeometry, report: &mut Report) -> Option<Vec<u64>> {
    let header = image.read(HEADER.start, HEADER.len as usize)?;
    let mut next = superblock::FIRST_FREE_PAGE.pointer(&header);
    let mut pointer = superblock::FIRST_FREE_PAGE.span(HEADER.start);
    let mut listed = RunTree::default();
    let mut in_order = Vec::new();
    let mut marks = MarkReader::default();
    while let Some(page) = next {
        let fault = match marks.read(image, page) {
            _ if page >= geometry.pages => "is out of range",
            _ if listed.contains(page) => "is on the list already",
            None => "cannot be read",
            Some(mark) if !is_mark(mark) => "is not free",
            Some(mark) => {
                listed.insert(page..page + 1);
                in_order.push(page);
                next = free::NEXT_FREE_PAGE.pointer(mark);
                pointer = free::NEXT_FREE_PAGE.span(page_start(page));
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

/// Whether a page starts as a free one does.
pub fn is_mark(page: &[u8]) -> bool {
    free::PAGE_TYPE.get(page) == FREE_PAGE
}

/// Those of `pages`, which descend, that do not start with the mark of a free one.
pub fn unmarked(image: &Image, pages: impl Iterator<Item = u64>) -> impl Iterator<Item = u64> {
    let mut marks = MarkReader::default();
    pages.filter(move |&page| !marks.read(image, page).is_some_and(is_mark))
}

/// Links `pages`, and gives the head. Those on the `old` list keep their order. The others go
/// before them from the highest down, as the original tools do it.
pub fn write(pages: &Runs, old: &[u64], canvas: &mut dyn Canvas) -> Option<u64> {
    let added = pages.without(&old.iter().copied().collect());
    let kept = old
        .iter()
        .rev()
        .copied()
        .filter(|&page| pages.contains(page));
    // The list is built from its tail, since each page names the one after it.
    let mut head = None;
    for page in kept.chain(added.iter().flatten()) {
        let mut mark = [0; MARK_LEN];
        free::PAGE_TYPE.put(&mut mark, FREE_PAGE);
        free::NEXT_FREE_PAGE.put_pointer(&mut mark, head);
        canvas.write(page_start(page), &mark);
        head = Some(page);
    }
    head
}

#[cfg(test)]
mod tests {
    use super::super::geometry::Layout;
    use super::*;
    use crate::image::Staging;

    const GEOMETRY: SfsGeometry = SfsGeometry {
        layout: Layout::Posix,
        pages: 2000,
    };

    fn blank_volume() -> Staging {
        Staging::new(Image::new(vec![0; page_start(GEOMETRY.pages) as usize]))
    }

    /// Writes a free list of `pages` in place of `old`, and reads it back.
    fn with_list(pages: &Runs, old: &[u64], staging: &mut Staging) -> Option<Vec<u64>> {
        let mut header = [0; HEADER.len as usize];
        superblock::FIRST_FREE_PAGE.put_pointer(&mut header, write(pages, old, staging));
        staging.write(HEADER.start, &header);
        read(&staging.image(), GEOMETRY, &mut Report::muted())
    }

    #[test]
    fn a_list_reads_back_in_its_order_however_it_was_changed() {
        let mut staging = blank_volume();
        let free = [2..900, 1000..2000].into_iter().collect();
        let first = with_list(&free, &[], &mut staging).unwrap();
        assert_eq!(first, (2..900).chain(1000..2000).rev().collect::<Vec<_>>());
        // A draft may take a page, fill it and give it back.
        staging.write(page_start(1700), &[7; 20]);
        let free = [3..950, 1000..1500, 1501..2000].into_iter().collect();
        let second = with_list(&free, &first, &mut staging).unwrap();
        let kept = first.into_iter().filter(|page| ![2, 1500].contains(page));
        assert_eq!(second, (900..950).rev().chain(kept).collect::<Vec<_>>());
    }

    #[test]
    fn a_list_that_leads_back_into_itself_is_broken() {
        let mut staging = blank_volume();
        with_list(&Runs::of(2..2000), &[], &mut staging).unwrap();
        let mut mark = staging.read(page_start(700), MARK_LEN);
        free::NEXT_FREE_PAGE.put_pointer(&mut mark, Some(1200));
        staging.write(page_start(700), &mark);
        let mut report = Report::default();
        assert_eq!(read(&staging.image(), GEOMETRY, &mut report), None);
        assert_eq!(
            report.findings()[0].detail,
            "it leads to page 1200, which is on the list already"
        );
    }
}
