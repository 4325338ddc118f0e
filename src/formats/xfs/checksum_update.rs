//! Keeps the checksums of version 5 right after an edit.
//!
//! The structure that holds the edit is known from the volume as it was, so an edit of a magic
//! number is covered too. An edit in the log is left as it is.

use super::records::locate::{self, Located};
use super::structure::Structure;
use super::volume::Xfs;
use crate::base::Span;
use crate::image::Canvas;
use crate::model::{Node, Role};

/// See [`crate::model::Editing::update_checksums`].
pub fn update(xfs: &Xfs, changed: Span, holder: Option<(&Node, Role)>, canvas: &mut dyn Canvas) {
    if !xfs.disk.geometry.is_v5 {
        return;
    }
    let mut offset = changed.start;
    while offset < changed.end() {
        let found = match holder {
            Some((node, role)) => locate::in_file(&xfs.disk, node, role, offset),
            None => locate::in_volume(xfs, offset),
        };
        let Some(Located { pieces, kind }) = found else {
            return;
        };
        let read = |piece: &Span| canvas.read(piece.start, piece.len as usize);
        let mut bytes: Vec<u8> = pieces.iter().flat_map(read).collect();
        // A structure whose magic number was gone may just have been given one.
        if let Some(kind) = kind.or_else(|| Structure::of(&xfs.disk.geometry, &bytes))
            && kind.has_len(&xfs.disk.geometry, bytes.len() as u64)
        {
            kind.update_checksum(&mut bytes);
            let field = kind.stamp().crc;
            canvas.write(field.span(pieces[0].start).start, field.bytes(&bytes));
        }
        let holding = pieces.iter().find(|piece| piece.contains(offset));
        offset = holding.map_or(u64::MAX, |piece| piece.end());
    }
}
