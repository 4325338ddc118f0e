//! `mkfs`: makes a new image, which appears whole or not at all.
//!
//! The volume is built in a file without a name, so a folder that is copied into it can never
//! contain it. It is read back and surveyed as any other volume would be. Only then is it copied to
//! a temporary file, which gets the image's name.

use super::commit::hold_for_replacing;
use super::draft::Draft;
use super::file_canvas::FileCanvas;
use super::import::{Importer, contents_of};
use crate::analysis::{SurveyDepth, Tree};
use crate::base::temporary::{TemporaryFile, folder_of};
use crate::base::{Error, ErrorKind, Progress, Result, text};
use crate::formats::{self, Choice, Format};
use crate::image::Image;
use crate::model::Blueprint;
use flate2::Compression;
use flate2::write::GzEncoder;
use std::fs::File;
use std::io::{self, Seek, SeekFrom, Write};
use std::path::Path;

/// The least and the most bytes that are copied at a time. The least is a usual host block.
const MIN_PIECE_LEN: u64 = 4096;
const MAX_PIECE_LEN: u64 = 1 << 20;
/// The mode of any new file, before the umask applies.
const IMAGE_MODE: u32 = 0o666;

/// The image that `mkfs` is to make.
pub struct Recipe<'a> {
    pub format: &'static Format,
    pub blueprint: Blueprint,
    /// A folder whose contents go into the root.
    pub from: Option<&'a Path>,
    /// The user and group for those files, in place of the host's.
    pub owner: Option<(u32, u32)>,
    /// Whether the image is written as a gzip file.
    pub gzip: bool,
    /// Whether a file at the path is replaced.
    pub force: bool,
}

/// Makes an image at `path`. Returns the new volume, surveyed, and the notes for the user.
pub fn make(path: &Path, recipe: &Recipe, progress: &Progress) -> Result<(Tree, Vec<String>)> {
    let Some(make_empty) = recipe.format.make else {
        let message = format!("inodium cannot make {} volumes", recipe.format.id);
        return Err(
            Error::new(ErrorKind::Unsupported, message).advise("Use that format's own mkfs.")
        );
    };
    refuse_to_replace(path, recipe.force)?;
    let _lock = hold_for_replacing(path)?;
    let failed = |cause| Error::io("write", path, cause);
    let file = tempfile::tempfile_in(folder_of(path)).map_err(failed)?;
    file.set_len(recipe.blueprint.size).map_err(failed)?;
    let mut canvas = FileCanvas::new(&file);
    make_empty(&recipe.blueprint, &mut canvas)?;
    canvas.flush().map_err(failed)?;

    let mut tree = read_back(&file, path, recipe, progress)?;
    let mut notes = Vec::new();
    if let Some(folder) = recipe.from
        && let Some(root) = tree.volume().summary().root
    {
        let mut draft = Draft::new(&tree, &mut canvas, progress)?;
        draft.space.assume_no_old_data();
        let importer = Importer::new(&mut draft, recipe.owner)?;
        importer.import(contents_of(folder, root)?)?;
        notes = draft.finish()?;
        canvas.flush().map_err(failed)?;
        tree = read_back(&file, path, recipe, progress)?;
    }
    publish(tree.volume().image(), path, recipe, progress).map_err(failed)?;
    Ok((tree, notes))
}

fn refuse_to_replace(path: &Path, force: bool) -> Result<()> {
    let Ok(existing) = path.symlink_metadata() else {
        return Ok(());
    };
    let shown = text::escape_path(path);
    if !existing.is_file() {
        let message = format!("{shown} is not a plain file");
        let advice = "Make an image file, and copy that to where it is needed.";
        return Err(Error::new(ErrorKind::Refused, message).advise(advice));
    }
    if !force {
        let message = format!("{shown} is there already");
        let advice = "Choose another name, or add --force to replace it for good.";
        return Err(Error::new(ErrorKind::Refused, message).advise(advice));
    }
    Ok(())
}

/// Opens and surveys the volume in `file`. `path` is only for messages.
fn read_back(file: &File, path: &Path, recipe: &Recipe, progress: &Progress) -> Result<Tree> {
    let image = file
        .try_clone()
        .and_then(Image::of_file)
        .map_err(|cause| Error::io("write", path, cause))?;
    let layout = recipe.blueprint.layout;
    let choice = Choice {
        format: Some(recipe.format.id.into()),
        layout: (!layout.is_empty()).then(|| layout.into()),
        ..Choice::default()
    };
    let volume = formats::detect(&image, &choice)?.volume;
    Tree::new(volume).surveyed(SurveyDepth::Full, progress)
}

fn publish(image: &Image, path: &Path, recipe: &Recipe, progress: &Progress) -> io::Result<()> {
    let mut finished = TemporaryFile::for_path(path, IMAGE_MODE, &[])?;
    progress.begin("writing the image", image.len());
    if recipe.gzip {
        copy_as_gzip(image, finished.file(), progress)?;
    } else {
        copy_sparse(image, finished.file(), progress)?;
    }
    finished.file().sync_all()?;
    finished.publish(recipe.force)
}

fn copy_as_gzip(image: &Image, file: &File, progress: &Progress) -> io::Result<()> {
    let mut encoder = GzEncoder::new(file, Compression::default());
    let mut offset = 0;
    let mut len = MIN_PIECE_LEN;
    while offset < image.len() {
        offset += copy_piece(image, offset, len, &mut encoder, progress)?;
        len = (2 * len).min(MAX_PIECE_LEN);
    }
    encoder.finish()?;
    Ok(())
}

/// Copies the data of `image`, and leaves its holes as holes.
fn copy_sparse(image: &Image, mut file: &File, progress: &Progress) -> io::Result<()> {
    let mut offset = image.next_data(0);
    let mut len = MIN_PIECE_LEN;
    while offset < image.len() {
        file.seek(SeekFrom::Start(offset))?;
        let end = offset + copy_piece(image, offset, len, &mut file, progress)?;
        offset = image.next_data(end);
        // We know where data starts, but not where it ends. So pieces start small after a hole and
        // then double, and little of the next hole is written out as zeros.
        len = if offset == end {
            (2 * len).min(MAX_PIECE_LEN)
        } else {
            MIN_PIECE_LEN
        };
    }
    file.set_len(image.len())
}

/// Copies `len` bytes, or fewer at the end of the image. Returns how many.
fn copy_piece(
    image: &Image,
    offset: u64,
    len: u64,
    output: &mut impl Write,
    progress: &Progress,
) -> io::Result<u64> {
    let len = len.min(image.len() - offset);
    let bytes = image
        .read(offset, len as usize)
        .ok_or_else(|| io::Error::other("the temporary file cannot be read"))?;
    output.write_all(&bytes)?;
    progress.advance(len).map_err(io::Error::other)?;
    Ok(len)
}
