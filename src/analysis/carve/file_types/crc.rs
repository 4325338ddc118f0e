//! The cyclic redundancy checks of sound formats, which start from 0 and are not inverted.

/// A CRC of up to 32 bits that takes the highest bit of each byte first.
pub struct Crc {
    table: [u32; 256],
    /// How far the value is kept shifted, so that its highest bit is bit 31.
    shift: u32,
}

pub static FLAC_HEADER: Crc = Crc::new(8, 0x07);
/// Also the one of MP3's LAME tag, which takes the bits of each byte in the other order.
pub static FLAC_FRAME: Crc = Crc::new(16, 0x8005);
pub static OGG: Crc = Crc::new(32, 0x04c1_1db7);

impl Crc {
    const fn new(width: u32, polynomial: u32) -> Self {
        let shift = 32 - width;
        let mut table = [0; 256];
        let mut byte = 0;
        while byte < table.len() {
            let mut value = (byte as u32) << 24;
            let mut bit = 0;
            while bit < 8 {
                value = (value << 1) ^ ((value >> 31) * (polynomial << shift));
                bit += 1;
            }
            table[byte] = value;
            byte += 1;
        }
        Self { table, shift }
    }

    /// The CRC of the bytes that gave `crc`, and then of `bytes`.
    #[inline]
    pub fn update(&self, crc: u32, bytes: impl IntoIterator<Item = u8>) -> u32 {
        let step = |value: u32, byte: u8| {
            (value << 8) ^ self.table[usize::from((value >> 24) as u8 ^ byte)]
        };
        bytes.into_iter().fold(crc << self.shift, step) >> self.shift
    }
}
