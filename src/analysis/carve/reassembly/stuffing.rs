//! Tells JPEG data from other bytes on sight.
//!
//! In a scan, each byte 0xff is followed by a 0 or by one of a few markers. In other compressed
//! data that holds for one 0xff in 20. See ITU-T T.81, section B.1.1.5.

/// What the bytes 0xff in a cluster say of it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Stuffing {
    /// It could be in the middle of a scan, and has this many 0xff.
    Scan(usize),
    /// The same, up to the marker that ends a picture.
    End(usize),
    Other,
}

impl Stuffing {
    pub fn of(bytes: &[u8]) -> Self {
        let mut count = 0;
        for index in memchr::memchr_iter(0xff, bytes) {
            match bytes.get(index + 1) {
                // A restart marker, or the tables or the header of a further scan.
                None | Some(0 | 0xd0..=0xd7 | 0xc4 | 0xda | 0xdd) => count += 1,
                Some(0xd9) => return Self::End(count),
                _ => return Self::Other,
            }
        }
        Self::Scan(count)
    }

    /// Whether other data would hardly ever look so.
    pub fn is_surely_jpeg(self) -> bool {
        matches!(self, Self::Scan(4..) | Self::End(3..))
    }
}
