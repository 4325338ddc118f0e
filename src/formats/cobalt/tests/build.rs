//! Builds images byte by byte from the specification, with none of the code under test. Its B-tree grows by splitting,
//! and each extension record holds one region: the product's writer does neither.

use std::ops::Range;

pub const NONE: u32 = u32::MAX;

#[derive(Clone, Debug)]
pub struct Design {
    pub sector: usize,
    pub sectors_per_cluster: usize,
    pub log_block: u32,
    pub clusters: usize,
    pub degree: usize,
    pub is_tool: bool,
    /// More descriptors, after `ROOT`.
    pub descriptors: Vec<Vec<u8>>,
    /// The flags of every node but the root, and the extension data that they stand for.
    pub extensions: (u8, Vec<u8>),
}

impl Design {
    pub fn new(
        sector: usize,
        sectors_per_cluster: usize,
        log_block: u32,
        clusters: usize,
        degree: usize,
    ) -> Self {
        let (descriptors, extensions) = Default::default();
        Self {
            sector,
            sectors_per_cluster,
            log_block,
            clusters,
            degree,
            is_tool: false,
            descriptors,
            extensions,
        }
    }

    pub fn cluster_size(&self) -> usize {
        self.sector * self.sectors_per_cluster
    }

    pub fn at(&self, cluster: u32) -> usize {
        self.sector + cluster as usize * self.cluster_size()
    }

    pub fn span(&self, cluster: u32) -> Range<usize> {
        self.at(cluster)..self.at(cluster + 1)
    }
}

#[derive(Clone, Debug, Default)]
pub struct Item {
    pub path: String,
    pub name: String,
    /// `None` for a directory.
    pub data: Option<Vec<u8>>,
    pub slots: Vec<u32>,
    /// Where its record and its extension records are.
    pub records: Vec<usize>,
    parent: u32,
}

#[derive(Default)]
struct Page {
    ids: Vec<u32>,
    children: Vec<Page>,
}

#[derive(Clone)]
pub struct Built {
    pub design: Design,
    pub bytes: Vec<u8>,
    /// By id.
    pub items: Vec<Item>,
    /// The B-tree's clusters, children before their parent.
    pub tree: Vec<u32>,
    pub tables: [u32; 2],
    used: Vec<bool>,
}

impl Built {
    pub fn start(design: Design) -> Self {
        let per_block = 1usize << design.log_block;
        let header = (design.sector + per_block * 3 / 16).div_ceil(design.cluster_size());
        let used = (0..design.clusters / per_block * per_block)
            .map(|cluster| cluster % per_block < header)
            .collect();
        let root = Item {
            name: "by hand".into(),
            parent: NONE,
            ..Item::default()
        };
        let bytes = vec![0; design.at(design.clusters as u32)];
        let mut built = Self {
            design,
            bytes,
            items: vec![root],
            tree: Vec::new(),
            tables: [0; 2],
            used,
        };
        built.tables = [built.take(0), built.take(built.used.len() - per_block)];
        built
    }

    /// Marks the first free cluster from `from` as used.
    pub fn take(&mut self, from: usize) -> u32 {
        let cluster = (from..self.used.len())
            .find(|&cluster| !self.used[cluster])
            .unwrap();
        self.used[cluster] = true;
        cluster as u32
    }

    pub fn put(&mut self, offset: usize, bytes: &[u8]) {
        self.bytes[offset..][..bytes.len()].copy_from_slice(bytes);
    }

    pub fn add(&mut self, parent: u32, name: &str, data: Option<Vec<u8>>) -> u32 {
        let mut slots = Vec::new();
        for piece in data
            .iter()
            .flat_map(|data| data.chunks(self.design.cluster_size()))
            .collect::<Vec<_>>()
        {
            slots.push(self.take(0));
            self.put(self.design.at(slots[slots.len() - 1]), piece);
        }
        let (id, path) = (
            self.items.len() as u32,
            format!("{}/{name}", self.items[parent as usize].path),
        );
        self.items[parent as usize].slots.push(id);
        self.items.push(Item {
            path,
            name: name.into(),
            data,
            slots,
            records: Vec::new(),
            parent,
        });
        id
    }

    pub fn item(&self, path: &str) -> &Item {
        self.items.iter().find(|item| item.path == path).unwrap()
    }

    pub fn finish(mut self) -> Self {
        let mut records = vec![(0, Vec::new()); self.items.len()];
        for id in 0..self.items.len() {
            self.encode(id, &mut records);
        }
        let mut top = Page::default();
        for id in 0..records.len() as u32 {
            if let Some((middle, right)) = top.append(id, self.design.degree) {
                top = Page {
                    ids: vec![middle],
                    children: vec![top, right],
                };
            }
        }
        let mut places = vec![0; records.len()];
        let top = self.write_page(&top, &records, &mut places);
        records
            .iter()
            .zip(places)
            .for_each(|((owner, _), place)| self.items[*owner].records.push(place));
        self.write_headers(top, records.len() as u32);
        self
    }

    fn encode(&self, id: usize, records: &mut Vec<(usize, Vec<u8>)>) {
        let item = &self.items[id];
        let (flags, extensions) = if id == 0 {
            Default::default()
        } else {
            self.design.extensions.clone()
        };
        let slots: Vec<u8> = item
            .slots
            .iter()
            .flat_map(|slot| slot.to_le_bytes())
            .collect();
        let local = extensions.len().min(6);
        let rests = [
            (2, slots.get(64..)),
            (1, item.name.as_bytes().get(28 - local..)),
            (3, extensions.get(6..)),
        ];
        let regions = rests.iter().flat_map(|&(kind, rest)| {
            rest.unwrap_or_default()
                .chunks(112)
                .map(move |data| (kind, data))
        });
        let regions: Vec<_> = regions.collect();

        let size = item.data.as_ref().map_or(item.slots.len(), Vec::len) as u64;
        let attributes = u8::from(item.data.is_none()) | if regions.is_empty() { 0 } else { 8 };
        let first = if regions.is_empty() {
            NONE
        } else {
            records.len() as u32
        };
        let mut raw = words(&[id as u32, item.parent, first]);
        raw.extend([attributes, flags, item.name.len() as u8, 0]);
        raw.extend(size.to_le_bytes());
        raw.extend(words(&[1, 2, -86_400i32 as u32]));
        raw.extend(slots.iter().chain(&[0; 64]).take(64));
        raw.extend(
            extensions[..local]
                .iter()
                .chain(item.name.as_bytes())
                .take(28),
        );
        records[id] = (id, raw);
        for (position, (kind, data)) in regions.iter().enumerate() {
            let own = records.len() as u32;
            let mut raw = words(&[
                own,
                id as u32,
                if position + 1 == regions.len() {
                    NONE
                } else {
                    own + 1
                },
            ]);
            raw.extend([*kind, data.len() as u8, 0, 0].iter().chain(*data));
            records.push((id, raw));
        }
    }

    fn write_page(
        &mut self,
        page: &Page,
        records: &[(usize, Vec<u8>)],
        places: &mut [usize],
    ) -> u32 {
        let mut children: Vec<_> = page
            .children
            .iter()
            .map(|child| self.write_page(child, records, places))
            .collect();
        let (cluster, degree) = (self.take(0), self.design.degree);
        children.resize(2 * degree, NONE);
        self.put(self.design.at(cluster), &words(&children));
        for position in 0..2 * degree - 1 {
            let place =
                self.design.at(cluster) + (8 * degree).next_multiple_of(128) + 128 * position;
            self.put(place, &words(&[NONE]));
            if let Some(&id) = page.ids.get(position) {
                self.put(place, &records[id as usize].1);
                places[id as usize] = place;
            }
        }
        self.tree.push(cluster);
        cluster
    }

    fn write_headers(&mut self, top: u32, next_id: u32) {
        let design = self.design.clone();
        let Design {
            sector,
            sectors_per_cluster: sectors,
            log_block,
            clusters,
            degree,
            is_tool,
            ..
        } = design;
        let [table, mirror] = self.tables;
        let sector_bytes = (sector as u16).to_le_bytes();
        let sum = 1 + (sector + sectors + clusters) as u32 + log_block + table;
        let ending = words(&[
            clusters as u32,
            table,
            if is_tool { sum ^ 0x5346_6f43 } else { sum },
        ]);
        self.put(
            8,
            &[
                b"CoFS\x01",
                &sector_bytes[..],
                &[sectors as u8, log_block as u8],
                &ending,
            ]
            .concat(),
        );
        for (copy, cluster) in [(0, table), (1, mirror)] {
            let logs = [
                if is_tool {
                    sectors as u8
                } else {
                    sectors.ilog2() as u8
                },
                log_block as u8,
            ];
            let pointers = words(&[clusters as u32, table, mirror]);
            let head = [
                b"MDT\x7f",
                &[copy, 0, 0, degree as u8][..],
                &sector_bytes,
                &logs,
                &pointers,
            ]
            .concat();
            let root = [b"ROOT", &words(&[top, next_id, degree as u32])[..]].concat();
            for (position, entry) in [head, root].iter().chain(&design.descriptors).enumerate() {
                self.put(design.at(cluster) + 32 * position, entry);
            }
        }
        for (block, used) in self.used.clone().chunks(1 << log_block).enumerate() {
            let start = design.at((block << log_block) as u32);
            let free = used.iter().position(|used| !used);
            self.put(
                start,
                &[b"BLOK".as_slice(), &[free.is_none().into()]].concat(),
            );
            self.put(
                start + if is_tool { 5 } else { 8 },
                &words(&[free.unwrap_or(0) as u32, 1 << log_block]),
            );
            for bit in (0..used.len()).filter(|&bit| used[bit]) {
                self.bytes[start + sector + bit / 8] |= 1 << (bit % 8);
            }
        }
    }
}

impl Page {
    /// Adds the highest id so far. A page that overflows gives up its middle id and its right half.
    fn append(&mut self, id: u32, degree: usize) -> Option<(u32, Page)> {
        match self.children.last_mut().map(|last| last.append(id, degree)) {
            None => self.ids.push(id),
            Some(split) => {
                let (middle, right) = split?;
                self.ids.push(middle);
                self.children.push(right);
            }
        }
        (self.ids.len() == 2 * degree).then(|| {
            let children = self.children.split_off(degree.min(self.children.len()));
            let right = Page {
                ids: self.ids.split_off(degree),
                children,
            };
            (self.ids.pop().unwrap(), right)
        })
    }
}

pub fn words(numbers: &[u32]) -> Vec<u8> {
    numbers
        .iter()
        .flat_map(|number| number.to_le_bytes())
        .collect()
}

/// Text that differs with `seed` in every cluster.
pub fn text(seed: usize, len: usize) -> Vec<u8> {
    (0..)
        .flat_map(|line| format!("file {seed}, line {line}\n").into_bytes())
        .take(len)
        .collect()
}

/// Adds a directory too long for its record, a file of `long` clusters, the longest name, and some plain files.
pub fn filled(mut built: Built, long: usize) -> Built {
    let size = built.design.cluster_size();
    let (docs, many) = (built.add(0, "docs", None), built.add(0, "many", None));
    built.add(docs, "long", Some(text(1, long * size - 5)));
    built.add(docs, &"n".repeat(255), Some(text(2, 40)));
    built.add(docs, "empty", Some(Vec::new()));
    let inner = built.add(docs, "inner", None);
    built.add(inner, "exactly twenty-eight letters", Some(text(3, size)));
    for number in 0..20 {
        built.add(
            many,
            &format!("job-{number}"),
            Some(text(10 + number, 30 + number)),
        );
    }
    built.finish()
}
