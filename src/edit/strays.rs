//! Blocks that were marked used and had no owner may be all that is left of a file. A repair keeps them as files.

use super::Workbench;
use super::draft::Draft;
use crate::analysis::carve::{CarveOptions, carve};
use crate::analysis::{Handle, Status, Tree};
use crate::base::{Error, ErrorKind, Progress, Result, Runs, Time, text};
use crate::model::{BlockId, Content, Node, NodeId, NodeKind, Times};

const REASON: &str = "orphan-block: keep what they hold as files";
const READ_LEN: u64 = 256 << 10;

/// Blocks that a repair has freed, with the volume as it was before that.
pub(super) struct Strays {
    blocks: Runs,
    tree: Tree,
}

/// A file to be made of strays.
struct Keepsake {
    name: Vec<u8>,
    content: Content,
    remark: String,
}

impl Workbench<'_> {
    /// Where they cannot be kept, the repair stands all the same, and a note says so.
    pub(super) fn keep(&mut self, strays: &Strays) -> Result<()> {
        match self.all_or_nothing(|bench| bench.try_to_keep(strays)) {
            Err(cause) if cause.kind() != ErrorKind::Cancelled => {
                let word = strays.tree.volume().summary().geometry.block_word;
                let (why, advice) = (cause.message(), "`carve --text` on the image as it was gets their data out");
                self.notes.push(format!("orphaned {word}s were freed and not kept, since {why}; {advice}"));
                Ok(())
            }
            done => done,
        }
    }

    fn try_to_keep(&mut self, strays: &Strays) -> Result<()> {
        let blocks = strays.worth_keeping(&self.tree_in_use()?, self.progress)?;
        if blocks.is_empty() {
            return Ok(());
        }
        let tree = self.sound_tree()?;
        let carved = carve(&strays.tree, &CarveOptions::default(), self.progress)?;
        let keepsakes = keepsakes(&carved, &blocks, tree.volume().writer()?.rules().largest_file);
        self.apply(&tree, |draft| {
            let directory = draft.lost_and_found(REASON)?;
            keepsakes.iter().try_for_each(|keepsake| add(draft, directory, keepsake, &carved))
        })?;
        // Where any block may be an inode, old bytes can pass for one.
        let problems = |tree: Tree| tree.survey().map(|survey| survey.report.problems());
        let before = problems(tree);
        if problems(self.tree_in_use()?) > before {
            return Err(Error::new(ErrorKind::Refused, "they would be taken for the volume's own structures"));
        }
        Ok(())
    }
}

impl Strays {
    /// Stops marking the blocks that nothing owns.
    pub fn freed_by(draft: &mut Draft) -> Self {
        Self { blocks: draft.space.drop_leaked_blocks(), tree: draft.tree.clone() }
    }

    /// For a volume whose marks cannot be read, where any block without an owner may be one.
    pub fn among_unowned(draft: &Draft) -> Self {
        Self { blocks: draft.survey.unowned_blocks(draft.tree.volume()), tree: draft.tree.clone() }
    }

    /// Leaves out those that hold no data, and those that a deleted file or a mended one accounts for.
    fn worth_keeping(&self, repaired: &Tree, progress: &Progress) -> Result<Runs> {
        let (Some(before), Some(after)) = (self.tree.survey(), repaired.survey()) else { return Ok(Runs::default()) };
        let mended = before.mended_contents();
        let deleted = self.tree.deleted().into_iter().flat_map(|deleted| deleted.items()).map(|item| &item.content);
        let left = self
            .blocks
            .without(&Content::held_by(mended).intersection(after.owners.held()))
            .without(&Content::held_by(deleted));

        let volume = self.tree.volume();
        let (image, geometry) = (volume.image(), &volume.summary().geometry);
        let used = after.usage.blocks.count();
        let most = used.max(geometry.block_count().saturating_sub(used) / 2);
        let (mut filled, mut count, mut next) = (Runs::default(), 0, 0);
        while let Some(run) = left.within(next..u64::MAX).next() {
            progress.advance(0)?;
            let Some(BlockId(first)) = geometry.block_at(image.next_data(geometry.offset_of(run.start))) else { break };
            next = first.saturating_add(READ_LEN.div_ceil(geometry.block_size)).min(run.end).max(first);
            let span = geometry.run_span(first..next);
            let bytes = image.read_or_zeros(span.start, span.len.min(image.len().saturating_sub(span.start)) as usize);
            for (block, bytes) in (first..).zip(bytes.chunks_exact(geometry.block_size as usize)) {
                if !volume.says_it_is_free(bytes) && bytes[..geometry.payload as usize].iter().any(|&byte| byte != 0) {
                    filled.insert_one(block);
                    count += 1;
                }
            }
            if count > most {
                return Err(Error::new(ErrorKind::Limit, "they are so many that the marks themselves must be damaged"));
            }
        }
        Ok(filled)
    }
}

/// Each file that carving finds in `blocks`, and then the rest of them in their order.
fn keepsakes(carved: &Tree, blocks: &Runs, largest_file: u64) -> Vec<Keepsake> {
    let geometry = &carved.volume().summary().geometry;
    let items = || carved.deleted().into_iter().flat_map(|deleted| deleted.items());
    let mut keepsakes = Vec::new();
    for (index, item) in items().enumerate().filter(|(_, item)| item.content.len() <= largest_file) {
        if item.content.holdings.iter().any(|held| blocks.within(held.blocks.clone()).next().is_some()) {
            let remark = match carved.wholeness(Handle::Deleted(index), &item.node, &item.content) {
                whole if whole.status == Status::Complete => "complete".into(),
                other => format!("{}: {}", other.status.word(), other.explanation()),
            };
            keepsakes.push(Keepsake { name: item.name.clone(), content: item.content.clone(), remark });
        }
    }
    let rest = blocks.without(&Content::held_by(keepsakes.iter().map(|keepsake| &keepsake.content)));
    let rest: Vec<u64> = rest.iter().flatten().collect();
    for part in rest.chunks(usize::try_from(largest_file / geometry.payload).unwrap_or(usize::MAX).max(1)) {
        keepsakes.push(Keepsake {
            name: format!("{}s-from-{}.bin", geometry.block_word, part[0]).into_bytes(),
            content: Content::of_spans(part.iter().flat_map(|&block| geometry.payload_spans(block..block + 1))),
            remark: format!("{}, of no known file", text::counted(part.len() as u64, geometry.block_word)),
        });
    }
    keepsakes
}

/// Its bytes come from `before`, since freeing a block may have overwritten some. They stay in place if they can.
fn add(draft: &mut Draft, directory: NodeId, keepsake: &Keepsake, before: &Tree) -> Result<()> {
    let Keepsake { name, content, remark } = keepsake;
    draft.because(REASON);
    let body = draft.reclaim(before.volume().image(), content)?;
    let (size, times) = (content.len(), Times::all(Time::now()));
    let node = Node { kind: NodeKind::File, permissions: Some(0o600), size, times, ..Node::default() };
    let id = draft.create(node, None, body, REASON)?;
    let name = draft.free_name(directory, name, id, REASON)?;
    draft.link(directory, &name, id, REASON)?;
    let path = match draft.rules.longest_name {
        0 => format!("/inode-{id}"),
        _ => format!("/lost+found/{}", text::escape(&name)),
    };
    draft.notes.push(format!("{path}: made of what nothing owned ({remark})"));
    Ok(())
}
