//! Parses the text in which LVM describes a volume group.
//!
//! It has the syntax of lvm.conf(5): `name { … }` is a section, and `name = value` a setting. A
//! value is a number, a string in double quotes, or a list of those in square brackets.

use std::ops::Range;

/// LVM's own texts nest four deep.
const MOST_DEPTH: usize = 8;

/// A section, or the whole text.
#[derive(Default)]
pub struct Section<'a> {
    pub name: &'a str,
    pub settings: Vec<Setting<'a>>,
    pub sections: Vec<Section<'a>>,
}

/// A name with its value.
pub struct Setting<'a> {
    pub name: &'a str,
    /// The value as it is written, with its quotes or brackets.
    value: &'a [u8],
    /// Where that is in the text.
    pub place: Range<usize>,
}

impl<'a> Section<'a> {
    /// Parses up to the first zero byte. Gives `None` unless all of that is well formed.
    pub fn parse(text: &'a [u8]) -> Option<Self> {
        let mut reader = Reader {
            text: crate::base::text::until_nul(text),
            position: 0,
        };
        let whole = reader.section("", 0)?;
        reader.token().is_none().then_some(whole)
    }

    pub fn section(&self, name: &str) -> Option<&Section<'a>> {
        self.sections.iter().find(|section| section.name == name)
    }

    /// The items of a list, or the one value of another setting, without quotes.
    pub fn items(&self, name: &str) -> impl Iterator<Item = &'a str> + use<'a> {
        let setting = self.settings.iter().find(|setting| setting.name == name);
        let mut reader = Reader {
            text: setting.map_or(&[], |setting| setting.value),
            position: 0,
        };
        std::iter::from_fn(move || reader.token())
            .filter(|token| !matches!(token, [b'[' | b']' | b',']))
            .map(|token| str::from_utf8(token).unwrap_or("?").trim_matches('"'))
    }

    pub fn string(&self, name: &str) -> Option<&'a str> {
        self.items(name).next()
    }

    pub fn number(&self, name: &str) -> Option<u64> {
        self.string(name)?.parse().ok()
    }

    /// Whether `word` is among the section's `status` or `flags`.
    pub fn has_flag(&self, word: &str) -> bool {
        let mut words = self.items("status").chain(self.items("flags"));
        words.any(|flag| flag == word)
    }
}

/// Whether LVM allows this byte in a name. So a name is always safe to print.
pub fn is_name_byte(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || b"_.+-".contains(&byte)
}

struct Reader<'a> {
    text: &'a [u8],
    position: usize,
}

impl<'a> Reader<'a> {
    /// The next word, string or sign. Spaces and comments are passed over.
    fn token(&mut self) -> Option<&'a [u8]> {
        loop {
            match *self.text.get(self.position)? {
                b'#' => self.skip_while(|byte| byte != b'\n'),
                byte if byte.is_ascii_whitespace() => self.position += 1,
                _ => break,
            }
        }
        let start = self.position;
        self.position += 1;
        match self.text[start] {
            b'"' => {
                let mut is_escaped = false;
                self.skip_while(|byte| {
                    let is_inside = is_escaped || byte != b'"';
                    is_escaped = !is_escaped && byte == b'\\';
                    is_inside
                });
                self.position = self.text.len().min(self.position + 1);
            }
            byte if is_name_byte(byte) => self.skip_while(is_name_byte),
            _ => {}
        }
        Some(&self.text[start..self.position])
    }

    fn skip_while(&mut self, mut test: impl FnMut(u8) -> bool) {
        let rest = self.text[self.position..].iter();
        self.position += rest.take_while(|&&byte| test(byte)).count();
    }

    /// Reads the contents of a section and its closing brace. The whole text has depth 0.
    fn section(&mut self, name: &'a str, depth: usize) -> Option<Section<'a>> {
        let mut section = Section {
            name,
            ..Section::default()
        };
        loop {
            let name = match self.token() {
                None => return (depth == 0).then_some(section),
                Some(b"}") => return (depth > 0).then_some(section),
                Some(word) if is_name_byte(word[0]) => str::from_utf8(word).ok()?,
                Some(_) => return None,
            };
            match self.token()? {
                b"{" if depth < MOST_DEPTH => section.sections.push(self.section(name, depth + 1)?),
                b"=" => {
                    let place = self.value()?;
                    let value = &self.text[place.clone()];
                    section.settings.push(Setting { name, value, place });
                }
                _ => return None,
            }
        }
    }

    /// Passes over a value, and gives its place.
    fn value(&mut self) -> Option<Range<usize>> {
        let is_plain = |token: &[u8]| token[0] == b'"' || is_name_byte(token[0]);
        let first = self.token()?;
        let start = self.position - first.len();
        if first != b"[" {
            return is_plain(first).then_some(start..self.position);
        }
        loop {
            match self.token()? {
                b"]" => return Some(start..self.position),
                token if token == b"," || is_plain(token) => {}
                _ => return None,
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_sections_lists_comments_and_escaped_quotes() {
        let text = b"vg { # a } here\n n = 7 note = \"a \\\" }\" pv { at = [\"pv0\", 3] } }\0junk";
        let whole = Section::parse(text).unwrap();
        let group = whole.section("vg").unwrap();
        assert_eq!(group.number("n"), Some(7));
        assert_eq!(group.string("note"), Some("a \\\" }"));
        let items: Vec<_> = group.section("pv").unwrap().items("at").collect();
        assert_eq!(items, ["pv0", "3"]);
    }

    #[test]
    fn refuses_text_that_is_cut_short_or_nested_without_end() {
        let deep = "a {".repeat(100_000);
        for text in ["vg { n = 7", "vg { n = [1, }", "vg { } }", "n =", &deep] {
            assert!(Section::parse(text.as_bytes()).is_none(), "{text:.20}");
        }
    }
}
