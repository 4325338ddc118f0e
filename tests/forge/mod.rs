//! Writes cfs2 volumes that no tool would, byte by byte. The bitmaps show only the root as
//! allocated. `docs/formats/cfs2.md` describes the format.

pub mod header;

pub const ROOT: u64 = 0;
pub const FILE: u16 = 0o100_644;
pub const DIRECTORY: u16 = 0o040_755;
pub const SYMLINK: u16 = 0o120_777;
/// The bytes of data in a block. The number of the next block follows them.
const PAYLOAD: usize = 1016;

/// A volume that is being written.
pub struct Forge {
    /// Up to the last block that is written.
    pub bytes: Vec<u8>,
    /// The length of the whole volume.
    pub len: u64,
    /// The offsets of the inode table and of block 0.
    table: usize,
    blocks: usize,
    next_block: usize,
}

/// A first block and a length.
#[derive(Clone, Copy, Default)]
pub struct Chain(u64, u64);

impl Chain {
    pub fn with_len(self, len: u64) -> Self {
        Self(self.0, len)
    }
}

impl Forge {
    pub fn new(inodes: usize, blocks: usize) -> Self {
        let bitmap = |bits: usize| bits.div_ceil(4096) * 512;
        let table = 1024 + bitmap(inodes) + bitmap(blocks);
        let start = (table + inodes * 64).next_multiple_of(512);
        let mut forge = Self {
            bytes: Vec::new(),
            len: (start + blocks * 1024) as u64,
            table,
            blocks: start,
            next_block: 1,
        };
        forge.put(512 + 3, &[1]);
        forge.put(
            512 + 28,
            [inodes as u64, blocks as u64, 1, 1]
                .map(u64::to_le_bytes)
                .as_flattened(),
        );
        forge.put(1024, &[1]);
        forge.put(1024 + bitmap(inodes), &[1]);
        forge
    }

    fn put(&mut self, offset: usize, bytes: &[u8]) {
        let missing = (offset + bytes.len()).saturating_sub(self.bytes.len());
        self.bytes.extend_from_slice(&vec![0; missing]);
        self.bytes[offset..][..bytes.len()].copy_from_slice(bytes);
    }

    /// Stores `data` in new blocks.
    pub fn chain(&mut self, data: &[u8]) -> Chain {
        self.next_block += 1;
        self.chain_from(self.next_block - 1, data)
    }

    fn chain_from(&mut self, first: usize, data: &[u8]) -> Chain {
        let mut block = first;
        for (index, part) in data.chunks(PAYLOAD).enumerate() {
            if index > 0 {
                self.put(
                    self.blocks + block * 1024 + PAYLOAD,
                    &(self.next_block as u64).to_le_bytes(),
                );
                block = self.next_block;
                self.next_block += 1;
            }
            self.put(self.blocks + block * 1024, part);
        }
        Chain(first as u64, data.len() as u64)
    }

    /// Writes an inode. With 0 `links` it is a deleted one.
    pub fn inode(&mut self, id: u64, mode: u16, links: u16, Chain(first, len): Chain) {
        let start = self.table + id as usize * 64;
        self.put(start, &mode.to_le_bytes());
        self.put(
            start + 6,
            [1_700_000_000, 1_700_000_000, 1_700_000_000, len]
                .map(u64::to_le_bytes)
                .as_flattened(),
        );
        self.put(
            start + 38,
            &[&links.to_le_bytes()[..], &first.to_le_bytes()].concat(),
        );
    }

    pub fn file(&mut self, id: u64, mode: u16, data: &[u8]) {
        let chain = self.chain(data);
        self.inode(id, mode, 1, chain);
    }

    pub fn directory(&mut self, id: u64, links: u16, entries: &[u8]) {
        let chain = if id == ROOT {
            self.chain_from(0, entries)
        } else {
            self.chain(entries)
        };
        self.inode(id, DIRECTORY, links, chain);
    }
}

/// The bytes of a directory entry.
pub fn entry(name: impl AsRef<[u8]>, id: u64, mode: u16) -> Vec<u8> {
    let name = name.as_ref();
    [
        &(12 + name.len() as u16).to_le_bytes()[..],
        &id.to_le_bytes(),
        &[(mode >> 12) as u8, name.len() as u8],
        name,
    ]
    .concat()
}
