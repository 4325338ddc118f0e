//! What the root directory holds besides files: the allocation bitmap, the up-case table and the
//! label. See sections 7.1 to 7.3.

use super::fields::{allocation, bitmap, checksum32, entry_type, label, up_case};
use super::geometry::ExFatGeometry;
use crate::base::{Runs, Span};
use crate::formats::fat_family::{ChainEnd, FIRST_CLUSTER, FileFields, Heap, SLOT_LEN, names};
use crate::model::{Content, ContentReader, Problem, Report, Scope};
use std::ops::Range;

/// These slots are looked for in this much of the root. Formatters put them first.
const ROOT_SEARCHED: u64 = 1 << 20;
/// A table that maps every unit, uncompressed, has this many bytes.
const LONGEST_UP_CASE: u64 = 2 << 16;
/// In a compressed table, this is followed by a count of units that map to themselves.
pub const IDENTITY_RUN: u16 = 0xffff;
const BITMAP_READ_LEN: u64 = 1 << 20;

#[derive(Default)]
pub struct Structures {
    /// The bitmap that goes with the active FAT.
    pub bitmap: Option<Structure>,
    /// The other one, in TexFAT.
    pub inactive_bitmap: Option<Structure>,
    pub up_case: Option<Structure>,
    pub label: Vec<u8>,
    /// Each unit's capital. It is empty if the volume's table is gone or damaged.
    capitals: Vec<u16>,
}

/// One of the structures that lie in clusters.
pub struct Structure {
    /// The slot that names it.
    pub slot: Span,
    pub clusters: Vec<Range<u64>>,
    pub content: Content,
}

impl Structures {
    /// Reads the start of the root and the up-case table, and reports what is missing.
    pub fn read(heap: &Heap, geometry: &ExFatGeometry, report: &mut Report) -> Self {
        let mut structures = Self::default();
        let root = heap.clusters_of(&FileFields {
            first_cluster: geometry.root_cluster,
            ..FileFields::default()
        });
        let root = Content::of_spans(
            root.chain
                .runs
                .into_iter()
                .map(|run| heap.geometry.run_span(run)),
        );
        let mut reader = ContentReader::new(&heap.image, &root);
        let mut table_checksum = 0;
        'root: for position in (0..root.len().min(ROOT_SEARCHED)).step_by(4096) {
            for (index, slot) in (0..).zip(reader.read(position, 4096).chunks_exact(SLOT_LEN)) {
                let place = root.sources_of(Span::new(
                    position + index * SLOT_LEN as u64,
                    SLOT_LEN as u64,
                ));
                let structure =
                    || Structure::at(heap, place.first().copied().unwrap_or_default(), slot);
                match slot[0] {
                    0 => break 'root,
                    entry_type::BITMAP
                        if bitmap::BITMAP_FLAGS.get(slot) & 1 == geometry.active_fat =>
                    {
                        structures.bitmap = structures.bitmap.take().or_else(structure);
                    }
                    entry_type::BITMAP => structures.inactive_bitmap = structure(),
                    entry_type::UP_CASE if structures.up_case.is_none() => {
                        structures.up_case = structure();
                        table_checksum = up_case::TABLE_CHECKSUM.get(slot);
                    }
                    entry_type::LABEL => {
                        let units = names::units_in(label::LABEL.bytes(slot));
                        structures.label = names::from_utf16(
                            units.take(label::CHARACTER_COUNT.get(slot) as usize),
                        );
                    }
                    _ => {}
                }
            }
        }
        structures
            .bitmap
            .take_if(|bitmap| bitmap.content.len() < geometry.cluster_count.div_ceil(8));
        structures.read_capitals(heap, table_checksum, report);

        // Neither is needed for reading a file.
        let root = heap
            .geometry
            .run_span(geometry.root_cluster..geometry.root_cluster + 1);
        for (name, structure) in [
            ("allocation bitmap", &structures.bitmap),
            ("up-case table", &structures.up_case),
        ] {
            if structure.is_none() {
                report.add_scoped(Scope::NoFile, Problem::HeaderMissing, root, || {
                    format!("the root directory has no usable entry for the {name}")
                });
            }
        }
        structures
    }

    fn read_capitals(&mut self, heap: &Heap, checksum: u64, report: &mut Report) {
        let Some(table) = &self.up_case else { return };
        let bytes =
            ContentReader::new(&heap.image, &table.content).read(0, LONGEST_UP_CASE as usize);
        if u64::from(checksum32(bytes.iter().copied())) != checksum {
            let span = up_case::TABLE_CHECKSUM.span(table.slot.start);
            return report.add_scoped(Scope::NoFile, Problem::HeaderChecksum, span, || {
                "the up-case table".into()
            });
        }
        self.capitals = (0..=u16::MAX).collect();
        let mut units = names::units_in(&bytes);
        let mut index = 0;
        while let Some(unit) = units.next()
            && index < self.capitals.len()
        {
            if unit == IDENTITY_RUN && index != usize::from(IDENTITY_RUN) {
                index += usize::from(units.next().unwrap_or(0));
            } else {
                self.capitals[index] = unit;
                index += 1;
            }
        }
    }

    /// Whether [`Structures::capital`] goes by the volume's own table.
    pub fn has_capitals(&self) -> bool {
        !self.capitals.is_empty()
    }

    /// A unit's capital. Without a table only ASCII is folded, which every table must do.
    #[inline]
    pub fn capital(&self, unit: u16) -> u16 {
        match self.capitals.get(usize::from(unit)) {
            Some(&capital) => capital,
            None => u8::try_from(unit).map_or(unit, |byte| byte.to_ascii_uppercase().into()),
        }
    }

    /// Each structure, with the name of its region.
    pub fn named(&self) -> impl Iterator<Item = (&'static str, &Structure)> {
        let all = [
            ("allocation bitmap", &self.bitmap),
            ("inactive bitmap", &self.inactive_bitmap),
            ("up-case table", &self.up_case),
        ];
        all.into_iter()
            .filter_map(|(name, structure)| Some((name, structure.as_ref()?)))
    }

    /// The clusters that the bitmap marks, apart from bad ones, which belong to no file.
    pub fn allocated(&self, heap: &Heap) -> Option<Runs> {
        let content = &self.bitmap.as_ref()?.content;
        let mut reader = ContentReader::new(&heap.image, content);
        let mut allocated = Runs::default();
        let len = heap
            .geometry
            .block_count()
            .div_ceil(8)
            .min(heap.image.len());
        for position in (0..len).step_by(BITMAP_READ_LEN as usize) {
            let bits = reader.read(position, BITMAP_READ_LEN.min(len - position) as usize);
            allocated.insert_bits(
                &bits,
                FIRST_CLUSTER + position * 8..heap.geometry.blocks.end,
            );
        }
        Some(allocated.without(&heap.tables[0].in_use_and_bad().1))
    }
}

impl Structure {
    /// The structure that `slot` names. Where its chain is wiped it is taken to be in one piece, as
    /// formatters write it.
    fn at(heap: &Heap, place: Span, slot: &[u8]) -> Option<Self> {
        let size = allocation::SIZE.get(slot);
        let fields = FileFields {
            first_cluster: allocation::CLUSTER.get(slot),
            size: Some(size),
            ..FileFields::default()
        };
        let needed = heap.clusters_for(size);
        let mut chain = heap.clusters_of(&fields).chain;
        if chain.end != ChainEnd::Marked || chain.cluster_count() != needed {
            chain = heap.contiguous(fields.first_cluster, needed);
        }
        if chain.end != ChainEnd::Marked || chain.runs.is_empty() {
            return None;
        }
        let whole = Content::of_spans(
            chain
                .runs
                .iter()
                .map(|run| heap.geometry.run_span(run.clone())),
        );
        let content = Content::of_spans(whole.sources_of(Span::new(0, size)));
        Some(Self {
            slot: place,
            clusters: chain.runs,
            content,
        })
    }
}
