//! What formats share in handling their headers: checking the counts in one, and refusing what
//! `mkfs` or a repair cannot write.

use crate::base::{Error, ErrorKind, Result, Runs, text};
use crate::model::{Blueprint, Problem, Report, Scope};
use crate::record::Field;

/// Reports a count in `header` that is not one of `acceptable`, whose first is the true count.
/// `start` is the header's offset.
pub fn audit_count(
    field: Field,
    header: &[u8],
    start: u64,
    acceptable: &[u64],
    report: &mut Report,
) {
    let stated = field.get(header);
    if acceptable.contains(&stated) {
        return;
    }
    let Some(actual) = acceptable.first() else {
        return;
    };
    let name = field.name.to_ascii_lowercase();
    let detail = || format!("{name} is {stated}, and should be {actual}");
    report.add_scoped(
        Scope::NoFile,
        Problem::CountWrong,
        field.span(start),
        detail,
    );
}

/// The values that a header's count may have: how many are in use, and how many are allocated.
///
/// A count that agrees with a leaky bitmap is not itself at fault, and the leak has its own
/// finding. But a bitmap that leaves out something in use is no standard to go by.
pub fn acceptable_counts(used: &Runs, allocated: Option<&Runs>) -> [u64; 2] {
    match allocated {
        Some(allocated) if used.without(allocated).is_empty() => [used.count(), allocated.count()],
        _ => [used.count(); 2],
    }
}

/// The error for a size that a format cannot have. `limits` completes "a FORMAT volume takes …".
pub fn unfit_size(format: &str, blueprint: &Blueprint, limits: &str) -> Error {
    let inodes = blueprint.inodes.map_or(String::new(), |count| {
        format!(" with {}", text::counted(count, "inode"))
    });
    let size = text::size(blueprint.size);
    let message = format!("{format} cannot be made in {size}{inodes}");
    Error::new(ErrorKind::Invalid, message).advise(format!("A {format} volume takes {limits}."))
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

/// Fails if an option of `mkfs` was `given` that the format has no place for.
pub fn refuse_option(format: &str, option: &str, given: bool) -> Result<()> {
    if given {
        let message = format!("{format} has no use for {option}");
        return Err(Error::new(ErrorKind::Invalid, message).advise("Leave it out."));
    }
    Ok(())
}

/// Fails if `--block-size` asks for anything but the one size that the format is made with.
pub fn refuse_other_block_size(format: &str, blueprint: &Blueprint, size: u64) -> Result<()> {
    let is_other = blueprint.block_size.is_some_and(|asked| asked != size);
    refuse_option(format, "--block-size", is_other)
}

/// The inode count for a volume of `size` bytes, from a specification's recommendations.
///
/// `table` has rows of `(size, inodes)` in ascending order. The result is exact at each row, on a
/// straight line between rows, and in proportion to the nearest row outside them.
pub fn recommended_inodes(table: &[(u64, u64)], size: u64) -> u64 {
    let above = table.partition_point(|&(row_size, _)| row_size < size);
    let is_between_rows = (1..table.len()).contains(&above);
    let (low_size, low_inodes) = if is_between_rows {
        table[above - 1]
    } else {
        (0, 0)
    };
    let (high_size, high_inodes) = table[above.min(table.len() - 1)];
    let rise = u128::from(size - low_size) * u128::from(high_inodes - low_inodes)
        / u128::from(high_size - low_size);
    low_inodes.saturating_add(u64::try_from(rise).unwrap_or(u64::MAX))
}

/// Fails if a repair would have to format more than `most` of the `blank` places, which `what`
/// names. Each is held in memory as a patch until it is saved, hence the limit.
pub fn refuse_to_format(mut blank: impl Iterator, most: usize, what: &str) -> Result<()> {
    if blank.nth(most).is_none() {
        return Ok(());
    }
    let message = format!("the repair would write more than the limit of {most} {what}");
    let advice = "If the image is longer than the volume, cut a copy to size. \
                  Or `extract` it, and make a new one with `mkfs --from`.";
    Err(Error::new(ErrorKind::Limit, message).advise(advice))
}
