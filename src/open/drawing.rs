//! The device tree and the way to a volume as text, which `info`, the browser and error messages
//! share.
//!
//! Whatever comes from the image is escaped here, so every line is safe to print.

use super::node::{Contents, DeviceNode};
use super::opened::ShownAs;
use super::{Device, DeviceKind, DeviceTree, Opened};
use crate::base::text;
use crate::formats::Score;
use crate::model::Volume;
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
    ///   p2 › luks2 › lvm "vg0"
    ///     vg0/root  ext      40 MiB
    /// ```
    pub fn lines(&self) -> &[String] {
        self.drawing.get_or_init(|| self.draw())
    }

    fn draw(&self) -> Vec<String> {
        let mut rows = Vec::new();
        for (node, device) in self.nodes.iter().zip(self.devices()) {
            let is_part = matches!(
                device.kind,
                DeviceKind::Partition | DeviceKind::Gap | DeviceKind::Lost
            );
            let offset = is_part.then(|| format!("at {:#x}", device.offset));
            rows.push((device.depth > 0).then(|| {
                [
                    "  ".repeat(device.depth) + &with_layers(&device.selector, node, device),
                    contents(node),
                    text::size(device.size),
                    offset.unwrap_or_default(),
                    remark(node),
                ]
            }));
        }
        let width_of = |column: usize| {
            let widths = rows.iter().flatten().map(|row| row[column].width());
            widths
                .filter(|&width| width <= WIDEST_COLUMN)
                .max()
                .unwrap_or(0)
        };
        let [name_width, contents_width, size_width, offset_width] = [0, 1, 2, 3].map(width_of);

        let mut lines = Vec::new();
        for (index, row) in rows.iter().enumerate() {
            let Some([name, contents, size, offset, remark]) = row else {
                lines.push(self.root_line(index));
                continue;
            };
            let name = padded(name, name_width);
            let contents = padded(contents, contents_width);
            let line = format!(
                "{name}  {contents}  {size:>size_width$}  {offset:<offset_width$}  {remark}"
            );
            lines.push(line.trim_end().to_owned());
        }
        lines
    }

    /// The line of a whole disk. That of a further one starts with its selector.
    fn root_line(&self, index: usize) -> String {
        let node = &self.nodes[index];
        let mut name = node.file_name.clone().unwrap_or("image".into());
        if index > 0 {
            name = format!("{}: {name}", node.selector);
        }
        let mut parts = vec![with_layers(&name, node, &self.devices()[index])];
        if node.named_volume().is_some() || !node.headers.is_empty() {
            parts.extend([contents(node), remark(node)]);
        }
        parts.retain(|part| !part.is_empty());
        parts.join("  ")
    }
}

/// Such as `case.E01 › e01 › gpt`, or `p3 › luks2 › lvm "vg0"`.
fn with_layers(name: &str, node: &DeviceNode, device: &Device) -> String {
    let mut parts = vec![name];
    parts.extend(device.layers.iter().copied());
    let line = parts.join(" › ");
    match node
        .own_headers()
        .map(|index| &node.headers[index].0.summary().label)
    {
        Some(label) if !label.is_empty() => format!("{line} \"{}\"", text::escape(label)),
        _ => line,
    }
}

/// Such as `ext "home"`.
fn contents(node: &DeviceNode) -> String {
    let Some(summary) = node.named_volume() else {
        return match node.contents {
            Contents::Locked(_) => "locked".into(),
            Contents::Unreadable(_) => "not read".into(),
            _ if node.is_leaf() => "no known volume".into(),
            _ => String::new(),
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

/// A member's part in its array, a device's description, or that a gap holds data. Only the first
/// bytes of a gap that are no hole are read, so a gap without the remark may hold data too.
fn remark(node: &DeviceNode) -> String {
    match &node.contents {
        Contents::Member { part, .. } if node.kind == DeviceKind::Array => {
            return [&node.description[..], part]
                .join("; ")
                .trim_end_matches("; ")
                .into();
        }
        Contents::Member { part, .. } if !part.is_empty() => return part.clone(),
        _ if node.kind != DeviceKind::Gap => return node.description.clone(),
        _ => {}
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
        let is_layered = !self.is_on_disk() || matches!(self.shown_as, ShownAs::Headers(_));
        if is_layered {
            for (name, size) in self.steps_through_layers() {
                add_step(&name, size);
            }
        }
        if let Some(table) = self.disk.table() {
            let scheme = table.summary.format;
            if !is_layered {
                add_step(scheme, table.summary.size);
            }
            details.push(format!("{scheme} sector size: {}", table.sector()));
            details.push(format!(
                "{scheme} evidence: {}",
                table.summary.evidence.join("; ")
            ));
        }
        match self.partition {
            _ if is_layered => {}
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

    /// The name and the size of each device, layer and table between the disk and the volume. Of
    /// an array's or a group's members, the way goes through the first.
    fn steps_through_layers(&self) -> Vec<(String, u64)> {
        let tree = &self.disk;
        let own = tree.nodes.iter().find(|it| it.selector == self.selector());
        let mut way: Vec<_> = own.into_iter().flat_map(|own| tree.way_up(own)).collect();
        way.reverse();
        let mut steps = Vec::new();
        for node in way {
            let is_own = node.selector == self.selector();
            if node.selector != tree.root().selector {
                steps.push((node.selector.clone(), node.span.len));
            }
            let passed = match self.shown_as {
                ShownAs::Headers(index) if is_own => &node.headers[..index],
                _ => &node.headers[..],
            };
            let table = node.table.iter().filter(|_| !is_own || self.is_table());
            let summaries = passed.iter().map(|(headers, _)| headers.summary());
            for summary in summaries.chain(table.map(|table| &table.summary)) {
                steps.push((summary.format.into(), summary.size));
            }
        }
        steps
    }
}
