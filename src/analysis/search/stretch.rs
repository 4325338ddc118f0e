//! Bytes that a match may run across, which need not follow each other in the volume.

use crate::base::Span;
use crate::model::{Content, Geometry};

pub enum Stretch<'a> {
    Listed(&'a Content),
    /// What blocks hold as file data within a span of the volume. It takes no memory, however many
    /// blocks that is.
    Payload(&'a Geometry, Span),
}

impl Stretch<'_> {
    pub fn len(&self) -> u64 {
        match *self {
            Self::Listed(content) => content.len(),
            Self::Payload(geometry, span) => {
                payload_before(geometry, span.end()) - payload_before(geometry, span.start)
            }
        }
    }

    /// The bytes of `window`, as far as there are any, as a file.
    pub fn part(&self, window: Span) -> Content {
        match *self {
            Self::Listed(content) => Content::of_spans(content.sources_of(window)),
            Self::Payload(geometry, span) => {
                let [start, end] = [window.start, window.end()]
                    .map(|position| offset_of(geometry, span, position));
                let inside = Span::between(start, end.min(span.end()));
                let spans = geometry.payload_spans(geometry.blocks_under(inside));
                Content::of_spans(spans.filter_map(|payload| payload.intersection(inside)))
            }
        }
    }

    /// How many bytes from `position` lie in a sparse range of the image, which `next_data` gives
    /// the end of. It is not asked where at most `few` can.
    pub fn blank_at(&self, position: u64, few: u64, next_data: impl Fn(u64) -> u64) -> u64 {
        match *self {
            Self::Listed(content) => {
                let rest = content
                    .extents_in(Span::between(position, u64::MAX))
                    .next()
                    .and_then(|rest| rest.source());
                rest.filter(|rest| rest.len > few)
                    .map_or(0, |rest| (next_data(rest.start) - rest.start).min(rest.len))
            }
            Self::Payload(..) if self.len() - position <= few => 0,
            Self::Payload(geometry, span) => {
                let start = offset_of(geometry, span, position);
                Self::Payload(
                    geometry,
                    Span::between(start, next_data(start).min(span.end())),
                )
                .len()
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
            let (geometry, span) = (Geometry { payload, ..Geometry::plain(3, 8, 2..12) }, Span::new(start, len));
            let listed = Content::of_spans(geometry.payload_spans(2..12).filter_map(|part| part.intersection(span)));
            let (listed, lazy) = (Stretch::Listed(&listed), Stretch::Payload(&geometry, span));
            prop_assert_eq!(lazy.len(), listed.len());
            let window = Span::new(window.0, window.1);
            prop_assert_eq!(lazy.part(window), listed.part(window));
        }
    }
}
