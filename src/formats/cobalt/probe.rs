//! Recognises CobaltFS, chooses its geometry, and tells its layouts apart.
//!
//! If the header's checksum is right and a descriptor table repeats its geometry, that settles it.
//! Otherwise `traces` proposes geometries, and each is tried in turn: we look where it puts the
//! descriptor tables, a few block headers and the B-tree, and count how many of them are there. A
//! wrong geometry misses nearly all, so the highest count wins.
//!
//! The header, the tables and the block headers each differ between the layouts, so those that were
//! found vote on the layout too.

use super::blocks::Block;
use super::btree::BTree;
use super::descriptor_audit;
use super::descriptors::DescriptorTables;
use super::fields::{SIGNATURE, fscb, journal, tag};
use super::geometry::{ClusterGeometry, VERSION};
use super::layout::Layout;
use super::traces::VolumeTraces;
use super::volume::Cobalt;
use crate::base::{Span, text};
use crate::formats::shared::evidence::note_inferred;
use crate::formats::{Probe, Score, Verdict};
use crate::image::Image;
use crate::model::{Problem, Scope, Summary};
use std::cmp::Ordering;

/// The bit of [`journal::MOUNT_STATE`] that is set while the volume is mounted.
const IS_MOUNTED: u64 = 0x01;

/// A possible geometry, and what bears it out.
struct Candidate {
    geometry: ClusterGeometry,
    tables: DescriptorTables,
    /// The layout by the checksum, if the header states this geometry and its checksum is right.
    header_vote: Option<Layout>,
    /// The layout by each descriptor table that states this geometry.
    table_votes: Vec<Layout>,
    /// The layout by the hints in each block header that was sampled.
    block_votes: Vec<Layout>,
    /// How many of the first, second and last blocks have their signature.
    signed_blocks: usize,
    has_tree: bool,
}

/// Opens the image if it holds CobaltFS. Only when salvaging may the signature be missing.
pub fn probe(image: &Image, probe: &Probe) -> Verdict {
    let header = image.read_or_zeros(0, fscb::CHECKSUM.end());
    let is_signed = has_signature(&header);
    if !is_signed && !probe.salvage {
        return Verdict::no("no signature at 8");
    }
    let candidate = confirmed_candidate(image, &header).or_else(|| best_candidate(image, &header));
    let Some(candidate) = candidate else {
        return Verdict::no(if is_signed {
            "a signature, but no geometry that works"
        } else {
            "no signature at 8, no descriptor table and no B-tree"
        });
    };
    let score = match (is_signed, candidate.structures_found()) {
        (true, 1..) => Score::Confirmed,
        (false, 3..) => Score::Inferred,
        _ => Score::Weak,
    };
    let layout = probe
        .layout
        .map_or_else(|| candidate.layout(), Layout::named);
    let summary = summarise(image, &header, &candidate, layout);
    let is_guess = candidate.is_cluster_size_guessed();
    let volume = Cobalt::open(
        image.clone(),
        candidate.geometry,
        layout,
        candidate.tables,
        summary,
        is_guess,
    );
    Verdict::fits(score, volume)
}

fn has_signature(header: &[u8]) -> bool {
    fscb::MAGIC.bytes(header) == SIGNATURE
}

/// The header's geometry, if both its checksum and a descriptor table confirm it.
fn confirmed_candidate(image: &Image, header: &[u8]) -> Option<Candidate> {
    let geometry = ClusterGeometry::from_header(header)?;
    let candidate = Candidate::examine(image, geometry, header, &VolumeTraces::default());
    let is_confirmed = candidate.header_vote.is_some() && !candidate.table_votes.is_empty();
    is_confirmed.then_some(candidate)
}

/// Searches the image for geometries. Among equals the header's own wins, and then a table's.
fn best_candidate(image: &Image, header: &[u8]) -> Option<Candidate> {
    let traces = VolumeTraces::find(image);
    let stated = ClusterGeometry::from_header(header);
    let mut best: Option<Candidate> = None;
    for geometry in stated.into_iter().chain(traces.geometries(image.len())) {
        let candidate = Candidate::examine(image, geometry, header, &traces);
        let has_support = candidate.has_tree
            || candidate.structures_found() >= 2
            || (has_signature(header) && Some(geometry) == stated);
        let weight = candidate.weight(image, &traces);
        if has_support
            && best
                .as_ref()
                .is_none_or(|best| weight > best.weight(image, &traces))
        {
            best = Some(candidate);
        }
    }
    best
}

/// The first, second and last blocks, as far as the volume has them.
fn sampled_blocks(geometry: ClusterGeometry) -> Vec<Block> {
    let count = geometry.whole_blocks();
    let mut numbers = vec![0, 1, count.max(2) - 1];
    numbers.dedup();
    numbers.retain(|&number| number < count);
    numbers
        .into_iter()
        .map(|number| Block { geometry, number })
        .collect()
}

impl Candidate {
    /// Looks for the volume's structures where `geometry` puts them.
    fn examine(
        image: &Image,
        geometry: ClusterGeometry,
        header: &[u8],
        traces: &VolumeTraces,
    ) -> Self {
        let mut tables = DescriptorTables::read(image, geometry);
        let table_votes: Vec<_> = tables
            .both()
            .filter_map(|table| geometry.stated_by(&table.mdt_descriptor()?.raw))
            .collect();
        let is_degree_stated = !table_votes.is_empty() || tables.find(tag::ROOT).is_some();
        if !is_degree_stated && let Some(degree) = traces.degree_in(geometry) {
            tables.degree = degree;
        }
        let is_in_header = ClusterGeometry::from_header(header) == Some(geometry);
        let blocks = sampled_blocks(geometry);
        let signed_blocks = blocks
            .iter()
            .filter(|block| block.is_signed(image) == Some(true))
            .count();
        let tree = BTree::new(image.clone(), geometry, &tables);
        Self {
            geometry,
            tables,
            header_vote: Layout::by_checksum(header).filter(|_| is_in_header),
            table_votes,
            block_votes: blocks
                .iter()
                .filter_map(|block| block.layout(image))
                .collect(),
            signed_blocks,
            has_tree: tree.has_plausible_top() || traces.has_leaf_in(geometry),
        }
    }

    /// How many structures other than the header are where this geometry puts them.
    fn structures_found(&self) -> usize {
        usize::from(self.tables.primary.is_recognisable())
            + self.table_votes.len()
            + self.signed_blocks
            + usize::from(self.has_tree)
    }

    /// How much speaks for this geometry, to compare with others.
    fn weight(&self, image: &Image, traces: &VolumeTraces) -> usize {
        let geometry = self.geometry;
        let fills_image = geometry.total_clusters == geometry.clusters_before(image.len());
        // A wrong geometry can fill a cut image too, so a leaf that fits counts double.
        let fits_leaf = traces.degree_in(geometry).is_some();
        self.structures_found()
            + self.block_votes.len()
            + usize::from(self.header_vote.is_some())
            + usize::from(fills_image)
            + 2 * usize::from(fits_leaf)
    }

    /// Whether nothing states the cluster size, and no two block headers are there to measure it.
    fn is_cluster_size_guessed(&self) -> bool {
        self.header_vote.is_none() && self.table_votes.is_empty() && self.signed_blocks < 2
    }

    /// The layout with the most votes. The header breaks a tie, or else the specification wins.
    fn layout(&self) -> Layout {
        let votes_for = |layout| {
            let votes = self
                .header_vote
                .iter()
                .chain(&self.table_votes)
                .chain(&self.block_votes);
            votes.filter(|&&vote| vote == layout).count()
        };
        match votes_for(Layout::Tool).cmp(&votes_for(Layout::Spec)) {
            Ordering::Greater => Layout::Tool,
            Ordering::Less => Layout::Spec,
            Ordering::Equal => self.header_vote.unwrap_or(Layout::Spec),
        }
    }

    /// What was found, as `info` shows it.
    fn evidence(&self) -> Vec<String> {
        let mut evidence = Vec::new();
        if let Some(layout) = self.header_vote {
            let how = match layout {
                Layout::Spec => "the plain sum",
                Layout::Tool => "XORed with the magic, as the tool does",
            };
            evidence.push(format!("the checksum is {how}"));
        }
        if let Some(layout) = self.table_votes.first() {
            let how = match layout {
                Layout::Spec => "a logarithm",
                Layout::Tool => "a plain count",
            };
            let tables = text::counted(self.table_votes.len() as u64, "descriptor table");
            let line = format!("the geometry is in {tables}, with sectors per cluster as {how}");
            evidence.push(line);
        }
        if self.signed_blocks > 0 {
            let hints = match self.block_votes.first() {
                Some(Layout::Spec) => ", with hints at 8 and 12",
                Some(Layout::Tool) => ", with hints at 5 and 9",
                None => "",
            };
            let blocks = text::counted(self.signed_blocks as u64, "sampled block");
            evidence.push(format!("a BLOK header is in {blocks}{hints}"));
        }
        if self.has_tree {
            evidence.push("a cluster of the B-tree fits".into());
        }
        evidence
    }
}

/// Everything for the summary that can be known without the B-tree.
fn summarise(image: &Image, header: &[u8], candidate: &Candidate, layout: Layout) -> Summary {
    let geometry = candidate.geometry;
    let tables = &candidate.tables;
    let mut summary = Summary::new(super::FORMAT.id, geometry.to_model());
    summary.layout = layout.name();
    if has_signature(header) {
        summary.evidence.push("signature at 8".into());
    }
    summary.evidence.extend(candidate.evidence());

    audit_header(header, candidate, layout, &mut summary);
    descriptor_audit::audit(tables, image, geometry, layout, &mut summary.findings);
    if !tables.primary.has_root() && tables.find(tag::ROOT).is_some() {
        let assumption = "the descriptor table is damaged; read its mirror";
        summary.assumptions.push(assumption.into());
    }
    if let Some(start) = tables.journal_offset(geometry) {
        let journal_header = image.read_or_zeros(start, journal::MOUNT_STATE.end());
        if journal::MOUNT_STATE.get(&journal_header) & IS_MOUNTED != 0 {
            let span = journal::MOUNT_STATE.span(start);
            let detail = || "the journal's header says that it is mounted".into();
            summary.findings.add(Problem::NotClean, span, detail);
        }
    }
    summary.remarks = remarks(layout);
    summary
}

/// Reports the gravest thing that is wrong with the header.
fn audit_header(header: &[u8], candidate: &Candidate, layout: Layout, summary: &mut Summary) {
    let is_signed = has_signature(header);
    let stored = fscb::CHECKSUM.get(header);
    let expected = layout.checksum(header);
    let version = fscb::VERSION.get(header);
    if !is_signed || ClusterGeometry::from_header(header) != Some(candidate.geometry) {
        let guess = format!(
            "the {} layout, {}",
            layout.name(),
            candidate.geometry.describe()
        );
        let span = Span::new(0, header.len() as u64);
        note_inferred(summary, span, is_signed, &guess);
    } else if stored != expected {
        // A descriptor table that repeats the geometry clears the files of doubt.
        let scope = if candidate.table_votes.is_empty() {
            Scope::Volume
        } else {
            Scope::NoFile
        };
        let span = fscb::CHECKSUM.span(0);
        let detail = || format!("it is {stored:#010x}, and should be {expected:#010x}");
        summary
            .findings
            .add_scoped(scope, Problem::HeaderChecksum, span, detail);
    } else if version != VERSION {
        let detail = || format!("the version is {version}, and was read as version {VERSION}");
        summary
            .findings
            .add(Problem::UnknownFeature, fscb::VERSION.span(0), detail);
    }
}

fn remarks(layout: Layout) -> Vec<&'static str> {
    let on_format = "CobaltFS has no owners and no permissions. Nothing can point to a half \
                     cluster, and the journal is only a header.";
    let on_layout = match layout {
        Layout::Spec => {
            "Chosen: the checksum is a plain sum, extension records are in the B-tree, and \
             deleted nodes stay in it."
        }
        Layout::Tool => {
            "Observed: the tool keeps one B-tree cluster, 16 slots a node and 28 bytes a name, \
             and never updates the mirror."
        }
    };
    vec![on_format, on_layout]
}
