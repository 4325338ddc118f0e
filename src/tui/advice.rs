//! Puts errors into the browser's words. The library advises commands and flags, and here a key
//! does the same job.

use super::prose::capitalised;
use crate::base::Error;

/// The library's phrases, each with what the browser says in its place. Longer ones come first.
const KEYS_FOR_COMMANDS: [(&str, &str); 28] = [
    ("Run `inodium repair` first", "F repairs the volume first"),
    ("Let `inodium repair` mend", "F mends"),
    (
        "`inodium repair --only journal-pending,not-clean`",
        "In Findings, f",
    ),
    (
        "`inodium ls` shows what is there, and `ls --deleted` what was",
        "Tab completes a name, and f finds a file anywhere",
    ),
    (
        "`ls --deleted` lists its files, and `carve` recovers them",
        "5 lists its files, and x extracts them",
    ),
    ("`inodium ls -R --deleted`", "5"),
    ("`inodium check --verbose`", "6"),
    ("`inodium info` lists", "p lists"),
    ("`inodium info` says", "2 says"),
    ("`carve`, `search` and `hex`", "5, s and the hex"),
    ("Give it another name with --to", "x extracts it instead"),
    (
        "name the other findings with --only",
        "fix the other findings one by one with f",
    ),
    ("--overwrite replaces it", "extract into another folder"),
    (
        "Name a new file, or replace it with --force",
        "Name a new file",
    ),
    ("write a copy with -o", "press w and then c to save a copy"),
    ("`inodium ls -l` shows its", "Selecting it shows its"),
    (
        "`stat`, `cat` and `hex` with --inode still read",
        "g and an inode's number still reach",
    ),
    (
        "`cat --inode` still reads",
        "g and an inode's number still reach",
    ),
    (
        "`inodium extract` and `carve` get",
        "X here and in Recover gets",
    ),
    ("`inodium extract`", "X"),
    ("`inodium carve`", "5"),
    ("`inodium repair`", "F"),
    ("`inodium check`", "6"),
    ("`inodium set`", "e"),
    ("`set`", "e"),
    ("`inodium undo` brings", "u brings"),
    ("`inodium scan`", "S"),
    ("`scan`", "S"),
];

/// The same text, with a key for each command that has one.
pub fn with_keys(text: &str) -> String {
    let mut text = text.to_owned();
    for (command, keys) in KEYS_FOR_COMMANDS {
        text = text.replace(command, keys);
    }
    text
}

/// An error as sentences. A path or a field's name at its start keeps its case.
pub fn as_sentence(error: &Error) -> String {
    let mut text = error.to_string();
    if let Some(advice) = error.advice() {
        text.truncate(text.len() - advice.len());
        let advice = with_keys(advice);
        if advice.contains("`inodium ") || advice.contains(" --") {
            text += "Outside the browser: ";
        }
        text += &advice;
    }
    let first_word = text.split(' ').next().unwrap_or_default();
    if !first_word.contains(['/', '.', '_']) {
        text = capitalised(&text);
    }
    if !text.ends_with('.') {
        text.push('.');
    }
    text
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::ErrorKind;

    #[test]
    fn advice_names_a_key_or_says_that_it_is_for_the_command_line() {
        let advised =
            |advice| as_sentence(&Error::new(ErrorKind::Refused, "not so").advise(advice));
        assert_eq!(
            advised("`inodium extract` gets its files out, and `inodium set` changes fields."),
            "Not so. X gets its files out, and e changes fields."
        );
        assert_eq!(
            advised("`inodium carve --format raw` finds them."),
            "Not so. Outside the browser: `inodium carve --format raw` finds them."
        );
    }
}
