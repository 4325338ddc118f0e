//! One field, run of bits or run of bytes that differs between two states of a volume.

use crate::base::{Span, text};
use crate::model::NodeId;
use std::ops::Range;

/// The owner of the change that stands for all those past the work budget.
pub const THE_REST: &str = "the rest of the volume";

/// One thing that differs. All its text is escaped.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Change {
    pub kind: ChangeKind,
    pub span: Span,
    /// The first byte that differs.
    pub first: u64,
    /// Such as `header`, `inode 17 (/notes.txt)` or `block bitmap`.
    pub owner: String,
    /// Such as `size` or `blocks 93-97`. For plain bytes, how many differ.
    pub name: String,
    /// The value before. It and `new` are empty where there are too many bytes to show.
    pub old: String,
    pub new: String,
}

/// What a [`Change`] is a change of.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum ChangeKind {
    /// A field of a record, or several neighbours in an array.
    Field,
    /// Bits of a bitmap, with the noun and the numbers that they stand for.
    Marks(&'static str, Range<u64>),
    /// This many bytes in the data blocks of a file, slack included.
    Data(NodeId, u64),
    /// This many bytes that are in no field and no file.
    Bytes(u64),
}

impl Change {
    /// `size: 5 → 6`, without the owner.
    pub fn what(&self) -> String {
        if self.new.is_empty() {
            self.name.clone()
        } else {
            format!("{}: {} → {}", self.name, self.old, self.new)
        }
    }

    /// `inode 17 (/notes.txt) › size: 5 → 6`.
    pub fn describe(&self) -> String {
        format!("{} › {}", self.owner, self.what())
    }

    /// Whether it stands for all the changes past the limit.
    pub fn is_the_rest(&self) -> bool {
        self.owner == THE_REST
    }

    /// Adds it to the list, as a part of the last change if it continues that.
    pub(super) fn push_onto(self, changes: &mut Vec<Change>) {
        use ChangeKind::{Bytes, Data, Marks};
        let Some(last) = changes.last_mut().filter(|last| last.owner == self.owner) else {
            changes.push(self);
            return;
        };
        let are_both_shown = !last.new.is_empty() && !self.new.is_empty();
        match (&mut last.kind, &self.kind) {
            (Marks(noun, run), Marks(next_noun, next))
                if noun == next_noun && run.end == next.start && last.new == self.new =>
            {
                run.end = next.end;
                last.name = text::numbered(noun, run);
            }
            (Data(_, count), Data(_, more)) | (Bytes(count), Bytes(more)) if !are_both_shown => {
                *count += more;
                last.name = bytes_changed(*count);
                last.old.clear();
                last.new.clear();
            }
            _ => {
                changes.push(self);
                return;
            }
        }
        last.span = Span::between(last.span.start, self.span.end());
    }
}

/// Such as `3 bytes changed`.
pub fn bytes_changed(count: u64) -> String {
    format!("{} changed", text::counted(count, "byte"))
}
