use crate::record::{Record, Value};
use std::io::{self, Write};
use unicode_width::UnicodeWidthStr;

/// Longer values push their meaning along, and do not widen the column for all.
const VALUE_COLUMN: usize = 20;

pub fn record(out: &mut impl Write, record: &Record) -> io::Result<()> {
    writeln!(out, "\n{} at {:#x}", record.title, record.start())?;
    values(out, record.values.iter())
}

/// A row for each value: its offset in the volume and in the record, name, value and meaning.
/// Of an array's empty elements, only the first is shown.
pub fn values<'a>(out: &mut impl Write, values: impl Iterator<Item = &'a Value>) -> io::Result<()> {
    let all: Vec<_> = values.collect();
    let is_repeat = |one: &&Value, next: &&Value| {
        one.field.name == next.field.name && one.bytes == next.bytes && next.link.is_none()
    };
    let rows: Vec<_> = all
        .chunk_by(is_repeat)
        .map(|run| (run[0], run[0].text(), run.len() - 1))
        .collect();
    let name_width = rows
        .iter()
        .map(|(value, ..)| value.name.len())
        .max()
        .unwrap_or(0);
    let value_width = rows
        .iter()
        .map(|(_, text, _)| text.width())
        .filter(|&width| width <= VALUE_COLUMN)
        .max()
        .unwrap_or(0);
    for (value, text, repeats) in rows {
        let padding = " ".repeat(value_width.saturating_sub(text.width()));
        let more = if repeats > 0 {
            format!(" (and {repeats} more the same)")
        } else {
            String::new()
        };
        let (start, offset, name, meaning) = (
            value.start(),
            value.field.offset,
            &value.name,
            &value.meaning,
        );
        let row = format!(
            "  {start:#010x}  +{offset:<4} {name:name_width$}  {text}{padding}  {meaning}{more}"
        );
        writeln!(out, "{}", row.trim_end())?;
    }
    Ok(())
}

/// A line of a summary, such as `Format     cfs`. The label is left out after the first of several.
pub fn labelled(
    out: &mut impl Write,
    label: &str,
    lines: impl IntoIterator<Item = impl AsRef<str>>,
) -> io::Result<()> {
    for (index, line) in lines.into_iter().enumerate() {
        writeln!(
            out,
            "{:<11}{}",
            if index == 0 { label } else { "" },
            line.as_ref()
        )?;
    }
    Ok(())
}
