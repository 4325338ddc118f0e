use super::Image;
use super::file::FileSource;
use crate::base::{Error, ErrorKind, Progress, Result, text};
use std::io::{Read, Write};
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

impl Container {
    pub fn open(path: &Path, _options: &ContainerOptions, progress: &Progress) -> Result<Self> {
        let image = Image::new(FileSource::open(path)?);
        if image.len() == 0 {
            let message = format!("{} is empty", text::escape_path(path));
            return Err(Error::new(ErrorKind::Invalid, message).advise("Copy the image again, or make one with mkfs."));
        }
        let layers = vec![Layer { kind: "file", size: image.len(), facts: Vec::new() }];
        let mut container =
            Self { path: path.into(), image, layers, problems: Vec::new(), write_back: WriteBack::InPlace };
        if container.image.read_array(0) == Some([0x1f, 0x8b, 8]) {
            container.image = gunzip(path, progress).map_err(|cause| Error::io("unpack", path, cause))?;
            container.layers.push(Layer { kind: "gzip", size: container.image.len(), facts: Vec::new() });
            container.write_back = WriteBack::Gzip;
        }
        Ok(container)
    }
}

fn gunzip(path: &Path, progress: &Progress) -> std::io::Result<Image> {
    progress.begin("unpacking", 0);
    let mut unpacked = tempfile::tempfile()?;
    std::io::copy(&mut flate2::read::MultiGzDecoder::new(std::fs::File::open(path)?).take(64 << 30), &mut unpacked)?;
    unpacked.flush()?;
    Ok(Image::new(FileSource::new(unpacked)?))
}
