//! Builds images byte by byte from the specification, with none of the code under test.
//!
//! Its B-tree grows by splitting, and each extension record holds one region. The product's writer
//! does neither, so the reader is tested on more than its own writer's habits.

use std::ops::Range;

pub const NONE: u32 = u32::MAX;
pub const RECORD_LEN: usize = 128;
pub const DESCRIPTOR_LEN: usize = 32;

// The room in a node's own record, and in the one region of an extension record.
const LOCAL_SLOT_BYTES: usize = 64;
const LOCAL_NAME_BYTES: usize = 28;
const LOCAL_EXTENSION_BYTES: usize = 6;
const REGION_DATA_BYTES: usize = 112;

/// What kind of volume to build.
#[derive(Clone, Debug, Default)]
pub struct Design {
    pub bytes_per_sector: usize,
    pub sectors_per_cluster: usize,
    pub log_clusters_per_block: u32,
    pub total_clusters: usize,
    pub degree: usize,
    /// Whether it has the tool's layout.
    pub is_tool: bool,
    /// More descriptors, after `ROOT`.
    pub descriptors: Vec<Vec<u8>>,
    /// The node extensions of every node but the root.
    pub extension_flags: u8,
    pub extension_data: Vec<u8>,
}

impl Design {
    pub fn new(
        bytes_per_sector: usize,
        sectors_per_cluster: usize,
        log_clusters_per_block: u32,
        total_clusters: usize,
        degree: usize,
    ) -> Self {
        Self {
            bytes_per_sector,
            sectors_per_cluster,
            log_clusters_per_block,
            total_clusters,
            degree,
            ..Self::default()
        }
    }

    /// A small volume with the tool's layout, cluster size and degree.
    pub fn small_tool() -> Self {
        Self {
            is_tool: true,
            ..Self::new(512, 8, 4, 63, 16)
        }
    }

    pub fn cluster_size(&self) -> usize {
        self.bytes_per_sector * self.sectors_per_cluster
    }

    pub fn offset_of(&self, cluster: u32) -> usize {
        self.bytes_per_sector + cluster as usize * self.cluster_size()
    }

    pub fn span(&self, cluster: u32) -> Range<usize> {
        self.offset_of(cluster)..self.offset_of(cluster + 1)
    }

    pub fn cluster_at(&self, offset: usize) -> u32 {
        ((offset - self.bytes_per_sector) / self.cluster_size()) as u32
    }

    pub fn block_start(&self, block: usize) -> usize {
        self.offset_of((block << self.log_clusters_per_block) as u32)
    }
}

/// A file or a directory that was put into the image.
#[derive(Clone, Debug, Default)]
pub struct TestNode {
    pub path: String,
    pub name: String,
    /// `None` for a directory.
    pub data: Option<Vec<u8>>,
    pub slots: Vec<u32>,
    /// The offsets of its record and its extension records.
    pub records: Vec<usize>,
    parent: u32,
}

/// A record's bytes, and the id of the node that it is a part of.
#[derive(Clone, Default)]
struct EncodedRecord {
    owner: usize,
    raw: Vec<u8>,
}

/// A cluster of the B-tree while the tree grows in memory.
#[derive(Default)]
struct GrowingCluster {
    ids: Vec<u32>,
    children: Vec<GrowingCluster>,
}

/// An image, and where everything in it is. Call `start`, then `add`, then `finish`.
#[derive(Clone)]
pub struct TestImage {
    pub design: Design,
    pub bytes: Vec<u8>,
    /// By id.
    pub nodes: Vec<TestNode>,
    /// The B-tree's clusters, children before their parent.
    pub tree: Vec<u32>,
    /// The clusters of the descriptor table and its mirror.
    pub tables: [u32; 2],
    /// By cluster, for the whole blocks.
    allocated: Vec<bool>,
}

impl TestImage {
    pub fn start(design: Design) -> Self {
        let per_block = 1usize << design.log_clusters_per_block;
        let bitmap_len = per_block * 3 / 16;
        let header_clusters =
            (design.bytes_per_sector + bitmap_len).div_ceil(design.cluster_size());
        let in_whole_blocks = design.total_clusters / per_block * per_block;
        let root = TestNode {
            name: "by hand".into(),
            parent: NONE,
            ..TestNode::default()
        };
        let mut built = Self {
            bytes: vec![0; design.offset_of(design.total_clusters as u32)],
            design,
            nodes: vec![root],
            tree: Vec::new(),
            tables: [0; 2],
            allocated: (0..in_whole_blocks)
                .map(|cluster| cluster % per_block < header_clusters)
                .collect(),
        };
        built.tables = [built.take(0), built.take(in_whole_blocks - per_block)];
        built
    }

    /// Allocates the first free cluster from `from`.
    pub fn take(&mut self, from: usize) -> u32 {
        let cluster = (from..self.allocated.len())
            .find(|&cluster| !self.allocated[cluster])
            .unwrap();
        self.allocated[cluster] = true;
        cluster as u32
    }

    pub fn put(&mut self, offset: usize, bytes: &[u8]) {
        self.bytes[offset..][..bytes.len()].copy_from_slice(bytes);
    }

    pub fn put_word(&mut self, offset: usize, value: u32) {
        self.put(offset, &value.to_le_bytes());
    }

    pub fn wipe_cluster(&mut self, cluster: u32) {
        self.bytes[self.design.span(cluster)].fill(0);
    }

    /// Adds a file, or a directory if there is no data, and returns its id.
    pub fn add(&mut self, parent: u32, name: &str, data: Option<Vec<u8>>) -> u32 {
        let mut slots = Vec::new();
        for piece in data
            .as_deref()
            .unwrap_or_default()
            .chunks(self.design.cluster_size())
        {
            let cluster = self.take(0);
            self.put(self.design.offset_of(cluster), piece);
            slots.push(cluster);
        }
        let id = self.nodes.len() as u32;
        let directory = &mut self.nodes[parent as usize];
        directory.slots.push(id);
        let path = format!("{}/{name}", directory.path);
        self.nodes.push(TestNode {
            path,
            name: name.into(),
            data,
            slots,
            records: Vec::new(),
            parent,
        });
        id
    }

    pub fn node(&self, path: &str) -> &TestNode {
        self.nodes.iter().find(|node| node.path == path).unwrap()
    }

    /// Where a node's own record is.
    pub fn record(&self, path: &str) -> usize {
        self.node(path).records[0]
    }

    /// Where the top cluster of the B-tree is.
    pub fn top_offset(&self) -> usize {
        self.design.offset_of(*self.tree.last().unwrap())
    }

    /// Writes all but the files' data, which is there already.
    pub fn finish(mut self) -> Self {
        let mut records = vec![EncodedRecord::default(); self.nodes.len()];
        for id in 0..self.nodes.len() {
            self.encode_node(id, &mut records);
        }
        let mut top = GrowingCluster::default();
        for id in 0..records.len() as u32 {
            if let Some((middle, right)) = top.append(id, self.design.degree) {
                top = GrowingCluster {
                    ids: vec![middle],
                    children: vec![top, right],
                };
            }
        }
        let mut offsets = vec![0; records.len()];
        let top = self.write_subtree(&top, &records, &mut offsets);
        for (record, offset) in records.iter().zip(offsets) {
            self.nodes[record.owner].records.push(offset);
        }
        self.write_header();
        self.write_tables(top, records.len() as u32);
        self.write_blocks();
        self
    }

    /// Sets `records[id]`, and appends the node's extension records.
    fn encode_node(&self, id: usize, records: &mut Vec<EncodedRecord>) {
        let node = &self.nodes[id];
        let flags = if id == 0 {
            0
        } else {
            self.design.extension_flags
        };
        let extensions: &[u8] = if id == 0 {
            &[]
        } else {
            &self.design.extension_data
        };
        let name = node.name.as_bytes();
        let slots = words(&node.slots);
        let local_extensions = extensions.len().min(LOCAL_EXTENSION_BYTES);
        // Each region type, with the bytes that do not fit in the node's own record.
        let overflows = [
            (2, slots.get(LOCAL_SLOT_BYTES..)),
            (1, name.get(LOCAL_NAME_BYTES - local_extensions..)),
            (3, extensions.get(LOCAL_EXTENSION_BYTES..)),
        ];
        let mut regions = Vec::new();
        for (kind, overflow) in overflows {
            for data in overflow.unwrap_or_default().chunks(REGION_DATA_BYTES) {
                regions.push((kind, data));
            }
        }

        let size = node.data.as_ref().map_or(node.slots.len(), Vec::len) as u64;
        let directory_bit = u8::from(node.data.is_none());
        let extended_bit = if regions.is_empty() { 0 } else { 0x08 };
        let first_link = if regions.is_empty() {
            NONE
        } else {
            records.len() as u32
        };
        let times = [1, 2, -86_400i32 as u32];
        let mut raw = words(&[id as u32, node.parent, first_link]);
        raw.extend([directory_bit | extended_bit, flags, name.len() as u8, 0]);
        raw.extend(size.to_le_bytes());
        raw.extend(words(&times));
        raw.extend(
            slots
                .iter()
                .chain(&[0; LOCAL_SLOT_BYTES])
                .take(LOCAL_SLOT_BYTES),
        );
        raw.extend(&extensions[..local_extensions]);
        raw.extend(name.iter().take(LOCAL_NAME_BYTES - local_extensions));
        records[id] = EncodedRecord { owner: id, raw };

        for (position, &(kind, data)) in regions.iter().enumerate() {
            let own_id = records.len() as u32;
            let is_last = position + 1 == regions.len();
            let next = if is_last { NONE } else { own_id + 1 };
            let mut raw = words(&[own_id, id as u32, next]);
            raw.extend([kind, data.len() as u8, 0, 0]);
            raw.extend(data);
            records.push(EncodedRecord { owner: id, raw });
        }
    }

    /// Returns the subtree's top cluster, and notes in `offsets` where each record went.
    fn write_subtree(
        &mut self,
        subtree: &GrowingCluster,
        records: &[EncodedRecord],
        offsets: &mut [usize],
    ) -> u32 {
        let degree = self.design.degree;
        let mut children = vec![NONE; 2 * degree];
        for (position, child) in subtree.children.iter().enumerate() {
            children[position] = self.write_subtree(child, records, offsets);
        }
        let cluster = self.take(0);
        let start = self.design.offset_of(cluster);
        self.put(start, &words(&children));
        let first_record = start + (4 * children.len()).next_multiple_of(RECORD_LEN);
        for position in 0..2 * degree - 1 {
            let offset = first_record + RECORD_LEN * position;
            if let Some(&id) = subtree.ids.get(position) {
                self.put(offset, &records[id as usize].raw);
                offsets[id as usize] = offset;
            } else {
                self.put_word(offset, NONE);
            }
        }
        self.tree.push(cluster);
        cluster
    }

    fn write_header(&mut self) {
        let design = &self.design;
        let table = self.tables[0];
        let sizes = design.bytes_per_sector + design.sectors_per_cluster + design.total_clusters;
        let sum = 1 + sizes as u32 + design.log_clusters_per_block + table;
        let checksum = if design.is_tool {
            sum ^ 0x5346_6f43
        } else {
            sum
        };
        let mut fields = b"CoFS\x01".to_vec();
        fields.extend((design.bytes_per_sector as u16).to_le_bytes());
        fields.push(design.sectors_per_cluster as u8);
        fields.push(design.log_clusters_per_block as u8);
        fields.extend(words(&[design.total_clusters as u32, table, checksum]));
        self.put(8, &fields);
    }

    fn write_tables(&mut self, top: u32, next_id: u32) {
        let design = self.design.clone();
        let [table, mirror] = self.tables;
        let stored_sectors = if design.is_tool {
            design.sectors_per_cluster as u8
        } else {
            design.sectors_per_cluster.ilog2() as u8
        };
        for (copy, cluster) in [(0, table), (1, mirror)] {
            let mut first = b"MDT\x7f".to_vec();
            first.extend([copy, 0, 0, design.degree as u8]);
            first.extend((design.bytes_per_sector as u16).to_le_bytes());
            first.extend([stored_sectors, design.log_clusters_per_block as u8]);
            first.extend(words(&[design.total_clusters as u32, table, mirror]));
            let root = descriptor(b"ROOT", &[top, next_id, design.degree as u32]);
            for (position, entry) in [first, root].iter().chain(&design.descriptors).enumerate() {
                self.put(design.offset_of(cluster) + DESCRIPTOR_LEN * position, entry);
            }
        }
    }

    fn write_blocks(&mut self) {
        let per_block = 1 << self.design.log_clusters_per_block;
        let hints_offset = if self.design.is_tool { 5 } else { 8 };
        for (block, allocated) in self.allocated.clone().chunks(per_block).enumerate() {
            let start = self.design.block_start(block);
            let first_free = allocated.iter().position(|is_allocated| !is_allocated);
            let hints = [first_free.unwrap_or(0) as u32, per_block as u32];
            self.put(start, b"BLOK");
            self.put(start + 4, &[first_free.is_none().into()]);
            self.put(start + hints_offset, &words(&hints));
            let bitmap = start + self.design.bytes_per_sector;
            for bit in (0..per_block).filter(|&bit| allocated[bit]) {
                self.bytes[bitmap + bit / 8] |= 1 << (bit % 8);
            }
        }
    }
}

impl GrowingCluster {
    /// Adds the highest id so far. If it overflows, it gives up its middle id and its right half.
    fn append(&mut self, id: u32, degree: usize) -> Option<(u32, Self)> {
        if let Some(last) = self.children.last_mut() {
            let (middle, right) = last.append(id, degree)?;
            self.ids.push(middle);
            self.children.push(right);
        } else {
            self.ids.push(id);
        }
        if self.ids.len() < 2 * degree {
            return None;
        }
        let right = Self {
            ids: self.ids.split_off(degree),
            children: self.children.split_off(degree.min(self.children.len())),
        };
        Some((self.ids.pop().unwrap(), right))
    }
}

/// The numbers as little-endian bytes.
pub fn words(numbers: &[u32]) -> Vec<u8> {
    numbers
        .iter()
        .flat_map(|number| number.to_le_bytes())
        .collect()
}

/// A descriptor whose fields all take four bytes.
pub fn descriptor(tag: &[u8], fields: &[u32]) -> Vec<u8> {
    [tag, &words(fields)].concat()
}
