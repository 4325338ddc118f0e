//! Adds the files of an earlier volume, which the present one was formatted over.
//!
//! [`crate::formats::earlier`] finds them. This module tells it what the present volume has done
//! with its bytes. The files skip the steps that deleted files go through, since their numbers and
//! their blocks are not the present volume's.

use super::finder::break_loops;
use super::{Deleted, Origin, Recoverable};
use crate::analysis::survey::LOST_AND_FOUND_NAME;
use crate::analysis::{Handle, Reachability, Survey};
use crate::base::{Progress, Result, Runs};
use crate::formats::earlier::{self, EarlierDirectory, Present};
use crate::model::{Content, Geometry, Node, NodeId, NodeState, Role, Volume};

fn bytes_of(blocks: &Runs, geometry: &Geometry) -> Runs {
    let spans = blocks.iter().map(|run| geometry.run_span(run));
    spans.map(|span| span.start..span.end()).collect()
}

impl Deleted {
    /// Searches all free space for an earlier volume, if a quick look shows one.
    pub(super) fn with_earlier_files_in_sight(
        self,
        volume: &dyn Volume,
        survey: &Survey,
        progress: &Progress,
    ) -> Result<Self> {
        let image = volume.image();
        if !earlier::is_in_sight(image, &uncleared_bytes(volume, survey)) {
            return Ok(self);
        }
        self.with_earlier_files(volume, survey, &Runs::of(0..image.len()), progress)
    }

    /// The same list with the files of earlier volumes after its own, unless it has them already.
    /// `signs` are the free bytes that are worth searching, as [`earlier::note_signs`] gives them.
    pub fn with_earlier_files(
        mut self,
        volume: &dyn Volume,
        survey: &Survey,
        signs: &Runs,
        progress: &Progress,
    ) -> Result<Self> {
        let summary = volume.summary();
        let Some(root) = summary.root.filter(|_| !self.has_earlier_files) else {
            return Ok(self);
        };
        self.has_earlier_files = true;
        if signs.is_empty() && uncleared_bytes(volume, survey).is_empty() {
            return Ok(self);
        }
        let files = earlier::files(&self.present(volume, survey), signs, progress)?;

        // Their own numbers may be those of present files, so they get the next ones.
        let numbers = self
            .items
            .iter()
            .map(|item| item.node.id.0.saturating_add(1));
        let first_number = numbers.fold(summary.nodes.end, u64::max);
        let mut items = Vec::with_capacity(files.len());
        for (index, file) in (0..).zip(files) {
            let id = NodeId(first_number.saturating_add(index));
            items.push(Recoverable {
                origin: match file.content {
                    Some(_) => Origin::Deleted,
                    None => Origin::Name,
                },
                node: Node {
                    id,
                    state: NodeState::Deleted,
                    ..file.node
                },
                inode: Some(id),
                name: file.name,
                directory: match file.directory {
                    EarlierDirectory::Root => Some(Handle::Node(root)),
                    EarlierDirectory::Listed(index) => Some(Handle::Deleted(index)),
                    EarlierDirectory::Unknown => None,
                },
                content: file.content.unwrap_or_default(),
                reused: Vec::new(),
                source: file.source,
            });
        }
        break_loops(&mut items);
        for item in &mut items {
            if let Some(Handle::Deleted(index)) = &mut item.directory {
                *index += self.items.len();
            }
        }
        Ok(self.with(items))
    }

    /// What the volume, and the files in this list, have done with its bytes.
    pub fn present<'a>(&self, volume: &'a dyn Volume, survey: &'a Survey) -> Present<'a> {
        let image = volume.image();
        let summary = volume.summary();
        let geometry = &summary.geometry;
        let unowned = survey.unowned_blocks(volume);
        let mut claimed = Content::held_by(self.items.iter().map(|item| &item.content));
        if let Some(allocated) = &survey.usage.allocated_blocks
            && survey.allocation_is_trusted
        {
            claimed = claimed.union(allocated);
        }
        let set_aside: Runs = survey
            .owners
            .claims_in(geometry.blocks.clone())
            .filter(|claim| claim.role == Role::Spare)
            .map(|claim| claim.blocks.clone())
            .collect();
        let doubtful = unowned.intersection(&claimed).union(&set_aside);
        let beyond = Runs::of(summary.size..image.len());
        Present {
            image,
            geometry,
            free: bytes_of(&unowned.without(&claimed), geometry),
            uncleared: uncleared_bytes(volume, survey),
            doubtful: bytes_of(&doubtful, geometry).union(&beyond),
            was_used: !self.items.is_empty() || has_files(volume, survey),
            node: Box::new(|id| survey.graph.facts(id).and_then(|_| volume.node(id))),
        }
    }
}

/// Whether the volume has any node that formatting did not make.
fn has_files(volume: &dyn Volume, survey: &Survey) -> bool {
    let summary = volume.summary();
    let graph = &survey.graph;
    graph.nodes().iter().any(|facts| {
        let edge = graph.path_edge(facts.id);
        let name = edge.map(|edge| graph.name_of(edge));
        let is_from_formatting = Some(facts.id) == summary.root
            || facts.reachability == Reachability::Reserved
            || summary.system_nodes.contains(facts.id.0)
            || edge.is_some_and(|edge| summary.system_nodes.contains(edge.directory.0))
            || (facts.is_directory() && name == Some(LOST_AND_FOUND_NAME));
        !is_from_formatting
    })
}

/// The ends of regions that the volume has not cleared, without any nodes that it has there.
fn uncleared_bytes(volume: &dyn Volume, survey: &Survey) -> Runs {
    let regions = volume.regions().into_iter();
    let uncleared: Runs = regions
        .map(|region| region.span.end().saturating_sub(region.uncleared_len)..region.span.end())
        .collect();
    let records = survey.graph.nodes().iter().map(|facts| facts.span());
    let own = records.filter(|span| uncleared.contains(span.start));
    uncleared.without(&own.map(|span| span.start..span.end()).collect())
}
