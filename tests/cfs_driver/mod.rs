//! A model of how the reference CFS driver creates a file, from the observations in
//! `docs/formats/cfs.md`.
//!
//! It shares no code with inodium. Like the driver, it takes the used count plus one without a look
//! at the bitmaps, and believes whatever lies at the start of a new pointer block.

// Offsets in the drive: four counts in the superblock, and the two bitmaps.
const INODES: usize = 544;
const BLOCKS: usize = 546;
const USED_INODES: usize = 548;
const USED_BLOCKS: usize = 550;
const INODE_BITMAP: usize = 1024;
const BLOCK_BITMAP: usize = 1536;
/// The bytes of data in a block.
const PAYLOAD: usize = 1020;

pub struct Drive(pub Vec<u8>);

impl Drive {
    fn number(&self, offset: usize) -> usize {
        u16::from_le_bytes([self.0[offset], self.0[offset + 1]]).into()
    }

    fn write(&mut self, offset: usize, bytes: &[u8]) {
        self.0[offset..][..bytes.len()].copy_from_slice(bytes);
    }

    fn put_number(&mut self, offset: usize, number: usize) {
        self.write(offset, &u16::try_from(number).unwrap().to_le_bytes());
    }

    fn block_start(&self, block: usize) -> usize {
        (3 + self.number(INODES).div_ceil(2)) * 512 + block * 1024
    }

    fn allocate(&mut self, count: usize, bitmap: usize) -> usize {
        let number = self.number(count) + 1;
        self.put_number(count, number);
        self.0[bitmap + number / 8] |= 1 << (number % 8);
        number
    }

    fn pointers_in(&self, block: usize) -> Vec<usize> {
        let slots = (0..510).map(|slot| self.number(self.block_start(block) + 2 * slot));
        slots.take_while(|&pointer| pointer != 0).collect()
    }

    fn put_pointers(&mut self, block: usize, pointers: &[usize]) {
        let start = self.block_start(block);
        self.write(start, &[0; 1024]);
        for (slot, &pointer) in pointers.iter().enumerate() {
            self.put_number(start + 2 * slot, pointer);
        }
    }

    /// The blocks that the driver will allocate next.
    fn blocks_ahead(&self) -> std::ops::Range<usize> {
        self.number(USED_BLOCKS) + 1..self.number(BLOCKS)
    }

    /// The blocks above the used count that do not start with two zeros.
    pub fn uncleared_blocks(&self) -> Vec<usize> {
        self.blocks_ahead()
            .filter(|&block| self.number(self.block_start(block)) != 0)
            .collect()
    }

    /// Whether the bitmaps mark exactly the numbers up to the used counts. Bit 1 of the inodes is
    /// never set.
    pub fn has_no_gaps(&self) -> bool {
        let is_set = |bitmap: usize, bit: usize| self.0[bitmap + bit / 8] >> (bit % 8) & 1 == 1;
        (0..4096).all(|bit| {
            is_set(INODE_BITMAP, bit) == (bit != 1 && bit <= self.number(USED_INODES))
                && is_set(BLOCK_BITMAP, bit) == (bit <= self.number(USED_BLOCKS))
        })
    }

    /// The drive with two zeros at the start of each block above the used count, and nothing else
    /// changed.
    pub fn cleared(mut self) -> Self {
        for block in self.blocks_ahead() {
            self.put_number(self.block_start(block), 0);
        }
        self
    }

    /// Creates a file in the root. Fails where old data leads the driver outside the drive.
    pub fn create(&mut self, name: &str, bytes: &[u8]) -> Result<(), String> {
        let inode = self.allocate(USED_INODES, INODE_BITMAP);
        let pointer_block = self.allocate(USED_BLOCKS, BLOCK_BITMAP);
        let mut pointers = self.pointers_in(pointer_block);
        if let Some(wild) = pointers
            .iter()
            .find(|&&pointer| pointer >= self.number(BLOCKS))
        {
            return Err(format!("block {pointer_block} leads to block {wild}"));
        }
        for (index, part) in bytes.chunks(PAYLOAD).enumerate() {
            if index == pointers.len() {
                pointers.push(self.allocate(USED_BLOCKS, BLOCK_BITMAP));
            }
            self.write(self.block_start(pointers[index]), part);
        }
        self.put_pointers(pointer_block, &pointers);

        let record = (3 + inode) * 512 + (1 - inode % 2) * 256;
        self.write(record, &[0; 168]);
        self.put_number(record, 0x81a4);
        self.put_number(record + 30, bytes.len());
        self.put_number(record + 34, 1);
        self.put_number(record + 36, pointer_block);
        self.write(record + 40, name.as_bytes());

        let mut children = self.pointers_in(0);
        children.push(inode);
        self.put_pointers(0, &children);
        Ok(())
    }
}
