//! The device tree and the way to a volume as text, which `info`, the browser and error messages
//! share.
//!
//! Whatever comes from the image is escaped here, so every line is safe to print.

use super::node::DeviceNode;
use super::{Device, DeviceKind, DeviceTree, Opened};
use crate::base::text;
use crate::formats::Score;
use unicode_width::UnicodeWidthStr;

/// A cell that is wider than this shifts the rest of its own line, and does not widen the column.
const WIDEST_COLUMN: usize = 28;
/// How much of a gap is read to tell whether it holds data.
const GAP_SAMPLE: usize = 4096;

impl DeviceTree {
    /// One line for each of [`DeviceTree::devices`], in the same order:
    ///
    /// ```text
    /// case.E01 › e01 › gpt
    ///   gap1               1007 KiB  at 0x4400
    ///   p1    ext "boot"      2 MiB  at 0x100000  Linux
    /// ```
    pub fn lines(&self) -> &[String] {
        self.drawing.get_or_init(|| self.draw())
    }

    fn draw(&self) -> Vec<String> {
        let mut rows = Vec::new();
        for (node, device) in self.nodes.iter().zip(self.devices()).skip(1) {
            rows.push([
                "  ".repeat(device.depth) + &with_layers(&device.selector, device),
                contents(node),
                text::size(device.size),
                format!("at {:#x}", device.offset),
                remark(node),
            ]);
        }
        let width_of = |column: usize| {
            let widths = rows.iter().map(|row| row[column].width());
            widths
                .filter(|&width| width <= WIDEST_COLUMN)
                .max()
                .unwrap_or(0)
        };
        let [name_width, contents_width, size_width, offset_width] = [0, 1, 2, 3].map(width_of);

        let mut lines = vec![self.root_line()];
        for [name, contents, size, offset, remark] in &rows {
            let name = padded(name, name_width);
            let contents = padded(contents, contents_width);
            let line = format!(
                "{name}  {contents}  {size:>size_width$}  {offset:<offset_width$}  {remark}"
            );
            lines.push(line.trim_end().to_owned());
        }
        lines
    }

    fn root_line(&self) -> String {
        let name = match self.container.path.file_name() {
            Some(name) => text::escape(name.as_encoded_bytes()),
            None => "image".into(),
        };
        let line = with_layers(&name, &self.devices()[0]);
        match self.root().named_volume() {
            Some(_) => format!("{line}  {}", contents(self.root())),
            None => line,
        }
    }
}

/// Such as `case.E01 › e01 › gpt`.
fn with_layers(name: &str, device: &Device) -> String {
    let mut parts = vec![name];
    parts.extend(device.layers.iter().copied());
    parts.join(" › ")
}

/// Such as `ext "home"`.
fn contents(node: &DeviceNode) -> String {
    let Some(summary) = node.named_volume() else {
        return if node.kind == DeviceKind::Gap {
            String::new()
        } else {
            "no known volume".into()
        };
    };
    let unsupported = node.unsupported();
    let mut contents = unsupported.map_or(summary.format, |it| it.id).to_owned();
    if !summary.label.is_empty() {
        contents += &format!(" \"{}\"", text::escape(&summary.label));
    }
    if unsupported.is_some() {
        contents += " (not read)";
    } else if node.score() < Some(Score::Confirmed) {
        contents += " (damaged)";
    }
    contents
}

/// What the table says of a partition, or that a gap holds data. Only the first bytes of a gap that
/// are no hole are read, so a gap without the remark may hold data all the same.
fn remark(node: &DeviceNode) -> String {
    if node.kind != DeviceKind::Gap {
        return node.description.clone();
    }
    let sample = node
        .image
        .read_or_zeros(node.image.next_data(0), GAP_SAMPLE);
    if sample.iter().any(|&byte| byte != 0) {
        "holds data".into()
    } else {
        String::new()
    }
}

/// Pads by the columns that a terminal gives the text, which formatting by characters would get
/// wrong.
fn padded(cell: &str, width: usize) -> String {
    format!("{cell}{}", " ".repeat(width.saturating_sub(cell.width())))
}

impl Opened {
    /// The way from the file to the volume on one line, such as
    /// `file (1 MiB) › gzip (4 MiB) › cfs (4 MiB)`, and then a line for each detail of the
    /// containers and the table.
    pub fn chain(&self) -> Vec<String> {
        let mut steps = Vec::new();
        let mut details = Vec::new();
        let mut add_step =
            |name: &str, size: u64| steps.push(format!("{name} ({})", text::size(size)));

        for layer in &self.disk.container.layers {
            add_step(layer.kind, layer.size);
            for (name, fact) in &layer.facts {
                details.push(format!("{} {name}: {fact}", layer.kind));
            }
        }
        if let Some(table) = self.disk.table() {
            let scheme = table.summary.format;
            add_step(scheme, table.summary.size);
            details.push(format!("{scheme} sector size: {}", table.sector()));
            details.push(format!(
                "{scheme} evidence: {}",
                table.summary.evidence.join("; ")
            ));
        }
        match self.partition {
            Some(number @ 1..) => add_step(&format!("partition {number}"), self.span.len),
            _ if self.kind == DeviceKind::Gap => add_step(self.selector(), self.span.len),
            _ if self.span.start > 0 => {
                add_step(&format!("offset {:#x}", self.span.start), self.span.len)
            }
            _ => {}
        }
        let ends_with_table = self.is_table() && self.disk.table().is_some();
        if !ends_with_table {
            let summary = self.volume().summary();
            let unsupported = summary.unsupported.as_ref();
            add_step(unsupported.map_or(summary.format, |it| it.id), summary.size);
        }

        let mut lines = vec![steps.join(" › ")];
        lines.append(&mut details);
        lines
    }
}
