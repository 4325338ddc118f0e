//! Matches a word against a path, in which its letters must come in order.
//!
//! A general fuzzy matcher scores each whole path, which is too slow for a million. Here a folder's
//! path is read once for all its files, and a match only gets one of a few [grades](Grade).

use super::index::lower_case;

/// How well a word fits a path, the best first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Grade {
    StartsName,
    InName,
    InFolder,
    SpreadOverName,
    SpreadOverPath,
}

/// A typed word, in lower case.
pub struct Word(String);

/// A word, and what a folder's path has of it.
pub struct WordInFolder<'a> {
    word: &'a str,
    /// The letters that are left for the name.
    rest: &'a str,
    /// What follows the word's last slash, if the folder ends with all before that.
    name_part: Option<&'a str>,
    is_in_folder: bool,
}

impl Word {
    pub fn new(typed: &str) -> Self {
        Self(lower_case(typed.as_bytes()).collect())
    }

    /// `path` is in lower case, and ends with a slash.
    pub fn in_folder(&self, path: &str) -> WordInFolder<'_> {
        let word = self.0.as_str();
        let (folder_part, name_part) = word.split_at(word.rfind('/').map_or(0, |at| at + 1));
        WordInFolder {
            word,
            rest: rest_after(word, path),
            name_part: path.ends_with(folder_part).then_some(name_part),
            is_in_folder: path.contains(word),
        }
    }

    /// Sets the flag of each of the `letters` of a shown path that stands for a letter of the word.
    /// They are the last that fit, since the end of a path is its name.
    pub fn flag_letters(&self, letters: &[char], flags: &mut [bool]) {
        let word: Vec<_> = self.0.chars().collect();
        let lower = |letter: &char| letter.to_lowercase().next().unwrap_or(*letter);
        let letters: Vec<_> = letters.iter().map(lower).collect();
        let mut runs = letters.windows(word.len().max(1));
        if let Some(start) = runs.rposition(|run| run == word) {
            flags[start..start + word.len()].fill(true);
            return;
        }
        let mut wanted = word.iter().rev().peekable();
        for (letter, flag) in letters.iter().zip(flags).rev() {
            *flag |= wanted.next_if_eq(&letter).is_some();
        }
    }
}

impl WordInFolder<'_> {
    /// `None` if the path of the file with this name, in lower case, lacks the word's letters.
    pub fn grade(&self, name: &str) -> Option<Grade> {
        if !rest_after(self.rest, name).is_empty() {
            return None;
        }
        let part = self.name_part;
        let part = part.filter(|part| rest_after(part, name).is_empty());
        Some(match part {
            Some(part) if name.starts_with(part) => Grade::StartsName,
            Some(part) if part.len() == 1 || name.contains(part) => Grade::InName,
            _ if self.is_in_folder => Grade::InFolder,
            Some(part) if part.len() == self.word.len() => Grade::SpreadOverName,
            _ => Grade::SpreadOverPath,
        })
    }
}

/// What is left of `word` when `text` has taken as many of its first letters as it has in order.
fn rest_after<'a>(mut word: &'a str, text: &str) -> &'a str {
    if !word.is_ascii() {
        for letter in text.chars() {
            word = word.strip_prefix(letter).unwrap_or(word);
        }
        return word;
    }
    let mut taken = 0;
    for byte in text.bytes() {
        match word.as_bytes().get(taken) {
            Some(&wanted) => taken += usize::from(wanted == byte),
            None => break,
        }
    }
    &word[taken..]
}

#[cfg(test)]
mod tests {
    use super::Grade::*;
    use super::*;

    #[test]
    fn a_word_is_graded_by_where_its_letters_are() {
        for (typed, expected) in [
            ("CAFÉ", Some(StartsName)),
            ("photos/caf", Some(StartsName)),
            ("terrace", Some(InName)),
            ("home", Some(InFolder)),
            ("cétjpg", Some(SpreadOverName)),
            ("hmphcaf", Some(SpreadOverPath)),
            ("home/jpg", Some(SpreadOverPath)),
            ("jpgcafé", None),
            ("cafè", None),
        ] {
            let word = Word::new(typed);
            let grade = word.in_folder("/home/photos/").grade("café-terrace.jpg");
            assert_eq!(grade, expected, "{typed}");
        }
    }
}
