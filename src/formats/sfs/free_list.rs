//! The free pages, each of which names the next.

use super::fields::{FREE_PAGE, HEADER, free, superblock};
use super::shape::{Shape, page_start};
use crate::base::Runs;
use crate::image::{Canvas, Image};
use crate::model::{Problem, Report};
use std::collections::HashSet;

pub const MARK_LEN: usize = free::NEXT_FREE_PAGE.end();

/// The pages on the list. `None` if it is broken, since it then says nothing of the pages that it fails to reach.
pub fn read(image: &Image, shape: Shape, report: &mut Report) -> Option<Runs> {
    let header = image.read(HEADER.start, HEADER.len as usize)?;
    let (mut next, mut pointer) =
        (superblock::FIRST_FREE_PAGE.pointer(&header), superblock::FIRST_FREE_PAGE.span(HEADER.start));
    let mut listed = HashSet::new();
    while let Some(page) = next {
        let mark = image.read_array::<MARK_LEN>(page_start(page));
        let fault = match mark {
            _ if page >= shape.pages => "is out of range",
            _ if !listed.insert(page) => "is on the list already",
            None => "cannot be read",
            Some(mark) if free::PAGE_TYPE.get(&mark) != FREE_PAGE => "is not free",
            Some(mark) => {
                (next, pointer) = (free::NEXT_FREE_PAGE.pointer(&mark), free::NEXT_FREE_PAGE.span(page_start(page)));
                continue;
            }
        };
        report.add(Problem::FreeListBroken, pointer, || format!("it leads to page {page}, which {fault}"));
        return None;
    }
    Some(listed.into_iter().collect())
}

/// Links `pages` from the highest down, as the original formatter does, and gives the head.
pub fn write(pages: &Runs, canvas: &mut dyn Canvas) -> Option<u64> {
    pages.iter().flatten().fold(None, |lower, page| {
        let mut mark = [0; MARK_LEN];
        free::PAGE_TYPE.put(&mut mark, FREE_PAGE);
        free::NEXT_FREE_PAGE.put_pointer(&mut mark, lower);
        canvas.write(page_start(page), &mark);
        Some(page)
    })
}
