//! SQLite: the header counts the pages, and each page must start as some kind of page does.
//!
//! See SQLite's "Database File Format", section 1.3, "The Database Header", and the sections on
//! B-tree pages, overflow pages and pointer maps that follow it.

use super::{FileType, big_endian};
use crate::analysis::carve::cursor::{Cursor, Walk, require};
use crate::field::fields;

pub static TYPE: FileType = FileType::new("SQLite", &[b"SQLite format 3\0"], walk)
    .named(&["sqlite"])
    .holding_files();

const HEADER_LEN: usize = 100;
/// How much of a page's start is checked.
const PAGE_START_LEN: usize = 8;
/// The fractions of a page that cells may take, which the format fixes.
const PAYLOAD_FRACTIONS: [u8; 3] = [64, 32, 32];
/// Interior index, interior table, leaf index and leaf table.
const BTREE_PAGE_TYPES: [u8; 4] = [2, 5, 10, 13];
/// An entry of a pointer map is a type from 1 to 5 and a page number.
const POINTER_MAP_ENTRY_LEN: u64 = 5;

fields! {
    mod header(Big) {
        PAGE_SIZE: 16, 2, Size;
        PAYLOAD_FRACTIONS: 21, 3, Bytes;
        CHANGE_COUNTER: 24, 4, Uint;
        PAGE_COUNT: 28, 4, Uint;
        FREE_PAGES: 36, 4, Uint;
        LARGEST_ROOT_PAGE: 52, 4, Uint;
        VERSION_VALID_FOR: 92, 4, Uint;
    }
}

fn walk(cursor: &mut Cursor) -> Walk<()> {
    let head: [u8; HEADER_LEN] = cursor.array()?;
    let page_len = match header::PAGE_SIZE.get(&head) {
        // The largest size does not fit the field.
        1 => 1 << 16,
        stated => stated,
    };
    let is_valid = page_len >= 512
        && page_len.is_power_of_two()
        && header::PAYLOAD_FRACTIONS.bytes(&head) == PAYLOAD_FRACTIONS;
    require(is_valid, "its header is not valid")?;
    let first_page = cursor.array()?;
    require(
        is_btree_page(&first_page, page_len),
        "its first page is not valid",
    )?;
    cursor.notes.is_genuine = true;
    cursor.doubt(
        "SQLite has no checksum: each page starts as one should, but the rows cannot be proved",
    );

    let stated_pages = page_count(&head);
    let pages = stated_pages.unwrap_or(u32::MAX.into());
    let has_pointer_maps = header::LARGEST_ROOT_PAGE.get(&head) != 0;
    let pointer_map_interval = page_len / POINTER_MAP_ENTRY_LEN + 1;
    // A free page may hold anything, so this many pages of no known kind are allowed.
    let mut free_pages = header::FREE_PAGES.get(&head);
    for page in 1..pages {
        cursor.seek(page * page_len)?;
        let start = cursor.look_ahead(PAGE_START_LEN as u16)?;
        // A page that is cut off must not pass for one of any kind.
        let start = start.try_into().unwrap_or([0xff; PAGE_START_LEN]);
        let is_btree = is_btree_page(&start, page_len);
        if stated_pages.is_none() && !is_btree {
            cursor.damage("its header does not count its pages, so it may go on")?;
            return Ok(());
        }
        // An overflow page starts with the number of the next.
        let is_overflow = big_endian(&start[..4]) <= pages;
        let is_pointer_map =
            has_pointer_maps && page % pointer_map_interval == 1 && (1..=5).contains(&start[0]);
        if !(is_btree || is_overflow || is_pointer_map) {
            require(free_pages > 0, "no page starts where one should")?;
            free_pages -= 1;
        }
    }
    cursor.seek(pages * page_len)
}

/// The number of pages, if the header's count can be trusted.
///
/// Libraries before 3.7.0 leave the count stale. That shows, since they also fail to copy the
/// change counter to "version valid for".
fn page_count(head: &[u8]) -> Option<u64> {
    let pages = header::PAGE_COUNT.get(head);
    let is_current = header::CHANGE_COUNTER.get(head) == header::VERSION_VALID_FOR.get(head);
    (pages > 0 && is_current).then_some(pages)
}

fn is_btree_page(start: &[u8; PAGE_START_LEN], page_len: u64) -> bool {
    let first_freeblock = big_endian(&start[1..3]);
    let cell_count = big_endian(&start[3..5]);
    let cell_content_start = big_endian(&start[5..7]);
    BTREE_PAGE_TYPES.contains(&start[0])
        && first_freeblock < page_len
        && cell_count * 2 < page_len
        && cell_content_start <= page_len
}
