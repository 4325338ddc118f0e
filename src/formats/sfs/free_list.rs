//! The free pages, each of which names the next.

use super::fields::{FREE_PAGE, HEADER, free, superblock};
use super::shape::{Shape, page_start};
use crate::base::Runs;
use crate::image::{Canvas, Image};
use crate::model::{Problem, Report};
use std::collections::HashSet;

pub const MARK_LEN: usize = free::NEXT_FREE_PAGE.end();

/// The pages on the list, from its head. `None` if it is broken, since it then says nothing of the pages that it fails to reach.
pub fn read(image: &Image, shape: Shape, report: &mut Report) -> Option<Vec<u64>> {
    let header = image.read(HEADER.start, HEADER.len as usize)?;
    let (mut next, mut pointer) =
        (superblock::FIRST_FREE_PAGE.pointer(&header), superblock::FIRST_FREE_PAGE.span(HEADER.start));
    let (mut listed, mut in_order) = (HashSet::new(), Vec::new());
    while let Some(page) = next {
        let mark = image.read_array::<MARK_LEN>(page_start(page));
        let fault = match mark {
            _ if page >= shape.pages => "is out of range",
            _ if !listed.insert(page) => "is on the list already",
            None => "cannot be read",
            Some(mark) if free::PAGE_TYPE.get(&mark) != FREE_PAGE => "is not free",
            Some(mark) => {
                in_order.push(page);
                (next, pointer) = (free::NEXT_FREE_PAGE.pointer(&mark), free::NEXT_FREE_PAGE.span(page_start(page)));
                continue;
            }
        };
        report.add(Problem::FreeListBroken, pointer, || format!("it leads to page {page}, which {fault}"));
        return None;
    }
    Some(in_order)
}

/// Links `pages`, and gives the head. Those on the `old` list keep their order. The others go before them from the
/// highest down, as the original tools do it.
pub fn write(pages: &Runs, old: &[u64], canvas: &mut dyn Canvas) -> Option<u64> {
    let added = pages.without(&old.iter().copied().collect());
    let kept = old.iter().rev().copied().filter(|&page| pages.contains(page));
    kept.chain(added.iter().flatten()).fold(None, |next, page| {
        let mut mark = [0; MARK_LEN];
        free::PAGE_TYPE.put(&mut mark, FREE_PAGE);
        free::NEXT_FREE_PAGE.put_pointer(&mut mark, next);
        canvas.write(page_start(page), &mark);
        Some(page)
    })
}
