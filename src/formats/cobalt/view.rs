//! The volume's regions, and the records in them, for people.

use super::blocks::{self, Block};
use super::fields::{
    DESCRIPTOR_LEN, NONE, RECORD_LEN, blok, boot, branch, continues, descriptor, extension, fscb,
    head, journal, jrnl, mdxt, ndxt, node, region, root, tag,
};
use super::parts::RecordLookup;
use super::record::{FIRST_REGION, REGION_HEADER_LEN, TreeRecord, is_filled};
use super::shape::{Layout, branch_len};
use super::volume::Cobalt;
use crate::base::{Span, text};
use crate::model::{Link, NodeId, Region, RegionKind, Volume};
use crate::record::{Field, Kind, Null, Record};

const TREE: &str = "B-tree cluster";
pub const BOOT_LOADER: &str = "boot loader";
const DESCRIPTORS_SHOWN: usize = 8;

pub fn regions(volume: &Cobalt) -> Vec<Region> {
    let (shape, tables, geometry) = (volume.shape(), &volume.tables, &volume.summary().geometry);
    let mut regions = vec![
        Region::new("header", RegionKind::Header, Span::new(0, shape.sector)),
        Region::new(
            "clusters",
            RegionKind::Data,
            geometry.run_span(0..shape.clusters),
        ),
    ];
    let cluster = |name, number| Region::new(name, RegionKind::Index, shape.span_of(number));
    regions.extend(
        volume
            .index()
            .clusters
            .iter()
            .map(|page| cluster(TREE, page.number).numbered(page.number)),
    );
    regions.extend(
        tables
            .primary
            .clusters
            .iter()
            .map(|&number| cluster("descriptor table", number)),
    );
    let mirror = tables.mirror.iter().flat_map(|mirror| &mirror.clusters);
    let own = mirror.filter(|number| !tables.primary.clusters.contains(number));
    regions.extend(own.map(|&number| cluster("descriptor mirror", number)));
    for (tag, name, kind) in [
        (tag::JOURNAL, "journal", RegionKind::Journal),
        (tag::BOOT, BOOT_LOADER, RegionKind::Boot),
    ] {
        regions.extend(
            tables
                .clusters_of(tag)
                .map(|clusters| Region::new(name, kind, geometry.run_span(clusters))),
        );
    }
    let header = |block: Block| {
        Region::new("block header", RegionKind::Bitmap, block.span()).numbered(block.number)
    };
    regions.extend(Block::all(volume.image(), shape).map(header));
    regions.sort_by_key(|region| region.span.start);
    regions
}

pub fn headers(volume: &Cobalt) -> Vec<Record> {
    let tables = &volume.tables;
    let states_shape =
        |entry: &&super::descriptors::Descriptor| volume.shape().stated_by(&entry.raw).is_some();
    let head = tables
        .both()
        .filter_map(|table| table.head())
        .find(states_shape);
    let descriptors = head
        .into_iter()
        .chain(tables.features.iter().take(DESCRIPTORS_SHOWN));
    let descriptors = descriptors.map(|entry| descriptor_record(volume, entry.at));
    [header_record(volume)]
        .into_iter()
        .chain(descriptors)
        .chain(journal_record(volume))
        .collect()
}

pub fn record_in(volume: &Cobalt, region: &Region, offset: u64) -> Option<Record> {
    let inside = offset.checked_sub(region.span.start)?;
    match region.kind {
        RegionKind::Header => Some(header_record(volume)),
        RegionKind::Journal => journal_record(volume),
        RegionKind::Bitmap => block_record(
            volume,
            Block {
                shape: volume.shape(),
                number: region.number?,
            },
            offset,
        ),
        RegionKind::Index if region.name == TREE => {
            tree_record(volume, region.number?, inside as usize)
        }
        RegionKind::Index => Some(descriptor_record(
            volume,
            offset - inside % DESCRIPTOR_LEN as u64,
        )),
        _ => None,
    }
}

fn header_record(volume: &Cobalt) -> Record {
    let (sector, fields_end) = (volume.shape().sector, fscb::CHECKSUM.end());
    let mut record = Record::read(volume.image(), "header", Span::new(0, sector)).with(fscb::TABLE);
    let code = Field::new(
        "BOOT_CODE",
        fields_end,
        sector as usize - fields_end,
        Kind::Bytes,
    );
    record.push(code.about("The rest of the boot sector"));
    let due = volume.layout.checksum(record.bytes());
    let verdict = if fscb::CHECKSUM.get(record.bytes()) == due {
        "right".into()
    } else {
        format!("should be {due:#010x}")
    };
    record.explain(fscb::CHECKSUM, verdict);
    record
}

fn journal_record(volume: &Cobalt) -> Option<Record> {
    let start = volume
        .shape()
        .offset_of(volume.tables.clusters_of(tag::JOURNAL)?.start);
    let span = Span::new(start, journal::MOUNT_STATE.end() as u64);
    Some(Record::read(volume.image(), "journal header", span).with(journal::TABLE))
}

pub fn descriptor_title(raw: &[u8]) -> String {
    match descriptor::TAG.bytes(raw) {
        [0, 0, 0, 0] => "unused descriptor".into(),
        tag::HEAD => "MDT descriptor".into(),
        tag => format!("{} descriptor", text::escape(tag)),
    }
}

fn descriptor_record(volume: &Cobalt, start: u64) -> Record {
    let mut record = Record::read(volume.image(), "", Span::new(start, DESCRIPTOR_LEN as u64))
        .with(&[descriptor::TAG]);
    record.title = descriptor_title(record.bytes());
    let table = match descriptor::TAG.bytes(record.bytes()) {
        tag::HEAD => head::TABLE,
        tag::JOURNAL => jrnl::TABLE,
        tag::ROOT => root::TABLE,
        tag::BOOT => boot::TABLE,
        tag::NODE_EXTENSION => ndxt::TABLE,
        tag::CONTINUATION => mdxt::TABLE,
        _ => &[descriptor::DATA],
    };
    record = record.with(table);
    if volume.layout == Layout::Tool {
        record.explain(head::LOG_SECTORS_PER_CLUSTER, "the plain count");
    }
    record
}

fn block_record(volume: &Cobalt, block: Block, offset: u64) -> Option<Record> {
    let (image, number) = (volume.image(), block.number);
    if block.bitmap().span.contains(offset) {
        return block
            .bitmap()
            .record_at(image, &format!("bitmap of block {number}"), offset);
    }
    if block.half_bitmap().span.contains(offset) {
        return block.half_bitmap().record_at(
            image,
            &format!("half-cluster bitmap of block {number}"),
            offset,
        );
    }
    let table: Vec<_> = blok::TABLE
        .iter()
        .map(|&field| blocks::placed(field, volume.layout))
        .collect();
    let span = Span::new(block.span().start, blocks::HEADER_LEN as u64);
    let mut record = Record::read(image, format!("block header {number}"), span).with(&table);
    let hint = blocks::placed(blok::FIRST_FREE_FULL, volume.layout);
    let cluster = block.first_cluster() + hint.get(record.bytes());
    record.point(hint, Some(Link::Block(crate::model::BlockId(cluster))));
    Some(record)
}

fn tree_record(volume: &Cobalt, cluster: u64, inside: usize) -> Option<Record> {
    let (tree, start) = (&volume.tree, volume.shape().offset_of(cluster));
    if inside < branch_len(tree.degree) {
        let span = Span::new(start, branch_len(tree.degree) as u64);
        let record = Record::read(&tree.image, format!("{TREE} {cluster}"), span);
        return Some(record.with(&[branch::CHILD.times(2 * tree.degree)]));
    }
    let at =
        (inside < tree.page_len()).then_some(start + (inside / RECORD_LEN * RECORD_LEN) as u64)?;
    let record = TreeRecord::new(at, &tree.image.read_or_zeros(at, RECORD_LEN));
    Some(match record.id() {
        NONE => Record::read(&tree.image, "unused record", record.span()).with(&[node::ID]),
        _ if is_extension(volume, &record) => {
            let owner = volume.node_record(record.parent());
            extension_record(
                volume,
                &record,
                owner.is_some_and(|owner| owner.is_directory()),
            )
        }
        _ => node_record(volume, &record),
    })
}

pub fn is_extension(volume: &Cobalt, record: &TreeRecord) -> bool {
    let is_indexed = || {
        volume
            .record(record.id())
            .is_some_and(|indexed| indexed.at == record.at)
    };
    record.looks_like_extension()
        || record.flaw().is_some() && is_indexed() && volume.node_record(record.id()).is_none()
}

pub fn node_records(volume: &Cobalt, record: &TreeRecord) -> Vec<Record> {
    let chain = volume.parts_of(record, volume).chain;
    let extensions = chain
        .iter()
        .map(|link| extension_record(volume, link, record.is_directory()));
    [node_record(volume, record)]
        .into_iter()
        .chain(extensions)
        .collect()
}

fn node_record(volume: &Cobalt, stored: &TreeRecord) -> Record {
    let mut record = Record::of_inode(
        volume.image(),
        crate::model::NodeId(stored.id()),
        stored.span(),
    );
    for &field in node::TABLE
        .iter()
        .filter(|field| field.offset < node::SLOT.offset)
    {
        record.push(if field == node::DATA_SIZE && stored.is_directory() {
            field.meaning(Kind::Uint)
        } else {
            field
        });
    }
    push_slots(&mut record, "", node::SLOT, stored.is_directory());
    let name = volume.extensions.name_field(stored);
    let extensions = Field::new(
        "NODE_EXTENSIONS",
        node::NAME.offset,
        name.offset - node::NAME.offset,
        Kind::Bytes,
    );
    record.push(extensions.about("The data of the extensions in ext_flags, or its start"));
    record.push(name);
    point_at_extension(volume, &mut record, stored);
    record
}

fn extension_record(volume: &Cobalt, stored: &TreeRecord, lists_children: bool) -> Record {
    let title = format!("extension record {}", stored.id());
    let mut record = Record::read(volume.image(), title, stored.span()).with(extension::TABLE);
    point_at_extension(volume, &mut record, stored);
    let (regions, mut start) = (stored.regions().0, FIRST_REGION);
    for index in 0..=regions.len() {
        let prefix = format!("region[{index}].");
        let fits = start + REGION_HEADER_LEN <= RECORD_LEN;
        region::TABLE
            .iter()
            .filter(|_| fits)
            .for_each(|field| record.push_as(&prefix, field.shifted(start)));
        let Some(region) = regions.get(index) else {
            break;
        };
        let data = |name, kind| Field::new(name, region.data.start, region.data.len(), kind);
        match region.of {
            continues::NAME => {
                record.push_as(&prefix, data("NAME", Kind::Text).about("More of the name"))
            }
            continues::SLOTS => push_slots(&mut record, &prefix, region.slots(), lists_children),
            _ => record.push_as(
                &prefix,
                data("NODE_EXTENSIONS", Kind::Bytes).about("More of the extensions' data"),
            ),
        }
        start = region.data.end;
    }
    record
}

fn push_slots(record: &mut Record, prefix: &str, slots: Field, are_children: bool) {
    record.push_as(
        prefix,
        if are_children {
            slots.meaning(Kind::Node(Null::Zero))
        } else {
            slots
        },
    );
    for slot in (0..slots.count).map(|index| slots.nth(index)) {
        if !is_filled(slot.get(record.bytes())) {
            record.point(slot, None);
        }
    }
}

/// An extension record is no inode, so the pointer to one leads to its bytes.
fn point_at_extension(volume: &Cobalt, record: &mut Record, stored: &TreeRecord) {
    if let Some(id) = stored.next() {
        let target = volume
            .record(id)
            .map_or(Link::Node(NodeId(id)), |next| Link::Offset(next.at));
        record.point(node::EXTENSION, Some(target));
    }
}
