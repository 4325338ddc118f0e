//! What `check` found, with the paths of the files that it concerns.

use crate::analysis::{Handle, Tree};
use crate::model::{self, Problem, Report, Severity};
use std::ops::Range;

/// All that is known to be wrong with a [`Filesystem`](crate::Filesystem), or worth knowing about
/// it.
///
/// Every finding is counted. The first 10,000 of each kind also keep their place and detail.
pub struct Findings<'fs> {
    tree: &'fs Tree,
    report: Report,
}

/// A kind of finding, and how often it was found. The manual's page on findings lists all kinds.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct FindingKind {
    /// A stable code, such as `orphan-inode`.
    pub code: &'static str,
    /// False for a note.
    pub is_problem: bool,
    /// What the kind means, as a sentence.
    pub description: &'static str,
    /// What `inodium repair` would do about it, if it can do anything on this volume.
    pub fix: Option<&'static str>,
    /// How many were found, those that kept no detail included.
    pub count: u64,
}

/// Something that is wrong with a filesystem, or worth knowing about it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Finding {
    /// The [`code`](FindingKind::code) of its kind.
    pub code: &'static str,
    /// False for a note.
    pub is_problem: bool,
    /// What was found and in which file, in words for a person. It is safe to print.
    pub message: String,
    /// The same without the file.
    pub detail: String,
    /// The bytes of the volume that it concerns, if any.
    pub bytes: Option<Range<u64>>,
    /// The file that it is about, or else the first few files that hold those bytes.
    pub files: Vec<AffectedFile>,
}

/// A file that a [`Finding`] concerns.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct AffectedFile {
    /// Its inode number.
    pub inode: u64,
    /// Its path, if it has one.
    pub path: Option<Vec<u8>>,
}

impl<'fs> Findings<'fs> {
    /// `outside` has the findings about the container and the partition table.
    pub(crate) fn new(tree: &'fs Tree, mut outside: Report) -> Self {
        if tree.survey().is_none() {
            outside.absorb(&tree.volume().summary().findings);
        }
        Self {
            tree,
            report: tree.findings_with(outside),
        }
    }

    /// How many findings are more than notes.
    pub fn problems(&self) -> u64 {
        self.report.problems()
    }

    /// How many findings are notes.
    pub fn notes(&self) -> u64 {
        self.report.count(Severity::Note)
    }

    /// How many inodes in use the survey went through.
    pub fn inodes_checked(&self) -> u64 {
        self.tree
            .survey()
            .map_or(0, |survey| survey.usage.nodes.count())
    }

    /// Each kind that was found, the gravest first.
    pub fn kinds(&self) -> impl Iterator<Item = FindingKind> + '_ {
        self.report
            .counts()
            .map(|(problem, count)| FindingKind::of(self.tree, problem, count))
    }

    /// The findings that kept their detail, kind by kind.
    pub fn iter(&self) -> impl Iterator<Item = Finding> + '_ {
        self.report
            .findings()
            .iter()
            .map(|finding| Finding::of(self.tree, finding))
    }

    /// The findings with this code that kept their detail, by their place in the volume.
    pub fn of_kind<'a>(&'a self, code: &'a str) -> impl Iterator<Item = Finding> + 'a {
        let of_kind = self
            .report
            .findings()
            .iter()
            .filter(move |finding| finding.problem.code() == code);
        of_kind.map(|finding| Finding::of(self.tree, finding))
    }
}

impl FindingKind {
    pub(crate) fn of(tree: &Tree, problem: Problem, count: u64) -> Self {
        Self {
            code: problem.code(),
            is_problem: problem.severity() == Severity::Problem,
            description: problem.sentence(),
            fix: tree.fix_for(problem).map(|fix| fix.describe()),
            count,
        }
    }
}

impl Finding {
    pub(crate) fn of(tree: &Tree, finding: &model::Finding) -> Self {
        let files = tree.concerned_by(finding).into_iter();
        let files = files.map(|id| AffectedFile {
            inode: id.0,
            path: tree.path_of(Handle::Node(id)),
        });
        Self {
            code: finding.problem.code(),
            is_problem: finding.problem.severity() == Severity::Problem,
            message: tree.explain(finding),
            detail: finding.detail.clone(),
            bytes: (!finding.span.is_empty()).then(|| finding.span.start..finding.span.end()),
            files: files.collect(),
        }
    }
}
