//! Reads a volume whole where its partition entry is too short for it.

use super::Reading;
use crate::base::{Result, Span, text};
use crate::formats::{self, Choice, Score};
use crate::image::Image;
use crate::open::lost;

/// Lengthens each partition whose volume is sound and goes on past it, within the disk. The table
/// gets a finding. What then lies under another partition counts as overwritten.
pub(super) fn lengthen(disk: &Image, reading: &mut Reading, choice: &Choice) -> Result<()> {
    let entries = reading.table.entries.clone();
    for (partition, entry) in reading.partitions.iter_mut().zip(&entries) {
        let Some(summary) = partition.filesystem() else {
            continue;
        };
        let whole = Span::new(entry.span.start, summary.size.max(summary.min_image_len));
        if summary.min_image_len <= entry.span.len || whole.end() > disk.len() {
            continue;
        }
        let image = disk.slice(whole);
        let detection = formats::detect_by_header(&image, choice)?;
        if detection.score != Some(Score::Confirmed) {
            continue;
        }
        let detail = format!(
            "partition {} is {} shorter than its volume, which is read whole",
            entry.number,
            text::size(whole.len - entry.span.len)
        );
        reading.table.flag(entry.declared_at, detail);
        let others = entries.iter().filter(|other| other.number != entry.number);
        let structures = reading.table.structures.iter().map(|part| part.span);
        let tail = Span::between(entry.span.end(), whole.end());
        let taken = others.map(|other| other.span).chain(structures);
        partition.overwritten = lost::within(whole, taken.filter_map(|it| it.intersection(tail)));
        partition.span = whole;
        partition.image = image;
        partition.detection = Some(detection);
    }
    Ok(())
}
