//! The `BLOK` header at the start of each block, and its bitmap.

use super::fields::{BLOCK_SIGNATURE, blok};
use super::shape::{Layout, Shape};
use crate::base::{Runs, Span};
use crate::formats::shared::bitmap::Bitmap;
use crate::image::{Canvas, Image};
use crate::model::{Closing, Problem, Report, Scope};
use crate::record::Field;

pub const HEADER_LEN: usize = blok::FIRST_FREE_HALF.end();
const FULL: u64 = 1;

/// A field of the header, where the layout puts it.
pub fn placed(field: Field, layout: Layout) -> Field {
    let padding = blok::FIRST_FREE_FULL.offset - blok::STATUS.end();
    let is_moved = layout == Layout::Tool && field.offset > blok::STATUS.offset;
    Field {
        offset: field.offset - if is_moved { padding } else { 0 },
        ..field
    }
}

#[derive(Clone, Copy)]
pub struct Block {
    pub shape: Shape,
    pub number: u64,
}

impl Block {
    /// The blocks that have a header within the image.
    pub fn all(image: &Image, shape: Shape) -> impl Iterator<Item = Self> + use<> {
        shape
            .blocks_in(image.len())
            .map(move |number| Self { shape, number })
    }

    pub fn holding(shape: Shape, cluster: u64) -> Option<Self> {
        Some(Self {
            shape,
            number: cluster >> shape.log_block,
        })
        .filter(|block| block.number < shape.whole_blocks())
    }

    pub fn first_cluster(self) -> u64 {
        self.shape.clusters_of(self.number).start
    }

    /// The clusters that hold the header and the bitmap.
    pub fn span(self) -> Span {
        Span::new(
            self.shape.offset_of(self.first_cluster()),
            self.shape.header_clusters() * self.shape.cluster_size(),
        )
    }

    pub fn header(self, image: &Image) -> Option<[u8; HEADER_LEN]> {
        let place = Span::new(self.span().start, HEADER_LEN as u64);
        // Reading a hole makes the system fill its cache with zeros, and a volume may state a million blocks.
        if image.is_hole(place) {
            Some([0; HEADER_LEN])
        } else {
            image.read_array(place.start)
        }
    }

    /// `None` if it cannot be read.
    pub fn is_signed(self, image: &Image) -> Option<bool> {
        self.header(image).map(|header| is_signed(&header))
    }

    /// The layout in which the hint for half clusters is on the first of them, where every known writer leaves it.
    pub fn layout(self, image: &Image) -> Option<Layout> {
        let header = self.header(image).filter(|header| is_signed(header))?;
        let is_at_first = |&layout: &Layout| {
            placed(blok::FIRST_FREE_HALF, layout).get(&header) == self.shape.per_block()
        };
        Layout::ALL.into_iter().find(is_at_first)
    }

    pub fn bitmap(self) -> Bitmap {
        let span = Span::new(
            self.span().start + self.shape.sector,
            self.shape.per_block().div_ceil(8),
        );
        Bitmap {
            span,
            numbers: self.shape.clusters_of(self.number),
        }
    }

    /// Numbered as the hint for them is: on from the block's full clusters.
    pub fn half_bitmap(self) -> Bitmap {
        let (full, count) = (self.bitmap().span, self.shape.per_block());
        Bitmap {
            span: Span::between(full.end(), full.start + self.shape.bitmap_len()),
            numbers: count..count * 3 / 2,
        }
    }

    /// Without the signature, whatever lies in the bitmap's place is not believed.
    pub fn marked(self, image: &Image) -> Runs {
        if self.is_signed(image) == Some(true) {
            self.bitmap().read(image)
        } else {
            Runs::default()
        }
    }

    fn first_free(self, used: &Runs) -> Option<u64> {
        let clusters = self.shape.clusters_of(self.number);
        let free = used
            .run_containing(clusters.start)
            .map_or(clusters.start, |run| run.end);
        (free < clusters.end).then(|| free - clusters.start)
    }

    pub fn audit(
        self,
        image: &Image,
        layout: Layout,
        used: &Runs,
        marked: &Runs,
        report: &mut Report,
    ) {
        let Some(header) = self.header(image) else {
            return;
        };
        let (start, number) = (self.span().start, self.number);
        if !is_signed(&header) {
            let span = blok::MAGIC.span(start);
            return report.add_scoped(Scope::NoFile, Problem::HeaderInvalid, span, || {
                format!("block {number} has no BLOK header")
            });
        }
        let field = placed(blok::FIRST_FREE_FULL, layout);
        let (hint, is_full) = (
            field.get(&header),
            self.first_free(used).is_none() || self.first_free(marked).is_none(),
        );
        let is_taken = |runs: &Runs| runs.contains(self.first_cluster() + hint);
        // The tool only starts its search at the hint, so any cluster of the block will do for it.
        let is_wrong = hint >= self.shape.per_block()
            || layout == Layout::Spec && is_taken(used) && is_taken(marked);
        if is_wrong && !is_full {
            report.add_scoped(Scope::NoFile, Problem::CountWrong, field.span(start), || {
                format!("block {number} gives {hint} as its first free cluster, which is not a free one")
            });
        }
        if blok::STATUS.get(&header) & FULL != 0 && !is_full {
            report.add_scoped(
                Scope::NoFile,
                Problem::CountWrong,
                blok::STATUS.span(start),
                || format!("block {number} says that it is full, and has free clusters"),
            );
        }
    }

    /// A block that has lost its header gets all of it back, whichever part `closing` asks for.
    pub fn write(self, layout: Layout, closing: Closing, marked: &Runs, canvas: &mut dyn Canvas) {
        let (start, clusters) = (self.span().start, self.shape.clusters_of(self.number));
        let mut header = canvas.read(start, HEADER_LEN);
        let is_lost = !is_signed(&header);
        if is_lost {
            header.fill(0);
            canvas.write(start, &vec![0; self.span().len as usize]);
            blok::MAGIC.put_bytes(&mut header, BLOCK_SIGNATURE);
            placed(blok::FIRST_FREE_HALF, layout).put(&mut header, self.shape.per_block());
        }
        if is_lost || closing.marks {
            let bitmap = self.bitmap();
            let mut before = Runs::default();
            before.insert_bits(
                &canvas.read(bitmap.span.start, bitmap.span.len as usize),
                clusters.clone(),
            );
            let after: Runs = marked.within(clusters).collect();
            if before != after {
                bitmap.write(&after, canvas);
            }
        }
        self.put_hints(&mut header, layout, marked);
        canvas.write(start, &header);
    }

    /// As [`Block::write`], on zeros, at a cost that does not grow with the bitmap.
    pub fn make(self, layout: Layout, marked: &Runs, canvas: &mut dyn Canvas) {
        let (mut header, clusters) = ([0; HEADER_LEN], self.shape.clusters_of(self.number));
        blok::MAGIC.put_bytes(&mut header, BLOCK_SIGNATURE);
        placed(blok::FIRST_FREE_HALF, layout).put(&mut header, self.shape.per_block());
        self.put_hints(&mut header, layout, marked);
        canvas.write(self.span().start, &header);
        let numbers = clusters.start
            ..marked
                .within(clusters.clone())
                .last()
                .map_or(clusters.start, |run| run.end);
        let span = Span::new(
            self.bitmap().span.start,
            (numbers.end - numbers.start).div_ceil(8),
        );
        Bitmap { span, numbers }.write(marked, canvas);
    }

    fn put_hints(self, header: &mut [u8], layout: Layout, marked: &Runs) {
        let free = self.first_free(marked);
        // The tool never marks a block as full, so it would never clear the mark either.
        let full = if free.is_none() && layout == Layout::Spec {
            FULL
        } else {
            0
        };
        blok::STATUS.put(header, blok::STATUS.get(header) & !FULL | full);
        placed(blok::FIRST_FREE_FULL, layout).put(header, free.unwrap_or(0));
    }
}

pub fn is_signed(header: &[u8]) -> bool {
    blok::MAGIC.bytes(header) == BLOCK_SIGNATURE
}
