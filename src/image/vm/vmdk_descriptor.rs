//! The text that describes a VMDK disk: settings such as `CID=fffffffe`, and a line for each
//! extent.
//!
//! People edit it by hand, so case, spacing and comments do not matter. See "Virtual Disk Format
//! 5.0" on the descriptor file.

use super::vmdk::SECTOR;
use crate::base::text;
use crate::image::opening::Opening;
use crate::image::saved_text;
use encoding_rs::Encoding;
use std::path::PathBuf;

/// The opening comment, without its spaces.
const OPENING_COMMENT: &[u8] = b"#DiskDescriptorFile";
/// The words that an extent's line starts with.
const ACCESS_WORDS: [&str; 3] = ["RW", "RDONLY", "NOACCESS"];
const EXTENT_KINDS: [&str; 8] = [
    "FLAT",
    "VMFS",
    "SPARSE",
    "ZERO",
    "VMFSSPARSE",
    "SESPARSE",
    "VMFSRAW",
    "VMFSRDM",
];
const MAX_EXTENTS: usize = 4096;

/// A descriptor's text, which is parsed as it is asked about.
pub struct Descriptor {
    /// Up to the first NUL. Names in it are in any encoding that keeps ASCII as it is.
    text: Vec<u8>,
    /// From the first NUL on. It is padding, unless a part of the text was wiped.
    rest: Vec<u8>,
}

/// What the descriptor says of one extent. Lengths and offsets are in bytes.
pub struct ExtentLine<'a> {
    pub len: u64,
    /// In capitals.
    pub kind: String,
    /// The name of its file, as the descriptor spells it.
    pub name: &'a [u8],
    /// Where a flat extent starts in its file.
    pub offset: u64,
}

/// The first word, and what follows it.
fn first_word(line: &[u8]) -> (&[u8], &[u8]) {
    let line = line.trim_ascii_start();
    let end = line
        .iter()
        .position(|byte| byte.is_ascii_whitespace() || b"\"#".contains(byte));
    line.split_at(end.unwrap_or(line.len()))
}

/// The first value, which may be in quotes, and what follows it.
fn first_value(line: &[u8]) -> Option<(&[u8], &[u8])> {
    match line.trim_ascii_start() {
        [quote @ (b'"' | b'\''), quoted @ ..] => {
            let end = quoted.iter().position(|byte| byte == quote)?;
            Some((&quoted[..end], &quoted[end + 1..]))
        }
        bare => Some(first_word(bare)),
    }
}

fn is_one_of(word: &[u8], known: &[&str]) -> bool {
    known
        .iter()
        .any(|known| word.eq_ignore_ascii_case(known.as_bytes()))
}

/// The key of a line such as `CID=fffffffe`, and what follows the sign.
fn setting(line: &[u8]) -> Option<(&[u8], &[u8])> {
    let sign = line.iter().position(|&byte| byte == b'=')?;
    let key = line[..sign].trim_ascii();
    (!key.contains(&b'"')).then_some((key, &line[sign + 1..]))
}

/// Whether a line is an extent's, even if damaged. To pass over one would shift all that follow.
fn is_meant_as_extent(line: &[u8]) -> bool {
    if is_one_of(first_word(line).0, &ACCESS_WORDS) {
        return true;
    }
    let names_a_kind = line
        .split(u8::is_ascii_whitespace)
        .any(|word| is_one_of(word, &EXTENT_KINDS));
    !line.starts_with(b"#") && setting(line).is_none() && names_a_kind
}

/// The length of a decimal number of sectors.
fn in_bytes(digits: &[u8]) -> Option<u64> {
    let sectors: u64 = str::from_utf8(digits).ok()?.parse().ok()?;
    sectors.checked_mul(SECTOR)
}

/// Reads a line such as `RW 4192256 FLAT "disk-f001.vmdk" 0`.
fn extent(line: &[u8]) -> Option<ExtentLine<'_>> {
    let (access, rest) = first_word(line);
    let (sectors, rest) = first_word(rest);
    let (kind, rest) = first_word(rest);
    let (name, rest) = first_value(rest)?;
    let (offset, _) = first_word(rest);
    if !is_one_of(access, &ACCESS_WORDS) || kind.is_empty() {
        return None;
    }
    let offset = if offset.is_empty() {
        0
    } else {
        in_bytes(offset)?
    };
    Some(ExtentLine {
        len: in_bytes(sectors)?,
        kind: text::escape(kind).to_ascii_uppercase(),
        name,
        offset,
    })
}

impl Descriptor {
    pub fn new(saved: &[u8]) -> Self {
        let mut text = saved_text::without_utf16(saved);
        let rest = text.split_off(text::until_nul(&text).len());
        Self { text, rest }
    }

    fn lines(&self) -> impl Iterator<Item = &[u8]> {
        saved_text::lines(&self.text)
    }

    pub fn is_blank(&self) -> bool {
        self.lines().all(<[u8]>::is_empty)
    }

    /// Whether its first line is `# Disk DescriptorFile`, however that is spaced.
    pub fn has_opening_comment(&self) -> bool {
        let first = self
            .lines()
            .find(|line| !line.is_empty())
            .unwrap_or_default();
        let letters = first
            .iter()
            .copied()
            .filter(|byte| !byte.is_ascii_whitespace());
        let start: Vec<_> = letters.take(OPENING_COMMENT.len()).collect();
        start.eq_ignore_ascii_case(OPENING_COMMENT)
    }

    /// Whether it is nothing but a text that lists an extent or says what type of disk it is for.
    pub fn describes_a_disk(&self) -> bool {
        let mut extents = self.lines().filter_map(extent);
        let lists_extent = extents.any(|extent| EXTENT_KINDS.contains(&extent.kind.as_str()));
        let is_text = self
            .rest
            .iter()
            .all(|&byte| byte == 0 || byte.is_ascii_whitespace());
        is_text && (lists_extent || self.value("createType").is_some())
    }

    /// The value of the first setting with this key, without quotes.
    pub fn value(&self, key: &str) -> Option<&[u8]> {
        let mut settings = self.lines().filter_map(setting);
        let (_, rest) = settings.find(|(known, _)| known.eq_ignore_ascii_case(key.as_bytes()))?;
        let rest = rest.trim_ascii();
        Some(first_value(rest).map_or(rest, |(value, _)| value))
    }

    /// The extents, or a clause that says why they cannot be told.
    pub fn extents(&self) -> Result<Vec<ExtentLine<'_>>, String> {
        let mut beyond = self
            .rest
            .split(|&byte| byte == 0)
            .flat_map(saved_text::lines);
        if beyond.any(|line| extent(line).is_some()) {
            return Err("a part of its descriptor is wiped".into());
        }
        let mut extents = Vec::new();
        for (line, number) in self.lines().zip(1..) {
            if !is_meant_as_extent(line) {
                continue;
            }
            let Some(extent) = extent(line) else {
                return Err(format!(
                    "line {number} is no extent such as `RW 2048 FLAT \"disk-flat.vmdk\" 0`"
                ));
            };
            extents.push(extent);
        }
        match extents.len() {
            1..=MAX_EXTENTS => Ok(extents),
            count => Err(format!("its descriptor lists {count} extents")),
        }
    }

    /// The encoding that the descriptor states, or else that of Western Windows.
    fn encoding(&self) -> &'static Encoding {
        let label = self.value("encoding").unwrap_or_default();
        // VMware's name for the Korean code page is this one with a year after it.
        let label = if label.starts_with(b"windows-949") {
            b"windows-949"
        } else {
            label
        };
        let stated = Encoding::for_label(label).filter(|known| known.is_ascii_compatible());
        stated
            .filter(|&stated| stated != encoding_rs::UTF_8)
            .unwrap_or(encoding_rs::WINDOWS_1252)
    }

    /// The ways to spell a file's name on this machine, the likeliest first. An editor may have
    /// saved the text as UTF-8 whatever it states, and a copy may have kept the bytes of the name.
    pub fn spellings(&self, name: &[u8]) -> Vec<Vec<u8>> {
        let (decoded, _) = self.encoding().decode_without_bom_handling(name);
        let mut spellings = vec![decoded.as_bytes().to_vec(), name.to_vec()];
        if str::from_utf8(name).is_ok() && self.encoding() == encoding_rs::WINDOWS_1252 {
            spellings.reverse();
        }
        let with_slashes = decoded.replace('\\', "/");
        spellings.push(with_slashes.into_bytes());
        if let Ok(name) = str::from_utf8(name) {
            spellings.push(name.replace('\\', "/").into_bytes());
        }
        spellings
    }

    /// Where the file is that the descriptor names, or should be. Windows and macOS ignore the case
    /// of names.
    pub fn locate(&self, name: &[u8], opening: &Opening) -> PathBuf {
        let path_of =
            |name: &Vec<u8>| super::named_path(name.strip_prefix(b"./").unwrap_or(name), opening);
        let mut paths: Vec<_> = self.spellings(name).iter().map(path_of).collect();
        if let Some(found) = paths.iter().find(|path| opening.exists(path)) {
            return found.clone();
        }
        let lowered = |path: &PathBuf| path.to_string_lossy().to_lowercase();
        let sought: Vec<_> = paths.iter().map(lowered).collect();
        let mut alike = opening.neighbours().unwrap_or_default();
        alike.retain(|neighbour| sought.contains(&lowered(neighbour)));
        if alike.len() == 1 {
            alike.remove(0)
        } else {
            paths.remove(0)
        }
    }
}
