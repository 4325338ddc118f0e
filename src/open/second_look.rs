//! Corrects what a file's name or first bytes suggested about its containers, by the volumes that it holds.

use super::OpenOptions;
use super::survey::{Reading, Survey};
use crate::base::{ErrorKind, Progress, Result, text};
use crate::formats::{self, Choice, Score};
use crate::image::{Container, ContainerOptions, Suspicion, starts_like_stream};
use std::path::Path;

/// Opens the file in the way that its content bears out best.
pub fn open(path: &Path, options: &OpenOptions, progress: &Progress) -> Result<Container> {
    let container = match Container::open(path, &options.container, progress) {
        Ok(container) => without_numbered_neighbours(container, &options.container, progress)?,
        Err(refusal) if matches!(refusal.kind(), ErrorKind::Damaged | ErrorKind::Unsupported) => {
            return volume_under_signature(path, &options.container, progress)?.ok_or(refusal);
        }
        Err(error) => return Err(error),
    };
    let mut container = without_false_stream(container, options, progress)?;
    let is_uneven = container.wrappings().any(|layer| layer.suspicion == Some(Suspicion::UnevenSegments));
    if is_uneven && stated_end(&container)?.is_some_and(|end| end > container.image.len()) {
        let problem = "the segments differ in length and hold less than the disk, so any may be cut short";
        container.distrust(problem.into(), "the segments of the split image may be out of place");
    }
    Ok(container)
}

/// Where the disk's volumes end by their own word, if a sound header or a table leads to any. It takes few reads.
fn stated_end(container: &Container) -> Result<Option<u64>> {
    let choice = Choice::default();
    let reading = Reading::best(&container.image, container.sector_size(), &choice, false)?;
    let partitions = reading.map_or(Vec::new(), |reading| reading.partitions);
    if partitions.iter().any(|partition| partition.score() == Some(Score::Confirmed)) {
        return Ok(partitions.iter().map(|partition| partition.span.end()).max());
    }
    let at_start = formats::detect_by_header(&container.image, &choice)?;
    Ok((at_start.score == Some(Score::Confirmed)).then(|| at_start.volume.summary().min_image_len))
}

/// The file as raw bytes, if it starts like a compressed stream and yet with a volume or a table that leads to one.
fn volume_under_signature(path: &Path, options: &ContainerOptions, progress: &Progress) -> Result<Option<Container>> {
    let options = ContainerOptions { most_unwrapped: Some(0), ..options.clone() };
    let mut raw = Container::open(path, &options, progress)?;
    if !starts_like_stream(&raw.image) || stated_end(&raw)?.is_none() {
        return Ok(None);
    }
    raw.notes.push("the image only starts like a compressed stream, so it is read as raw bytes".into());
    Ok(Some(raw))
}

/// Opens a numbered file by itself, and gives it if it holds a whole disk.
fn whole_disk(path: &Path, options: &ContainerOptions, progress: &Progress) -> Result<Option<Container>> {
    let options = ContainerOptions { is_unsplit: true, ..options.clone() };
    let container = match Container::open(path, &options, progress) {
        Ok(container) => container,
        Err(error) if matches!(error.kind(), ErrorKind::Cancelled | ErrorKind::Unsupported) => return Err(error),
        Err(_) => return Ok(None),
    };
    let is_whole = stated_end(&container)?.is_some_and(|end| end <= container.image.len());
    Ok(is_whole.then_some(container))
}

/// People also number whole images. The named file is one if it holds a whole disk, unless it is the first of a set
/// whose further segments hold only what follows the last volume.
fn without_numbered_neighbours(
    mut joined: Container,
    options: &ContainerOptions,
    progress: &Progress,
) -> Result<Container> {
    let Some(other) = joined.other_segments().first() else { return Ok(joined) };
    let is_first = joined.path < *other;
    // The map is not of that file, and whatever keeps it from opening by itself does not harm it as a segment.
    let unmapped = ContainerOptions { map: None, ..options.clone() };
    if is_first && !matches!(whole_disk(other, &unmapped, progress), Ok(Some(_))) {
        return Ok(joined);
    }
    let other = text::escape_path(other);
    if let Some(mut alone) = whole_disk(&joined.path, options, progress)? {
        alone.notes.push(format!("the file holds a whole disk, so it is not joined with {other}"));
        return Ok(alone);
    }
    if !is_first {
        joined.notes.push(format!("the file is read as a segment of the set that starts with {other}"));
    }
    Ok(joined)
}

/// How sure the best volume is that opening would find.
fn best_score(container: &Container, progress: &Progress) -> Result<Option<Score>> {
    let survey = Survey::of(&container.image, container.sector_size(), &Choice::default(), progress)?;
    let of_partitions = survey.partitions.iter().filter_map(|partition| partition.score());
    Ok(of_partitions.chain(survey.whole.as_ref().and_then(|whole| whole.score)).max())
}

/// A disk may start with a compressed stream, such as a kernel, or with bytes that look like one. So a stream that
/// does not end with its file, and holds no volume, yields to the bytes as they are.
fn without_false_stream(unpacked: Container, options: &OpenOptions, progress: &Progress) -> Result<Container> {
    let is_suspect = |suspicion| matches!(suspicion, Some(Suspicion::ShortStream | Suspicion::FlawedStream));
    let suspect = unpacked.wrappings().enumerate().find(|(_, layer)| is_suspect(layer.suspicion));
    let Some((depth, stream)) = suspect.map(|(depth, layer)| (depth, layer.clone())) else { return Ok(unpacked) };
    let holds_container = unpacked.wrappings().count() > depth + 1;
    if holds_container || stated_end(&unpacked)?.is_some() || best_score(&unpacked, progress)? >= Some(Score::Inferred)
    {
        return Ok(unpacked);
    }
    let as_it_is = ContainerOptions { most_unwrapped: Some(depth), ..options.container.clone() };
    let mut raw = Container::open(&unpacked.path, &as_it_is, progress)?;
    let is_small_part = stream.suspicion == Some(Suspicion::ShortStream);
    let is_asked_for = options.is_raw() && stream.size < raw.image.len();
    if !is_small_part && !is_asked_for && best_score(&raw, progress)? < Some(Score::Confirmed) {
        return Ok(unpacked);
    }
    raw.notes.push(format!("the image only starts like {}, so it is read as raw bytes", stream.kind));
    Ok(raw)
}
