//! A file, unwrapped down to the disk inside it, with a record of each container on the way.
//!
//! The containers themselves are taken off in [`super::opening`].

use super::annotated::Annotated;
use super::digest::StoredHashes;
use super::opening::Opening;
use super::rescue::{self, Map};
use super::{Image, compressed, split};
use crate::base::{Error, ErrorKind, Progress, Result, text};
use std::path::{Path, PathBuf};

/// How to get from a file to the disk inside it.
#[derive(Clone, Debug, Default)]
pub struct ContainerOptions {
    /// A ddrescue map file, whose unrescued ranges become gaps.
    pub map: Option<PathBuf>,
    /// Whether a VM disk may open the other files that it names.
    pub allow_backing: bool,
    /// The most that a compressed stream may unpack to, if not the default.
    pub max_unpacked: Option<u64>,
    /// How many containers are taken off at most. What they hold is the disk, whatever it starts
    /// like.
    pub max_unwrapped: Option<usize>,
    /// The file to open in each archive, from the outside in. Where it runs out, the largest is.
    pub archive_members: Vec<String>,
    /// Whether a file with a numbered name is read without the files that are numbered like it.
    pub is_unsplit: bool,
}

/// Where an image comes from.
#[derive(Clone)]
pub enum ImageOrigin {
    /// A file or a block device. Segments and backing files are looked for beside it.
    File(PathBuf),
    /// Bytes that are no file. Nothing is looked for on the host, so any file that they name counts
    /// as missing.
    Bytes(Image),
}

/// A file, unwrapped down to the bytes of the disk.
#[derive(Clone)]
pub struct Container {
    /// The file that the user named. It is empty for an image that is no file.
    pub path: PathBuf,
    /// The disk.
    pub image: Image,
    /// The file itself, then each container from the outside in.
    pub layers: Vec<Layer>,
    /// Damage to the containers, such as a stream that is cut short. Any of it makes a command exit
    /// with 1. Damage that can touch the disk's bytes also shows in `image`: as gaps, or else as
    /// its doubt.
    pub problems: Vec<String>,
    /// Clauses about the containers that every command announces, and that are no damage.
    pub notes: Vec<String>,
    /// The hashes that an evidence file stores, with the bytes that they are of.
    pub stored_hashes: Option<StoredHashes>,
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

/// A sign that a layer is not what it seems. Only the volumes on the disk can tell.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Suspicion {
    /// A sound stream takes less than half of the file, and something else follows it.
    ShortStream,
    /// A stream is damaged, cut short, or followed by a little of something else.
    DamagedStream,
    /// An archive's largest file takes less than half of it.
    MinorMember,
    /// The segments of a split set differ in length, so some may have lost their ends.
    UnevenSegments,
}

/// How changed bytes get back into the file.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum WriteBack {
    /// The file is the raw disk.
    InPlace,
    /// The file is one gzip layer over the disk, and is replaced whole.
    Gzip,
    /// Only a raw copy can be written. The clause says why.
    Never(String),
}

impl Container {
    /// As [`Container::open_origin`], for a file.
    pub fn open(path: &Path, options: &ContainerOptions, progress: &Progress) -> Result<Self> {
        Self::open_origin(&ImageOrigin::File(path.into()), options, progress)
    }

    /// Takes every container off, or as many as the options allow.
    ///
    /// A ddrescue map may be of the disk or of a file that holds it, and only its length tells
    /// which. So the image is first opened with the map on the layer that ends where the map does,
    /// and again if only another layer fits.
    pub fn open_origin(
        origin: &ImageOrigin,
        options: &ContainerOptions,
        progress: &Progress,
    ) -> Result<Self> {
        let map = options.map.as_deref().map(Map::read).transpose()?;
        let Some(map) = map else {
            return Self::unwrap(origin, None, options, progress);
        };
        let container = Self::unwrap(origin, Some((&map, map.end)), options, progress)?;
        let is_applied = container
            .layers
            .iter()
            .any(|layer| layer.kind == rescue::KIND);
        if is_applied {
            return Ok(container);
        }
        match map.only_fitting_len(&container.layers) {
            Some(len) if len != container.image.len() => {
                Self::unwrap(origin, Some((&map, len)), options, progress)
            }
            _ => Ok(container.with_map_on_disk(&map)),
        }
    }

    /// `map` comes with a length, and is applied to the first layer that is so long.
    fn unwrap(
        origin: &ImageOrigin,
        map: Option<(&Map, u64)>,
        options: &ContainerOptions,
        progress: &Progress,
    ) -> Result<Self> {
        let path = match origin {
            ImageOrigin::File(path) => Some(path.clone()),
            ImageOrigin::Bytes(_) => None,
        };
        let mut opening = Opening::new(path.clone(), options, progress);
        let (image, layers) = opening.unwrap_named(origin, map)?;
        if image.len() == 0 {
            let message = format!("{} is empty", opening.name());
            return Err(Error::new(ErrorKind::Invalid, message)
                .advise("Copy the image again, or make one with mkfs."));
        }
        // This is no error, since `diff` opens both its images with the same options.
        if let Some(member) = opening.archive_members.front() {
            let member = text::escape(member.as_bytes());
            let note = format!("{} has no archive to take `{member}` from", opening.name());
            opening.notes.push(note);
        }
        let Opening {
            problems,
            notes,
            stored_hashes,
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
            stored_hashes,
            files,
            write_back,
        })
    }

    /// Applies to the disk a map whose length matches no layer exactly.
    fn with_map_on_disk(mut self, map: &Map) -> Self {
        let may_be_of_container = map.may_be_of_container(&self.layers, &self.files);
        self.image = map
            .apply(&self.image, &mut self.problems)
            .add_to(&mut self.layers);
        self.write_back = write_back(&self.layers, false);
        if may_be_of_container {
            let problem = format!(
                "the map ends at {:#x}, which does not tell \
                 whether it is of the disk or of a file that holds it",
                map.end
            );
            self.distrust(problem, "the ddrescue map may be of a container file");
        }
        self
    }

    /// Records damage that can have touched any byte of the disk.
    pub fn distrust(&mut self, problem: String, doubt: &'static str) {
        self.problems.push(problem);
        self.image = Annotated::with_doubt(&self.image, doubt);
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

/// `is_sound` says that no layer is damaged.
fn write_back(layers: &[Layer], is_sound: bool) -> WriteBack {
    let kinds: Vec<_> = layers.iter().skip(1).map(|layer| layer.kind).collect();
    let never = |why: &str| WriteBack::Never(why.into());
    match kinds[..] {
        [] => WriteBack::InPlace,
        [compressed::GZIP] if is_sound => WriteBack::Gzip,
        [compressed::GZIP] => {
            never("its gzip stream is damaged, and writing it anew would hide that")
        }
        _ if kinds.contains(&rescue::KIND) => {
            never("it is read through a ddrescue map, which would no longer describe it")
        }
        _ => {
            let kinds = kinds.join(" › ");
            WriteBack::Never(format!("inodium reads {kinds} files and never writes them"))
        }
    }
}
