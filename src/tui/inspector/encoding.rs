//! Tells whether a file is text, and in which encoding, and reads its characters.

/// How much of a file decides whether it is text.
pub const SAMPLE_LEN: usize = 1024;
/// What stands for bytes that are no character.
pub const NO_CHARACTER: char = '·';
/// Without a byte order mark, UTF-16 is told by letters below this one: those of Latin, Greek,
/// Cyrillic, Hebrew and Arabic.
const END_OF_ALPHABETS: char = '\u{700}';

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Encoding {
    Utf8,
    Utf16Le,
    Utf16Be,
}

impl Encoding {
    /// The encoding of a file that starts with `bytes`. `None` if it is no text.
    pub fn of_text(bytes: &[u8]) -> Option<Self> {
        let sample = &bytes[..bytes.len().min(SAMPLE_LEN)];
        let mut candidates = [Self::Utf16Le, Self::Utf16Be].into_iter();
        let utf16 = candidates.find(|encoding| encoding.fits_as_utf16(sample));
        utf16.or(looks_like_utf8(sample).then_some(Self::Utf8))
    }

    fn fits_as_utf16(self, sample: &[u8]) -> bool {
        let characters = self.characters(sample).into_iter().map(|(c, _)| c);
        // Lost bytes read as zeros.
        let characters: Vec<_> = characters.filter(|&c| c != '\0').collect();
        if characters.first() == Some(&'\u{feff}') {
            return characters.iter().filter(|c| is_binary(c)).count() * 20 <= characters.len();
        }
        let is_letter = |c: &&char| **c < END_OF_ALPHABETS && !is_binary(c);
        let letters = characters.iter().filter(is_letter).count();
        // Read in the wrong order, a table of small numbers is all letters too, but has no ASCII.
        let has_ascii = characters.iter().any(|c| matches!(c, ' '..='~'));
        let is_dense = characters.len() * 3 >= sample.len();
        has_ascii && is_dense && characters.len() > 1 && letters * 10 >= characters.len() * 9
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Utf8 => "UTF-8",
            Self::Utf16Le | Self::Utf16Be => "UTF-16",
        }
    }

    /// Every character starts at a multiple of this many bytes.
    pub fn unit(self) -> u64 {
        if self == Self::Utf8 { 1 } else { 2 }
    }

    pub fn encode(self, c: char) -> Vec<u8> {
        let mut units = [0; 2];
        let units = c.encode_utf16(&mut units).iter();
        match self {
            Self::Utf8 => c.to_string().into_bytes(),
            Self::Utf16Le => units.flat_map(|unit| unit.to_le_bytes()).collect(),
            Self::Utf16Be => units.flat_map(|unit| unit.to_be_bytes()).collect(),
        }
    }

    /// Each character, with the number of its bytes. Those add up to all of `bytes`.
    pub fn characters(self, bytes: &[u8]) -> Vec<(char, usize)> {
        let mut characters = Vec::new();
        let unit_of = match self {
            Self::Utf16Le => u16::from_le_bytes,
            Self::Utf16Be => u16::from_be_bytes,
            Self::Utf8 => {
                for chunk in bytes.utf8_chunks() {
                    characters.extend(chunk.valid().chars().map(|c| (c, c.len_utf8())));
                    characters.extend(chunk.invalid().iter().map(|_| (NO_CHARACTER, 1)));
                }
                return characters;
            }
        };
        let (pairs, odd_byte) = bytes.as_chunks();
        for decoded in char::decode_utf16(pairs.iter().map(|&pair| unit_of(pair))) {
            let c = decoded.unwrap_or(NO_CHARACTER);
            characters.push((c, 2 * c.len_utf16()));
        }
        characters.extend(odd_byte.iter().map(|_| (NO_CHARACTER, 1)));
        characters
    }
}

fn is_binary(c: &char) -> bool {
    c.is_control() && !matches!(c, '\n' | '\r' | '\t' | '\x1b' | '\0')
}

/// Whether at most a quarter of `sample` is zeros, and at most a twentieth of the rest is not text.
///
/// Zeros are counted apart because lost bytes read as zeros.
fn looks_like_utf8(sample: &[u8]) -> bool {
    let mut binary = 0;
    for chunk in sample.utf8_chunks() {
        binary += chunk.invalid().len() + chunk.valid().chars().filter(is_binary).count();
    }
    let zeros = sample.iter().filter(|&&byte| byte == 0).count();
    binary * 20 <= sample.len() - zeros && zeros * 4 <= sample.len()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn utf16_is_told_with_or_without_its_mark() {
        for encoding in [Encoding::Utf8, Encoding::Utf16Le, Encoding::Utf16Be] {
            for text in ["plain words\r\n", "привет, мир", "\u{feff}日本語 😀"] {
                let bytes: Vec<_> = text.chars().flat_map(|c| encoding.encode(c)).collect();
                assert_eq!(Encoding::of_text(&bytes), Some(encoding), "{text}");
                let read = encoding.characters(&bytes).into_iter().map(|(c, _)| c);
                assert_eq!(read.collect::<String>(), text);
            }
        }
        let small_numbers = (0..64u16).flat_map(|number| (number % 7).to_le_bytes());
        assert_eq!(Encoding::of_text(&small_numbers.collect::<Vec<_>>()), None);
        let wide_numbers = (40..99u32).flat_map(u32::to_le_bytes);
        assert_eq!(Encoding::of_text(&wide_numbers.collect::<Vec<_>>()), None);
    }
}
