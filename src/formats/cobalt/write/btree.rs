//! Writes the changed records: in place if possible, or else by packing the whole B-tree again.

use super::CobaltWriter;
use crate::base::{Error, ErrorKind, Result};
use crate::formats::cobalt::btree::used_len;
use crate::formats::cobalt::chain::{ExtensionChain, RecordLookup};
use crate::formats::cobalt::pack;
use crate::formats::cobalt::record::TreeRecord;
use crate::image::Canvas;
use crate::model::{BlockId, Closing, Space};
use std::collections::HashSet;

impl CobaltWriter<'_> {
    /// Returns the cluster of the tree's top.
    pub(super) fn store_tree(
        &mut self,
        closing: Closing,
        space: &mut dyn Space,
        canvas: &mut dyn Canvas,
    ) -> Result<u64> {
        let Some(top) = self.volume.tree.top else {
            return self.rebuild_tree(closing, space, canvas);
        };
        if closing.index || !self.can_write_in_place() {
            return self.rebuild_tree(closing, space, canvas);
        }
        for (&id, changed) in &self.changes {
            if let Some(old) = self.volume.index().record(id)
                && let Some(new) = changed
            {
                canvas.write(old.offset, &new.raw);
            }
        }
        Ok(top.cluster)
    }

    fn can_write_in_place(&self) -> bool {
        let index = self.volume.index();
        let geometry = self.volume.geometry();
        let is_well_placed = index
            .clusters
            .iter()
            .all(|cluster| geometry.is_unreserved(cluster.number));
        let keeps_its_ids = self
            .changes
            .iter()
            .all(|(&id, changed)| changed.is_some() == index.record(id).is_some());
        let is_sound = index.findings.problems() == 0;
        is_well_placed && keeps_its_ids && (is_sound || self.changes.is_empty())
    }

    /// Returns the cluster of the tree's top.
    fn rebuild_tree(
        &mut self,
        closing: Closing,
        space: &mut dyn Space,
        canvas: &mut dyn Canvas,
    ) -> Result<u64> {
        let geometry = self.volume.geometry();
        let degree = self.volume.tree.degree;
        let mut records = self.all_records();
        // A repair passes the tool's limits rather than lose files.
        if self.is_tool_layout() && !closing.is_repair {
            self.enforce_tool_limits(&mut records)?;
        }

        let mut clusters = self.reusable_clusters(space);
        while clusters.len() < pack::tree_clusters(records.len(), degree) {
            match space.take_block() {
                Ok(block) => clusters.push(block.0),
                Err(no_room) => {
                    let fits = |count| pack::tree_clusters(count, degree) <= clusters.len();
                    if !self.drop_deleted_until(&mut records, fits) {
                        return Err(no_room);
                    }
                }
            }
        }
        // Records left in a free cluster could be taken for current ones after a later accident.
        for spare in clusters.split_off(pack::tree_clusters(records.len(), degree)) {
            canvas.write(geometry.offset_of(spare), &vec![0; used_len(degree)]);
            space.release_block(BlockId(spare));
        }
        pack::write_tree(geometry, degree, &records, &clusters, canvas);
        Ok(clusters[0])
    }

    /// Every record as it is to be, in order. Ownerless extension records are left out.
    fn all_records(&self) -> Vec<TreeRecord> {
        let index = self.volume.index();
        let unchanged = index.records().iter().filter(|record| {
            !self.changes.contains_key(&record.id()) && !index.ownerless.contains(&record.id())
        });
        let changed = self.changes.values().filter_map(Option::as_deref);
        let mut records: Vec<_> = unchanged.chain(changed).copied().collect();
        records.sort_by_cached_key(TreeRecord::id);
        records
    }

    /// Fails if the changes take the volume past what the original tool can hold.
    ///
    /// The tool keeps its records in one cluster. A tree that is larger already may stay so.
    fn enforce_tool_limits(&mut self, records: &mut Vec<TreeRecord>) -> Result<()> {
        let capacity = self.volume.tree.capacity();
        let allowed = capacity.max(self.volume.index().records().len());
        if !self.drop_deleted_until(records, |count| count <= allowed) {
            let limit = format!("{capacity} files and directories, the root included");
            self.passed_tool_limit.get_or_insert(limit);
        }
        let Some(limit) = &self.passed_tool_limit else {
            return Ok(());
        };
        let message = format!("the tool's layout holds at most {limit}");
        let advice = "A volume made with `--layout spec` has no such limit.";
        Err(Error::new(ErrorKind::NoRoom, message).advise(advice))
    }

    /// Drops deleted nodes and their chains, lowest id first, until the number of records `fits`.
    ///
    /// If even dropping them all would not do, it drops none and returns false.
    fn drop_deleted_until(
        &self,
        records: &mut Vec<TreeRecord>,
        fits: impl Fn(usize) -> bool,
    ) -> bool {
        let mut dropped = HashSet::new();
        for record in records.iter() {
            if !record.is_deleted() || record.looks_like_extension() {
                continue;
            }
            if fits(records.len().saturating_sub(dropped.len())) {
                break;
            }
            let chain = ExtensionChain::of(record, self);
            dropped.insert(record.id());
            dropped.extend(chain.records.iter().map(TreeRecord::id));
            dropped.extend(self.cut_off_from(record.id()).iter().map(TreeRecord::id));
        }
        if !fits(records.len().saturating_sub(dropped.len())) {
            return false;
        }
        records.retain(|record| !dropped.contains(&record.id()));
        true
    }

    /// The old tree's clusters that the new one may use, in the order that [`pack::write_tree`]
    /// fills them: the top, the leaves, the rest.
    fn reusable_clusters(&self, space: &mut dyn Space) -> Vec<u64> {
        let tree = &self.volume.tree;
        let mut reusable = Vec::new();
        for cluster in &self.volume.index().clusters {
            if !tree.geometry.is_unreserved(cluster.number) {
                continue;
            }
            if cluster.evidence.is_credible() {
                reusable.push(cluster);
            } else {
                // It may be what is left of a deleted file, so it is given up untouched.
                space.release_block(BlockId(cluster.number));
            }
        }
        let top = tree.top.map(|top| top.cluster);
        reusable.sort_by_key(|cluster| (Some(cluster.number) != top, !cluster.is_leaf));
        reusable.iter().map(|cluster| cluster.number).collect()
    }
}
