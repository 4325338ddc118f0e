//! Bytes that a match may run across, which need not follow each other in the volume.

use crate::base::Span;
use crate::model::{Content, Geometry};
use std::sync::Arc;

/// A sequence of bytes that is searched as one. Positions in it count from 0.
pub enum Stretch<'a> {
    /// The bytes of these extents, one after the other.
    Listed(&'a Content),
    /// A span of a file that has encoded extents.
    Decoded(&'a Arc<Content>, Span),
    /// What blocks hold as file data within a span of the volume. It takes no memory, however many
    /// blocks that is.
    Payload(&'a Geometry, Span),
}

impl Stretch<'_> {
    pub fn len(&self) -> u64 {
        match *self {
            Self::Listed(content) => content.len(),
            Self::Decoded(_, span) => span.len,
            Self::Payload(geometry, span) => {
                payload_before(geometry, span.end()) - payload_before(geometry, span.start)
            }
        }
    }

    /// A file that has the bytes of `window`, as far as there are any, and where they are in it.
    pub fn part(&self, window: Span) -> (Arc<Content>, Span) {
        let content = match *self {
            Self::Decoded(content, span) => {
                let start = span.start.saturating_add(window.start);
                let end = span.end().min(start.saturating_add(window.len));
                return (Arc::clone(content), Span::between(start, end));
            }
            Self::Listed(content) => Content::of_spans(content.sources_of(window)),
            Self::Payload(geometry, span) => {
                let start = offset_of(geometry, span, window.start);
                let end = offset_of(geometry, span, window.end());
                let inside = Span::between(start, end.min(span.end()));
                let spans = geometry.payload_spans(geometry.blocks_under(inside));
                Content::of_spans(spans.filter_map(|payload| payload.intersection(inside)))
            }
        };
        let whole = Span::new(0, content.len());
        (Arc::new(content), whole)
    }

    /// How many bytes from `position` lie in a sparse range of the image.
    ///
    /// `next_data` gives the end of the sparse range at an offset. Asking has a cost, so where no
    /// more than `cheap_read` bytes could be skipped, the answer is 0.
    pub fn sparse_len_at(
        &self,
        position: u64,
        cheap_read: u64,
        next_data: impl Fn(u64) -> u64,
    ) -> u64 {
        match *self {
            Self::Listed(content) => {
                let extent = content.extents_in(Span::between(position, u64::MAX)).next();
                match extent.and_then(|extent| extent.source()) {
                    Some(rest) if rest.len > cheap_read => {
                        (next_data(rest.start) - rest.start).min(rest.len)
                    }
                    _ => 0,
                }
            }
            Self::Decoded(..) => 0,
            Self::Payload(..) if self.len() - position <= cheap_read => 0,
            Self::Payload(geometry, span) => {
                let start = offset_of(geometry, span, position);
                let end = next_data(start).min(span.end());
                Self::Payload(geometry, Span::between(start, end)).len()
            }
        }
    }
}

/// How much file data the blocks hold before the byte at `offset`.
fn payload_before(geometry: &Geometry, offset: u64) -> u64 {
    let distance = offset.saturating_sub(geometry.origin);
    distance / geometry.block_size * geometry.payload
        + (distance % geometry.block_size).min(geometry.payload)
}

/// Where the volume has the byte at `position` of the payload in `span`.
fn offset_of(geometry: &Geometry, span: Span, position: u64) -> u64 {
    let before = payload_before(geometry, span.start).saturating_add(position);
    let block_start = (before / geometry.payload).saturating_mul(geometry.block_size);
    geometry
        .origin
        .saturating_add(block_start)
        .saturating_add(before % geometry.payload)
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(crate::testing::seeded(300))]
        #[test]
        fn the_payload_in_a_span_is_what_a_list_of_it_would_be(
            (payload, start, len) in (5..=8u64, 3..40u64, 0..40u64),
            window in (0..50u64, 0..50u64),
        ) {
            let geometry = Geometry { payload, ..Geometry::plain(3, 8, 2..12) };
            let span = Span::new(start, len);
            let parts = geometry.payload_spans(2..12).filter_map(|part| part.intersection(span));
            let content = Content::of_spans(parts);
            let listed = Stretch::Listed(&content);
            let lazy = Stretch::Payload(&geometry, span);
            prop_assert_eq!(lazy.len(), listed.len());
            let window = Span::new(window.0, window.1);
            prop_assert_eq!(lazy.part(window), listed.part(window));
        }
    }
}
