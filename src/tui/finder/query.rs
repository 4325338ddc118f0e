//! Reads what is typed into the finder: fuzzy words, and terms that fill the shared [`Filter`].

use super::fuzzy::Word;
use crate::analysis::{ContentKind, ContentType, Filter, Status, TimeKind};
use crate::base::{Error, ErrorKind, Result, Zone, text};
use crate::model::NodeKind;

/// Examples of each kind of term, with what it finds. `docs/browser.md` has the same table.
pub const TERMS: [(&str, &str); 11] = [
    ("lake jpg", "Paths with the letters of each word, in order"),
    ("*.jpg", "Names, by a glob; with a slash, paths"),
    ("re:[0-9]{4}", "Paths, by a regular expression"),
    ("not:/usr", "Nothing at or under such a path"),
    ("type:image", "By content: a kind, or a type such as jpeg"),
    ("size:>1M", "Also size:<10K and size:1M..5M"),
    ("is:deleted", "Also live, file, dir, link, and mismatch"),
    ("status:partial", "Also complete, uncertain and failed"),
    (
        "after:2024-05-17",
        "Also before:, which leaves that moment out",
    ),
    ("time:modified", "Which of a file's times those two go by"),
    ("owner:1000", "A user's id or SID; also group:100"),
];
const STATUSES: [Status; 4] = [
    Status::Complete,
    Status::Uncertain,
    Status::Partial,
    Status::Failed,
];

/// What a file must be like to be found.
#[derive(Default)]
pub struct Query {
    pub words: Vec<Word>,
    pub filter: Filter,
}

impl Query {
    pub fn parse(typed: &str) -> Result<Self> {
        let mut query = Self::default();
        for term in terms_of(typed) {
            let is_condition = match term.split_once(':') {
                Some((name, value)) => add_condition(&mut query.filter, name, value)?,
                None => false,
            };
            if is_condition {
                continue;
            }
            if !term.contains(['*', '?']) {
                query.words.push(Word::new(&term));
            } else if term.contains('/') {
                query.filter.add_path(&term)?;
            } else {
                query.filter.add_name(&term)?;
            }
        }
        Ok(query)
    }

    pub fn is_empty(&self) -> bool {
        self.words.is_empty() && self.filter.is_empty()
    }
}

/// Splits at the spaces that are not between double quotes.
fn terms_of(typed: &str) -> Vec<String> {
    let mut is_quoted = false;
    let terms = typed.split(|letter| {
        is_quoted ^= letter == '"';
        letter == ' ' && !is_quoted
    });
    let terms = terms.map(|term| term.replace('"', ""));
    terms.filter(|term| !term.is_empty()).collect()
}

/// Returns false if `name` is no condition's. The colon is then part of a name, as in a stream's.
fn add_condition(filter: &mut Filter, name: &str, value: &str) -> Result<bool> {
    let time = || Zone::for_display().parse_time(value).map(Some);
    let id = || value.parse().map_err(|_| takes(name, "a number"));
    match name {
        "name" => _ = filter.add_name(value)?,
        "path" => _ = filter.add_path(value)?,
        "re" => _ = filter.add_regex(value)?,
        "not" => _ = filter.add_exclusion(value)?,
        "type" => {
            for word in value.split(',') {
                filter.add_type(word).map_err(|_| unknown_type())?;
            }
        }
        "status" => {
            for word in value.split(',') {
                let status = one_of(name, word, &STATUSES, Status::word)?;
                filter.statuses.push(status);
            }
        }
        "time" => {
            for word in value.split(',') {
                let kind = one_of(name, word, &TimeKind::ALL, TimeKind::word)?;
                filter.period.kinds.push(kind);
            }
        }
        "size" => set_size(filter, value).ok_or_else(|| takes(name, ">1M, <10K or 1M..5M"))?,
        "is" => set_state(filter, value)?,
        "after" => filter.period.start = time()?,
        "before" => filter.period.end = time()?,
        "owner" if value.starts_with(['S', 's']) => filter.sid = Some(value.into()),
        "owner" => filter.uid = Some(id()?),
        "group" => filter.gid = Some(id()?),
        _ => return Ok(false),
    }
    Ok(true)
}

fn set_size(filter: &mut Filter, value: &str) -> Option<()> {
    let size = text::parse_number;
    if let Some(least) = value.strip_prefix(">=") {
        filter.min_size = Some(size(least)?);
    } else if let Some(most) = value.strip_prefix("<=") {
        filter.max_size = Some(size(most)?);
    } else if let Some(smaller) = value.strip_prefix('>') {
        filter.min_size = Some(size(smaller)?.checked_add(1)?);
    } else if let Some(larger) = value.strip_prefix('<') {
        filter.max_size = Some(size(larger)?.checked_sub(1)?);
    } else {
        let (least, most) = value.split_once("..").unwrap_or((value, value));
        filter.min_size = Some(size(least)?);
        filter.max_size = Some(size(most)?);
    }
    Some(())
}

fn set_state(filter: &mut Filter, value: &str) -> Result<()> {
    match value {
        "deleted" => filter.is_deleted = Some(true),
        "live" => filter.is_deleted = Some(false),
        "file" => filter.kinds.push(NodeKind::File),
        "dir" => filter.kinds.push(NodeKind::Directory),
        "link" => filter.kinds.push(NodeKind::Symlink),
        "mismatch" => filter.needs_mismatch = true,
        _ => return Err(takes("is", "deleted, live, file, dir, link, mismatch")),
    }
    Ok(())
}

fn one_of<T: Copy>(name: &str, typed: &str, all: &[T], word: fn(T) -> &'static str) -> Result<T> {
    let found = all.iter().copied().find(|&value| word(value) == typed);
    let words: Vec<_> = all.iter().copied().map(word).collect();
    found.ok_or_else(|| takes(name, &words.join(", ")))
}

fn unknown_type() -> Error {
    let mut kinds = String::new();
    for kind in ContentKind::ALL {
        let types = ContentType::all().filter(|known| known.kind() == kind);
        let names: Vec<_> = types.map(ContentType::name).collect();
        kinds += &format!("\n{:<12}{}", kind.word(), names.join(" "));
    }
    takes("type", &format!("a kind, or one of its types:\n{kinds}"))
}

fn takes(name: &str, values: &str) -> Error {
    Error::new(
        ErrorKind::Invalid,
        format!("after \"{name}:\" comes {values}"),
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_example_is_a_query_and_is_in_the_manual() {
        let manual = include_str!("../../../docs/browser.md");
        for (example, meaning) in TERMS {
            assert!(!Query::parse(example).unwrap().is_empty(), "{example}");
            let row = format!("| `{example}` | {meaning} |");
            assert!(manual.contains(&row), "docs/browser.md lacks: {row}");
        }
    }

    #[test]
    fn terms_fill_the_filter_and_the_rest_are_words() {
        let query = Query::parse(r#"size:>1K a:b "my files" size:<=2K status:partial,failed"#);
        let Query { words, filter } = query.unwrap();
        assert_eq!(words.len(), 2);
        assert_eq!((filter.min_size, filter.max_size), (Some(1025), Some(2048)));
        assert_eq!(filter.statuses, [Status::Partial, Status::Failed]);
        for typed in ["size:big", "size:<0", "is:", "after:May", "re:(", "type:x"] {
            assert!(Query::parse(typed).is_err(), "{typed}");
        }
    }
}
