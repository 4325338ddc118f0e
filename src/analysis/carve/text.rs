//! Runs of UTF-8 text in the free blocks that nothing else has explained.

use super::ground::Ground;
use super::{Find, Finds, Length};
use crate::analysis::Origin;
use crate::base::{Progress, Result, Span};
use crate::model::{Content, ContentReader, Role};

const READ_LEN: usize = 256 << 10;
/// The most bytes that a character has before its last.
const CHARACTER_LEAD: usize = 3;

fn is_printable(c: char) -> bool {
    !c.is_control() || matches!(c, '\t' | '\n' | '\r' | '\x0c')
}

/// Whether `bytes` is text, which may break off in the middle of a character.
pub fn is_text(bytes: &[u8]) -> bool {
    bytes.utf8_chunks().next().is_some_and(|chunk| {
        let valid = chunk.valid();
        !valid.is_empty()
            && valid.len() + CHARACTER_LEAD >= bytes.len()
            && valid.chars().all(is_printable)
    })
}

pub fn runs(ground: &Ground, shortest: u64, finds: &mut Finds, progress: &Progress) -> Result<()> {
    let (geometry, left) = (ground.geometry, ground.filled.without(&finds.taken.runs()));
    progress.begin(
        "looking for text",
        left.count().saturating_mul(geometry.payload),
    );
    let mut buffer = vec![0; READ_LEN];
    for blocks in left.iter() {
        let stretch = Content::of_spans(geometry.payload_spans(blocks));
        let mut keep = |run: Span| {
            if run.len < shortest.max(1) {
                return Ok(());
            }
            let sources = stretch.sources_of(run);
            let mut content = Content::of_spans(sources.iter().copied());
            sources
                .iter()
                .for_each(|&source| content.hold(geometry.blocks_under(source), Role::Data));
            content.cast_doubt("nothing says where a run of text starts and ends");
            let (start, source) = (
                sources.first().map_or(0, |first| first.start),
                "a run of text".into(),
            );
            finds.add(Find {
                origin: Origin::Text,
                extension: "txt",
                start,
                content,
                extent: Length::Unknown,
                source,
            })
        };
        let (mut reader, mut run_start, mut position) =
            (ContentReader::new(ground.image, &stretch), 0, 0);
        while position < stretch.len() {
            let len = reader.read_at(position, &mut buffer);
            progress.advance(len as u64)?;
            let (end, mut breaks) = (position + len as u64, |at: u64, len: usize| {
                keep(Span::between(
                    std::mem::replace(&mut run_start, at + len as u64),
                    at,
                ))
            });
            for chunk in buffer[..len].utf8_chunks() {
                for (index, c) in chunk
                    .valid()
                    .char_indices()
                    .filter(|&(_, c)| !is_printable(c))
                {
                    breaks(position + index as u64, c.len_utf8())?;
                }
                position += chunk.valid().len() as u64;
                let stray = chunk.invalid().len();
                // A character that the buffer cuts is read again, whole.
                if stray > 0 && (position + (stray as u64) < end || end == stretch.len()) {
                    breaks(position, stray)?;
                    position += stray as u64;
                }
            }
        }
        keep(Span::between(run_start, position))?;
    }
    Ok(())
}
