//! Takes the wrappings off a file, one at a time. Each is known by its content.

use super::file::FileSource;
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
}

/// A file, unwrapped down to the bytes of the disk.
#[derive(Clone)]
pub struct Container {
    pub path: PathBuf,
    pub image: Image,
    /// The file itself, then each wrapping from the outside in.
    pub layers: Vec<Layer>,
    /// Damage to the wrappings, such as a stream that is cut short. Any of it makes a command exit with 1.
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
}

/// The state of opening one image, which its layers and its backing files share.
pub(super) struct Opening<'a> {
    pub options: &'a ContainerOptions,
    pub progress: &'a Progress,
    /// The file that is being unwrapped. The files that it names are looked for beside it.
    pub path: PathBuf,
    pub problems: Vec<String>,
    pub notes: Vec<String>,
    pub sealed: Option<(Image, Vec<Digest>)>,
    files: Vec<PathBuf>,
    layers: usize,
    stored: u64,
    unpacked: u64,
}

/// Gives `None` for bytes that are not of its kind.
type Unwrapper = fn(&Image, &mut Opening) -> Result<Option<Unwrapped>>;

/// Those that look at the end of the file come last.
const UNWRAPPERS: [Unwrapper; 7] =
    [compressed::open, e01::open, vm::qcow2::open, vm::vmdk::open, vm::vhdx::open, vm::vhd::open, foreign::recognise];

impl Container {
    pub fn open(path: &Path, options: &ContainerOptions, progress: &Progress) -> Result<Self> {
        let mut opening = Opening {
            options,
            progress,
            path: path.into(),
            problems: Vec::new(),
            notes: Vec::new(),
            sealed: None,
            files: Vec::new(),
            layers: 0,
            stored: 0,
            unpacked: 0,
        };
        let (mut image, mut layers) = opening.unwrap_file(path)?;
        if image.len() == 0 {
            let message = format!("{} is empty", text::escape_path(path));
            return Err(Error::new(ErrorKind::Invalid, message).advise("Copy the image again, or make one with mkfs."));
        }
        if let Some(map) = &options.map {
            opening.files.push(map.clone());
            image = rescue::apply(map, &image, &mut opening)?.add_to(&mut layers);
        }
        let Opening { problems, notes, sealed, files, .. } = opening;
        let write_back = write_back(&layers, problems.is_empty());
        Ok(Self { path: path.into(), image, layers, problems, notes, sealed, files, write_back })
    }
}

fn write_back(layers: &[Layer], is_sound: bool) -> WriteBack {
    let kinds: Vec<_> = layers.iter().skip(1).map(|layer| layer.kind).collect();
    WriteBack::Never(match kinds[..] {
        [] => return WriteBack::InPlace,
        [compressed::GZIP] if is_sound => return WriteBack::Gzip,
        [compressed::GZIP] => "its gzip stream is damaged, and writing it anew would hide that".into(),
        [.., rescue::KIND] => "it is read through a ddrescue map, which would no longer describe it".into(),
        _ => format!("inodium reads {} files and never writes them", kinds.join(" › ")),
    })
}

impl Unwrapped {
    fn add_to(self, layers: &mut Vec<Layer>) -> Image {
        layers.push(Layer { kind: self.kind, size: self.image.len(), facts: self.facts });
        self.image
    }
}

impl Opening<'_> {
    /// The bytes of a file as they are.
    pub fn open_file(&mut self, path: &Path) -> Result<Image> {
        let image = Image::new(FileSource::open(path)?);
        self.stored = self.stored.saturating_add(image.len());
        self.files.push(path.into());
        Ok(image)
    }

    /// The disk in a file, and the way to it.
    pub fn unwrap_file(&mut self, path: &Path) -> Result<(Image, Vec<Layer>)> {
        let outer_path = std::mem::replace(&mut self.path, path.into());
        let mut image = self.open_file(path)?;
        let mut layers = vec![Layer { kind: "file", size: image.len(), facts: Vec::new() }];
        if let Some(set) = split::open(&image, self)? {
            image = set.add_to(&mut layers);
        }
        while let Some(inner) = self.unwrap(&image)? {
            image = inner.add_to(&mut layers);
        }
        self.path = outer_path;
        Ok((image, layers))
    }

    fn unwrap(&mut self, image: &Image) -> Result<Option<Unwrapped>> {
        // The layer counts from now on, since a backing file is opened in the middle of it.
        if self.layers > MOST_LAYERS {
            let message = format!("{} lies under more than {MOST_LAYERS} containers and backing files", self.name());
            return Err(Error::new(ErrorKind::Limit, message).advise(
                "They may form a loop. If not, unpack the outer ones, or flatten them with qemu-img convert.",
            ));
        }
        self.layers += 1;
        let inner = UNWRAPPERS.iter().find_map(|unwrap| unwrap(image, self).transpose()).transpose()?;
        self.layers -= usize::from(inner.is_none());
        Ok(inner)
    }

    /// Counts bytes that opening has unpacked, and fails past the limit.
    pub fn charge(&mut self, unpacked: u64) -> Result<()> {
        self.check_room(unpacked).map(|()| self.unpacked = self.unpacked.saturating_add(unpacked))
    }

    /// Fails if [`Opening::charge`] would.
    pub fn check_room(&self, unpacked: u64) -> Result<()> {
        let default = UNPACKED_FLOOR.max(self.stored.saturating_mul(UNPACKED_RATIO));
        let limit = self.options.max_unpacked.unwrap_or(default);
        if self.unpacked.saturating_add(unpacked) > limit {
            let message = format!("{} unpacks to more than {}", self.name(), text::size(limit));
            return Err(Error::new(ErrorKind::Limit, message).advise("If that is expected, raise --max-unpacked."));
        }
        Ok(())
    }

    /// The file that is being unwrapped, escaped.
    pub fn name(&self) -> String {
        text::escape_path(&self.path)
    }

    /// The error for a container of which nothing can be read. `why` is a clause.
    pub fn damaged(&self, kind: &str, why: &str) -> Error {
        Error::new(ErrorKind::Damaged, format!("{} is a damaged {kind} file: {why}", self.name()))
            .advise("Copy it again from where it came.")
    }

    /// The error for what qemu-img can read and we cannot. `what` completes "FILE is …".
    pub fn needs_converting(&self, what: &str) -> Error {
        let advice = format!("Convert it: qemu-img convert -O raw {} disk.img", self.quoted_name());
        self.unsupported(what).advise(advice)
    }

    pub fn unsupported(&self, what: &str) -> Error {
        Error::new(ErrorKind::Unsupported, format!("{} is {what}, which inodium cannot read", self.name()))
    }

    /// The file's name as a shell takes it.
    pub fn quoted_name(&self) -> String {
        let name = self.name();
        let is_plain = name.chars().all(|c| c.is_alphanumeric() || "/._-+".contains(c));
        if is_plain { name } else { format!("'{}'", name.replace('\'', r"'\''")) }
    }

    /// The regular files beside this one that differ from it only after the last dot, with that ending.
    pub fn siblings(&self) -> Result<Vec<(String, PathBuf)>> {
        let folder = self.path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
        let entries = std::fs::read_dir(folder).map_err(|cause| Error::io("look for segments in", folder, cause))?;
        let paths = entries.flatten().map(|entry| self.path.with_file_name(entry.file_name()));
        let alike = paths.filter(|path| path.file_stem() == self.path.file_stem() && path.is_file());
        let mut siblings: Vec<_> = alike.filter_map(|path| Some((path.extension()?.to_str()?.into(), path))).collect();
        siblings.sort();
        Ok(siblings)
    }
}
