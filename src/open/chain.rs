//! The way from the file to the volume, in words that `info` and the browser share. All text is escaped.

use super::{Disk, Opened, Partition};
use crate::base::{Span, text};
use crate::formats::Score;

/// One step from the file to the volume.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Step {
    /// Such as `gzip`, `gpt` or `partition 2`.
    pub name: String,
    /// The length of what it holds.
    pub size: u64,
    /// Named details, such as an E01 file's case number.
    pub facts: Vec<(&'static str, String)>,
}

impl Partition {
    /// Such as `ext "home"`.
    pub fn contents(&self) -> String {
        let Some(detection) = &self.detection else { return "no known volume".into() };
        let summary = detection.volume.summary();
        let label =
            if summary.label.is_empty() { String::new() } else { format!(" \"{}\"", text::escape(&summary.label)) };
        let doubt = if detection.score < Some(Score::Confirmed) { " (damaged)" } else { "" };
        format!("{}{label}{doubt}", summary.format)
    }

    /// Its number, start, size, type and contents, in columns.
    pub fn line(&self) -> String {
        columns(&self.number.to_string(), self.span, &format!("{}: {}", self.description, self.contents()))
    }
}

fn columns(number: &str, span: Span, what: &str) -> String {
    format!("{number:>3}  {:#012x}  {:>11}  {what}", span.start, text::size(span.len))
}

impl Disk {
    /// A line for each partition and each gap, in the order of the disk.
    pub fn partition_lines(&self) -> Vec<String> {
        let partitions = self.partitions.iter().map(|partition| (partition.span.start, partition.line()));
        let gaps = self.gaps().into_iter().map(|gap| (gap.start, columns("", gap, "gap")));
        let mut lines: Vec<_> = partitions.chain(gaps).collect();
        lines.sort_by_key(|(start, _)| *start);
        lines.into_iter().map(|(_, line)| line).collect()
    }
}

impl Opened {
    /// File, containers, table, partition and volume, as far as there are such.
    pub fn steps(&self) -> Vec<Step> {
        let step = |name: String, size: u64| Step { name, size, facts: Vec::new() };
        let layers = self.disk.container.layers.iter();
        let mut steps: Vec<_> =
            layers.map(|layer| Step { facts: layer.facts.clone(), ..step(layer.kind.into(), layer.size) }).collect();
        if let Some(table) = &self.disk.table {
            let mut facts = vec![("sector size", table.sector().to_string())];
            facts.push(("evidence", table.summary.evidence.join("; ")));
            steps.push(Step { facts, ..step(table.summary.format.into(), table.summary.size) });
        }
        match self.partition {
            Some(0) if self.disk.table.is_some() => return steps,
            Some(number @ 1..) => steps.push(step(format!("partition {number}"), self.span.len)),
            _ if self.span.start > 0 => steps.push(step(format!("offset {:#x}", self.span.start), self.span.len)),
            _ => {}
        }
        let summary = self.volume().summary();
        steps.push(step(summary.format.into(), summary.size));
        steps
    }

    /// The steps on one line, such as `file (1 MiB) › gzip (4 MiB) › cfs (4 MiB)`, and then a line for each detail of
    /// the containers and the table.
    pub fn chain(&self) -> Vec<String> {
        let steps = self.steps();
        let names: Vec<_> = steps.iter().map(|step| format!("{} ({})", step.name, text::size(step.size))).collect();
        let facts =
            steps.iter().flat_map(|step| step.facts.iter().map(|(name, fact)| format!("{} {name}: {fact}", step.name)));
        [names.join(" › ")].into_iter().chain(facts).collect()
    }
}
