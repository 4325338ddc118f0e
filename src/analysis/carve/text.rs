//! Carves runs of UTF-8 text from the free blocks that nothing else has explained.
//!
//! A run ends at a control character, at bytes that are not UTF-8, or at a block that is zeros or
//! belongs to something else.

use super::free_space::FreeSpace;
use super::label::Label;
use super::{CarvedFile, CarvedFiles, Length};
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

/// Adds each run of at least `min_len` bytes to `carved`.
pub fn carve_text(
    space: &FreeSpace,
    min_len: u64,
    carved: &mut CarvedFiles,
    progress: &Progress,
) -> Result<()> {
    let geometry = space.geometry;
    let unexplained = space.nonzero.without(&carved.explained.runs());
    let total = unexplained.count().saturating_mul(geometry.payload);
    progress.begin("looking for text", total);
    let mut buffer = vec![0; READ_LEN];
    for blocks in unexplained.iter() {
        let stretch = Content::of_spans(geometry.payload_spans(blocks));
        visit_runs(space, &stretch, &mut buffer, progress, |run| {
            if run.len < min_len.max(1) {
                return Ok(());
            }
            carved.add(text_file(space, &stretch, run))
        })?;
    }
    Ok(())
}

/// Visits each run of text in `stretch`, however short, as a span of the stretch.
fn visit_runs(
    space: &FreeSpace,
    stretch: &Content,
    buffer: &mut [u8],
    progress: &Progress,
    mut visit: impl FnMut(Span) -> Result<()>,
) -> Result<()> {
    let mut reader = ContentReader::new(space.image, stretch);
    let mut run_start = 0;
    let mut position = 0;
    while position < stretch.len() {
        let len = reader.read_at(position, buffer);
        progress.advance(len as u64)?;
        let buffer_end = position + len as u64;
        for chunk in buffer[..len].utf8_chunks() {
            for (index, c) in chunk.valid().char_indices() {
                if !is_printable(c) {
                    let run_end = position + index as u64;
                    visit(Span::between(run_start, run_end))?;
                    run_start = run_end + c.len_utf8() as u64;
                }
            }
            position += chunk.valid().len() as u64;
            let invalid_len = chunk.invalid().len() as u64;
            // A character that the buffer cuts is read again, whole.
            let may_be_cut = position + invalid_len >= buffer_end && buffer_end != stretch.len();
            if invalid_len > 0 && !may_be_cut {
                visit(Span::between(run_start, position))?;
                position += invalid_len;
                run_start = position;
            }
        }
    }
    visit(Span::between(run_start, position))
}

fn text_file(space: &FreeSpace, stretch: &Content, run: Span) -> CarvedFile {
    let sources = stretch.sources_of(run);
    let mut content = Content::of_spans(sources.iter().copied());
    for &source in &sources {
        content.hold(space.geometry.blocks_under(source), Role::Data);
    }
    content.cast_doubt("nothing says where a run of text starts and ends");
    CarvedFile {
        origin: Origin::Text,
        extension: "txt",
        label: Label::default(),
        start: sources.first().map_or(0, |first| first.start),
        content,
        length: Length::Unknown,
        source: "a run of text".into(),
    }
}
