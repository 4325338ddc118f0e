//! `mkfs`: a new image, which appears whole or not at all.

use super::commit::hold_for_replacing;
use super::draft::Draft;
use super::import::{Importer, contents_of};
use crate::analysis::{SurveyDepth, Tree};
use crate::base::temporary::{TemporaryFile, folder_of};
use crate::base::{Error, ErrorKind, Progress, Result, text};
use crate::formats::{self, Choice, Format};
use crate::image::{Canvas, Image};
use crate::model::Blueprint;
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::Path;

/// Writes that follow each other are gathered up to this much.
const GATHERED: usize = 1 << 20;

pub struct Recipe<'a> {
    pub format: &'static Format,
    pub blueprint: Blueprint,
    /// A folder whose contents go into the root.
    pub from: Option<&'a Path>,
    pub owner: Option<(u32, u32)>,
    pub gzip: bool,
    /// Whether a file at the path is replaced.
    pub force: bool,
}

/// Gives the new volume, surveyed, and what there is to tell.
pub fn make(path: &Path, recipe: &Recipe, progress: &Progress) -> Result<(Tree, Vec<String>)> {
    refuse_to_replace(path, recipe.force)?;
    let _replaced = hold_for_replacing(path)?;
    let failed = |cause| Error::io("write", path, cause);
    // It has no name until it is finished, so it cannot be copied into itself.
    let file = tempfile::tempfile_in(folder_of(path)).map_err(failed)?;
    file.set_len(recipe.blueprint.size).map_err(failed)?;
    let mut canvas = FileCanvas::new(&file);
    (recipe.format.make)(&recipe.blueprint, &mut canvas)?;
    canvas.settle().map_err(failed)?;

    let read_back = || {
        let image = file.try_clone().and_then(Image::of_file).map_err(failed)?;
        let layout =
            Some(recipe.blueprint.layout.into()).filter(|layout: &String| !layout.is_empty());
        let choice = Choice {
            format: Some(recipe.format.id.into()),
            layout,
            ..Choice::default()
        };
        Tree::new(formats::detect(&image, &choice)?.volume).surveyed(SurveyDepth::Full, progress)
    };
    let (mut tree, mut notes) = (read_back()?, Vec::new());
    if let (Some(folder), Some(root)) = (recipe.from, tree.volume().summary().root) {
        let mut draft = Draft::new(&tree, &mut canvas, progress)?;
        draft.space.assume_no_old_data();
        Importer::new(&mut draft, recipe.owner)?.import(contents_of(folder, root)?)?;
        notes = draft.finish()?;
        canvas.settle().map_err(failed)?;
        tree = read_back()?;
    }
    publish(tree.volume().image(), path, recipe, progress)?;
    Ok((tree, notes))
}

fn refuse_to_replace(path: &Path, force: bool) -> Result<()> {
    let (state, advice) = match path.symlink_metadata() {
        Err(_) => return Ok(()),
        Ok(old) if !old.is_file() => (
            "is not a plain file",
            "Make an image file, and copy that to where it is needed.",
        ),
        Ok(_) if force => return Ok(()),
        Ok(_) => (
            "is there already",
            "Choose another name, or add --force to replace it for good.",
        ),
    };
    Err(Error::new(
        ErrorKind::Refused,
        format!("{} {state}", text::escape_path(path)),
    )
    .advise(advice))
}

fn publish(image: &Image, path: &Path, recipe: &Recipe, progress: &Progress) -> Result<()> {
    let failed = |cause| Error::io("write", path, cause);
    let mut finished = TemporaryFile::for_path(path, 0o666, &[]).map_err(failed)?;
    progress.begin("writing the image", image.len());
    copy(image, finished.file(), recipe.gzip, progress).map_err(failed)?;
    finished.file().sync_all().map_err(failed)?;
    finished.publish(recipe.force).map_err(failed)
}

fn copy(image: &Image, mut file: &File, gzip: bool, progress: &Progress) -> io::Result<()> {
    let mut packer =
        gzip.then(|| flate2::write::GzEncoder::new(file, flate2::Compression::default()));
    let mut offset = if gzip { 0 } else { image.next_data(0) };
    let (mut len, mut end) = (0, 0);
    while offset < image.len() {
        // Pieces start small after a hole, so that little of the next hole is written out as zeros.
        len = (if offset == end { 2 * len } else { 0 })
            .clamp(4096, GATHERED as u64)
            .min(image.len() - offset);
        end = offset + len;
        let bytes = image
            .read(offset, len as usize)
            .ok_or_else(|| io::Error::other("the temporary file cannot be read"))?;
        match &mut packer {
            Some(packer) => packer.write_all(&bytes)?,
            None => file
                .seek(SeekFrom::Start(offset))
                .and_then(|_| file.write_all(&bytes))?,
        }
        progress.advance(len).map_err(io::Error::other)?;
        offset = if gzip {
            offset + len
        } else {
            image.next_data(offset + len)
        };
    }
    packer.map_or_else(
        || file.set_len(image.len()),
        |packer| packer.finish().map(drop),
    )
}

/// Writes straight to a new file. The first failure is kept for [`FileCanvas::settle`].
pub(super) struct FileCanvas<'a> {
    file: &'a File,
    /// Bytes from `start` that are not in the file yet.
    start: u64,
    gathered: Vec<u8>,
    failure: Option<io::Error>,
}

impl<'a> FileCanvas<'a> {
    pub fn new(file: &'a File) -> Self {
        Self {
            file,
            start: 0,
            gathered: Vec::new(),
            failure: None,
        }
    }

    fn flush(&mut self) {
        let written = self
            .file
            .seek(SeekFrom::Start(self.start))
            .and_then(|_| self.file.write_all(&self.gathered));
        self.failure = self.failure.take().or(written.err());
        self.gathered.clear();
    }

    pub fn settle(&mut self) -> io::Result<()> {
        self.flush();
        self.failure.take().map_or(Ok(()), Err)
    }
}

impl Canvas for FileCanvas<'_> {
    fn because(&mut self, _reason: &str) {}

    fn read(&self, offset: u64, len: usize) -> Vec<u8> {
        let (mut file, mut bytes) = (self.file, Vec::with_capacity(len));
        // A file that cannot be read fails the reading back that follows.
        let _ = file
            .seek(SeekFrom::Start(offset))
            .and_then(|_| file.take(len as u64).read_to_end(&mut bytes));
        bytes.resize(len, 0);
        let pending = crate::base::Span::new(self.start, self.gathered.len() as u64);
        if let Some(shared) = pending.intersection(crate::base::Span::new(offset, len as u64)) {
            bytes[shared.within(offset)].copy_from_slice(&self.gathered[shared.within(self.start)]);
        }
        bytes
    }

    fn write(&mut self, offset: u64, bytes: &[u8]) {
        if offset != self.start + self.gathered.len() as u64 || self.gathered.len() >= GATHERED {
            self.flush();
            self.start = offset;
        }
        self.gathered.extend_from_slice(bytes);
    }
}
