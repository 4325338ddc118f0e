//! Updates the `ROOT` descriptor, or writes both descriptor tables anew if they are damaged.

use super::CobaltWriter;
use crate::base::Result;
use crate::formats::cobalt::descriptors::Descriptor;
use crate::formats::cobalt::fields::{NONE, root, tag};
use crate::formats::cobalt::{descriptor_audit, pack};
use crate::image::Canvas;
use crate::model::{BlockId, Closing, Report, Space, Volume};

impl CobaltWriter<'_> {
    /// Makes the tables point to the B-tree whose top is in the cluster `top`.
    pub(super) fn store_tables(
        &self,
        top: u64,
        closing: Closing,
        space: &mut dyn Space,
        canvas: &mut dyn Canvas,
    ) -> Result<()> {
        let tables = &self.volume.tables;
        let new_root = self.root_descriptor(top);
        if !tables.primary.has_root() || (closing.header && self.are_tables_damaged()) {
            return self.rewrite_tables(new_root, space, canvas);
        }
        // The tool leaves its mirror as it was formatted, and so do we.
        let updated = if self.is_tool_layout() { 1 } else { 2 };
        for table in tables.both().take(updated) {
            if let Some(old_root) = table.find(tag::ROOT) {
                canvas.write(old_root.offset, &new_root.raw);
            }
        }
        Ok(())
    }

    /// The new `ROOT`, with whatever the old one held after the fields that we know.
    fn root_descriptor(&self, top: u64) -> Descriptor {
        let tables = &self.volume.tables;
        let next_id = self.next_id().max(self.volume.index().end()).min(NONE);
        let mut entry = Descriptor::root(top, next_id, tables.degree);
        if let Some(old) = tables.find(tag::ROOT) {
            let known = root::DEGREE.end();
            entry.raw[known..].copy_from_slice(&old.raw[known..]);
        }
        entry
    }

    fn are_tables_damaged(&self) -> bool {
        let volume = self.volume;
        let mut report = Report::muted();
        descriptor_audit::audit(
            &volume.tables,
            volume.image(),
            volume.geometry(),
            volume.layout,
            &mut report,
        );
        report.problems() > 0
    }

    fn rewrite_tables(
        &self,
        new_root: Descriptor,
        space: &mut dyn Space,
        canvas: &mut dyn Canvas,
    ) -> Result<()> {
        let tables = &self.volume.tables;
        let geometry = self.volume.geometry();
        let mut features = tables.features.clone();
        match features.iter_mut().find(|entry| entry.tag() == tag::ROOT) {
            Some(old_root) => *old_root = new_root,
            None => features.push(new_root),
        }
        if self.is_tool_layout() {
            self.add_tools_features(&mut features, space, canvas)?;
        }
        let mirror = self.place_mirror(space);
        let needed = pack::table_continuations(geometry, features.len());
        let continuations = self.place_continuations(needed, mirror, space)?;
        let first_entry = geometry.to_mdt_descriptor(self.volume.layout, tables.degree, mirror);
        pack::write_tables(geometry, first_entry, &features, &continuations, canvas);
        Ok(())
    }

    /// Restores `JRNL` and `BOOT` if they are lost, since the tool's tables always have them.
    fn add_tools_features(
        &self,
        features: &mut Vec<Descriptor>,
        space: &mut dyn Space,
        canvas: &mut dyn Canvas,
    ) -> Result<()> {
        let geometry = self.volume.geometry();
        if self.volume.tables.find(tag::JRNL).is_none() {
            let usual = geometry.first_usable_in(geometry.whole_blocks() / 2);
            let cluster = self.take_cluster(usual, space)?;
            let blank_header = vec![0; geometry.bytes_per_sector as usize];
            canvas.write(geometry.offset_of(cluster), &blank_header);
            features.insert(0, Descriptor::journal(self.volume.layout, cluster));
        }
        if self.volume.tables.find(tag::BOOT).is_none() {
            features.push(Descriptor::no_boot_loader());
        }
        Ok(())
    }

    /// The cluster for the mirror. A volume that is too full for one does without.
    fn place_mirror(&self, space: &mut dyn Space) -> Option<u64> {
        let tables = &self.volume.tables;
        if let Some(mirror) = &tables.mirror {
            return Some(mirror.clusters[0]);
        }
        let geometry = self.volume.geometry();
        let usual = geometry.first_usable_in(geometry.whole_blocks().saturating_sub(1));
        let preferred = tables.stated_mirror(geometry).unwrap_or(usual);
        self.take_cluster(preferred, space).ok()
    }

    /// Returns `needed` clusters to continue the table in. Old ones are reused, or else released.
    fn place_continuations(
        &self,
        needed: usize,
        mirror: Option<u64>,
        space: &mut dyn Space,
    ) -> Result<Vec<u64>> {
        let mut clusters: Vec<u64> = Vec::new();
        for table in self.volume.tables.both() {
            clusters.extend(&table.clusters[1..]);
        }
        let primary = self.volume.geometry().mdt_cluster;
        clusters.retain(|&cluster| cluster != primary && Some(cluster) != mirror);
        clusters.sort_unstable();
        clusters.dedup();
        while clusters.len() < needed {
            clusters.push(space.take_block()?.0);
        }
        for spare in clusters.drain(needed..) {
            space.release_block(BlockId(spare));
        }
        Ok(clusters)
    }

    /// Allocates `preferred` if it is free, or else any cluster.
    fn take_cluster(&self, preferred: u64, space: &mut dyn Space) -> Result<u64> {
        if self.volume.geometry().is_usable(preferred) && space.claim_block(BlockId(preferred)) {
            return Ok(preferred);
        }
        Ok(space.take_block()?.0)
    }
}
