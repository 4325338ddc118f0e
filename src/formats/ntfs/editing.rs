//! Keeps fix-ups and the mirror right through a hand edit.
//!
//! A field knows where its bytes really are, so editing one never disturbs a fix-up. But bytes that
//! are typed over the end of a sector would tear the structure. They go into the array instead, as
//! they would if a driver had written them.

use super::fields::kind;
use super::fixup::{self, FIXUP_LEN, Place, STRIDE};
use super::index::{Allocation, DIRECTORY_INDEX};
use super::mft::MIRRORED;
use super::volume::Ntfs;
use crate::base::{Error, ErrorKind, Result, Span};
use crate::image::Canvas;
use crate::model::{Editing, Node, Role, Writer};

impl Editing for Ntfs {
    fn update_checksums(
        &self,
        changed: Span,
        holder: Option<(&Node, Role)>,
        canvas: &mut dyn Canvas,
    ) {
        let number = self.mft.number_at(changed.start);
        let place = match (number, holder) {
            (Some(number), _) => self.mft.place_of(number),
            (None, Some((node, Role::Data))) => self.index_block_at(node, changed.start),
            (None, _) => self.mirror_record_at(changed.start).map(Place::whole),
        };
        let Some(place) = place else {
            return;
        };
        let mut written = vec![changed];
        written.extend(move_typed_bytes(&place, changed, canvas));
        // Drivers refuse a volume whose mirror differs.
        if let Some(number) = number.filter(|&number| number < MIRRORED) {
            let mirror = self.mft.mirror_span(number);
            for span in written
                .into_iter()
                .filter_map(|span| span.intersection(place.first))
            {
                let bytes = canvas.read(span.start, span.len as usize);
                canvas.write(mirror.start + (span.start - place.first.start), &bytes);
            }
        }
    }

    fn writer(&self) -> Result<Box<dyn Writer + '_>> {
        let message = "inodium does not repair NTFS, or change its files";
        Err(Error::new(ErrorKind::Unsupported, message)
            .advise("`inodium extract` and `carve` get the files out, and `set` changes fields."))
    }
}

impl Ntfs {
    /// The copy in the mirror that holds the byte at `offset`.
    pub fn mirror_record_at(&self, offset: u64) -> Option<Span> {
        let mut copies = (0..MIRRORED).map(|number| self.mft.mirror_span(number));
        copies.find(|span| span.contains(offset))
    }

    fn index_block_at(&self, directory: &Node, offset: u64) -> Option<Place> {
        let file = self.file_of(directory)?;
        let blocks = file.content_of(&self.mft, kind::INDEX_ALLOCATION, DIRECTORY_INDEX);
        let root = file.find(kind::INDEX_ROOT, DIRECTORY_INDEX);
        let size = Allocation::new(&self.mft, root, &blocks).block_size;
        let start = blocks.position_of(offset)? / size * size;
        Place::within(&blocks, Span::new(start, size))
    }
}

/// Moves what was typed over the end of a sector into the array, and returns what that changed.
fn move_typed_bytes(place: &Place, changed: Span, canvas: &mut dyn Canvas) -> Vec<Span> {
    let header = canvas.read(place.first.start, STRIDE);
    let Some(array) = fixup::array_offset(&header, place.len()) else {
        return Vec::new();
    };
    let number = &header[array..][..FIXUP_LEN];
    let mut written = Vec::new();
    for (end, kept) in fixup::moved_bytes(&header, place.len()) {
        let end = Span::new(place.offset_of(end), FIXUP_LEN as u64);
        // Whoever types the update sequence number there means the bytes as they are stored.
        let is_torn = canvas.read(end.start, FIXUP_LEN) != number;
        let Some(typed) = end.intersection(changed).filter(|_| is_torn) else {
            continue;
        };
        let bytes = canvas.read(typed.start, typed.len as usize);
        let kept = Span::new(place.offset_of(kept) + (typed.start - end.start), typed.len);
        canvas.write(kept.start, &bytes);
        canvas.write(end.start, number);
        written.push(kept);
    }
    written
}
