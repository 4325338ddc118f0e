//! Turns what the journal shows of each file into the deleted files and their names.

use super::allocation::{Freed, find_reallocated};
use super::history::{Identity, Life, Tracer, past_limit};
use super::remains::Remains;
use crate::base::{Result, Runs};
use crate::formats::ext::fields::inode;
use crate::model::{
    Bearer, Content, Extent, Node, NodeId, NodeKind, NodeState, OldName, OldNode, Stored,
};
use std::cmp::Ordering;
use std::collections::HashMap;

/// The kernel starts to write data out half a minute after it was changed. This leaves it time to finish.
const WRITEBACK_SECONDS: i64 = 60;

impl Tracer<'_> {
    pub fn old_nodes(&self) -> Result<Vec<OldNode>> {
        let (mut found, mut work) = (Vec::new(), 0);
        for (&id, lives) in &self.lives {
            let now = self.ext.inodes().read(id);
            let kept = now
                .as_ref()
                .and_then(|now| self.generation_kept(now, &mut work));
            for (index, life) in lives
                .iter()
                .enumerate()
                .filter(|(_, life)| Some(life.generation) != kept)
            {
                let old = self.old_node((id, index), life, now.as_ref(), &mut work);
                found.extend(old.map(|old| ((life.best.0, (id, index)), old)));
                self.work_left.checked_sub(work).ok_or_else(past_limit)?;
            }
            self.work_left.checked_sub(work).ok_or_else(past_limit)?;
        }
        found.sort_by_key(|&(key, _)| key);
        let indices: HashMap<_, _> = found
            .iter()
            .enumerate()
            .map(|(index, ((_, identity), _))| (*identity, index))
            .collect();
        for ((_, identity), old) in &mut found {
            old.old_directory = self
                .place_of(*identity)
                .and_then(|(directory, _)| indices.get(&directory).copied());
        }
        let mut freed = Vec::new();
        for ((_, (id, index)), old) in &mut found {
            let life = &self.lives[id][*index];
            freed.extend(life.emptied.or(life.end).map(|step| Freed {
                old,
                step,
                is_exposed: false,
            }));
        }
        find_reallocated(self.ext, self.copies, &mut freed, self.work_left - work)?;
        let mut remains = Remains::new(self.ext);
        // The newest files are the likeliest to be whole, so they are read first.
        for Freed {
            old, is_exposed, ..
        } in freed.into_iter().rev()
        {
            if old.content.doubt.is_none() && old.reallocated.is_empty() {
                old.content.doubt = remains
                    .suspicion(&old.node, &old.content, is_exposed)
                    .map(Into::into);
            }
        }
        Ok(found.into_iter().map(|(_, old)| old).collect())
    }

    /// The generation of the file that the inode still holds, unless the journal may have more to tell of it.
    fn generation_kept(&self, now: &Node, work: &mut u64) -> Option<u64> {
        let is_kept = match now.state {
            NodeState::Blank => false,
            NodeState::Live | NodeState::Reserved => true,
            NodeState::Deleted => {
                let content = self.ext.files().content_of(now);
                *work += self.copies.cost(now, &content);
                content.stored_len() > 0 && content.doubt.is_none()
            }
        };
        is_kept.then(|| inode::GENERATION.get(&now.raw))
    }

    fn old_node(
        &self,
        identity: Identity,
        life: &Life,
        now: Option<&Node>,
        work: &mut u64,
    ) -> Option<OldNode> {
        let (ext, (step, start)) = (self.ext, life.best);
        let mut node = ext.inodes().parse(
            identity.0,
            start,
            &ext.image.read(start, ext.geometry.inode_size as usize)?,
        );
        let last_step = self.copies.steps.len() - 1;
        let same_file = now.filter(|now| inode::GENERATION.get(&now.raw) == life.generation);
        node.times.deleted = same_file.and_then(|now| now.times.deleted);
        node.state = NodeState::Deleted;
        let mut content = Content::default();
        *work += self.copies.map(&node, step, &mut content);
        *work += self.copies.settle_data(
            life.first..life.end.unwrap_or(last_step + 1).max(step + 1),
            &mut content,
        );
        if life.has_content {
            ext.files().doubt_remains(&node, &mut content);
        } else if node.kind.has_data() {
            content.cast_doubt(
                "it was empty when the journal last saw it, and may have been written afterwards",
            );
        }
        let is_in_place = |extent: &Extent| matches!(extent.stored, Stored::Data(_));
        if life.emptied.is_some() {
            content.cast_doubt("it was emptied some time before it was deleted");
        } else if life.end.is_none_or(|end| self.copies.has_break(step, end)) {
            content.cast_doubt("the journal does not reach from this state to its deletion, so it may have changed");
        } else if self.copies.has_break(step, last_step) && content.extents.iter().any(is_in_place)
        {
            content.cast_doubt("the journal lacks transactions after its deletion, which may have reused its blocks");
        } else if self.may_be_half_written(&node, &content, life) {
            content.cast_doubt(
                "it was deleted soon after a write, which the journal may show only in part",
            );
        }
        let place = self
            .place_of(identity)
            .map(|(directory, name)| (directory.0, name.to_vec()));
        Some(OldNode {
            node,
            content,
            place,
            old_directory: None,
            reallocated: Runs::default(),
            source: format!("journal transaction {}", self.copies.steps[step].sequence),
        })
    }

    /// Whether the inode may lag behind what had been written to the file. Blocks are allocated, and the size on disk
    /// follows them, only as data is written out. Until then the size stops at the end of a block, and data that waits
    /// shows as a hole or an unwritten extent. A file that is deleted by then never catches up.
    fn may_be_half_written(&self, node: &Node, content: &Content, life: &Life) -> bool {
        let deleted = life.end.and_then(|end| self.copies.steps[end].committed);
        let age = deleted
            .zip(node.times.modified)
            .map(|(end, written)| end.seconds.saturating_sub(written.seconds));
        if node.kind != NodeKind::File || age.is_some_and(|age| age > WRITEBACK_SECONDS) {
            return false;
        }
        let ends_in_hole = content
            .extents
            .last()
            .is_some_and(|extent| extent.stored == Stored::Hole);
        let has_unwritten = content
            .extents
            .iter()
            .any(|extent| matches!(extent.stored, Stored::Unwritten(_)));
        // A sparse file is written in whole blocks as a rule, so there a round size tells nothing.
        let is_sparse = content
            .extents
            .iter()
            .any(|extent| extent.stored == Stored::Hole);
        let is_round = node.size.is_multiple_of(self.ext.geometry.block_size);
        ends_in_hole || has_unwritten || is_round && !is_sparse
    }

    pub fn old_names(&self) -> Vec<OldName> {
        let mut sightings: Vec<_> = self
            .names
            .iter()
            .filter(|((_, directory, _), _)| !self.is_succeeded(*directory))
            .collect();
        sightings.sort_by_key(|&(_, step)| step);
        let names = sightings
            .into_iter()
            .map(|((file, directory, name), _)| OldName {
                directory: directory.0,
                name: name.clone(),
                node: file.0,
                kind: None,
                bearer: self.bearer(*file),
            });
        names.collect()
    }

    fn bearer(&self, (id, index): Identity) -> Bearer {
        match (index + 1).cmp(&self.lives.get(&id).map_or(0, Vec::len)) {
            Ordering::Less => Bearer::Earlier,
            Ordering::Equal => Bearer::Latest,
            Ordering::Greater => Bearer::Unknown,
        }
    }

    /// Whether a directory's number has come to mean a later directory.
    fn is_succeeded(&self, (id, index): Identity) -> bool {
        let later = self
            .lives
            .get(&id)
            .and_then(|lives| lives.get(index + 1..))
            .unwrap_or_default();
        later.iter().any(|life| life.is_directory)
    }

    /// The directory and the name that a file was last seen with.
    fn place_of(&self, identity: Identity) -> Option<(Identity, &[u8])> {
        let entries = self.names.range((identity, (NodeId(0), 0), Vec::new())..);
        let last = entries
            .take_while(|((file, ..), _)| *file == identity)
            .max_by_key(|&(_, step)| step);
        last.map(|((_, directory, name), _)| (*directory, name.as_slice()))
    }
}
