//! Takes the containers off a file, one at a time, and gives their readers what they share.
//!
//! Each kind of container has an `open` function, which knows its own by content. They are all
//! tried on the file, then on what the one that matched holds, and so on until none matches. An
//! [`Opening`] goes with them. It collects problems and notes, finds other files, words errors, and
//! bounds both the depth of nesting and the bytes that are unpacked.

use super::annotated::Annotated;
use super::container::{ContainerOptions, ImageOrigin, Layer, Suspicion};
use super::digest::StoredHashes;
use super::file::FileSource;
use super::rescue::Map;
use super::{Image, android, archive, compressed, e01, foreign, split, vm};
use crate::base::{Error, ErrorKind, Progress, Result, text};
use std::collections::VecDeque;
use std::path::{Path, PathBuf};

/// How many containers an image may have, those of its backing files included.
const MAX_LAYERS: usize = 16;
/// Unless the user says otherwise, a file may unpack to this, or to `UNPACKED_RATIO` times its size
/// if that is more.
const UNPACKED_FLOOR: u64 = 2 << 30;
const UNPACKED_RATIO: u64 = 20;

/// What one container holds. The other fields are those of its [`Layer`].
pub struct Unwrapped {
    pub kind: &'static str,
    pub image: Image,
    pub facts: Vec<(&'static str, String)>,
    pub sector_size: Option<u64>,
    pub suspicion: Option<Suspicion>,
}

/// The state of opening one image, which its layers and its backing files share.
pub struct Opening<'a> {
    pub options: &'a ContainerOptions,
    pub progress: &'a Progress,
    /// The file that is being unwrapped. The files that it names are looked for beside it.
    pub path: PathBuf,
    /// Whether the image is a file. If not, `path` is only a name for messages, and the host is
    /// never looked at.
    pub is_file: bool,
    /// This and the next three fields become those of the [`super::Container`].
    pub problems: Vec<String>,
    pub notes: Vec<String>,
    pub stored_hashes: Option<StoredHashes>,
    pub files: Vec<PathBuf>,
    /// Those of [`ContainerOptions::archive_members`] that no archive has taken yet.
    pub archive_members: VecDeque<String>,
    /// How many containers have been met, those of backing files included.
    layers: usize,
    /// How many containers have been taken off the file that the user named.
    depth: usize,
    /// The bytes in all files that have been opened.
    stored: u64,
    /// The bytes that have been unpacked from them, which [`Opening::charge`] bounds.
    unpacked: u64,
}

/// Gives `None` for bytes that are not of its kind.
type Unwrapper = fn(&Image, &mut Opening) -> Result<Option<Unwrapped>>;

/// The containers that hold a disk and state its size. A VHD is known by its end, so it comes last.
const DISK_UNWRAPPERS: [Unwrapper; 8] = [
    e01::open,
    android::open,
    vm::vdi::open,
    vm::qcow2::open,
    vm::vmdk::open,
    vm::vhdx::open,
    vm::vhd::open,
    foreign::recognise,
];
/// A DMG file starts with its first block, which may be a compressed stream.
const STREAM_UNWRAPPERS: [Unwrapper; 2] = [foreign::recognise_dmg, compressed::open];
/// A backing file is never taken out of one of these.
const ARCHIVE_UNWRAPPERS: [Unwrapper; 1] = [archive::open];

impl Unwrapped {
    pub fn new(kind: &'static str, image: Image, facts: Vec<(&'static str, String)>) -> Self {
        Self {
            kind,
            image,
            facts,
            sector_size: None,
            suspicion: None,
        }
    }

    /// Records it as the innermost layer, and returns what it holds.
    pub fn add_to(self, layers: &mut Vec<Layer>) -> Image {
        let Self {
            kind,
            image,
            facts,
            sector_size,
            suspicion,
        } = self;
        layers.push(Layer {
            kind,
            size: image.len(),
            facts,
            sector_size,
            suspicion,
        });
        image
    }
}

impl<'a> Opening<'a> {
    /// `path` is `None` for an image that is no file.
    pub fn new(
        path: Option<PathBuf>,
        options: &'a ContainerOptions,
        progress: &'a Progress,
    ) -> Self {
        Self {
            options,
            progress,
            is_file: path.is_some(),
            path: path.unwrap_or_else(|| "the image".into()),
            problems: Vec::new(),
            notes: Vec::new(),
            stored_hashes: None,
            files: Vec::new(),
            archive_members: options.archive_members.iter().cloned().collect(),
            layers: 0,
            depth: 0,
            stored: 0,
            unpacked: 0,
        }
    }

    /// The bytes of a file as they are.
    pub fn open_file(&mut self, path: &Path) -> Result<Image> {
        let image = Image::new(FileSource::open(path)?);
        self.count_file(path, &image);
        Ok(image)
    }

    /// Whether the container at hand is the file that the user named, with nothing around it.
    pub fn is_outermost(&self) -> bool {
        self.is_file && self.depth == 0 && self.layers == 1
    }

    /// Whether a file that the image names is there.
    pub fn exists(&self, path: &Path) -> bool {
        self.is_file && path.exists()
    }

    /// Records that the disk is read from this file too.
    pub fn count_file(&mut self, path: &Path, bytes: &Image) {
        self.stored = self.stored.saturating_add(bytes.len());
        self.files.push(path.into());
    }

    /// Records damage to a container. If it can touch the disk's bytes, it must show as gaps too.
    pub fn problem(&mut self, problem: impl Into<String>) {
        self.problems.push(problem.into());
    }

    /// Records damage that can have touched any byte of `image`, and gives that image with its
    /// doubt.
    pub fn distrust(
        &mut self,
        image: &Image,
        problem: impl Into<String>,
        doubt: &'static str,
    ) -> Image {
        self.problems.push(problem.into());
        Annotated::with_doubt(image, doubt)
    }

    /// The disk in the file that the user named, and the layers on the way to it.
    ///
    /// `map` comes with a length, and is applied to the first layer that is so long.
    pub fn unwrap_named(
        &mut self,
        origin: &ImageOrigin,
        mut map: Option<(&Map, u64)>,
    ) -> Result<(Image, Vec<Layer>)> {
        let mut layers = Vec::new();
        let file = match origin {
            ImageOrigin::File(path) => self.open_file(path)?,
            ImageOrigin::Bytes(image) => {
                self.stored = image.len();
                image.clone()
            }
        };
        let mut image = Unwrapped::new("file", file, Vec::new()).add_to(&mut layers);
        let most = self.options.max_unwrapped.unwrap_or(usize::MAX);
        if most > 0
            && self.is_file
            && !self.options.is_unsplit
            && let Some(set) = split::open(&image, self)?
        {
            image = set.add_to(&mut layers);
            self.depth += 1;
        }
        loop {
            if let Some((map, _)) = map.take_if(|(_, len)| *len == image.len()) {
                image = map.apply(&image, &mut self.problems).add_to(&mut layers);
            }
            if self.depth >= most {
                break;
            }
            let unwrappers = STREAM_UNWRAPPERS
                .iter()
                .chain(&ARCHIVE_UNWRAPPERS)
                .chain(&DISK_UNWRAPPERS);
            let Some(inner) = self.unwrap(&image, unwrappers)? else {
                break;
            };
            image = inner.add_to(&mut layers);
            self.depth += 1;
        }
        Ok((image, layers))
    }

    /// The disk in a backing file, with the layer that held it unless the file is raw.
    ///
    /// A virtual machine sees the bytes under one container, so those are never unwrapped further.
    /// A raw disk may start with any bytes, so compression is taken off only if `is_container`: the
    /// disk that names this file says that it is not raw.
    pub fn unwrap_backing(
        &mut self,
        path: &Path,
        is_container: bool,
    ) -> Result<(Image, Option<Layer>)> {
        let outer_path = std::mem::replace(&mut self.path, path.into());
        let mut image = self.open_file(path)?;
        while is_container && let Some(unpacked) = self.unwrap(&image, &STREAM_UNWRAPPERS)? {
            image = unpacked.image;
        }
        let mut layers = Vec::new();
        if let Some(disk) = self.unwrap(&image, &DISK_UNWRAPPERS)? {
            image = disk.add_to(&mut layers);
        }
        self.path = outer_path;
        Ok((image, layers.pop()))
    }

    /// Takes off one container, with the first of `unwrappers` that knows it. A doubt on the outer
    /// bytes passes to the inner ones.
    fn unwrap<'u>(
        &mut self,
        image: &Image,
        unwrappers: impl IntoIterator<Item = &'u Unwrapper>,
    ) -> Result<Option<Unwrapped>> {
        // The layer counts from now on, since a backing file is opened in the middle of it.
        if self.layers > MAX_LAYERS {
            let message = format!(
                "{} lies under more than {MAX_LAYERS} containers and backing files",
                self.name()
            );
            return Err(Error::new(ErrorKind::Limit, message).advise(
                "They may form a loop. If not, unpack the outer ones, \
                 or flatten them with qemu-img convert.",
            ));
        }
        self.layers += 1;
        for unwrap in unwrappers {
            let Some(mut inner) = unwrap(image, self)? else {
                continue;
            };
            if let (Some(why), None) = (image.doubt(), inner.image.doubt()) {
                inner.image = Annotated::with_doubt(&inner.image, why);
            }
            return Ok(Some(inner));
        }
        self.layers -= 1;
        Ok(None)
    }

    /// A clause that tells how to keep the container at hand from being taken off.
    pub fn raw_hint(&self) -> String {
        format!("`--unwrap {}` takes it as raw bytes", self.depth)
    }

    /// Counts bytes that opening has unpacked, and fails past the limit. That stops a decompression
    /// bomb from filling the host's disk.
    pub fn charge(&mut self, unpacked: u64) -> Result<()> {
        self.check_room(unpacked)?;
        self.unpacked = self.unpacked.saturating_add(unpacked);
        Ok(())
    }

    /// Fails if [`Opening::charge`] would.
    pub fn check_room(&self, unpacked: u64) -> Result<()> {
        let default = UNPACKED_FLOOR.max(self.stored.saturating_mul(UNPACKED_RATIO));
        let limit = self.options.max_unpacked.unwrap_or(default);
        if self.unpacked.saturating_add(unpacked) > limit {
            let message = format!("{} unpacks to more than {}", self.name(), text::size(limit));
            return Err(Error::new(ErrorKind::Limit, message)
                .advise("If that is expected, raise --max-unpacked."));
        }
        Ok(())
    }

    /// The file that is being unwrapped, escaped.
    pub fn name(&self) -> String {
        text::escape_path(&self.path)
    }

    /// The error for a container of which nothing can be read. `why` is a clause.
    pub fn damaged(&self, kind: &str, why: &str) -> Error {
        Error::new(
            ErrorKind::Damaged,
            format!("{} is a damaged {kind} file: {why}", self.name()),
        )
        .advise(format!(
            "Copy it again from where it came. If it only starts like one, {}.",
            self.raw_hint()
        ))
    }

    /// The error for what qemu-img can read and we cannot. `what` completes "FILE is …".
    pub fn needs_converting(&self, what: &str) -> Error {
        self.unsupported(what).advise(self.conversion())
    }

    /// The advice to convert the file with qemu-img.
    pub fn conversion(&self) -> String {
        format!(
            "Convert it: qemu-img convert -O raw {} disk.img",
            self.quoted_name()
        )
    }

    /// The error, without advice, for a file that inodium cannot read. `what` completes "FILE is
    /// …".
    pub fn unsupported(&self, what: &str) -> Error {
        Error::new(
            ErrorKind::Unsupported,
            format!("{} is {what}, which inodium cannot read", self.name()),
        )
    }

    /// The file's name as a shell takes it.
    pub fn quoted_name(&self) -> String {
        let name = self.name();
        let is_plain = name
            .chars()
            .all(|c| c.is_alphanumeric() || "/._-+".contains(c));
        if is_plain {
            name
        } else {
            format!("'{}'", name.replace('\'', r"'\''"))
        }
    }

    /// All that is in this file's folder.
    pub fn neighbours(&self) -> Result<Vec<PathBuf>> {
        if !self.is_file {
            return Ok(Vec::new());
        }
        let folder = match self.path.parent() {
            Some(parent) if !parent.as_os_str().is_empty() => parent,
            _ => Path::new("."),
        };
        let entries = std::fs::read_dir(folder)
            .map_err(|cause| Error::io("look for segments in", folder, cause))?;
        Ok(entries
            .flatten()
            .map(|entry| self.path.with_file_name(entry.file_name()))
            .collect())
    }

    /// The regular files beside this one that differ from it only after the last dot, with that
    /// ending.
    pub fn siblings(&self) -> Result<Vec<(String, PathBuf)>> {
        let mut alike = self.neighbours()?;
        alike.retain(|path| path.file_stem() == self.path.file_stem() && path.is_file());
        let with_ending = |path: PathBuf| Some((path.extension()?.to_str()?.into(), path));
        let mut siblings: Vec<_> = alike.into_iter().filter_map(with_ending).collect();
        siblings.sort();
        Ok(siblings)
    }
}
