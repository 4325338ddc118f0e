//! A file's contents as `Read + Seek`, with where they lie and how whole they are.

use crate::analysis::{Integrity, Status, Tree};
use crate::base::{RunTree, Span};
use crate::image::Image;
use crate::model::{Content, ContentReader, Loss, Piece, Stored};
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::ops::Range;

const BUFFER_LEN: u64 = 256 << 10;

/// An open file of a [`Filesystem`](crate::Filesystem). It may outlive that, and go to another
/// thread.
///
/// Reading never passes off zeros as data. It stops before bytes that are lost, and then fails with
/// [`io::ErrorKind::InvalidData`]; seek past them to go on, or call [`File::read_lost_as_zeros`].
/// Bytes that can be read may still be in doubt, so look at [`File::integrity`].
///
/// ```
/// use std::io::{Read, Seek, SeekFrom};
///
/// let filesystem = inodium::Filesystem::open("samples/cfs-damaged.img.gz")?;
/// let mut log = filesystem.open_file("/var/log/reactor.log")?;
/// let lost = log.integrity().lost[0].clone();
///
/// let mut text = Vec::new();
/// assert!(log.read_to_end(&mut text).is_err());
/// assert_eq!(text.len() as u64, lost.start);
///
/// log.seek(SeekFrom::Start(lost.end))?;
/// log.read_to_end(&mut text)?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct File {
    image: Image,
    content: Content,
    position: u64,
    reads_lost_as_zeros: bool,
    /// The verdict before any reading.
    foreseen: Integrity,
    /// The losses that were known before reading, and those that reading has met since. None
    /// overlap.
    losses: Vec<Loss>,
    /// The bytes that `losses` covers.
    lost: RunTree,
    has_new_losses: bool,
}

/// A run of a file's bytes, and how they are stored.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Extent {
    /// The bytes of the file.
    pub bytes: Range<u64>,
    /// How they are stored.
    pub kind: ExtentKind,
    /// Where they start in the volume, if they have a place there.
    pub offset: Option<u64>,
}

/// How the bytes of an [`Extent`] are stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ExtentKind {
    /// In the volume's blocks.
    Data,
    /// Inside the inode.
    Inline,
    /// In another form, mostly compressed. The offset is where that starts.
    Encoded,
    /// In blocks that are allocated and were never written. They read as zeros.
    Unwritten,
    /// Nowhere. They read as zeros.
    Hole,
    /// Nowhere that is still known.
    Lost,
}

/// A stretch of a file, as [`File::for_each_chunk`] gives it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Chunk<'a> {
    /// Bytes from the image. Any sector of them that could not be read is zeros.
    Bytes(&'a [u8]),
    /// So many zeros: a hole, or bytes that are known to be lost.
    Zeros(u64),
}

impl File {
    pub(super) fn new(tree: &Tree, content: Content) -> Self {
        let foreseen = Integrity::foreseen(&content, tree.gaps());
        Self::with_integrity(tree, content, foreseen)
    }

    pub(super) fn with_integrity(tree: &Tree, content: Content, foreseen: Integrity) -> Self {
        let losses = Integrity::foreseen_losses(&content, tree.gaps());
        let mut lost = RunTree::default();
        for loss in &losses {
            lost.insert(loss.span.start..loss.span.end());
        }
        Self {
            image: tree.volume().image().clone(),
            content,
            position: 0,
            reads_lost_as_zeros: false,
            foreseen,
            losses,
            lost,
            has_new_losses: false,
        }
    }

    /// The length that reading gives, holes and lost bytes included.
    pub fn len(&self) -> u64 {
        self.content.len()
    }

    /// Whether the length is 0.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// How many of the bytes are read from the image. A hostile file can be all holes, and as long
    /// as it likes.
    pub fn stored_len(&self) -> u64 {
        self.content.stored_len()
    }

    /// Where the bytes are, from the first to the last.
    pub fn extents(&self) -> impl ExactSizeIterator<Item = Extent> + '_ {
        self.content.extents.iter().map(|extent| {
            let (kind, offset) = match extent.stored {
                Stored::Data(offset) => (ExtentKind::Data, Some(offset)),
                Stored::Inline(offset) => (ExtentKind::Inline, Some(offset)),
                Stored::Encoded => (
                    ExtentKind::Encoded,
                    self.content.offset_at(extent.span.start),
                ),
                Stored::Unwritten(offset) => (ExtentKind::Unwritten, Some(offset)),
                Stored::Hole => (ExtentKind::Hole, None),
                Stored::Lost(_) => (ExtentKind::Lost, None),
            };
            Extent {
                bytes: extent.span.start..extent.span.end(),
                kind,
                offset,
            }
        })
    }

    /// How whole the file is. A bad sector shows only when it is read, so ask again after reading.
    pub fn integrity(&self) -> Integrity {
        if !self.has_new_losses || self.foreseen.status == Status::Failed {
            return self.foreseen.clone();
        }
        let mut losses = self.losses.clone();
        losses.sort_by_key(|loss| loss.span.start);
        Integrity::after_reading(&self.content, &losses)
    }

    /// Makes lost bytes read as zeros, in place of an error. [`File::integrity`] still says which
    /// they are.
    pub fn read_lost_as_zeros(&mut self, is_on: bool) {
        self.reads_lost_as_zeros = is_on;
    }

    /// Gives the whole file to `take`, from its start, with zeros for lost bytes. A hole of any
    /// length is one chunk.
    ///
    /// It stops at the first error of `take`, and does not move the position of [`Read`].
    pub fn for_each_chunk<E>(
        &mut self,
        mut take: impl FnMut(Chunk) -> Result<(), E>,
    ) -> Result<(), E> {
        let mut buffer = vec![0; self.len().clamp(1, BUFFER_LEN) as usize];
        let mut reader = ContentReader::new(&self.image, &self.content);
        let result = reader.stream(&mut buffer, |piece| match piece {
            Piece::Bytes(bytes) => take(Chunk::Bytes(bytes)),
            Piece::Zeros(len) => take(Chunk::Zeros(len)),
        });
        let met = reader.losses().to_vec();
        self.remember(&met);
        result
    }

    /// Adds the parts of `met` that were not known to be lost.
    fn remember(&mut self, met: &[Loss]) {
        for loss in met {
            self.lost
                .insert_and_visit_new(loss.span.start..loss.span.end(), |new| {
                    if !new.is_empty() {
                        self.losses.push(Loss {
                            span: Span::between(new.start, new.end),
                            why: loss.why,
                        });
                        self.has_new_losses = true;
                    }
                });
        }
    }
}

impl Read for File {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let is_strict = !self.reads_lost_as_zeros && !buffer.is_empty();
        let claimed_len = self.len().saturating_add(self.content.missing_tail);
        if is_strict && (self.len()..claimed_len).contains(&self.position) {
            return Err(lost_at(
                self.position,
                "the file claims more bytes than its blocks hold",
            ));
        }
        if is_strict && self.is_empty() && self.foreseen.status == Status::Failed {
            return Err(lost_at(0, &self.foreseen.explanation()));
        }

        let mut reader = ContentReader::new(&self.image, &self.content);
        let mut count = reader.read_at(self.position, buffer);
        let met = reader.losses().to_vec();
        self.remember(&met);
        if let Some(first) = met.first().filter(|_| is_strict) {
            count = (first.span.start - self.position) as usize;
            if count == 0 {
                return Err(lost_at(self.position, first.why));
            }
        }
        self.position += count as u64;
        Ok(count)
    }
}

fn lost_at(position: u64, why: &str) -> io::Error {
    io::Error::new(
        io::ErrorKind::InvalidData,
        format!("the bytes from {position} are lost: {why}"),
    )
}

impl Seek for File {
    fn seek(&mut self, target: SeekFrom) -> io::Result<u64> {
        let position = match target {
            SeekFrom::Start(position) => Some(position),
            SeekFrom::End(distance) => self.len().checked_add_signed(distance),
            SeekFrom::Current(distance) => self.position.checked_add_signed(distance),
        };
        let outside = || {
            io::Error::new(
                io::ErrorKind::InvalidInput,
                "the position would be negative, or overflow",
            )
        };
        self.position = position.ok_or_else(outside)?;
        Ok(self.position)
    }
}

impl Chunk<'_> {
    /// Writes the bytes, or as many zeros.
    pub fn write_to(self, out: &mut impl Write) -> io::Result<()> {
        match self {
            Self::Bytes(bytes) => Piece::Bytes(bytes).write_to(out),
            Self::Zeros(len) => Piece::Zeros(len).write_to(out),
        }
    }
}
