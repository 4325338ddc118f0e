//! The `BLOK` header at the start of each block, and the bitmap one sector after it.
//!
//! The header holds two *hints*, which say where to look for a free cluster and a free half
//! cluster. The bitmap has a bit for each cluster, and then bits for half clusters, which nothing
//! can point to. See "Block" in the specification.

use super::fields::{BLOCK_SIGNATURE, blok};
use super::geometry::ClusterGeometry;
use super::layout::Layout;
use crate::base::{Runs, Span};
use crate::formats::shared::bitmap::Bitmap;
use crate::image::{Canvas, Image};
use crate::model::{Closing, Problem, Report, Scope};
use crate::record::Field;
use std::ops::Range;

pub const HEADER_LEN: usize = blok::FIRST_FREE_HALF.end();
/// The bit of [`blok::STATUS`] that says that no cluster is free.
const IS_FULL: u64 = 0x01;

/// A field of the header, where the layout puts it.
///
/// The tool leaves out the padding after the status, so its hints come earlier (observed).
pub fn field_in(layout: Layout, field: Field) -> Field {
    if layout == Layout::Spec || field.offset <= blok::STATUS.offset {
        return field;
    }
    let padding = blok::FIRST_FREE_FULL.offset - blok::STATUS.end();
    Field {
        offset: field.offset - padding,
        ..field
    }
}

/// Whether the bytes start with a block's signature.
pub fn is_signed(header: &[u8]) -> bool {
    blok::MAGIC.bytes(header) == BLOCK_SIGNATURE
}

/// A group of clusters that share a bitmap.
#[derive(Clone, Copy)]
pub struct Block {
    pub geometry: ClusterGeometry,
    pub number: u64,
}

impl Block {
    /// The blocks that have a header within the image.
    pub fn all(image: &Image, geometry: ClusterGeometry) -> impl Iterator<Item = Self> + use<> {
        geometry
            .blocks_in(image.len())
            .map(move |number| Self { geometry, number })
    }

    /// The block whose bitmap covers the cluster. Those after the last whole block have none.
    pub fn holding(geometry: ClusterGeometry, cluster: u64) -> Option<Self> {
        let number = cluster >> geometry.log_clusters_per_block;
        (number < geometry.whole_blocks()).then_some(Self { geometry, number })
    }

    pub fn clusters(self) -> Range<u64> {
        self.geometry.clusters_of(self.number)
    }

    /// The bytes of the clusters that hold the header and the bitmap.
    pub fn span(self) -> Span {
        let start = self.geometry.offset_of(self.clusters().start);
        Span::new(
            start,
            self.geometry.header_clusters() * self.geometry.cluster_size(),
        )
    }

    fn read_header(self, image: &Image) -> Option<[u8; HEADER_LEN]> {
        let span = Span::new(self.span().start, HEADER_LEN as u64);
        // Reading a hole makes the system fill its cache with zeros, and a volume may state a
        // million blocks.
        if image.is_hole(span) {
            return Some([0; HEADER_LEN]);
        }
        image.read_array(span.start)
    }

    /// Whether the header has its signature. `None` if it cannot be read.
    pub fn is_signed(self, image: &Image) -> Option<bool> {
        self.read_header(image).map(|header| is_signed(&header))
    }

    /// The layout in which the hint for half clusters names the first of them, as every known
    /// writer leaves it.
    pub fn layout(self, image: &Image) -> Option<Layout> {
        let header = self.read_header(image).filter(|header| is_signed(header))?;
        let first_half_cluster = self.geometry.clusters_per_block();
        Layout::ALL.into_iter().find(|&layout| {
            field_in(layout, blok::FIRST_FREE_HALF).get(&header) == first_half_cluster
        })
    }

    /// The bits of the full clusters.
    pub fn bitmap(self) -> Bitmap {
        let start = self.span().start + self.geometry.bytes_per_sector;
        Bitmap {
            span: Span::new(start, self.geometry.clusters_per_block().div_ceil(8)),
            numbers: self.clusters(),
        }
    }

    /// The bits of the half clusters. As in their hint, their numbers follow the block's full ones.
    pub fn half_bitmap(self) -> Bitmap {
        let full = self.bitmap().span;
        let count = self.geometry.clusters_per_block();
        Bitmap {
            span: Span::between(full.end(), full.start + self.geometry.bitmap_len()),
            numbers: count..count * 3 / 2,
        }
    }

    /// The clusters whose bits are set. Without the signature, the bitmap is not believed.
    pub fn allocated(self, image: &Image) -> Runs {
        if self.is_signed(image) == Some(true) {
            self.bitmap().read(image)
        } else {
            Runs::default()
        }
    }

    /// The first cluster that is not in `taken`, counted from the block's start.
    fn first_free(self, taken: &Runs) -> Option<u64> {
        let clusters = self.clusters();
        let free = taken
            .run_containing(clusters.start)
            .map_or(clusters.start, |run| run.end);
        (free < clusters.end).then(|| free - clusters.start)
    }

    /// Checks the header. `used` is what is really in use, and `allocated` what the bitmaps say.
    ///
    /// A hint or a status that agrees with either passes, so a wrong bitmap is blamed only once.
    pub fn audit(
        self,
        image: &Image,
        layout: Layout,
        used: &Runs,
        allocated: &Runs,
        report: &mut Report,
    ) {
        let Some(header) = self.read_header(image) else {
            return;
        };
        let start = self.span().start;
        let number = self.number;
        if !is_signed(&header) {
            let span = blok::MAGIC.span(start);
            let detail = || format!("block {number} has no BLOK header");
            report.add_scoped(Scope::NoFile, Problem::HeaderInvalid, span, detail);
            return;
        }
        let is_full = self.first_free(used).is_none() || self.first_free(allocated).is_none();
        if is_full {
            return;
        }
        let field = field_in(layout, blok::FIRST_FREE_FULL);
        let hint = field.get(&header);
        let hinted = self.clusters().start + hint;
        let is_outside = hint >= self.geometry.clusters_per_block();
        let is_taken = used.contains(hinted) && allocated.contains(hinted);
        // The tool only starts its search at the hint, so any cluster of the block will do for it.
        if is_outside || (is_taken && layout == Layout::Spec) {
            report.add_scoped(Scope::NoFile, Problem::CountWrong, field.span(start), || {
                format!(
                    "block {number} gives {hint} as its first free cluster, which is not a free one"
                )
            });
        }
        if blok::STATUS.get(&header) & IS_FULL != 0 {
            let span = blok::STATUS.span(start);
            let detail = || format!("block {number} says that it is full, and has free clusters");
            report.add_scoped(Scope::NoFile, Problem::CountWrong, span, detail);
        }
    }

    /// Updates the header, and the bitmap if `closing` asks for it.
    ///
    /// A block that has lost its signature gets both anew, whatever `closing` says.
    pub fn write(
        self,
        layout: Layout,
        closing: Closing,
        allocated: &Runs,
        canvas: &mut dyn Canvas,
    ) {
        let span = self.span();
        let mut header = canvas.read(span.start, HEADER_LEN);
        let is_lost = !is_signed(&header);
        if is_lost {
            canvas.write(span.start, &vec![0; span.len as usize]);
            header = self.new_header(layout).to_vec();
        }
        if is_lost || closing.marks {
            self.update_bitmap(allocated, canvas);
        }
        self.put_hint_and_status(&mut header, layout, allocated);
        canvas.write(span.start, &header);
    }

    fn update_bitmap(self, allocated: &Runs, canvas: &mut dyn Canvas) {
        let bitmap = self.bitmap();
        let stored = canvas.read(bitmap.span.start, bitmap.span.len as usize);
        let mut before = Runs::default();
        before.insert_bits(&stored, self.clusters());
        let after: Runs = allocated.within(self.clusters()).collect();
        if before != after {
            bitmap.write(&after, canvas);
        }
    }

    /// Formats the block on a canvas of zeros. The bitmap is written only up to its last set bit.
    pub fn make(self, layout: Layout, allocated: &Runs, canvas: &mut dyn Canvas) {
        let mut header = self.new_header(layout);
        self.put_hint_and_status(&mut header, layout, allocated);
        canvas.write(self.span().start, &header);

        let first = self.clusters().start;
        let last_run = allocated.within(self.clusters()).last();
        let end = last_run.map_or(first, |run| run.end);
        let bitmap = Bitmap {
            span: Span::new(self.bitmap().span.start, (end - first).div_ceil(8)),
            numbers: first..end,
        };
        bitmap.write(allocated, canvas);
    }

    fn new_header(self, layout: Layout) -> [u8; HEADER_LEN] {
        let mut header = [0; HEADER_LEN];
        blok::MAGIC.put_bytes(&mut header, BLOCK_SIGNATURE);
        let first_half_cluster = self.geometry.clusters_per_block();
        field_in(layout, blok::FIRST_FREE_HALF).put(&mut header, first_half_cluster);
        header
    }

    fn put_hint_and_status(self, header: &mut [u8], layout: Layout, allocated: &Runs) {
        let free = self.first_free(allocated);
        let mut status = blok::STATUS.get(header) & !IS_FULL;
        // The tool never sets the bit, so it would never clear it either.
        if free.is_none() && layout == Layout::Spec {
            status |= IS_FULL;
        }
        blok::STATUS.put(header, status);
        field_in(layout, blok::FIRST_FREE_FULL).put(header, free.unwrap_or(0));
    }
}
