//! Takes the wrappings off a file, one at a time. Each is known by its content.

use super::file::FileSource;
use super::marked::Marked;
use super::rescue::Map;
use super::{Digest, Image, compressed, e01, foreign, rescue, split, vm};
use crate::base::{Error, ErrorKind, Progress, Result, text};
use std::path::{Path, PathBuf};

/// How many wrappings an image may have, those of its backing files included.
const MOST_LAYERS: usize = 16;
/// Unless the user says otherwise, a file may unpack to this, or to `UNPACKED_RATIO` times its size if that is more.
const UNPACKED_FLOOR: u64 = 2 << 30;
const UNPACKED_RATIO: u64 = 20;

/// How to get from a file to the disk inside it.
#[derive(Clone, Debug, Default)]
pub struct ContainerOptions {
    /// A ddrescue map file, whose unrescued ranges become gaps.
    pub map: Option<PathBuf>,
    /// Whether a VM disk may open the other files that it names.
    pub allow_backing: bool,
    /// The most that a compressed stream may unpack to, if not the default.
    pub max_unpacked: Option<u64>,
    /// How many containers are taken off at most. What they hold is the disk, whatever it starts like.
    pub most_unwrapped: Option<usize>,
    /// Whether a file with a numbered name is read without the files that are numbered like it.
    pub is_unsplit: bool,
}

/// Where an image comes from.
#[derive(Clone)]
pub enum Origin {
    /// A file or a block device. Segments and backing files are looked for beside it.
    File(PathBuf),
    /// Bytes that are no file. Nothing is looked for on the host, so any file that they name counts as missing.
    Bytes(Image),
}

/// A file, unwrapped down to the bytes of the disk.
#[derive(Clone)]
pub struct Container {
    /// The file that the user named. It is empty for an image that is no file.
    pub path: PathBuf,
    pub image: Image,
    /// The file itself, then each wrapping from the outside in.
    pub layers: Vec<Layer>,
    /// Damage to the wrappings, such as a stream that is cut short. Any of it makes a command exit with 1.
    /// Damage that can touch the disk's bytes also shows in `image`: as gaps, or else as its doubt.
    pub problems: Vec<String>,
    /// Clauses about the wrappings that every command announces, and that are no damage.
    pub notes: Vec<String>,
    /// The hashes that an evidence file stores, with the bytes that they are of.
    pub sealed: Option<(Image, Vec<Digest>)>,
    /// Every file that the disk is read from: segments, extents, backing files and the map too.
    pub files: Vec<PathBuf>,
    pub write_back: WriteBack,
}

/// One step from the file to the disk.
#[derive(Clone)]
pub struct Layer {
    /// A stable id: `file`, `gzip`, `e01`…
    pub kind: &'static str,
    /// The length of what this layer holds.
    pub size: u64,
    /// Named details, already escaped.
    pub facts: Vec<(&'static str, String)>,
    /// The length of the disk's sectors, where the container states it.
    pub sector_size: Option<u64>,
    pub suspicion: Option<Suspicion>,
}

/// A sign that a layer is not what it seems. Only the volumes on the disk can settle it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Suspicion {
    /// A sound stream takes less than half of the file, and something else follows it.
    ShortStream,
    /// A stream is damaged, cut short, or followed by a little of something else.
    FlawedStream,
    /// The segments of a split set differ in length, so some may have lost their ends.
    UnevenSegments,
}

/// How changed bytes get back into the file.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum WriteBack {
    InPlace,
    /// The file is one gzip layer over the disk, and is replaced whole.
    Gzip,
    /// Only a raw copy can be written. The clause says why.
    Never(String),
}

/// What one wrapping holds.
pub(super) struct Unwrapped {
    pub kind: &'static str,
    pub image: Image,
    pub facts: Vec<(&'static str, String)>,
    pub sector_size: Option<u64>,
    pub suspicion: Option<Suspicion>,
}

/// The state of opening one image, which its layers and its backing files share.
pub(super) struct Opening<'a> {
    pub options: &'a ContainerOptions,
    pub progress: &'a Progress,
    /// The file that is being unwrapped. The files that it names are looked for beside it.
    pub path: PathBuf,
    /// Whether the image is a file. If not, `path` is only a name for messages, and the host is never looked at.
    pub is_file: bool,
    pub problems: Vec<String>,
    pub notes: Vec<String>,
    pub sealed: Option<(Image, Vec<Digest>)>,
    files: Vec<PathBuf>,
    /// How many wrappings have been met, those of backing files included.
    layers: usize,
    /// How many containers have been taken off the file that the user named.
    depth: usize,
    stored: u64,
    unpacked: u64,
}

/// Gives `None` for bytes that are not of its kind.
type Unwrapper = fn(&Image, &mut Opening) -> Result<Option<Unwrapped>>;

/// The containers that hold a disk and state its size. A VHD is known by its end, so it comes last.
const DISK_UNWRAPPERS: [Unwrapper; 6] = [
    e01::open,
    vm::qcow2::open,
    vm::vmdk::open,
    vm::vhdx::open,
    vm::vhd::open,
    foreign::recognise,
];
/// A DMG file starts with its first block, which may be a compressed stream.
const STREAM_UNWRAPPERS: [Unwrapper; 2] = [foreign::recognise_dmg, compressed::open];

impl Container {
    pub fn open(path: &Path, options: &ContainerOptions, progress: &Progress) -> Result<Self> {
        Self::open_origin(&Origin::File(path.into()), options, progress)
    }

    /// Takes every container off, or as many as the options allow.
    ///
    /// A ddrescue map may be of the disk or of a file that holds it, and only its length tells which. So the image is
    /// first opened with the map on the layer that ends where the map does, and again if only another layer fits.
    pub fn open_origin(
        origin: &Origin,
        options: &ContainerOptions,
        progress: &Progress,
    ) -> Result<Self> {
        let map = options.map.as_deref().map(Map::read).transpose()?;
        let Some(map) = map else {
            return Self::unwrap(origin, None, options, progress);
        };
        let container = Self::unwrap(origin, Some((&map, map.end)), options, progress)?;
        if container
            .layers
            .iter()
            .any(|layer| layer.kind == rescue::KIND)
        {
            return Ok(container);
        }
        match map.only_fitting_len(&container.layers) {
            Some(len) if len != container.image.len() => {
                Self::unwrap(origin, Some((&map, len)), options, progress)
            }
            _ => Ok(container.under_unmatched(&map)),
        }
    }

    /// `map` comes with a length, and is applied to the first layer that is so long.
    fn unwrap(
        origin: &Origin,
        map: Option<(&Map, u64)>,
        options: &ContainerOptions,
        progress: &Progress,
    ) -> Result<Self> {
        let path = match origin {
            Origin::File(path) => Some(path.clone()),
            Origin::Bytes(_) => None,
        };
        let mut opening = Opening {
            options,
            progress,
            path: path.clone().unwrap_or_else(|| "the image".into()),
            is_file: path.is_some(),
            problems: Vec::new(),
            notes: Vec::new(),
            sealed: None,
            files: Vec::new(),
            layers: 0,
            depth: 0,
            stored: 0,
            unpacked: 0,
        };
        let (image, layers) = opening.unwrap_named(origin, map)?;
        if image.len() == 0 {
            let message = format!("{} is empty", opening.name());
            return Err(Error::new(ErrorKind::Invalid, message)
                .advise("Copy the image again, or make one with mkfs."));
        }
        let Opening {
            problems,
            notes,
            sealed,
            mut files,
            ..
        } = opening;
        files.extend(options.map.clone());
        let write_back = match path {
            Some(_) => write_back(&layers, problems.is_empty()),
            None => WriteBack::Never("it is no file".into()),
        };
        Ok(Self {
            path: path.unwrap_or_default(),
            image,
            layers,
            problems,
            notes,
            sealed,
            files,
            write_back,
        })
    }

    /// Applies to the disk a map that is not just as long as any layer.
    fn under_unmatched(mut self, map: &Map) -> Self {
        let may_be_of_container = map.may_be_of_container(&self.layers, &self.files);
        self.image = map
            .apply(&self.image, &mut self.problems)
            .add_to(&mut self.layers);
        self.write_back = write_back(&self.layers, false);
        if may_be_of_container {
            let problem = format!(
                "the map ends at {:#x}, which does not tell whether it is of the disk or of a file that holds it",
                map.end
            );
            self.distrust(problem, "the ddrescue map may be of a container file");
        }
        self
    }

    /// Records damage that can have touched any byte of the disk.
    pub fn distrust(&mut self, problem: String, doubt: &'static str) {
        self.problems.push(problem);
        self.image = Marked::doubting(&self.image, doubt);
    }

    /// The containers from the outside in, as `--unwrap` counts them.
    pub fn wrappings(&self) -> impl DoubleEndedIterator<Item = &Layer> {
        self.layers
            .iter()
            .skip(1)
            .filter(|layer| layer.kind != rescue::KIND)
    }

    /// The length of the disk's sectors, if the innermost container states it.
    pub fn sector_size(&self) -> Option<u64> {
        self.wrappings().next_back()?.sector_size
    }

    /// The other segments in order, if the file was joined with some for its numbered name.
    pub fn other_segments(&self) -> &[PathBuf] {
        let is_split = self
            .wrappings()
            .next()
            .is_some_and(|layer| layer.kind == split::KIND);
        if is_split { &self.files[1..] } else { &[] }
    }
}

fn write_back(layers: &[Layer], is_sound: bool) -> WriteBack {
    let kinds: Vec<_> = layers.iter().skip(1).map(|layer| layer.kind).collect();
    WriteBack::Never(match kinds[..] {
        [] => return WriteBack::InPlace,
        [compressed::GZIP] if is_sound => return WriteBack::Gzip,
        [compressed::GZIP] => {
            "its gzip stream is damaged, and writing it anew would hide that".into()
        }
        _ if kinds.contains(&rescue::KIND) => {
            "it is read through a ddrescue map, which would no longer describe it".into()
        }
        _ => format!(
            "inodium reads {} files and never writes them",
            kinds.join(" › ")
        ),
    })
}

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

    fn add_to(self, layers: &mut Vec<Layer>) -> Image {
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

impl Opening<'_> {
    /// The bytes of a file as they are.
    pub fn open_file(&mut self, path: &Path) -> Result<Image> {
        let image = Image::new(FileSource::open(path)?);
        self.count_file(path, &image);
        Ok(image)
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

    /// Records damage that can have touched any byte of `image`, and gives that image with its doubt.
    pub fn distrust(
        &mut self,
        image: &Image,
        problem: impl Into<String>,
        doubt: &'static str,
    ) -> Image {
        self.problems.push(problem.into());
        Marked::doubting(image, doubt)
    }

    /// The disk in the file that the user named, and the way to it.
    fn unwrap_named(
        &mut self,
        origin: &Origin,
        mut map: Option<(&Map, u64)>,
    ) -> Result<(Image, Vec<Layer>)> {
        let mut layers = Vec::new();
        let file = match origin {
            Origin::File(path) => self.open_file(path)?,
            Origin::Bytes(image) => {
                self.stored = image.len();
                image.clone()
            }
        };
        let mut image = Unwrapped::new("file", file, Vec::new()).add_to(&mut layers);
        let most = self.options.most_unwrapped.unwrap_or(usize::MAX);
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
            let Some(inner) =
                self.unwrap(&image, STREAM_UNWRAPPERS.iter().chain(&DISK_UNWRAPPERS))?
            else {
                break;
            };
            image = inner.add_to(&mut layers);
            self.depth += 1;
        }
        Ok((image, layers))
    }

    /// The disk in a backing file, with the layer that held it unless the file is raw. A virtual machine sees the
    /// bytes under one container, so those are never unwrapped further. Compression is taken off only where the file
    /// `is_container` by the word of the disk that names it, since a raw disk may start with any bytes.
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

    fn unwrap<'u>(
        &mut self,
        image: &Image,
        unwrappers: impl IntoIterator<Item = &'u Unwrapper>,
    ) -> Result<Option<Unwrapped>> {
        // The layer counts from now on, since a backing file is opened in the middle of it.
        if self.layers > MOST_LAYERS {
            let message = format!(
                "{} lies under more than {MOST_LAYERS} containers and backing files",
                self.name()
            );
            return Err(Error::new(ErrorKind::Limit, message).advise(
                "They may form a loop. If not, unpack the outer ones, or flatten them with qemu-img convert.",
            ));
        }
        self.layers += 1;
        for unwrap in unwrappers {
            let Some(mut inner) = unwrap(image, self)? else {
                continue;
            };
            if let (Some(why), None) = (image.doubt(), inner.image.doubt()) {
                inner.image = Marked::doubting(&inner.image, why);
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

    /// Counts bytes that opening has unpacked, and fails past the limit.
    pub fn charge(&mut self, unpacked: u64) -> Result<()> {
        self.check_room(unpacked)
            .map(|()| self.unpacked = self.unpacked.saturating_add(unpacked))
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

    pub fn conversion(&self) -> String {
        format!(
            "Convert it: qemu-img convert -O raw {} disk.img",
            self.quoted_name()
        )
    }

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
        let folder = self
            .path
            .parent()
            .filter(|folder| !folder.as_os_str().is_empty())
            .unwrap_or(Path::new("."));
        let entries = std::fs::read_dir(folder)
            .map_err(|cause| Error::io("look for segments in", folder, cause))?;
        Ok(entries
            .flatten()
            .map(|entry| self.path.with_file_name(entry.file_name()))
            .collect())
    }

    /// The regular files beside this one that differ from it only after the last dot, with that ending.
    pub fn siblings(&self) -> Result<Vec<(String, PathBuf)>> {
        let mut alike = self.neighbours()?;
        alike.retain(|path| path.file_stem() == self.path.file_stem() && path.is_file());
        let with_ending = |path: PathBuf| Some((path.extension()?.to_str()?.into(), path));
        let mut siblings: Vec<_> = alike.into_iter().filter_map(with_ending).collect();
        siblings.sort();
        Ok(siblings)
    }
}
