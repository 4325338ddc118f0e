//! Applies the fixes that findings carry, in rounds, until none is left.

use super::Workbench;
use super::draft::{Draft, MOST_COPIED, Placement};
use super::strays::Strays;
use crate::analysis::{EntryState, Handle, LOST_AND_FOUND, Reachability, Survey, is_valid_name};
use crate::base::{ErrorKind, Result, Runs, Span, text};
use crate::model::{Content, ContentReader, Fix, NodeId, Problem, Stored};
use std::collections::{BTreeMap, HashMap, HashSet};

/// One fix can uncover another, as a new root does its orphans. Far fewer rounds than this are ever needed.
const MOST_ROUNDS: usize = 16;
/// Notes on single files are only counted once they take this many bytes.
const MOST_NOTE_BYTES: usize = 16 << 20;

type Chosen = BTreeMap<Fix, Vec<(Problem, Option<NodeId>)>>;

impl Workbench<'_> {
    /// Mends the findings that `is_chosen` accepts, by their kind and their node.
    ///
    /// Orphaned blocks that hold data become files. Where they cannot, they stay marked as used, and so remain a problem.
    pub fn repair(&mut self, is_chosen: &dyn Fn(Problem, Option<NodeId>) -> bool) -> Result<()> {
        let before = self.tree_in_use()?;
        let untouched = self.clone();
        let mut mended = self.mend_in_rounds(is_chosen)?;
        let mut obstacle = self.keep_all(&mended.strays)?;
        let has_freed_blocks = before
            .survey()
            .is_some_and(|survey| survey.report.has(Problem::BlockLeaked, None));
        if let Some(cause) =
            obstacle.take_if(|_| has_freed_blocks && is_chosen(Problem::BlockLeaked, None))
        {
            *self = untouched;
            mended = self.mend_in_rounds(&|problem, node| {
                problem != Problem::BlockLeaked && is_chosen(problem, node)
            })?;
            obstacle = self.keep_all(&mended.strays)?;
            self.notes.push(format!(
                "orphaned {}s hold data and stay marked as used, since they cannot become files: {}. \
                 `carve --text` gets their data out, and a later repair tries again",
                before.volume().summary().geometry.block_word,
                cause.message()
            ));
        }
        if let Some(cause) = obstacle {
            self.note_not_kept(&before, cause.message());
        }
        if mended.notes_omitted > 0 {
            self.notes.push(format!(
                "{} more notes on single files were only counted",
                mended.notes_omitted
            ));
        }
        if mended.must_be_made_safe {
            self.make_safe_for_driver()
        } else {
            Ok(())
        }
    }

    fn mend_in_rounds(
        &mut self,
        is_chosen: &dyn Fn(Problem, Option<NodeId>) -> bool,
    ) -> Result<Account> {
        let mut account = Account {
            copies_left: Some(MOST_COPIED),
            ..Account::default()
        };
        for _ in 0..MOST_ROUNDS {
            let (tree, patches) = (self.tree_in_use()?, self.staging.patches().len());
            let faults = tree
                .survey()
                .into_iter()
                .flat_map(|survey| survey.report.faults());
            let mut chosen = Chosen::new();
            for (problem, node) in faults.filter(|&(problem, node)| is_chosen(problem, node)) {
                problem
                    .fix()
                    .inspect(|&fix| chosen.entry(fix).or_default().push((problem, node)));
            }
            account.must_be_made_safe |= chosen.remove(&Fix::Compact).is_some();
            if chosen.is_empty() {
                break;
            }
            let tree = self.tree()?;
            self.apply(&tree, |draft| {
                Mender {
                    draft,
                    done: HashSet::new(),
                    account: &mut account,
                }
                .mend(&chosen)
            })?;
            if self.staging.patches().len() == patches {
                break;
            }
            account.must_be_made_safe = true;
            let freed = std::mem::take(&mut account.freed);
            account
                .strays
                .extend(Strays::of_round(&tree, &self.tree_in_use()?, freed)?);
        }
        Ok(account)
    }
}

struct Mender<'a, 'draft> {
    draft: &'a mut Draft<'draft>,
    /// The nodes that have been mapped or listed anew.
    done: HashSet<NodeId>,
    account: &'a mut Account,
}

/// What carries over from round to round.
#[derive(Default)]
struct Account {
    copies_left: Option<u64>,
    note_bytes: usize,
    notes_omitted: u64,
    /// The blocks without an owner that the current round frees.
    freed: Runs,
    strays: Vec<Strays>,
    /// Whether anything has changed, or safety for the original driver was asked for.
    must_be_made_safe: bool,
}

fn reason_for(problem: Problem) -> String {
    format!(
        "{}: {}",
        problem.code(),
        problem.fix().map_or("", Fix::describe)
    )
}

impl Mender<'_, '_> {
    fn mend(mut self, chosen: &Chosen) -> Result<()> {
        let survey: &Survey = self.draft.survey;
        let has = |wanted: Problem| {
            chosen
                .values()
                .flatten()
                .any(|&(problem, _)| problem == wanted)
        };
        self.draft.copies_left = self.account.copies_left;
        self.draft.closing.is_repair = true;
        self.draft.closing.header = chosen.contains_key(&Fix::Header);
        self.draft.closing.index = chosen.contains_key(&Fix::Index);
        self.draft.closing.marks = chosen.contains_key(&Fix::Marks);
        self.draft.closing.counts = chosen.contains_key(&Fix::Counts);
        if has(Problem::NodeLeaked) {
            self.draft.space.drop_leaked_nodes();
        }
        if has(Problem::BlockLeaked) {
            self.account.freed = self.draft.space.drop_leaked_blocks();
        } else if survey.usage.allocated_blocks.is_none()
            && (self.draft.closing.header || self.draft.closing.marks)
        {
            // The marks cannot be read, so any block without an owner may be an orphaned one.
            self.account.freed = survey.unowned_blocks(self.draft.tree.volume());
        }
        // One owner may keep a shared block only if every other owner lets go of it in this round.
        let sharers = survey
            .report
            .faults()
            .filter(|&(problem, _)| problem == Problem::BlockShared)
            .count();
        let unshares_all = chosen.get(&Fix::Unshare).map_or(0, Vec::len) == sharers;
        let placement = if unshares_all {
            Placement::FirstOwnerKeeps
        } else {
            Placement::Own
        };

        for &(problem, node) in chosen.values().flatten() {
            let (Some(id), Some(fix), reason) = (node, problem.fix(), reason_for(problem)) else {
                continue;
            };
            match fix {
                Fix::Root => _ = self.draft.create_directory(Some(id), &reason)?,
                _ if !survey.graph.is_in_use(id) => {}
                Fix::Remap | Fix::Unshare | Fix::Relist
                    if survey.usage.directories.contains(id.0) =>
                {
                    self.relist(id, &reason)?
                }
                Fix::Remap | Fix::Unshare => self.remap(id, placement, &reason)?,
                Fix::Links | Fix::Relist => _ = self.draft.plan(id, &reason)?,
                _ => {}
            }
            let listed_by = survey
                .graph
                .path_edge(id)
                .filter(|edge| edge.kind == EntryState::Listed);
            if let Some(edge) = listed_by.filter(|_| problem == Problem::ParentLink) {
                self.relist(edge.directory, &reason)?;
            }
        }
        let orphans = chosen
            .get(&Fix::Reattach)
            .into_iter()
            .flatten()
            .filter_map(|&(_, node)| node);
        let mut made = HashMap::new();
        for orphan in orphans {
            self.reattach(orphan, &mut made, chosen.contains_key(&Fix::Root))?;
        }
        self.account.copies_left = self.draft.copies_left;
        Ok(())
    }

    fn note(&mut self, id: NodeId, what: &str) {
        if self.account.note_bytes > MOST_NOTE_BYTES {
            self.account.notes_omitted += 1;
            return;
        }
        let note = [&self.draft.tree.describe(id), what].join(": ");
        self.account.note_bytes += note.len();
        self.draft.notes.push(note);
    }

    fn remap(&mut self, id: NodeId, placement: Placement, reason: &str) -> Result<()> {
        if !self.done.insert(id) {
            return Ok(());
        }
        let node = self.draft.plan(id, reason)?.node.clone();
        let mut content = self.draft.tree.content(Handle::Node(id), &node);
        let has_wrong_size = self
            .draft
            .survey
            .report
            .has(Problem::SizeMismatch, Some(id));
        while content
            .extents
            .pop_if(|extent| matches!(extent.stored, Stored::Lost(_)))
            .is_some()
        {}
        if has_wrong_size && content.len() == node.size && node.kind.has_data() {
            self.take_in_slack(&mut content);
        } else if has_wrong_size {
            self.drop_padding_after_text(&mut content);
        }
        let lost = content
            .extents
            .iter()
            .filter(|extent| matches!(extent.stored, Stored::Lost(_)));
        let lost: Vec<_> = lost
            .map(|extent| text::numbered("byte", &(extent.span.start..extent.span.end())))
            .take(4)
            .collect();
        if !lost.is_empty() {
            self.note(id, &format!("lost, and now zeros: {}", lost.join(", ")));
        }
        if content.len() != node.size && node.kind.has_data() {
            self.note(
                id,
                &format!(
                    "its size was {}, and is now {}, which is what its blocks hold",
                    node.size,
                    content.len()
                ),
            );
        }
        if let Some(doubt) = content.doubt.clone() {
            self.note(id, &format!("look it over, since {doubt}"));
        }
        self.draft.remap(id, &content, placement, reason)
    }

    /// Where a file has more blocks than its size needs, the size grows to keep the data in them.
    fn take_in_slack(&self, content: &mut Content) {
        let volume = self.draft.tree.volume();
        let slack = content.slack(&volume.summary().geometry);
        let (mut reader, mut buffer, mut used) = (
            ContentReader::new(volume.image(), &slack),
            vec![0; 64 << 10],
            0,
        );
        for position in (0..slack.len()).step_by(buffer.len()) {
            let len = reader.read_at(position, &mut buffer);
            used = buffer[..len]
                .iter()
                .rposition(|&byte| byte != 0)
                .map_or(used, |last| position + last as u64 + 1);
        }
        slack
            .extents_in(Span::new(0, used))
            .for_each(|extent| content.append(extent.span.len, extent.stored));
        content.doubt = None;
    }

    /// A size that is too large shrinks to the blocks. Only in text is it certain that zeros at the end are padding.
    fn drop_padding_after_text(&self, content: &mut Content) {
        let volume = self.draft.tree.volume();
        let Some(last) = content.extents.last_mut() else {
            return;
        };
        let start = last.span.end() - last.span.len.min(volume.summary().geometry.payload);
        let Some(source) = last
            .clipped(Span::between(start, u64::MAX))
            .and_then(|tail| tail.source())
        else {
            return;
        };
        let bytes = volume
            .image()
            .read_or_zeros(source.start, source.len as usize);
        let (words, padding) = bytes.split_at(text::until_nul(&bytes).len());
        let is_text = !words.is_empty()
            && words
                .iter()
                .all(|byte| !byte.is_ascii_control() || byte.is_ascii_whitespace());
        if is_text
            && words.last().is_some_and(u8::is_ascii)
            && padding.iter().all(|&byte| byte == 0)
        {
            last.span.len -= padding.len() as u64;
        }
    }

    fn relist(&mut self, directory: NodeId, reason: &str) -> Result<()> {
        if !self.done.insert(directory) {
            return Ok(());
        }
        let graph = &self.draft.survey.graph;
        for edge in graph
            .edges_of(directory)
            .filter(|edge| edge.kind == EntryState::Dangling)
        {
            let entry = match graph.name_of(edge) {
                [] => "an entry".into(),
                name => format!("the entry \"{}\"", text::escape(name)),
            };
            self.note(
                directory,
                &format!("lost {entry}, since inode {} is gone", edge.child),
            );
        }
        let mut seen = HashMap::new();
        let is_misnamed = |child: &mut crate::model::Child| {
            !is_valid_name(&child.name)
                || *seen
                    .entry(child.name.clone())
                    .and_modify(|again| *again = true)
                    .or_insert(false)
        };
        let mut listed = HashSet::new();
        for child in self.draft.unlink(directory, is_misnamed, reason)? {
            if listed.is_empty() {
                listed.extend(
                    self.draft
                        .children(directory, reason)?
                        .iter()
                        .map(|kept| (kept.name.clone(), kept.node)),
                );
            }
            if listed.insert((child.name.clone(), child.node)) {
                let name = self
                    .draft
                    .free_name(directory, &child.name, child.node, reason)?;
                self.draft.link(directory, &name, child.node, reason)?;
                self.note(
                    directory,
                    &format!(
                        "\"{}\" is now \"{}\"",
                        text::escape(&child.name),
                        text::escape(&name)
                    ),
                );
            }
        }
        Ok(())
    }

    /// Lists an orphan where salvage shows it. `made` has the real directories that stand for placeholder ones.
    fn reattach(
        &mut self,
        orphan: NodeId,
        made: &mut HashMap<NodeId, NodeId>,
        has_new_root: bool,
    ) -> Result<()> {
        let (graph, reason) = (&self.draft.survey.graph, reason_for(Problem::OrphanNode));
        let root = self.draft.tree.volume().summary().root.unwrap_or_default();
        let is_placeholder = |id: NodeId| {
            id != root
                && graph
                    .facts(id)
                    .is_some_and(|facts| facts.reachability == Reachability::Placeholder)
        };
        let upwards = std::iter::successors(graph.path_edge(orphan), |edge| {
            graph
                .path_edge(edge.directory)
                .filter(|_| is_placeholder(edge.directory) && !made.contains_key(&edge.directory))
        });
        for edge in upwards.collect::<Vec<_>>().into_iter().rev() {
            let directory = made.get(&edge.directory).copied().unwrap_or(edge.directory);
            if directory == root && !has_new_root && !graph.is_in_use(root) {
                return Ok(());
            }
            let child = match is_placeholder(edge.child)
                .then(|| self.draft.create_directory(None, &reason))
            {
                None => edge.child,
                // On a full volume the orphans go one directory up.
                Some(Err(full)) if full.kind() == ErrorKind::NoRoom => {
                    made.insert(edge.child, directory);
                    continue;
                }
                Some(created) => *made.entry(edge.child).or_insert(created?),
            };
            let name = self
                .draft
                .free_name(directory, graph.name_of(edge), child, &reason)?;
            self.draft.link(directory, &name, child, &reason)?;
            if edge.child != LOST_AND_FOUND {
                self.note(edge.child, "reattached here");
            }
        }
        Ok(())
    }
}
