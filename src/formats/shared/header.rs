//! Checks and errors for the counts that headers hold.

use crate::base::{Error, ErrorKind, Result, Runs, text};
use crate::model::{Blueprint, Problem, Report, Scope};
use crate::record::Field;

/// Reports a count, in the header at `start`, that is not one of `acceptable`. The first of those is the true one.
pub fn audit_count(
    field: Field,
    header: &[u8],
    start: u64,
    acceptable: &[u64],
    report: &mut Report,
) {
    let stated = field.get(header);
    if let Some(actual) = acceptable.first().filter(|_| !acceptable.contains(&stated)) {
        let name = field.name.to_ascii_lowercase();
        report.add_scoped(
            Scope::NoFile,
            Problem::CountWrong,
            field.span(start),
            || format!("{name} is {stated}, and should be {actual}"),
        );
    }
}

/// How many are in use, and how many are marked. A count that agrees with either is not what is wrong.
pub fn true_counts(used: &Runs, marked: Option<&Runs>) -> [u64; 2] {
    [
        used.count(),
        marked
            .filter(|marked| used.without(marked).is_empty())
            .unwrap_or(used)
            .count(),
    ]
}

/// The error for a size that a format cannot have. `limits` completes "a FORMAT volume takes …".
pub fn unfit_size(format: &str, blueprint: &Blueprint, limits: &str) -> Error {
    let inodes = blueprint.inodes.map_or(String::new(), |count| {
        format!(" with {}", text::counted(count, "inode"))
    });
    Error::new(
        ErrorKind::Invalid,
        format!(
            "{format} cannot be made in {}{inodes}",
            text::size(blueprint.size)
        ),
    )
    .advise(format!("A {format} volume takes {limits}."))
}

/// Stores the label, or says why it does not fit.
pub fn put_label(field: Field, header: &mut [u8], label: &[u8]) -> Result<()> {
    if label.len() > field.width {
        let message = format!(
            "the label has {} bytes, and this format holds {}",
            label.len(),
            field.width
        );
        return Err(Error::new(ErrorKind::Invalid, message).advise("Choose a shorter --label."));
    }
    field.put_bytes(header, label);
    Ok(())
}

/// Refuses an option that the format has no place for.
pub fn refuse_option(format: &str, option: &str, given: bool) -> Result<()> {
    if given {
        return Err(Error::new(
            ErrorKind::Invalid,
            format!("{format} has no use for {option}"),
        )
        .advise("Leave it out."));
    }
    Ok(())
}

/// The inode count for a volume of `size` bytes, from a table of `(size, inodes)` in ascending order: exact at each
/// row, in a straight line between rows, and in proportion outside them.
pub fn recommended_inodes(table: &[(u64, u64)], size: u64) -> u64 {
    let above = table.partition_point(|&(row_size, _)| row_size < size);
    let (low, high) = match above {
        0 => ((0, 0), table[0]),
        past if past == table.len() => ((0, 0), table[past - 1]),
        row => (table[row - 1], table[row]),
    };
    let rise = u128::from(size - low.0) * u128::from(high.1 - low.1) / u128::from(high.0 - low.0);
    low.1
        .saturating_add(u64::try_from(rise).unwrap_or(u64::MAX))
}

/// Refuses to format more than `most` of the `blank` places, since each is a patch in memory. `what` names them.
pub fn refuse_to_format(mut blank: impl Iterator, most: usize, what: &str) -> Result<()> {
    if blank.nth(most).is_none() {
        return Ok(());
    }
    Err(Error::new(ErrorKind::Limit, format!("the repair would write more than the limit of {most} {what}")).advise(
        "If the image is longer than the volume, cut a copy to size. Or `extract` it, and make a new one with `mkfs --from`.",
    ))
}
