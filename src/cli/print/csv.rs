//! Cells of CSV that are safe to open in a spreadsheet.

/// A value as text, or an empty column.
pub fn or_blank(value: Option<impl ToString>) -> String {
    value.map(|value| value.to_string()).unwrap_or_default()
}

/// A cell, from text without control characters, that no spreadsheet takes for a formula. In many
/// countries a semicolon starts a new cell, so that is escaped too.
pub fn cell(escaped: &str) -> String {
    let guard = if escaped.trim_start().starts_with(['=', '+', '-', '@']) {
        "'"
    } else {
        ""
    };
    let cell = format!("{guard}{}", escaped.replace(';', r"\x3b"));
    if cell.contains([',', '"']) {
        format!("\"{}\"", cell.replace('"', "\"\""))
    } else {
        cell
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_cell_starts_a_formula() {
        assert_eq!(cell("@9223372036854775807"), "'@9223372036854775807");
        assert_eq!(cell(" =1+1"), "' =1+1");
        assert_eq!(cell("/a;=1,\"b\""), r#""/a\x3b=1,""b""""#);
    }
}
