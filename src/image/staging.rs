//! Holds changes to an image in memory, with the old bytes and a reason for each, until they are
//! committed or dropped.

use super::overlay::Overlay;
use super::{Image, Source};
use crate::base::Span;
use std::sync::Arc;

/// One change to an image.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Patch {
    pub offset: u64,
    /// Shorter than `new` where the patch makes the image longer.
    pub old: Vec<u8>,
    pub new: Vec<u8>,
    /// Why the change is made, for the user.
    pub reason: Arc<str>,
}

impl Patch {
    /// The bytes that it writes.
    pub fn span(&self) -> Span {
        Span::new(self.offset, self.new.len() as u64)
    }
}

/// Somewhere to write a volume's bytes, which reads back what was written.
pub trait Canvas {
    /// Sets the reason that the following writes carry.
    fn because(&mut self, reason: &str);

    /// Bytes past the end read as zeros.
    fn read(&self, offset: u64, len: usize) -> Vec<u8>;

    /// Writing past the end makes the image longer.
    fn write(&mut self, offset: u64, bytes: &[u8]);
}

/// Patches that are not on disk yet. Cloning is cheap enough to keep a copy for undo.
#[derive(Clone)]
pub struct Staging {
    overlay: Overlay,
    patches: Vec<Arc<Patch>>,
    reason: Arc<str>,
}

impl Staging {
    pub fn new(base: Image) -> Self {
        Self {
            overlay: Overlay::new(base),
            patches: Vec::new(),
            reason: "".into(),
        }
    }

    /// In the order of writing. A later patch may cover an earlier one; its `old` is then that
    /// one's `new`.
    pub fn patches(&self) -> &[Arc<Patch>] {
        &self.patches
    }

    /// The image as it would be with the patches so far.
    pub fn image(&self) -> Image {
        Image::new(self.overlay.clone())
    }

    /// The staged ranges that meet `span`.
    pub fn changed_in(&self, span: Span) -> impl Iterator<Item = Span> {
        self.overlay.pieces_in(span).map(|(piece, _)| piece)
    }
}

impl Canvas for Staging {
    fn because(&mut self, reason: &str) {
        if *self.reason != *reason {
            self.reason = reason.into();
        }
    }

    fn read(&self, offset: u64, len: usize) -> Vec<u8> {
        let mut bytes = vec![0; len];
        let present = self.overlay.len().saturating_sub(offset).min(len as u64) as usize;
        self.overlay.read_at(offset, &mut bytes[..present]);
        bytes
    }

    /// Records only the bytes from the first that differs to the last, so rewriting a sound record
    /// stages nothing.
    fn write(&mut self, offset: u64, bytes: &[u8]) {
        let present = self
            .overlay
            .len()
            .saturating_sub(offset)
            .min(bytes.len() as u64);
        let old = self.read(offset, present as usize);
        let differs = |&index: &usize| old.get(index) != Some(&bytes[index]);
        let Some(first) = (0..bytes.len()).find(differs) else {
            return;
        };
        let last = (0..bytes.len()).rfind(differs).unwrap_or(first);
        let patch = Patch {
            offset: offset + first as u64,
            old: old[first..old.len().min(last + 1)].to_vec(),
            new: bytes[first..=last].to_vec(),
            reason: Arc::clone(&self.reason),
        };
        self.overlay.replace(patch.offset, &patch.new);
        self.patches.push(Arc::new(patch));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::collection::vec;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(crate::testing::seeded(300))]
        #[test]
        fn reads_as_a_plain_buffer_would(
            writes in vec((0..60usize, vec(0..3u8, 1..20)), 0..12),
        ) {
            let mut plain = vec![1; 50];
            let mut staging = Staging::new(Image::new(plain.clone()));
            for (offset, bytes) in &writes {
                staging.write(*offset as u64, bytes);
                plain.resize(plain.len().max(offset + bytes.len()), 0);
                plain[*offset..][..bytes.len()].copy_from_slice(bytes);
            }
            prop_assert_eq!(staging.image().len(), plain.len() as u64);
            prop_assert_eq!(staging.image().read(0, plain.len()), Some(plain.clone()));

            for patch in staging.patches().iter().rev() {
                plain[patch.offset as usize..][..patch.old.len()].copy_from_slice(&patch.old);
            }
            prop_assert_eq!(&plain[..50], &[1; 50]);
        }
    }
}
