//! SQLite: the header counts the pages, and each page must start as some kind of page does.

use super::big;
use crate::analysis::carve::cursor::{Cursor, Walk, require};

const HEADER_LEN: usize = 100;
/// The fractions of a page that cells may take, which the format fixes.
const FRACTIONS: [u8; 3] = [64, 32, 32];

pub fn walk(cursor: &mut Cursor) -> Walk<()> {
    let head: [u8; HEADER_LEN] = cursor.array()?;
    let page_len = match big(&head[16..18]) {
        1 => 1 << 16,
        stated => stated,
    };
    require(
        page_len >= 512 && page_len.is_power_of_two() && head[21..24] == FRACTIONS,
        "its header is not valid",
    )?;
    require(
        is_tree_page(&cursor.array()?, page_len),
        "its first page is not valid",
    )?;
    cursor.notes.is_genuine = true;
    cursor.doubt(
        "SQLite has no checksum: each page starts as one should, but the rows cannot be proved",
    );

    // Libraries before 3.7.0 leave the count stale, which shows in a counter that they do not copy.
    let stated =
        Some(big(&head[28..32])).filter(|&pages| pages > 0 && head[24..28] == head[92..96]);
    let (pages, has_maps) = (stated.unwrap_or(u32::MAX.into()), big(&head[52..56]) != 0);
    // A free page may hold anything.
    let mut free_pages = big(&head[36..40]);
    for page in 1..pages {
        cursor.seek(page * page_len)?;
        let start = cursor.look_ahead(8)?.try_into().unwrap_or([0xff; 8]);
        let is_tree = is_tree_page(&start, page_len);
        if stated.is_none() && !is_tree {
            cursor.damage_unless(
                false,
                "its header does not count its pages, so it may go on",
            );
            return Ok(());
        }
        let is_overflow = big(&start[..4]) <= pages;
        let is_map = has_maps && page % (page_len / 5 + 1) == 1 && (1..=5).contains(&start[0]);
        if !(is_tree || is_overflow || is_map) {
            require(free_pages > 0, "no page starts where one should")?;
            free_pages -= 1;
        }
    }
    cursor.seek(pages * page_len)
}

fn is_tree_page(start: &[u8; 8], page_len: u64) -> bool {
    let [free_block, cells, cells_start] = [1, 3, 5].map(|at| big(&start[at..at + 2]));
    matches!(start[0], 2 | 5 | 10 | 13)
        && free_block < page_len
        && cells * 2 < page_len
        && cells_start <= page_len
}
