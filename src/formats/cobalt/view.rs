//! Names the volume's regions, and shows the structures in them field by field.
//!
//! A [`Record`] here is the model's: any structure as `stat`, `hex` and the browser show it. A
//! record of the B-tree is a [`TreeRecord`].

use super::blocks::{self, Block};
use super::btree::{children_len, used_len};
use super::chain::RecordLookup;
use super::fields::{
    DESCRIPTOR_LEN, NONE, RECORD_LEN, blok, boot, branch, descriptor, extension, fscb, journal,
    jrnl, mdt, mdxt, ndxt, node, region, region_type, root, tag,
};
use super::layout::Layout;
use super::record::{ExtensionRegion, FIRST_REGION, REGION_HEADER_LEN, TreeRecord, is_filled};
use super::volume::Cobalt;
use crate::base::{Span, text};
use crate::model::{BlockId, Link, NodeId, Region, RegionKind, Volume};
use crate::record::{Field, Kind, Null, Record};

// The names of regions. Users type them after `--region`.
const TREE_CLUSTER: &str = "B-tree cluster";
pub const PRIMARY_TABLE: &str = "descriptor table";
pub const MIRROR_TABLE: &str = "descriptor mirror";
pub const JOURNAL: &str = "journal";
pub const BOOT_LOADER: &str = "boot loader";

/// How many features are shown among the headers. The outline has them all.
const MAX_FEATURES_SHOWN: usize = 8;

/// The volume's parts, by start offset. All but the header lie inside the region of clusters.
pub fn regions(volume: &Cobalt) -> Vec<Region> {
    let geometry = volume.geometry();
    let tables = &volume.tables;
    let span_of_run = |clusters| volume.summary().geometry.run_span(clusters);
    let index_region =
        |name, number| Region::new(name, RegionKind::Index, geometry.span_of(number));

    let header = Span::new(0, geometry.bytes_per_sector);
    let clusters = span_of_run(0..geometry.total_clusters);
    let mut regions = vec![
        Region::new("header", RegionKind::Header, header),
        Region::new("clusters", RegionKind::Data, clusters),
    ];
    for cluster in &volume.index().clusters {
        regions.push(index_region(TREE_CLUSTER, cluster.number).numbered(cluster.number));
    }
    for &number in &tables.primary.clusters {
        regions.push(index_region(PRIMARY_TABLE, number));
    }
    for &number in tables.mirror.iter().flat_map(|mirror| &mirror.clusters) {
        // The two tables may share their continuations.
        if !tables.primary.clusters.contains(&number) {
            regions.push(index_region(MIRROR_TABLE, number));
        }
    }
    for (tag, name, kind) in [
        (tag::JRNL, JOURNAL, RegionKind::Journal),
        (tag::BOOT, BOOT_LOADER, RegionKind::Boot),
    ] {
        if let Some(clusters) = tables.clusters_of(tag) {
            regions.push(Region::new(name, kind, span_of_run(clusters)));
        }
    }
    for block in Block::all(volume.image(), geometry) {
        let region = Region::new("block header", RegionKind::Bitmap, block.span());
        regions.push(region.numbered(block.number));
    }
    regions.sort_by_key(|region| region.span.start);
    regions
}

/// The header, the first sound `MDT\x7F`, the features in force and the journal's header.
pub fn headers(volume: &Cobalt) -> Vec<Record> {
    let tables = &volume.tables;
    let first_entry = tables
        .both()
        .find_map(|table| table.descriptor_stating(volume.geometry()));
    let features = tables.features.iter().take(MAX_FEATURES_SHOWN);
    let mut records = vec![header_record(volume)];
    for entry in first_entry.into_iter().chain(features) {
        records.push(descriptor_record(volume, entry.offset));
    }
    records.extend(journal_record(volume));
    records
}

/// The structure that holds `offset`, which lies in `region`.
pub fn record_in(volume: &Cobalt, region: &Region, offset: u64) -> Option<Record> {
    let inside = offset.checked_sub(region.span.start)?;
    match region.kind {
        RegionKind::Header => Some(header_record(volume)),
        RegionKind::Journal => journal_record(volume),
        RegionKind::Bitmap => record_in_block(volume, region.number?, offset),
        RegionKind::Index if region.name == TREE_CLUSTER => {
            record_in_tree_cluster(volume, region.number?, inside as usize)
        }
        RegionKind::Index => {
            let start = offset - inside % DESCRIPTOR_LEN as u64;
            Some(descriptor_record(volume, start))
        }
        _ => None,
    }
}

fn header_record(volume: &Cobalt) -> Record {
    let sector = Span::new(0, volume.geometry().bytes_per_sector);
    let mut record = Record::read(volume.image(), "header", sector).with(fscb::TABLE);
    let fields_end = fscb::CHECKSUM.end();
    let code_len = sector.len as usize - fields_end;
    let code = Field::new("BOOT_CODE", fields_end, code_len, Kind::Bytes);
    record.push(code.about("The rest of the boot sector"));

    let expected = volume.layout.checksum(record.bytes());
    let verdict = if fscb::CHECKSUM.get(record.bytes()) == expected {
        "right".into()
    } else {
        format!("should be {expected:#010x}")
    };
    record.explain(fscb::CHECKSUM, verdict);
    record
}

fn journal_record(volume: &Cobalt) -> Option<Record> {
    let start = volume.tables.journal_offset(volume.geometry())?;
    let span = Span::new(start, journal::MOUNT_STATE.end() as u64);
    Some(Record::read(volume.image(), "journal header", span).with(journal::TABLE))
}

pub fn descriptor_title(raw: &[u8]) -> String {
    match descriptor::TAG.bytes(raw) {
        [0, 0, 0, 0] => "unused descriptor".into(),
        tag::MDT => "MDT descriptor".into(),
        tag => format!("{} descriptor", text::escape(tag)),
    }
}

fn descriptor_record(volume: &Cobalt, start: u64) -> Record {
    let span = Span::new(start, DESCRIPTOR_LEN as u64);
    let mut record = Record::read(volume.image(), "", span).with(&[descriptor::TAG]);
    record.title = descriptor_title(record.bytes());
    let fields = match descriptor::TAG.bytes(record.bytes()) {
        tag::MDT => mdt::TABLE,
        tag::JRNL => jrnl::TABLE,
        tag::ROOT => root::TABLE,
        tag::BOOT => boot::TABLE,
        tag::NDXT => ndxt::TABLE,
        tag::MDXT => mdxt::TABLE,
        _ => &[descriptor::DATA],
    };
    record = record.with(fields);
    if volume.layout == Layout::Tool {
        record.explain(mdt::LOG_SECTORS_PER_CLUSTER, "the plain count");
    }
    record
}

/// The piece of a bitmap that holds `offset`, or else the block's header.
fn record_in_block(volume: &Cobalt, number: u64, offset: u64) -> Option<Record> {
    let image = volume.image();
    let block = Block {
        geometry: volume.geometry(),
        number,
    };
    for (bitmap, name) in [
        (block.bitmap(), "bitmap"),
        (block.half_bitmap(), "half-cluster bitmap"),
    ] {
        if bitmap.span.contains(offset) {
            return bitmap.record_at(image, &format!("{name} of block {number}"), offset);
        }
    }
    let fields: Vec<_> = blok::TABLE
        .iter()
        .map(|&field| blocks::field_in(volume.layout, field))
        .collect();
    let span = Span::new(block.span().start, blocks::HEADER_LEN as u64);
    let mut record = Record::read(image, format!("block header {number}"), span).with(&fields);
    let hint = blocks::field_in(volume.layout, blok::FIRST_FREE_FULL);
    let hinted = block.clusters().start + hint.get(record.bytes());
    record.point(hint, Some(Link::Block(BlockId(hinted))));
    Some(record)
}

/// The pointers or the record that lie `inside` bytes into a cluster of the B-tree.
fn record_in_tree_cluster(volume: &Cobalt, cluster: u64, inside: usize) -> Option<Record> {
    let image = volume.image();
    let degree = volume.tree.degree;
    let start = volume.geometry().offset_of(cluster);
    if inside < children_len(degree) {
        let span = Span::new(start, children_len(degree) as u64);
        let record = Record::read(image, format!("{TREE_CLUSTER} {cluster}"), span);
        return Some(record.with(&[branch::CHILD.times(2 * degree)]));
    }
    if inside >= used_len(degree) {
        return None;
    }
    let offset = start + (inside - inside % RECORD_LEN) as u64;
    let stored = TreeRecord::new(offset, &image.read_or_zeros(offset, RECORD_LEN));
    if stored.id() == NONE {
        return Some(Record::read(image, "unused record", stored.span()).with(&[node::ID]));
    }
    if !is_extension(volume, &stored) {
        return Some(node_record(volume, &stored));
    }
    let owner = volume.node_record(stored.parent());
    let lists_children = owner.is_some_and(|owner| owner.is_directory());
    Some(extension_record(volume, &stored, lists_children))
}

/// Whether to show it as an extension record: it looks like one, or is a damaged one on a chain.
pub fn is_extension(volume: &Cobalt, record: &TreeRecord) -> bool {
    if record.looks_like_extension() {
        return true;
    }
    if record.node_defect().is_none() {
        return false;
    }
    let current = volume.record(record.id());
    let is_current = current.is_some_and(|current| current.offset == record.offset);
    is_current && volume.node_record(record.id()).is_none()
}

/// A node's own record, then its extension records.
pub fn node_records(volume: &Cobalt, stored: &TreeRecord) -> Vec<Record> {
    let chain = volume.assemble(stored, volume).chain;
    let mut records = vec![node_record(volume, stored)];
    for link in &chain {
        records.push(extension_record(volume, link, stored.is_directory()));
    }
    records
}

fn node_record(volume: &Cobalt, stored: &TreeRecord) -> Record {
    let mut record = Record::of_inode(volume.image(), NodeId(stored.id()), stored.span());
    let before_slots = node::TABLE
        .iter()
        .filter(|field| field.offset < node::SLOT.offset);
    for &field in before_slots {
        if field == node::DATA_SIZE && stored.is_directory() {
            // It counts children, and not bytes.
            record.push(field.meaning(Kind::Uint));
        } else {
            record.push(field);
        }
    }
    push_slots(&mut record, "", node::SLOT, stored.is_directory());
    let name = volume.extensions.name_field(stored);
    let start = node::NAME.offset;
    let extensions = Field::new("NODE_EXTENSIONS", start, name.offset - start, Kind::Bytes);
    record.push(extensions.about("The data of the extensions in ext_flags, or its start"));
    record.push(name);
    point_at_extension(volume, &mut record, stored);
    record
}

fn extension_record(volume: &Cobalt, stored: &TreeRecord, lists_children: bool) -> Record {
    let title = format!("extension record {}", stored.id());
    let mut record = Record::read(volume.image(), title, stored.span()).with(extension::TABLE);
    point_at_extension(volume, &mut record, stored);
    let regions = stored.regions().valid;
    let mut start = FIRST_REGION;
    for (index, region) in regions.iter().enumerate() {
        let prefix = format!("region[{index}].");
        push_region_header(&mut record, &prefix, start);
        push_region_data(&mut record, &prefix, region, lists_children);
        start = region.data.end;
    }
    // What ends the list is shown too: a terminator, or a malformed region.
    if start + REGION_HEADER_LEN <= RECORD_LEN {
        push_region_header(&mut record, &format!("region[{}].", regions.len()), start);
    }
    record
}

fn push_region_header(record: &mut Record, prefix: &str, start: usize) {
    for field in region::TABLE {
        record.push_as(prefix, field.shifted(start));
    }
}

fn push_region_data(
    record: &mut Record,
    prefix: &str,
    region: &ExtensionRegion,
    lists_children: bool,
) {
    let data = |name, kind| Field::new(name, region.data.start, region.data.len(), kind);
    match region.kind {
        region_type::SLOTS => push_slots(record, prefix, region.slots(), lists_children),
        region_type::NAME => {
            let field = data("NAME", Kind::Text);
            record.push_as(prefix, field.about("More of the name"));
        }
        _ => {
            let field = data("NODE_EXTENSIONS", Kind::Bytes);
            record.push_as(prefix, field.about("More of the extensions' data"));
        }
    }
}

/// Adds slots that link to nodes or to clusters. An empty one links to nothing.
fn push_slots(record: &mut Record, prefix: &str, slots: Field, are_children: bool) {
    if are_children {
        record.push_as(prefix, slots.meaning(Kind::Node(Null::Zero)));
    } else {
        record.push_as(prefix, slots);
    }
    for slot in (0..slots.count).map(|index| slots.nth(index)) {
        if !is_filled(slot.get(record.bytes())) {
            record.point(slot, None);
        }
    }
}

/// An extension record is no inode, so the pointer to one leads to its bytes.
fn point_at_extension(volume: &Cobalt, record: &mut Record, stored: &TreeRecord) {
    let Some(id) = stored.next() else {
        return;
    };
    let target = match volume.record(id) {
        Some(next) => Link::Offset(next.offset),
        None => Link::Node(NodeId(id)),
    };
    record.point(node::EXTENSION, Some(target));
}
