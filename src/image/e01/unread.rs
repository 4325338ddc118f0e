//! The `error2` sections, which list the sectors that the acquiring tool could not read, and filled in.

use super::chunks::is_bare_table;
use super::section::{Section, Segment, checked};
use crate::base::Runs;
use crate::field::fields;
use crate::image::Image;

/// The length of a list's header, with its own checksum.
const HEADER_LEN: usize = 520;
const ENTRY_LEN: usize = 8;
const CHECKSUM_LEN: usize = 4;
/// The most bytes of lists that are read in all, which is room for four million ranges.
const MOST_LISTED: u64 = 32 << 20;
/// Writers put no list before a section of these kinds.
const KINDS_BEFORE_LISTS: [&[u8]; 6] =
    [b"volume", b"disk", b"sectors", b"table", b"table2", b"next"];

fields! {
    mod header {
        COUNT: 0, 4, Uint;
    }
}

fields! {
    mod entry {
        FIRST_SECTOR: 0, 4, Uint;
        SECTORS: 4, 4, Uint;
    }
}

/// What the lists of all segments say.
#[derive(Default)]
pub struct Unread {
    pub sectors: Runs,
    /// Why more sectors may be unread than are known. It completes "the list of unread sectors …".
    pub flaw: Option<&'static str>,
    /// Whether a list has sound entries under a damaged header.
    pub has_damaged_header: bool,
    bytes_read: u64,
}

impl Unread {
    pub fn add(&mut self, segment: &Segment) {
        let precedes_lists = |section: &Section| KINDS_BEFORE_LISTS.contains(&&section.kind[..]);
        let last_before = segment.sections.iter().rposition(precedes_lists);
        for (index, section) in segment.sections.iter().enumerate() {
            if section.kind == b"error2" {
                if let Err(flaw) = self.add_list(&segment.file, section) {
                    self.flaw = Some(flaw);
                }
            } else if section.kind.is_empty() {
                let is_in_usual_place = Some(index) > last_before && segment.closes_set();
                self.add_unknown(&segment.file, section, is_in_usual_place);
            }
        }
    }

    /// For a section with a damaged descriptor. A list is still known by the checksum of its header.
    fn add_unknown(&mut self, file: &Image, section: &Section, is_in_usual_place: bool) {
        if section.body.len < HEADER_LEN as u64 || is_bare_table(file, section) {
            return;
        }
        let has_header = file
            .read(section.body.start, HEADER_LEN)
            .is_some_and(|bytes| checked(&bytes).is_some());
        let may_hide_list = if has_header {
            self.add_list(file, section).is_err()
        } else {
            is_in_usual_place
        };
        if may_hide_list {
            self.flaw = Some("may be in a damaged section");
        }
    }

    fn add_list(&mut self, file: &Image, section: &Section) -> Result<(), &'static str> {
        const DAMAGED: &str = "is damaged";
        self.bytes_read = self.bytes_read.saturating_add(section.body.len);
        if self.bytes_read > MOST_LISTED {
            return Err("is too long to be read");
        }
        let body = file
            .read(section.body.start, section.body.len as usize)
            .ok_or(DAMAGED)?;
        let (header, rest) = body.split_at_checked(HEADER_LEN).ok_or(DAMAGED)?;
        let stated_len = checked(header).map(|header| header::COUNT.get(header) * ENTRY_LEN as u64);
        // The entries fill the section, unless padding follows them.
        let counted = || {
            checked(
                rest.get(
                    ..usize::try_from(stated_len?)
                        .ok()?
                        .checked_add(CHECKSUM_LEN)?,
                )?,
            )
        };
        let entries = match checked(rest).or_else(counted) {
            Some(entries) => entries,
            None if stated_len == Some(0) && rest.iter().all(|&byte| byte == 0) => &[],
            None => return Err(DAMAGED),
        };
        self.has_damaged_header |= stated_len.is_none();
        for bytes in entries.chunks_exact(ENTRY_LEN) {
            let first = entry::FIRST_SECTOR.get(bytes);
            self.sectors
                .insert(first..first + entry::SECTORS.get(bytes));
        }
        if stated_len.is_some_and(|len| len > entries.len() as u64) {
            Err(DAMAGED)
        } else {
            Ok(())
        }
    }
}
