//! The `error2` sections, which list the sectors that the acquiring tool could not read.
//!
//! The tool fills those sectors in and stores them as sound chunks, so only the list tells them
//! from data. They become gaps. If the list itself may be incomplete, the whole disk is doubted.
//! See the EWF specification on the `error2` section.

use super::chunks::is_bare_table;
use super::metadata::Media;
use super::section::{Section, Segment, verified};
use super::set::Segments;
use crate::base::{Runs, text};
use crate::field::fields;
use crate::image::annotated::Annotated;
use crate::image::opening::Opening;
use crate::image::{GapCause, Image};

/// The length of a list's header, with its own checksum.
const HEADER_LEN: usize = 520;
const ENTRY_LEN: usize = 8;
const CHECKSUM_LEN: usize = 4;
/// The most bytes of lists that are read in all, which is room for four million ranges.
const MAX_LISTED: u64 = 32 << 20;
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

/// Makes gaps of the sectors that were filled in when the disk was acquired.
pub fn with_gaps_for_unread(
    mut image: Image,
    segments: &Segments,
    media: &Media,
    opening: &mut Opening,
) -> Image {
    let mut unread = UnreadSectors::default();
    for segment in segments.values() {
        unread.add(segment);
    }
    // The list comes before the hashes. Where chunks are missing too, the writer may never have got
    // to it.
    let has_end = |segment: &Segment| segment.closes_set() || segment.has(b"error2");
    if !segments.values().any(has_end) {
        if media.len > 0 && image.known_gaps().is_empty() {
            unread.defect.get_or_insert("is cut off, if there was one");
        } else {
            let note = "the e01 set lacks its end, \
                        where any sectors that could not be read are listed";
            opening.notes.push(note.into());
        }
    }
    if !unread.sectors.is_empty() {
        let count = text::counted(unread.sectors.count(), "sector");
        opening.problem(format!(
            "{count} could not be read when the disk was acquired"
        ));
        let sector_len = media.sector_len;
        let bytes: Runs = unread
            .sectors
            .iter()
            .map(|run| run.start * sector_len..run.end * sector_len)
            .collect();
        image = Annotated::with_gaps(&image, &bytes, GapCause::ReadError);
        // The list numbers sectors in 32 bits.
        if image.len() / sector_len > 1 << 32 {
            let defect = "has numbers too short for a disk of this size";
            unread.defect.get_or_insert(defect);
        }
    }
    if unread.has_damaged_header {
        opening.problem("the e01 file's list of unread sectors has a damaged header");
    }
    let Some(defect) = unread.defect else {
        return image;
    };
    let problem = format!("the e01 file's list of unread sectors {defect}");
    let doubt = "the e01 file does not tell which sectors could not be acquired";
    opening.distrust(&image, problem, doubt)
}

/// What the lists of all segments say.
#[derive(Default)]
struct UnreadSectors {
    sectors: Runs,
    /// Why more sectors may be unread than are known. It completes "the list of unread sectors …".
    defect: Option<&'static str>,
    /// Whether a list has sound entries under a damaged header.
    has_damaged_header: bool,
    bytes_read: u64,
}

/// The `len` bytes of entries that `rest` starts with, if the checksum after them matches.
fn padded_entries(rest: &[u8], len: u64) -> Option<&[u8]> {
    let with_checksum = usize::try_from(len).ok()?.checked_add(CHECKSUM_LEN)?;
    verified(rest.get(..with_checksum)?)
}

impl UnreadSectors {
    fn add(&mut self, segment: &Segment) {
        let precedes_lists = |section: &Section| KINDS_BEFORE_LISTS.contains(&&section.kind[..]);
        let last_before = segment.sections.iter().rposition(precedes_lists);
        for (index, section) in segment.sections.iter().enumerate() {
            if section.kind == b"error2" {
                if let Err(defect) = self.add_list(&segment.file, section) {
                    self.defect = Some(defect);
                }
            } else if section.is_damaged() {
                let is_in_usual_place = Some(index) > last_before && segment.closes_set();
                self.add_unknown(&segment.file, section, is_in_usual_place);
            }
        }
    }

    /// For a section with a damaged descriptor. A list is still known by the checksum of its
    /// header.
    fn add_unknown(&mut self, file: &Image, section: &Section, is_in_usual_place: bool) {
        if section.body.len < HEADER_LEN as u64 || is_bare_table(file, section) {
            return;
        }
        let has_header = file
            .read(section.body.start, HEADER_LEN)
            .is_some_and(|bytes| verified(&bytes).is_some());
        let may_hide_list = if has_header {
            self.add_list(file, section).is_err()
        } else {
            is_in_usual_place
        };
        if may_hide_list {
            self.defect = Some("may be in a damaged section");
        }
    }

    /// Adds the sectors of one list. The error is a [`UnreadSectors::defect`].
    fn add_list(&mut self, file: &Image, section: &Section) -> Result<(), &'static str> {
        const DAMAGED: &str = "is damaged";
        self.bytes_read = self.bytes_read.saturating_add(section.body.len);
        if self.bytes_read > MAX_LISTED {
            return Err("is too long to be read");
        }
        let body = file
            .read(section.body.start, section.body.len as usize)
            .ok_or(DAMAGED)?;
        let (header, rest) = body.split_at_checked(HEADER_LEN).ok_or(DAMAGED)?;
        let stated_len =
            verified(header).map(|header| header::COUNT.get(header) * ENTRY_LEN as u64);
        // The entries fill the section, unless padding follows them.
        let entries = match verified(rest).or_else(|| padded_entries(rest, stated_len?)) {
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
