//! The list of bad blocks, which is inode 1.
//!
//! It holds each bad block, so that no file gets it. The format's own structures cannot move, so the list may also name
//! a block of an inode table or of a backup. e2fsck then marks the inodes in that block as used, and finds the volume
//! sound.

use super::geometry::BAD_BLOCKS;
use super::volume::Ext;
use crate::base::{Runs, text};
use crate::model::{Content, Mapper, NodeState, Problem, Region, RegionKind, Report, Role, Scope};

#[derive(Default)]
pub struct BadBlocks {
    /// The listed blocks that lie in structures which can do without them.
    in_structures: Runs,
    /// The inodes whose records lie in listed blocks.
    pub inodes: Runs,
}

/// Whether the volume works with a bad block in this region.
fn tolerates_bad_blocks(region: &Region) -> bool {
    match region.kind {
        RegionKind::NodeTable => true,
        RegionKind::Reserved => region.number.is_some(),
        RegionKind::Header | RegionKind::Index => region.number != Some(0),
        _ => false,
    }
}

impl Ext {
    pub fn bad_blocks(&self) -> &BadBlocks {
        self.bad_blocks.get_or_init(|| {
            let listed = self.listed_bad_blocks();
            if listed.is_empty() {
                return BadBlocks::default();
            }
            let regions = self
                .group_regions()
                .into_iter()
                .filter(tolerates_bad_blocks);
            let tolerant: Runs = regions
                .map(|region| self.summary.geometry.blocks_under(region.span))
                .collect();
            BadBlocks {
                in_structures: listed.intersection(&tolerant),
                inodes: self.inodes_in(&listed),
            }
        })
    }

    fn listed_bad_blocks(&self) -> Runs {
        let Some(list) = self
            .inodes()
            .stored(BAD_BLOCKS)
            .filter(|list| self.inodes().checksum_holds(list))
        else {
            return Runs::default();
        };
        let mut content = Content::default();
        let mut unwanted = Report::muted();
        let mut mapper = Mapper::new(&self.summary.geometry, &list, &mut content, &mut unwanted);
        self.walk_pointers(&list, &|block| self.read_block(block), &mut mapper);
        content
            .block_runs
            .into_iter()
            .filter(|held| held.role != Role::Pointers)
            .map(|held| held.blocks)
            .collect()
    }

    fn inodes_in(&self, blocks: &Runs) -> Runs {
        let per_block = self.geometry.block_size / self.geometry.inode_size;
        let mut inodes = Runs::default();
        for group in self.groups().found() {
            let table = group.inode_table(&self.geometry);
            let numbers = self.geometry.inodes_of(group.number);
            let first_in = |block: u64| {
                numbers
                    .end
                    .min(numbers.start + (block - table.start) * per_block)
            };
            for run in blocks.within(table.clone()) {
                inodes.insert(first_in(run.start)..first_in(run.end));
            }
        }
        inodes
    }

    /// Takes the blocks that belong to the format's structures out of what the list holds, so that they have one owner.
    pub fn release_structures(&self, list: &mut Content) {
        let in_structures = &self.bad_blocks().in_structures;
        if in_structures.is_empty() {
            return;
        }
        for held in std::mem::take(&mut list.block_runs) {
            let mut next = held.blocks.start;
            for released in in_structures.within(held.blocks.clone()) {
                list.hold(next..released.start, held.role);
                next = released.end;
            }
            list.hold(next..held.blocks.end, held.role);
        }
    }

    /// The inodes in bad blocks that hold no file. They may be marked as used, to keep files out of them.
    pub fn unusable_inodes(&self) -> Runs {
        let inodes = &self.bad_blocks().inodes;
        let mut in_use = Runs::default();
        for ids in inodes.iter() {
            self.inodes().scan(ids, &mut |node| {
                if node.state != NodeState::Deleted {
                    in_use.insert_one(node.id.0);
                }
            });
        }
        inodes.without(&in_use)
    }

    pub fn audit_bad_blocks(&self, in_use: &Runs, report: &mut Report) {
        let bad = self.bad_blocks();
        for run in bad.in_structures.iter() {
            report.add_scoped(
                Scope::NoFile,
                Problem::Quirk,
                self.summary.geometry.run_span(run.clone()),
                || {
                    format!(
                        "the list of bad blocks names {}, in the volume's own structures",
                        text::numbered("block", &run)
                    )
                },
            );
        }
        for ids in bad.inodes.intersection(in_use).iter() {
            self.inodes().scan(ids, &mut |node| {
                report.about(node.id, Problem::BlockShared, node.span, || {
                    "its inode lies in a block that is listed as bad".into()
                });
            });
        }
    }
}
