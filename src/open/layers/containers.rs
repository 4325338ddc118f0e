//! The layer that takes the containers off an image: compression, split sets, evidence files and VM
//! disks.
//!
//! [`Container`] knows them by a file's name and first bytes, and both can mislead. A raw disk may
//! start with a compressed kernel, and `backup.001` may be a whole disk and not a segment. Only the
//! volumes inside can settle that, so this layer takes all containers off at once, looks at what
//! they hold, and opens the image again in another way if that is borne out better. Each such
//! correction is announced.

use super::{Context, DeviceLayer, Outcome, Reading};
use crate::base::{ErrorKind, Progress, Result, text};
use crate::formats::{self, Choice, Score};
use crate::image::{
    Container, ContainerOptions, ImageOrigin, Layer, Suspicion, starts_like_stream,
};
use crate::open::node::DeviceNode;
use crate::open::{Settings, worklist};
use std::path::Path;

pub(super) struct Containers;

impl DeviceLayer for Containers {
    fn open(&self, node: &mut DeviceNode, context: &mut Context) -> Result<Outcome> {
        let Some(origin) = node.origin.take() else {
            return Ok(Outcome::Passed);
        };
        let mut settings = context.settings.clone();
        if node.selector != DeviceNode::selector_of_disk(0) {
            // These are about the image that the user named first.
            settings.container.map = None;
            settings.container.archive_members.clear();
        }
        let container = open_best(&origin, &settings, context.progress)?;
        *node = DeviceNode::of_container(node.selector.clone(), container);
        Ok(Outcome::Unwrapped)
    }
}

/// Opens the image in the way that its content bears out best.
fn open_best(origin: &ImageOrigin, settings: &Settings, progress: &Progress) -> Result<Container> {
    let options = &settings.container;
    let container = match Container::open_origin(origin, options, progress) {
        Ok(container) => without_numbered_neighbours(container, options, progress)?,
        Err(refusal) if matches!(refusal.kind(), ErrorKind::Damaged | ErrorKind::Unsupported) => {
            return raw_despite_signature(origin, options, progress)?.ok_or(refusal);
        }
        Err(error) => return Err(error),
    };
    let container = without_false_stream(origin, container, settings, progress)?;
    let mut container = without_idle_archive(origin, container, options, progress)?;
    let is_uneven = container
        .wrappings()
        .any(|layer| layer.suspicion == Some(Suspicion::UnevenSegments));
    if is_uneven && stated_end(&container)?.is_some_and(|end| end > container.image.len()) {
        let problem =
            "the segments differ in length and hold less than the disk, so any may be cut short";
        container.distrust(
            problem.into(),
            "the segments of the split image may be out of place",
        );
    }
    Ok(container)
}

/// Where the disk's volumes end by their own account, if a sound header or a table leads to any. It
/// takes few reads.
fn stated_end(container: &Container) -> Result<Option<u64>> {
    let choice = Choice::default();
    let reading = Reading::best(&container.image, container.sector_size(), &choice, false)?;
    let partitions = reading
        .map(|reading| reading.partitions)
        .unwrap_or_default();
    if partitions
        .iter()
        .any(|partition| partition.score() == Some(Score::Confirmed))
    {
        return Ok(partitions
            .iter()
            .map(|partition| partition.span.end())
            .max());
    }
    let at_start = formats::detect_by_header(&container.image, &choice)?;
    let is_sound = at_start.score == Some(Score::Confirmed);
    Ok(is_sound.then(|| at_start.volume.summary().min_image_len))
}

/// How sure the best volume is that a full search of the disk finds. An unsupported one has a sound
/// header, as has a member of md or LVM, and LUKS.
fn best_score(container: &Container, progress: &Progress) -> Result<Option<Score>> {
    let explored = worklist::explore_disk(
        &container.image,
        container.sector_size(),
        Choice::default(),
        progress,
    )?;
    let has_header = |it: &DeviceNode| it.unsupported().is_some() || !it.headers.is_empty();
    if explored.nodes.iter().any(has_header) {
        return Ok(Some(Score::Confirmed));
    }
    Ok(explored.nodes.iter().filter_map(DeviceNode::score).max())
}

/// For an image that cannot be unpacked: its raw bytes, if they start like a compressed stream and
/// yet hold a volume.
fn raw_despite_signature(
    origin: &ImageOrigin,
    options: &ContainerOptions,
    progress: &Progress,
) -> Result<Option<Container>> {
    let options = ContainerOptions {
        max_unwrapped: Some(0),
        ..options.clone()
    };
    let mut raw = Container::open_origin(origin, &options, progress)?;
    if !starts_like_stream(&raw.image) || stated_end(&raw)?.is_none() {
        return Ok(None);
    }
    raw.notes
        .push("the image only starts like a compressed stream, so it is read as raw bytes".into());
    Ok(Some(raw))
}

/// Opens a numbered file by itself, and returns it if it holds a whole disk.
fn whole_disk(
    path: &Path,
    options: &ContainerOptions,
    progress: &Progress,
) -> Result<Option<Container>> {
    let options = ContainerOptions {
        is_unsplit: true,
        ..options.clone()
    };
    let container = match Container::open(path, &options, progress) {
        Ok(container) => container,
        Err(error) if matches!(error.kind(), ErrorKind::Cancelled | ErrorKind::Unsupported) => {
            return Err(error);
        }
        Err(_) => return Ok(None),
    };
    let is_whole = stated_end(&container)?.is_some_and(|end| end <= container.image.len());
    Ok(is_whole.then_some(container))
}

/// Undoes the joining of numbered files that are whole images, and not segments.
///
/// The named file stands alone if it holds a whole disk. But the first segment of a true set may
/// hold all the volumes too, with only unused space in the others. So a first file stands alone
/// only if the next one is a whole disk too.
fn without_numbered_neighbours(
    mut joined: Container,
    options: &ContainerOptions,
    progress: &Progress,
) -> Result<Container> {
    let Some(other) = joined.other_segments().first() else {
        return Ok(joined);
    };
    let is_first = joined.path < *other;
    if is_first {
        // The ddrescue map is not of that file. Whatever keeps it from opening alone does not harm
        // it as a segment.
        let unmapped = ContainerOptions {
            map: None,
            ..options.clone()
        };
        let next_is_whole = matches!(whole_disk(other, &unmapped, progress), Ok(Some(_)));
        if !next_is_whole {
            return Ok(joined);
        }
    }
    let other = text::escape_path(other);
    if let Some(mut alone) = whole_disk(&joined.path, options, progress)? {
        alone.notes.push(format!(
            "the file holds a whole disk, so it is not joined with {other}"
        ));
        return Ok(alone);
    }
    if !is_first {
        joined.notes.push(format!(
            "the file is read as a segment of the set that starts with {other}"
        ));
    }
    Ok(joined)
}

/// Undoes the unpacking of a stream that is only the start of a raw disk, such as a kernel.
///
/// A stream is suspect if it does not end with its file. It is still kept if it holds a volume or a
/// further container. Otherwise it yields to the raw bytes if it is the smaller part of the file,
/// if the user asked for raw bytes and it gives fewer, or if the raw bytes hold a sound volume.
fn without_false_stream(
    origin: &ImageOrigin,
    unpacked: Container,
    settings: &Settings,
    progress: &Progress,
) -> Result<Container> {
    let wrappings: Vec<_> = unpacked.wrappings().cloned().collect();
    let is_suspect = |suspicion| {
        matches!(
            suspicion,
            Some(Suspicion::ShortStream | Suspicion::DamagedStream)
        )
    };
    let Some(depth) = wrappings
        .iter()
        .position(|layer| is_suspect(layer.suspicion))
    else {
        return Ok(unpacked);
    };
    let holds_container = wrappings.len() > depth + 1;
    if holds_container || stated_end(&unpacked)?.is_some() {
        return Ok(unpacked);
    }
    if best_score(&unpacked, progress)? >= Some(Score::Inferred) {
        return Ok(unpacked);
    }

    let stream = &wrappings[depth];
    let options = ContainerOptions {
        max_unwrapped: Some(depth),
        ..settings.container.clone()
    };
    let mut raw = Container::open_origin(origin, &options, progress)?;
    let is_small_part = stream.suspicion == Some(Suspicion::ShortStream);
    let is_asked_for = settings.is_raw() && stream.size < raw.image.len();
    if !is_small_part && !is_asked_for && best_score(&raw, progress)? < Some(Score::Confirmed) {
        return Ok(unpacked);
    }
    raw.notes.push(format!(
        "the image only starts like {}, so it is read as raw bytes",
        stream.kind
    ));
    Ok(raw)
}

/// Undoes the opening of an archive's largest file, if that is a small part of it and holds no
/// volume. The archive then holds no image, or is only the first file on a raw disk.
fn without_idle_archive(
    origin: &ImageOrigin,
    opened: Container,
    options: &ContainerOptions,
    progress: &Progress,
) -> Result<Container> {
    let is_minor = |layer: &Layer| layer.suspicion == Some(Suspicion::MinorMember);
    let Some((depth, archive)) = opened.wrappings().enumerate().find(|(_, it)| is_minor(it)) else {
        return Ok(opened);
    };
    let kind = archive.kind;
    if best_score(&opened, progress)? >= Some(Score::Inferred) {
        return Ok(opened);
    }
    let options = ContainerOptions {
        max_unwrapped: Some(depth),
        ..options.clone()
    };
    let mut raw = Container::open_origin(origin, &options, progress)?;
    raw.notes.push(format!(
        "the largest file in the {kind} archive holds no volume, so the archive is read as \
         raw bytes; `--archive-member NAME` opens one of its files"
    ));
    Ok(raw)
}
