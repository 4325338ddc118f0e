//! Turns what the journal shows of each file into the deleted files and their names.

use super::history::{Identity, Life, Tracer, past_limit};
use crate::base::Result;
use crate::formats::ext::fields::inode;
use crate::model::{Content, Node, NodeId, NodeState, OldName, OldNode, Report};
use std::collections::HashMap;

impl Tracer<'_> {
    pub fn old_nodes(&self) -> Result<Vec<OldNode>> {
        let (mut found, mut work) = (Vec::new(), 0);
        for (&id, lives) in &self.lives {
            let now = self.ext.read_node(id);
            let kept = now.as_ref().and_then(|now| self.generation_kept(now, &mut work));
            for (index, life) in lives.iter().enumerate().filter(|(_, life)| Some(life.generation) != kept) {
                let old = self.old_node((id, index), life, now.as_ref(), &mut work);
                found.extend(old.map(|old| ((life.best.0, (id, index)), old)));
                self.work_left.checked_sub(work).ok_or_else(past_limit)?;
            }
            self.work_left.checked_sub(work).ok_or_else(past_limit)?;
        }
        found.sort_by_key(|&(key, _)| key);
        let indices: HashMap<_, _> =
            found.iter().enumerate().map(|(index, ((_, identity), _))| (*identity, index)).collect();
        for ((_, identity), old) in &mut found {
            old.old_directory = self.place_of(*identity).and_then(|(directory, _)| indices.get(&directory).copied());
        }
        Ok(found.into_iter().map(|(_, old)| old).collect())
    }

    /// The generation of the file that the inode still holds, unless the journal may have more to tell of it.
    fn generation_kept(&self, now: &Node, work: &mut u64) -> Option<u64> {
        let is_kept = match now.state {
            NodeState::Blank => false,
            NodeState::Live | NodeState::Reserved => true,
            NodeState::Deleted => {
                let mut content = Content::default();
                self.ext.map_with(now, &|block| self.ext.read_block(block), &mut content, &mut Report::muted());
                *work += self.copies.cost(now, &content);
                content.stored_len() > 0 && content.doubt.is_none()
            }
        };
        is_kept.then(|| inode::GENERATION.get(&now.raw))
    }

    fn old_node(&self, identity: Identity, life: &Life, now: Option<&Node>, work: &mut u64) -> Option<OldNode> {
        let (ext, (step, start)) = (self.ext, life.best);
        let mut node = ext.parse(identity.0, start, &ext.image.read(start, ext.shape.inode_size as usize)?);
        let last_step = self.copies.steps.len() - 1;
        let same_file = now.filter(|now| inode::GENERATION.get(&now.raw) == life.generation);
        node.times.deleted = same_file.and_then(|now| now.times.deleted);
        node.state = NodeState::Deleted;
        let mut content = Content::default();
        *work += self.copies.map(&node, step, &mut content);
        *work += self.copies.settle_data(life.first..life.end.unwrap_or(last_step + 1).max(step + 1), &mut content);
        if life.has_content {
            ext.doubt_remains(&node, &mut content);
        } else if node.kind.has_data() {
            content.cast_doubt("it was empty when the journal last saw it, and may have been written afterwards");
        }
        if life.was_emptied {
            content.cast_doubt("it was emptied some time before it was deleted");
        } else if life.end.is_none_or(|end| self.copies.has_break(step, end)) {
            content.cast_doubt("the journal does not reach from this state to its deletion, so it may have changed");
        }
        let place = self.place_of(identity).map(|(directory, name)| (directory.0, name.to_vec()));
        Some(OldNode {
            node,
            content,
            place,
            old_directory: None,
            source: format!("journal transaction {}", self.copies.steps[step].sequence),
        })
    }

    pub fn old_names(&self) -> Vec<OldName> {
        let is_last = |(id, index): Identity| self.lives.get(&id).is_none_or(|lives| index + 1 >= lives.len());
        let mut names: Vec<_> = self
            .names
            .iter()
            .filter(|((file, directory, _), _)| is_last(*file) && !self.is_succeeded(*directory))
            .collect();
        names.sort_by_key(|&(_, step)| step);
        names
            .into_iter()
            .map(|((file, directory, name), _)| OldName { directory: directory.0, name: name.clone(), node: file.0 })
            .collect()
    }

    /// Whether a directory's number has come to mean a later directory.
    fn is_succeeded(&self, (id, index): Identity) -> bool {
        let later = self.lives.get(&id).and_then(|lives| lives.get(index + 1..)).unwrap_or_default();
        later.iter().any(|life| life.is_directory)
    }

    /// The directory and the name that a file was last seen with.
    fn place_of(&self, identity: Identity) -> Option<(Identity, &[u8])> {
        let entries = self.names.range((identity, (NodeId(0), 0), Vec::new())..);
        let last = entries.take_while(|((file, ..), _)| *file == identity).max_by_key(|&(_, step)| step);
        last.map(|((_, directory, name), _)| (*directory, name.as_slice()))
    }
}
