//! Recognises CobaltFS, tells its layouts apart, and chooses a shape when the header and its copies disagree.

use super::blocks::Block;
use super::descriptors::Tables;
use super::fields::{SIGNATURE, fscb, journal, tag};
use super::page::Tree;
use super::search::Remains;
use super::shape::{Layout, Shape, VERSION};
use super::volume::Cobalt;
use crate::base::{Span, text};
use crate::formats::shared::evidence::note_inferred;
use crate::formats::{Probe, Score, Verdict};
use crate::image::Image;
use crate::model::{Problem, Scope, Summary};

/// A shape, and what bears it out.
struct Reading {
    shape: Shape,
    tables: Tables,
    /// The layout by the checksum, if the header states this shape and its checksum is right.
    by_header: Option<Layout>,
    /// The layout by each descriptor table that states this shape.
    by_tables: Vec<Layout>,
    /// How many of the first, second and last blocks have their header, and the layout by each one's hints.
    signed_blocks: usize,
    by_blocks: Vec<Layout>,
    has_tree: bool,
}

pub fn probe(image: &Image, probe: &Probe) -> Verdict {
    let header = image.read_or_zeros(0, fscb::CHECKSUM.end());
    let signed = fscb::MAGIC.bytes(&header) == SIGNATURE;
    if !signed && !probe.salvage {
        return Verdict::no("no signature at 8");
    }
    let stated = Shape::from_header(&header)
        .map(|shape| Reading::of(image, shape, &header, &Remains::default()));
    let reading = match stated {
        Some(reading) if reading.by_header.is_some() && !reading.by_tables.is_empty() => {
            Some(reading)
        }
        _ => best_reading(image, &header, signed),
    };
    let Some(reading) = reading else {
        return Verdict::no(match signed {
            true => "a signature, but no geometry that works",
            false => "no signature at 8, no descriptor table and no B-tree",
        });
    };
    let score = match (signed, reading.structures()) {
        (true, 1..) => Score::Confirmed,
        (false, 3..) => Score::Inferred,
        _ => Score::Weak,
    };
    let layout = probe.layout.map_or_else(|| reading.layout(), Layout::named);
    let summary = summarise(image, &header, &reading, layout);
    let is_guessed =
        reading.by_header.is_none() && reading.by_tables.is_empty() && reading.signed_blocks < 2;
    Verdict::fits(
        score,
        Cobalt::open(
            image.clone(),
            reading.shape,
            layout,
            reading.tables,
            summary,
            is_guessed,
        ),
    )
}

/// Among equals the header's own shape wins, and then a table's.
fn best_reading(image: &Image, header: &[u8], signed: bool) -> Option<Reading> {
    let remains = Remains::find(image);
    let stated = Shape::from_header(header);
    let shapes = stated.into_iter().chain(remains.shapes(image.len()));
    let readings = shapes.map(|shape| Reading::of(image, shape, header, &remains));
    let weight = |reading: &Reading| {
        let fills_image = reading.shape.clusters == reading.shape.clusters_in(image.len());
        // A cut image can be filled by a wrong shape too, so a leaf that fits says more.
        let fits_leaf = remains.degree_in(reading.shape).is_some();
        let agreements =
            reading.structures() + reading.by_blocks.len() + reading.by_header.iter().count();
        agreements + usize::from(fills_image) + 2 * usize::from(fits_leaf)
    };
    readings
        .filter(|reading| {
            reading.has_tree || reading.structures() >= 2 || signed && Some(reading.shape) == stated
        })
        .reduce(|best, next| {
            if weight(&next) > weight(&best) {
                next
            } else {
                best
            }
        })
}

impl Reading {
    fn of(image: &Image, shape: Shape, header: &[u8], remains: &Remains) -> Self {
        let mut tables = Tables::read(image, shape);
        let by_tables: Vec<_> = tables
            .both()
            .filter_map(|table| shape.stated_by(&table.head()?.raw))
            .collect();
        if by_tables.is_empty() && tables.find(tag::ROOT).is_none() {
            tables.degree = remains.degree_in(shape).unwrap_or(tables.degree);
        }
        let mut numbers = vec![0, 1, shape.whole_blocks().max(2) - 1];
        numbers.dedup();
        let blocks = numbers
            .iter()
            .filter(|&&number| number < shape.whole_blocks())
            .map(|&number| Block { shape, number });
        Self {
            by_header: Layout::by_checksum(header)
                .filter(|_| Shape::from_header(header) == Some(shape)),
            signed_blocks: blocks
                .clone()
                .filter(|block| block.is_signed(image) == Some(true))
                .count(),
            by_blocks: blocks.filter_map(|block| block.layout(image)).collect(),
            has_tree: Tree::new(image.clone(), shape, &tables).has_top()
                || remains.has_leaf_in(shape),
            shape,
            tables,
            by_tables,
        }
    }

    /// How many structures other than the header are where this shape puts them.
    fn structures(&self) -> usize {
        let has_table =
            self.tables.primary.head().is_some() || self.tables.primary.find(tag::ROOT).is_some();
        usize::from(has_table)
            + self.by_tables.len()
            + self.signed_blocks
            + usize::from(self.has_tree)
    }

    fn layout(&self) -> Layout {
        let votes = || {
            self.by_header
                .iter()
                .chain(&self.by_tables)
                .chain(&self.by_blocks)
        };
        let count = |layout| {
            (
                votes().filter(|&&vote| vote == layout).count(),
                self.by_header == Some(layout),
            )
        };
        if count(Layout::Tool) > count(Layout::Spec) {
            Layout::Tool
        } else {
            Layout::Spec
        }
    }

    fn evidence(&self) -> impl Iterator<Item = String> {
        let by_header = self.by_header.map(|layout| match layout {
            Layout::Spec => "the checksum is the plain sum".into(),
            Layout::Tool => "the checksum is XORed with the magic, as the tool does".into(),
        });
        let by_tables = self.by_tables.first().map(|layout| {
            let how = if *layout == Layout::Tool {
                "a plain count"
            } else {
                "a logarithm"
            };
            let copies = text::counted(self.by_tables.len() as u64, "descriptor table");
            format!("the geometry is in {copies}, with sectors per cluster as {how}")
        });
        let by_blocks = (self.signed_blocks > 0).then(|| {
            let hints = self.by_blocks.first().map_or("", |layout| match layout {
                Layout::Spec => ", with hints at 8 and 12",
                Layout::Tool => ", with hints at 5 and 9",
            });
            format!(
                "a BLOK header is in {}{hints}",
                text::counted(self.signed_blocks as u64, "sampled block")
            )
        });
        let by_tree = self.has_tree.then(|| "a cluster of the B-tree fits".into());
        [by_header, by_tables, by_blocks, by_tree]
            .into_iter()
            .flatten()
    }
}

fn summarise(image: &Image, header: &[u8], reading: &Reading, layout: Layout) -> Summary {
    let Reading { shape, tables, .. } = reading;
    let mut summary = Summary {
        layout: layout.name(),
        ..Summary::new(super::FORMAT.id, shape.geometry())
    };
    let signed = fscb::MAGIC.bytes(header) == SIGNATURE;
    summary.evidence.extend(
        signed
            .then(|| "signature at 8".into())
            .into_iter()
            .chain(reading.evidence()),
    );

    let (stored, due, version) = (
        fscb::CHECKSUM.get(header),
        layout.checksum(header),
        fscb::VERSION.get(header),
    );
    if !signed || Shape::from_header(header) != Some(*shape) {
        let guess = format!("the {} layout, {}", layout.name(), shape.describe());
        note_inferred(
            &mut summary,
            Span::new(0, header.len() as u64),
            signed,
            &guess,
        );
    } else if stored != due {
        let detail = || format!("it is {stored:#010x}, and should be {due:#010x}");
        // The descriptor tables repeat the geometry, so they can vouch for the header's.
        let scope = if reading.by_tables.is_empty() {
            Scope::Volume
        } else {
            Scope::NoFile
        };
        summary.findings.add_scoped(
            scope,
            Problem::HeaderChecksum,
            fscb::CHECKSUM.span(0),
            detail,
        );
    } else if version != VERSION {
        let detail = || format!("the version is {version}, and was read as version {VERSION}");
        summary
            .findings
            .add(Problem::UnknownFeature, fscb::VERSION.span(0), detail);
    }
    tables.audit(image, *shape, layout, &mut summary.findings);
    if tables.primary.find(tag::ROOT).is_none() && tables.find(tag::ROOT).is_some() {
        summary
            .assumptions
            .push("the descriptor table is damaged; read its mirror".into());
    }
    if let Some(start) = tables
        .clusters_of(tag::JOURNAL)
        .map(|clusters| shape.offset_of(clusters.start))
        && journal::MOUNT_STATE.get(&image.read_or_zeros(start, journal::MOUNT_STATE.end())) & 1
            != 0
    {
        let detail = || "the journal's header says that it is mounted".into();
        summary
            .findings
            .add(Problem::NotClean, journal::MOUNT_STATE.span(start), detail);
    }
    summary.remarks = vec![
        "CobaltFS has no owners and no permissions. Nothing can point to a half cluster, and the journal is only a header.",
        match layout {
            Layout::Spec => {
                "Chosen: the checksum is a plain sum, extension records are in the B-tree, and deleted nodes stay in it."
            }
            Layout::Tool => {
                "Observed: the tool keeps one B-tree cluster, 16 slots a node and 28 bytes a name, and never updates the mirror."
            }
        },
    ];
    summary
}
