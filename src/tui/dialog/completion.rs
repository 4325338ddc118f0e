//! Completes a half-typed path when Tab is pressed, as a shell does.

use super::PromptContext;
use crate::base::text;
use std::path::Path;

/// This many of the names that fit are listed.
const NAMES_LISTED: usize = 24;

/// What Tab makes of a path.
pub struct Completion {
    pub typed: String,
    /// The names that still fit, or why none does.
    pub verdict: Result<String, String>,
}

/// Completes a path in the volume, whose deleted files count too.
pub fn in_volume(typed: &str, context: PromptContext) -> Completion {
    complete(typed, |folder| {
        let tree = &context.document.tree;
        let Ok((directory, _)) = tree.resolve(&context.files.path_from_here(folder)) else {
            return Vec::new();
        };
        let rows = tree.list(directory.handle).into_iter();
        rows.map(|row| with_slash(text::escape(&row.name).into_owned(), row.can_be_entered()))
            .collect()
    })
}

/// Completes a path on this machine. `to_path` reads a folder as it is typed.
pub fn on_host(typed: &str, to_path: impl Fn(&str) -> std::path::PathBuf) -> Completion {
    complete(typed, |folder| {
        let folder = Path::new(".").join(to_path(folder));
        let entries = folder.read_dir().into_iter().flatten().flatten();
        let named = entries.filter_map(|entry| {
            let name = entry.file_name().into_string().ok()?;
            (!name.contains(text::is_active)).then(|| with_slash(name, entry.path().is_dir()))
        });
        named.collect()
    })
}

fn with_slash(name: String, is_folder: bool) -> String {
    if is_folder { name + "/" } else { name }
}

/// Case counts only where some name fits with it.
fn complete(typed: &str, names_in: impl FnOnce(&str) -> Vec<String>) -> Completion {
    let (folder, start) = typed.split_at(typed.rfind('/').map_or(0, |slash| slash + 1));
    let mut names = names_in(folder);
    if names.iter().any(|name| name.starts_with(start)) {
        names.retain(|name| name.starts_with(start));
    } else {
        names.retain(|name| name.to_lowercase().starts_with(&start.to_lowercase()));
    }
    names.sort();
    names.dedup();
    let Some((first, last)) = names.first().zip(names.last()) else {
        return Completion {
            typed: typed.into(),
            verdict: Err("No name starts like that.".into()),
        };
    };
    let pairs = first.chars().zip(last.chars());
    let shared: String = pairs.take_while(|(a, b)| a == b).map(|(a, _)| a).collect();
    let longest = if shared.len() >= start.len() {
        &shared
    } else {
        start
    };
    let listed = match names.len() {
        1 => String::new(),
        ..=NAMES_LISTED => names.join("  "),
        count => {
            let more = count - NAMES_LISTED;
            format!("{}  and {more} more", names[..NAMES_LISTED].join("  "))
        }
    };
    Completion {
        typed: format!("{folder}{longest}"),
        verdict: Ok(listed),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_adds_what_all_the_names_share() {
        let names = ["Lake-01.jpg", "Lake-02.jpg", "logs/"];
        let completed = |typed| complete(typed, |_| names.map(String::from).into());
        assert_eq!(completed("/a/l").typed, "/a/logs/");
        assert_eq!(completed("la").typed, "Lake-0");
        assert_eq!(completed("la").verdict.unwrap(), "Lake-01.jpg  Lake-02.jpg");
        assert_eq!(completed("x").typed, "x");
        assert!(completed("x").verdict.is_err());
    }
}
