//! What the patterns match. `tests/find.rs` tries the other conditions on real volumes.

use super::*;

fn by_name(glob: &str, name: &[u8]) -> bool {
    let mut filter = Filter::default();
    filter.add_name(glob).unwrap().matches_path(name, b"/")
}

#[test]
fn a_name_glob_matches_whole_names_in_any_case() {
    for (glob, name, expected) in [
        ("*.jpg", "IMG_1.JPG", true),
        ("*.jpg", "a.jpg.txt", false),
        ("*.jpg", "ajpg", false),
        ("*.jpg", "line\nbreak/slash.jpg", true),
        ("*.{jpg,png}", ".png", true),
        ("résumé-??", "RÉSUMÉ-日本", true),
        ("??", "é", false),
        ("[!a-c]x", "bx", false),
        ("[]-]x", "-x", true),
        (r"\[1\] a+b,c}", "[1] a+b,c}", true),
        (r"a\x1b\xe2\x80\xae*", "a\x1b\u{202e}b", true),
    ] {
        assert_eq!(by_name(glob, name.as_bytes()), expected, "{glob} {name}");
    }
    assert!(by_name("caf?.*", b"caf\xe9.txt"));
    assert!(by_name(r"caf\xe9.*", b"caf\xe9.txt"));
}

#[test]
fn a_path_glob_matches_what_is_below_it_too() {
    for (glob, path, expected) in [
        ("/home", "/home/a/b", true),
        ("/home/", "/home", true),
        ("/home", "/homework", false),
        ("/home", "/old/home", false),
        ("home", "/old/home/a", true),
        ("./home", "/old/home", false),
        ("*/home/*", "/home/a/b", true),
        ("/home/*.jpg", "/home/a/b.jpg", false),
        ("/home/**/*.jpg", "/home/a/b.jpg", true),
        ("/home/**/*.jpg", "/home/b.jpg", true),
        ("/", "/a", true),
    ] {
        let mut filter = Filter::default();
        filter.add_path(glob).unwrap();
        let found = filter.matches_path(b"", path.as_bytes());
        assert_eq!(found, expected, "{glob} {path}");
    }
}

#[test]
fn a_bad_pattern_is_refused_with_its_cause() {
    let refusal = |result: Result<&mut Filter>| result.unwrap_err().to_string();
    let mut filter = Filter::default();
    assert!(refusal(filter.add_name("[a")).contains("`[` is not closed"));
    assert!(refusal(filter.add_name("{a,b")).contains("`{` is not closed"));
    assert!(refusal(filter.add_name("a/b")).contains("--path"));
    assert!(refusal(filter.add_name("[z-a]")).contains("range"));
    assert!(refusal(filter.add_regex("(a")).contains("unclosed group"));
    assert!(refusal(filter.add_type("jepg")).contains("image: jpeg png"));
    assert!(filter.is_empty());
}
