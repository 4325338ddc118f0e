//! The file that is selected, and how far into it the user has scrolled.

use crate::analysis::{Handle, Status, Tree};
use crate::base::{Span, text};
use crate::model::{Content, ContentReader, Node, NodeKind, Role, Severity, Stored};
use crate::tui::prose::{Note, capitalised};
use crate::tui::theme;
use std::sync::Arc;

/// How much of a file decides whether it is shown as text.
const SNIFFED: usize = 1024;
const NOTES_OF_A_KIND: usize = 3;

pub struct Subject {
    pub handle: Handle,
    pub node: Node,
    /// `None` while it is being mapped.
    file: Option<Arc<(Node, Content)>>,
    /// What is wrong with it, or how it was found.
    pub notes: Vec<Note>,
    pub as_text: bool,
    /// In its contents: the cursor of the hex, and the first byte that is shown.
    pub position: u64,
    pub top: u64,
    /// In its extents: the selected row, and the first that is shown.
    pub row: usize,
    pub top_row: usize,
}

impl Subject {
    /// A file that is not mapped yet.
    pub fn unmapped(handle: Handle, node: Node) -> Self {
        Self {
            handle,
            node,
            file: None,
            notes: Vec::new(),
            as_text: false,
            position: 0,
            top: 0,
            row: 0,
            top_row: 0,
        }
    }

    pub fn mapped(tree: &Tree, handle: Handle, file: Arc<(Node, Content)>) -> Self {
        let (node, content) = &*file;
        let start = ContentReader::new(tree.volume().image(), content).read(0, SNIFFED);
        let (notes, as_text) = (
            notes_on(tree, handle, node, content),
            !node.is_directory() && looks_like_text(&start),
        );
        Self {
            notes,
            as_text,
            file: Some(Arc::clone(&file)),
            ..Self::unmapped(handle, node.clone())
        }
    }

    /// Takes over how far the user had scrolled in the same file, before it was read again.
    pub fn scroll_as(&mut self, old: &Subject) {
        if old.handle == self.handle
            && old.content().map(Content::len) == self.content().map(Content::len)
            && old.row < self.extent_rows().max(1)
        {
            (
                self.as_text,
                self.position,
                self.top,
                self.row,
                self.top_row,
            ) = (old.as_text, old.position, old.top, old.row, old.top_row);
        }
    }

    pub fn content(&self) -> Option<&Content> {
        self.file.as_ref().map(|file| &file.1)
    }

    /// The extents, and then the blocks that hold none of the file's bytes.
    pub fn extent_rows(&self) -> usize {
        self.content().map_or(0, |content| {
            content.extents.len()
                + content
                    .block_runs
                    .iter()
                    .filter(|held| held.role != Role::Data)
                    .count()
        })
    }

    /// A row's text, the bytes that it stands for if it has any, and whether they are lost.
    pub fn extent_row(&self, tree: &Tree, row: usize) -> Option<(String, Option<Span>, bool)> {
        let (content, geometry) = (self.content()?, &tree.volume().summary().geometry);
        if let Some(extent) = content.extents.get(row) {
            let is_lost = matches!(extent.stored, Stored::Lost(_))
                || extent
                    .source()
                    .is_some_and(|span| span.end() > tree.volume().image().len());
            return Some((extent.describe(geometry), extent.source(), is_lost));
        }
        let held = content
            .block_runs
            .iter()
            .filter(|held| held.role != Role::Data)
            .nth(row - content.extents.len())?;
        let text = format!(
            "{:>16} {}",
            held.role.word(),
            text::numbered(geometry.block_word, &held.blocks)
        );
        Some((text, Some(geometry.run_span(held.blocks.clone())), false))
    }
}

fn notes_on(tree: &Tree, handle: Handle, node: &Node, content: &Content) -> Vec<Note> {
    let (integrity, item) = (
        tree.integrity(handle, node, content),
        tree.recoverable(handle),
    );
    let mut notes = Vec::new();
    // A finding about an absurd size says the same, and more.
    if integrity.status != Status::Complete && (content.missing_tail == 0 || item.is_some()) {
        notes.push((
            format!(
                "{}: {}.",
                capitalised(integrity.status.word()),
                integrity.explanation()
            ),
            theme::of_status(integrity.status),
        ));
    }
    if let Some(item) = item.filter(|item| !integrity.reasons.contains(&item.source)) {
        let verdict = if integrity.status == Status::Complete && node.kind != NodeKind::Directory {
            "Complete. "
        } else {
            ""
        };
        notes.push((
            format!("{verdict}Found as: {}.", item.source),
            if verdict.is_empty() {
                theme::FAINT
            } else {
                theme::GOOD
            },
        ));
        let reuses = item.reused.iter().take(NOTES_OF_A_KIND);
        notes.extend(reuses.map(|reuse| {
            (
                format!("{}.", capitalised(&tree.explain_reuse(reuse))),
                theme::WARNING,
            )
        }));
    }
    for finding in tree.findings_about(handle).iter().take(NOTES_OF_A_KIND) {
        let style = if finding.problem.severity() == Severity::Problem {
            theme::BAD
        } else {
            theme::FAINT
        };
        notes.push((format!("{}.", capitalised(&tree.detail_of(finding))), style));
    }
    notes
}

/// Zeros do not count, since lost bytes read as zeros.
fn looks_like_text(start: &[u8]) -> bool {
    let chunks = || start.utf8_chunks();
    let is_control = |c: &char| c.is_control() && !matches!(c, '\n' | '\r' | '\t' | '\x1b' | '\0');
    let odd: usize = chunks()
        .map(|chunk| chunk.invalid().len() + chunk.valid().chars().filter(is_control).count())
        .sum();
    let zeros = start.iter().filter(|&&byte| byte == 0).count();
    odd * 20 <= start.len() - zeros && (zeros * 4 <= start.len())
}
