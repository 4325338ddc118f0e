//! Checks the descriptor table and its mirror against the geometry and against each other.
//!
//! Opening reports the result, and a repair uses it to decide whether to write the tables anew.

use super::descriptors::{Descriptor, DescriptorTable, DescriptorTables};
use super::fields::{mdt, root, tag};
use super::geometry::ClusterGeometry;
use super::layout::Layout;
use crate::base::{Span, text};
use crate::image::Image;
use crate::model::{Problem, Report, Scope};

/// Adds to `report` whatever is wrong with either table.
pub fn audit(
    tables: &DescriptorTables,
    image: &Image,
    geometry: ClusterGeometry,
    layout: Layout,
    report: &mut Report,
) {
    let mut audit = TableAudit {
        tables,
        geometry,
        layout,
        report,
    };
    for table in tables.both() {
        audit.check_table(table);
    }
    match &tables.mirror {
        Some(mirror) => audit.compare_with_primary(mirror),
        None => audit.check_absent_mirror(image.len()),
    }
}

/// What every check needs.
struct TableAudit<'a> {
    tables: &'a DescriptorTables,
    geometry: ClusterGeometry,
    layout: Layout,
    report: &'a mut Report,
}

impl TableAudit<'_> {
    /// No file's bytes depend on the tables, so no finding here casts doubt on one.
    fn flag(&mut self, span: Span, detail: impl FnOnce() -> String) {
        self.report
            .add_scoped(Scope::NoFile, Problem::HeaderInvalid, span, detail);
    }

    fn is_mirror(&self, table: &DescriptorTable) -> bool {
        table.clusters[0] != self.geometry.mdt_cluster
    }

    fn check_table(&mut self, table: &DescriptorTable) {
        let Some(first) = table.entries.first() else {
            return;
        };
        let is_mirror = self.is_mirror(table);
        let name = if is_mirror {
            "the descriptor table's mirror"
        } else {
            "the descriptor table"
        };
        if first.tag() == tag::MDT {
            self.check_mdt_descriptor(first, name, is_mirror);
        } else {
            self.flag(first.span(), || format!("{name} has lost its first entry"));
        }

        let Some(root_entry) = table.find(tag::ROOT) else {
            self.flag(first.span(), || format!("{name} has no ROOT entry"));
            return;
        };
        let degree = self.tables.degree as u64;
        if root::DEGREE.get(&root_entry.raw) != degree {
            let detail = || format!("{name} should give the B-tree's degree as {degree}");
            self.flag(root::DEGREE.span(root_entry.offset), detail);
        }
        if let Some(span) = table.broken_continuation {
            let detail = || format!("{name} is continued in a cluster that cannot hold it");
            self.flag(span, detail);
        }
        for entry in table.features() {
            if !entry.fits(self.geometry) {
                let tag = text::escape(entry.tag());
                let detail =
                    || format!("{name} has an entry \"{tag}\" that does not fit the volume");
                self.flag(entry.span(), detail);
            }
        }
    }

    /// Reports the first field that differs from what we would write.
    fn check_mdt_descriptor(&mut self, stored: &Descriptor, name: &str, is_mirror: bool) {
        let mirror_cluster = match &self.tables.mirror {
            Some(mirror) => Some(mirror.clusters[0]),
            None => self.tables.stated_mirror(self.geometry),
        };
        let mut expected =
            self.geometry
                .to_mdt_descriptor(self.layout, self.tables.degree, mirror_cluster);
        mdt::COPY.put(&mut expected, is_mirror.into());
        let differing = mdt::TABLE
            .iter()
            .find(|field| field.get(&stored.raw) != field.get(&expected));
        let Some(field) = differing else {
            return;
        };
        // The tool slides this descriptor's fields by 2 bytes with each write (observed).
        if self.layout == Layout::Tool && !is_mirror {
            let detail = "the tool has shifted the geometry out of the primary descriptor table; \
                          the mirror keeps it";
            self.report
                .add(Problem::Quirk, stored.span(), || detail.into());
            return;
        }
        self.flag(field.span(stored.offset), || {
            format!(
                "{name} gives {} as {}, and it is {}",
                field.name.to_ascii_lowercase(),
                field.get(&stored.raw),
                field.get(&expected)
            )
        });
    }

    fn compare_with_primary(&mut self, mirror: &DescriptorTable) {
        let primary = &self.tables.primary;
        // The tool never updates its mirror, and a missing `ROOT` has been reported already.
        if self.layout == Layout::Tool || !primary.has_root() || !mirror.has_root() {
            return;
        }
        let primary_features = primary.features().map(|entry| entry.raw);
        let mirror_features = mirror.features().map(|entry| entry.raw);
        if !primary_features.eq(mirror_features) {
            let span = self.geometry.span_of(self.geometry.mdt_cluster);
            self.flag(span, || "the descriptor table and its mirror differ".into());
        }
    }

    /// A volume may do without a mirror. Nor is one reported that a cut image merely ends before.
    fn check_absent_mirror(&mut self, image_len: u64) {
        let geometry = self.geometry;
        let blocks = geometry.whole_blocks();
        let has_tools_mirror = self.layout == Layout::Tool && blocks > 2;
        let tools_mirror = has_tools_mirror.then(|| geometry.first_usable_in(blocks - 1));
        let Some(cluster) = self.tables.stated_mirror(geometry).or(tools_mirror) else {
            return;
        };
        if cluster >= geometry.total_clusters || geometry.span_of(cluster).end() <= image_len {
            let span = geometry.span_of(geometry.mdt_cluster);
            self.flag(span, || "the descriptor table's mirror is gone".into());
        }
    }
}
