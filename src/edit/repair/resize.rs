//! Decides where a damaged file ends, when its size and its blocks disagree.
//!
//! The blocks win, because a size can be corrected later and a freed block may be overwritten.

use crate::base::{Span, text};
use crate::model::{Content, ContentReader, Stored, Volume};

/// How much slack is read at a time.
const READ_LEN: usize = 64 << 10;

/// Ends the file after its last byte that is not lost, rather than pad it with zeros.
pub(super) fn drop_lost_tail(content: &mut Content) {
    while let Some(last) = content.extents.last()
        && matches!(last.stored, Stored::Lost(_))
    {
        content.extents.pop();
    }
}

/// For a file with more blocks than its size needs: grows it to their last byte that is not zero.
pub(super) fn grow_over_slack(volume: &dyn Volume, content: &mut Content) {
    let slack = content.slack(&volume.summary().geometry);
    let mut reader = ContentReader::new(volume.image(), &slack);
    let mut buffer = vec![0; READ_LEN];
    let mut used = 0;
    for position in (0..slack.len()).step_by(READ_LEN) {
        let len = reader.read_at(position, &mut buffer);
        if let Some(last) = buffer[..len].iter().rposition(|&byte| byte != 0) {
            used = position + last as u64 + 1;
        }
    }
    for extent in slack.extents_in(Span::new(0, used)) {
        content.append(extent.span.len, extent.stored);
    }
    content.doubt = None;
}

/// For a file that was cut back to its blocks: also drops the zeros at the end of the last block,
/// if that holds text. In any other kind of file they might be data.
pub(super) fn drop_padding_after_text(volume: &dyn Volume, content: &mut Content) {
    let Some(last) = content.extents.last_mut() else {
        return;
    };
    let tail_len = last.span.len.min(volume.summary().geometry.payload);
    let tail = last.clipped(Span::between(last.span.end() - tail_len, u64::MAX));
    let Some(source) = tail.and_then(|tail| tail.source()) else {
        return;
    };
    let bytes = volume
        .image()
        .read_or_zeros(source.start, source.len as usize);
    let (data, padding) = bytes.split_at(text::until_nul(&bytes).len());
    if is_end_of_text(data) && padding.iter().all(|&byte| byte == 0) {
        last.span.len -= padding.len() as u64;
    }
}

/// Whether there are no control characters but white space, and the last byte is ASCII.
fn is_end_of_text(bytes: &[u8]) -> bool {
    let is_text = |byte: &u8| !byte.is_ascii_control() || byte.is_ascii_whitespace();
    bytes.last().is_some_and(u8::is_ascii) && bytes.iter().all(is_text)
}
