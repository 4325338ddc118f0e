//! Gathers all that a tree knows against a file, and derives the file's status from it.

use super::effects::{problems_touching, reason_for};
use super::{Integrity, Lost, Status};
use crate::analysis::{Handle, LOST_AND_FOUND, Origin, Tree};
use crate::base::Span;
use crate::model::{Content, Effect, Node, NodeId, NodeKind, Problem, Report, Severity};

/// What only a survey of every inode can find out about a file. Each is a clause that follows "not
/// checked:".
const NEEDS_A_SURVEY: [&str; 3] = [
    "whether another file claims the same blocks",
    "whether its inode and blocks are marked as used",
    "whether its link count agrees with the entries that name it",
];

impl Tree {
    /// Where a file's bytes are, with the first doubt that is found against them. `node` is
    /// [`Tree::node`] of `handle`.
    pub fn content(&self, handle: Handle, node: &Node) -> Content {
        let (mut content, problems) = self.content_and_problems(handle, node);
        for problem in problems {
            // Lost extents give their own reason, which is the more exact one.
            let is_explained =
                matches!(problem.effect(), Effect::Loss(_)) && content.has_lost_bytes();
            if !is_explained {
                content.cast_doubt(reason_for(problem));
            }
        }
        if node.kind == NodeKind::Unknown && matches!(handle, Handle::Node(_)) {
            content.cast_doubt("its inode is damaged: the type is unknown");
        }
        if node.kind == NodeKind::Symlink && content.doubt.is_none() && !content.has_lost_bytes() {
            // One flipped bit of the mode turns a file into a link, and a format may then read
            // other bytes for it.
            if self.link_target(&content).contains(&0) {
                content.cast_doubt("its target holds a zero byte, as no link's can");
            }
        }
        self.with_image_doubt(content)
    }

    /// Plain bytes of the volume as a file, with the doubts that the image's container has about
    /// them.
    pub fn content_of_spans(&self, spans: impl IntoIterator<Item = Span>) -> Content {
        self.with_image_doubt(Content::of_spans(spans))
    }

    /// How whole a file is, as far as can be told without reading it. `content` is
    /// [`Tree::content`] of the file.
    pub fn integrity(&self, handle: Handle, node: &Node, content: &Content) -> Integrity {
        if let Some(item) = self.recoverable(handle) {
            if item.origin == Origin::Name {
                return Integrity::nothing_left(item.source.clone());
            }
            // An empty file that is in doubt by itself is an inode that deleting has emptied.
            if node.kind.has_data()
                && content.len() == 0
                && let Some(doubt) = item.content.doubt.as_deref()
            {
                return Integrity::nothing_left(doubt);
            }
        }
        if node.is_directory() {
            self.integrity_of_directory(handle, node, content)
        } else {
            Integrity::foreseen(content, self.gaps())
        }
    }

    /// The status that [`Tree::integrity`] gives. It maps the file.
    pub fn status(&self, handle: Handle, node: &Node) -> Status {
        let content = self.content(handle, node);
        self.integrity(handle, node, &content).status
    }

    /// The checks that a file's status has not been through, because the volume has had no full
    /// survey.
    pub fn unchecked(&self) -> &'static [&'static str] {
        if self.full_survey().is_some() {
            &[]
        } else {
            &NEEDS_A_SURVEY
        }
    }

    /// Why the listing of a directory cannot be relied on, if damage to that very directory is the
    /// cause.
    pub fn directory_damage(&self, directory: NodeId) -> Option<String> {
        let report = &self.survey()?.report;
        let mut problems = report.counts().map(|(problem, _)| problem);
        let problem = problems.find(|&problem| {
            let is_harmful =
                problem.severity() == Severity::Problem && problem.effect() != Effect::Harmless;
            is_harmful && report.touches_own_node(problem, directory)
        })?;
        Some(reason_for_directory(problem))
    }

    /// A directory is judged by whether its entries are all there, so it has no lost ranges.
    fn integrity_of_directory(&self, handle: Handle, node: &Node, content: &Content) -> Integrity {
        let mut doubts = Vec::from_iter(content.doubt.as_deref().map(String::from));
        if matches!(handle, Handle::Deleted(_)) {
            doubts.push("it is deleted, so it may have held more entries".into());
        } else if node.is_placeholder() && node.id != LOST_AND_FOUND {
            doubts = vec!["its inode is gone, and only its children tell of it".into()];
        } else {
            let mut problems =
                problems_touching(self.volume(), self.known_findings(), node, content, true);
            let loss = problems.find(|problem| matches!(problem.effect(), Effect::Loss(_)));
            // A survey has read the entries. Without one, a gap in its blocks may hold some.
            let meets_gap = self.survey().is_none()
                && !Integrity::foreseen_losses(content, self.gaps()).is_empty();
            if loss.is_some() || meets_gap || content.has_lost_bytes() {
                let reason = loss.map_or("entries may be missing".into(), reason_for_directory);
                return Integrity::derive(Lost::Some, Vec::new(), vec![reason]);
            }
        }
        Integrity::derive(Lost::Nothing, Vec::new(), doubts)
    }

    /// A file's content as its format gives it, and the harmful kinds of finding that touch it.
    fn content_and_problems(&self, handle: Handle, node: &Node) -> (Content, Vec<Problem>) {
        let volume = self.volume();
        let report = self.known_findings();
        if let Some(stream) = handle.stream() {
            return self.stream_and_problems(handle.file(), stream, node);
        }
        if let Some(item) = self.recoverable(handle) {
            // A carved file is vouched for by its own structure, and owes nothing to the volume's
            // metadata.
            let problems = match item.inode {
                Some(_) => problems_touching(volume, report, node, &item.content, false).collect(),
                None => Vec::new(),
            };
            return (item.content.clone(), problems);
        }

        if node.is_placeholder() {
            return (Content::default(), Vec::new());
        }

        // A full survey has mapped every file in use already, and its report has what that found.
        let is_surveyed = self
            .full_survey()
            .is_some_and(|survey| survey.graph.is_in_use(node.id));
        let mut own_report = if is_surveyed {
            Report::muted()
        } else {
            Report::default()
        };
        let mut content = Content::default();
        let mended = self
            .survey()
            .and_then(|survey| survey.mended_content(node.id));
        match mended {
            Some(mended) => content.clone_from(mended),
            None => volume.map(node, &mut content, &mut own_report),
        }
        let mut problems: Vec<_> =
            problems_touching(volume, report, node, &content, true).collect();
        if !is_surveyed {
            problems.extend(problems_touching(volume, &own_report, node, &content, true));
        }
        (content, problems)
    }

    /// As [`Tree::content_and_problems`], for one of the named streams of `file`.
    fn stream_and_problems(
        &self,
        file: Handle,
        stream: usize,
        node: &Node,
    ) -> (Content, Vec<Problem>) {
        let volume = self.volume();
        let mut content = Content::default();
        let mut own_report = Report::default();
        let streams = volume.streams();
        streams.map_stream(node, stream, &mut content, &mut own_report);
        let deleted = self.recoverable(file);
        if let (Some(item), Some(survey)) = (deleted, self.survey()) {
            item.assess_stream(&mut content, volume, survey);
        }
        let report = self.known_findings();
        let is_live = deleted.is_none();
        let mut problems: Vec<_> =
            problems_touching(volume, report, node, &content, is_live).collect();
        // These are about the file's own contents. Mapping the stream says if they hold for it too.
        problems.retain(|problem| !matches!(problem, Problem::StoredElsewhere));
        problems.extend(problems_touching(volume, &own_report, node, &content, true));
        (content, problems)
    }

    /// Adds the doubt that the image's container has about all of its bytes, if it has one.
    fn with_image_doubt(&self, mut content: Content) -> Content {
        if let Some(why) = self.volume().image().doubt() {
            content.cast_doubt(why);
        }
        content
    }
}

/// As [`reason_for`], but what a directory loses is entries.
fn reason_for_directory(problem: Problem) -> String {
    match problem.effect() {
        Effect::Loss(_) => format!("entries may be missing ({})", problem.code()),
        _ => reason_for(problem),
    }
}
