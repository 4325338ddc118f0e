//! Prints the fields of records as aligned tables, and the labelled lines of a summary.

use crate::record::{Record, Value};
use std::io::{self, Write};
use unicode_width::UnicodeWidthStr;

/// A longer value pushes its own meaning to the right, rather than widen the column for all.
const MAX_VALUE_COLUMN: usize = 20;

/// One line of a table of fields.
struct FieldRow<'a> {
    value: &'a Value,
    text: String,
    /// How many further elements of an array it stands for.
    repeats: usize,
}

/// Prints a record's title and offset, and then all its fields.
pub fn record(out: &mut impl Write, record: &Record) -> io::Result<()> {
    writeln!(out, "\n{} at {:#x}", record.title, record.start())?;
    values(out, record.values.iter())
}

/// Prints a row for each value: its offset in the volume and in the record, name, value and
/// meaning. Equal elements of an array share one row, unless they point somewhere.
pub fn values<'a>(out: &mut impl Write, values: impl Iterator<Item = &'a Value>) -> io::Result<()> {
    let values: Vec<_> = values.collect();
    let mut rows = Vec::new();
    let mut name_width = 0;
    let mut value_width = 0;
    for equal in values.chunk_by(|one, next| is_repeat(one, next)) {
        let row = FieldRow {
            value: equal[0],
            text: equal[0].text(),
            repeats: equal.len() - 1,
        };
        name_width = name_width.max(row.value.name.len());
        if row.text.width() <= MAX_VALUE_COLUMN {
            value_width = value_width.max(row.text.width());
        }
        rows.push(row);
    }
    for row in rows {
        writeln!(out, "{}", row.line(name_width, value_width).trim_end())?;
    }
    Ok(())
}

fn is_repeat(one: &Value, next: &Value) -> bool {
    // The settings of a text have no field of their own, and so share an empty name.
    let is_one_field = one.field.name == next.field.name && !one.field.name.is_empty();
    is_one_field && one.bytes == next.bytes && next.link.is_none()
}

impl FieldRow<'_> {
    fn line(&self, name_width: usize, value_width: usize) -> String {
        let value = self.value;
        // `format!` pads by characters, and some of those are two columns wide.
        let padding = " ".repeat(value_width.saturating_sub(self.text.width()));
        let mut line = format!(
            "  {:#010x}  +{:<4} {:name_width$}  {}{padding}  {}",
            value.start(),
            value.field.offset,
            value.name,
            self.text,
            value.meaning
        );
        if self.repeats > 0 {
            line += &format!(" (and {} more the same)", self.repeats);
        }
        line
    }
}

/// Prints lines of a summary, such as `Format     cfs`. Only the first has the label, and with no
/// lines nothing is printed.
pub fn labelled(
    out: &mut impl Write,
    mut label: &str,
    lines: impl IntoIterator<Item = impl AsRef<str>>,
) -> io::Result<()> {
    for line in lines {
        writeln!(out, "{label:<11}{}", line.as_ref())?;
        label = "";
    }
    Ok(())
}
