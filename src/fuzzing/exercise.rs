//! Asks a volume what the commands and the browser would, and checks what holds for any answer.

use crate::analysis::carve::{CarveOptions, carve};
use crate::analysis::search::{Pattern, search};
use crate::analysis::timeline::Timeline;
use crate::analysis::{Handle, Locator, Reachability, Status, Step, SurveyDepth, Tree};
use crate::base::{Error, Progress, Result, Span, text};
use crate::edit::Workbench;
use crate::edit::field::{self, Checksums};
use crate::edit::preview::Preview;
use crate::edit::undelete::Wanted;
use crate::image::{Image, Staging};
use crate::model::{ContentReader, Link, Node, Problem, Report, Severity};
use crate::open::Opened;
use crate::record::Record;
use std::ops::ControlFlow;
use std::sync::LazyLock;

/// Text that the library calls "already escaped" is printed as it is.
pub fn inert(text: &str) {
    let is_printable_ascii = text
        .bytes()
        .fold(true, |all, byte| all & (b' '..=b'~').contains(&byte));
    assert!(
        is_printable_ascii || !text.chars().any(text::is_active),
        "a terminal would act on {text:?}"
    );
}

pub fn inert_error(error: Error) {
    error.to_string().split('\n').for_each(inert);
}

fn show_record(record: &Record) {
    inert(&record.title);
    record
        .values
        .iter()
        .take(64)
        .for_each(|value| inert(&value.summary()));
}

fn show_findings(tree: &Tree, report: &Report) {
    report
        .findings()
        .iter()
        .take(64)
        .for_each(|finding| inert(&tree.explain(finding)));
}

/// What every command says first.
pub fn describe(opened: &Opened) {
    let (summary, tree) = (
        opened.volume().summary(),
        Tree::new(opened.volume().clone()),
    );
    opened
        .announcements()
        .iter()
        .chain(&summary.evidence)
        .chain(&summary.describe_use())
        .for_each(|text| inert(text));
    opened
        .disk
        .devices()
        .iter()
        .for_each(|device| inert(&device.description));
    show_findings(&tree, &opened.findings());
    show_findings(&tree, &summary.findings);
}

/// Reads some places of a disk that may be of any length.
pub fn sample(image: &Image) {
    let mut buffer = vec![0; 70_000];
    let far = [
        image.len() / 2,
        image.len().saturating_sub(5000),
        image.next_data(1 << 20),
    ];
    for offset in [0, buffer.len() as u64].into_iter().chain(far) {
        let (asked, gaps) = (
            Span::new(offset, buffer.len() as u64),
            image.read_at(offset, &mut buffer),
        );
        assert!(
            gaps.is_sorted_by(|one, next| one.span.end() <= next.span.start),
            "{gaps:?}"
        );
        assert!(
            gaps.iter()
                .all(|gap| gap.span.start >= offset && gap.span.end() <= asked.end()),
            "{gaps:?}"
        );
    }
    assert!(image.known_gaps().is_sorted_by_key(|gap| gap.span.start));
}

fn read_file(tree: &Tree, handle: Handle) {
    let Some(node) = tree.node(handle) else {
        return;
    };
    let content = tree.content(handle, &node);
    let ends = [0]
        .into_iter()
        .chain(content.extents.iter().map(|extent| extent.span.end()));
    assert!(
        content
            .extents
            .iter()
            .zip(ends)
            .all(|(extent, end)| extent.span.start == end),
        "{content:?}"
    );
    inert(&tree.integrity(handle, &node, &content).explanation());
    let mut reader = ContentReader::new(tree.volume().image(), &content);
    reader.read(0, 32 << 10);
    reader.read(content.len().saturating_sub(100), 100);
    content.slack(&tree.volume().summary().geometry);
}

fn walk(tree: &Tree, mut visit: impl FnMut(Handle)) -> Result<()> {
    tree.walk(tree.list(tree.root()?), b"/", |step| {
        if let Step::Row(at) = step {
            visit(at.row.handle);
        }
        Ok(())
    })
}

/// `ls`, `cat`, `check` and `extract`.
pub fn read(tree: &Tree) -> Result<()> {
    for row in tree.list(tree.root()?) {
        read_file(tree, row.handle);
        tree.list(row.handle);
    }
    walk(
        &tree.surveyed(SurveyDepth::Names, &Progress::default())?,
        drop,
    )?;
    let tree = tree.surveyed(SurveyDepth::Full, &Progress::default())?;
    tree.survey()
        .inspect(|survey| show_findings(&tree, &survey.report));
    walk(&tree, |handle| {
        read_file(&tree, handle);
        tree.row_of(handle);
        tree.folders_above(handle);
    })
}

/// `info`, `stat`, `owner` and `set`, at the edited places and where their pointers lead.
pub fn inspect(tree: &Tree, touched: &[u64]) -> Result<()> {
    let (tree, mut locator) = (tree.with_deleted(&Progress::default())?, Locator::default());
    let (volume, geometry) = (tree.volume(), &tree.volume().summary().geometry);
    volume.records().headers().iter().for_each(show_record);
    let mut keys = vec![None];
    for _ in 0..8 {
        for row in keys
            .pop()
            .map(|key| volume.records().outline(key))
            .unwrap_or_default()
        {
            inert(&row.title);
            keys.extend(row.key.map(Some));
        }
    }
    let mut offsets: Vec<_> = touched.iter().copied().take(4).collect();
    for _ in 0..6 {
        let Some(offset) = offsets.pop() else { break };
        let place = locator.locate(&tree, offset);
        place.trail.iter().for_each(|step| inert(step));
        place.record.iter().for_each(show_record);
        let link = place.value().and_then(|value| value.link);
        let node = place
            .record
            .as_ref()
            .and_then(Record::inode)
            .map(Link::Node);
        for link in link.into_iter().chain(node) {
            volume.allocation().allocation_bit(link);
            match link {
                Link::Block(block) => offsets.push(geometry.offset_of(block.0)),
                Link::Offset(offset) => offsets.push(offset),
                Link::Node(id) => volume
                    .node(id)
                    .iter()
                    .flat_map(|node| volume.records().node_records(node))
                    .for_each(|r| show_record(&r)),
            }
        }
        let mut staging = Staging::new(volume.image().clone());
        _ = field::stage_bytes(&tree, &mut staging, offset, &[0x5a], Checksums::Follow)
            .map_err(inert_error);
    }
    Ok(())
}

pub fn read_recovered(tree: &Tree) {
    for (index, item) in tree
        .deleted()
        .into_iter()
        .flat_map(|deleted| deleted.items())
        .enumerate()
    {
        inert(&item.source);
        item.reused
            .iter()
            .for_each(|reuse| inert(&tree.explain_reuse(reuse)));
        tree.path_of(Handle::Deleted(index));
        read_file(tree, Handle::Deleted(index));
    }
}

/// `ls --deleted`, `timeline`, `search` and `carve`.
pub fn recover(tree: &Tree) -> Result<()> {
    static PATTERN: LazyLock<Pattern> = LazyLock::new(|| Pattern::hex("1f8b08").unwrap());
    let progress = Progress::default();
    let tree = tree.with_deleted(&progress)?;
    let timeline = Timeline::of(&tree, &progress)?;
    timeline
        .moments()
        .take(8)
        .for_each(|moment| inert(&moment.time().to_string()));
    timeline
        .events()
        .iter()
        .for_each(|event| inert(&event.what));
    search(&tree, &PATTERN, &progress, &mut |hit| {
        inert(&hit.snippet);
        ControlFlow::Continue(())
    })?;
    read_recovered(&carve(&tree, &CarveOptions::default(), &progress)?);
    Ok(())
}

/// The first bytes of each file in use that is whole.
fn whole_files(tree: &Tree) -> Vec<(Handle, Vec<u8>)> {
    let (tree, mut files) = (tree.without_deleted(), Vec::new());
    _ = walk(&tree, |handle| {
        let is_in_use = |node: &Node| {
            tree.reachability(node.id)
                .is_some_and(Reachability::is_in_use)
        };
        let Some(node) = tree
            .node(handle)
            .filter(|node| is_in_use(node) && node.kind.has_data() && node.size > 0)
        else {
            return;
        };
        let content = tree.content(handle, &node);
        if tree.integrity(handle, &node, &content).status == Status::Complete {
            files.push((
                handle,
                ContentReader::new(tree.volume().image(), &content).read(0, 16 << 10),
            ));
        }
    });
    files
}

/// A repair leaves nothing that it has a fix for. It may move or renumber a file that was whole, and keeps its bytes.
fn check_repair(before: &Tree, after: &Tree) {
    let findings = after
        .survey()
        .into_iter()
        .flat_map(|survey| survey.report.findings());
    // Orphaned blocks stay marked where there is no room to make files of them.
    let is_left = |problem: Problem| {
        problem.severity() == Severity::Problem
            && problem.fix().is_some()
            && problem != Problem::BlockLeaked
    };
    let left: Vec<_> = findings
        .filter(|finding| is_left(finding.problem))
        .take(3)
        .collect();
    assert!(left.is_empty(), "the repair left {left:?}");
    let kept = whole_files(after);
    for (handle, bytes) in whole_files(before) {
        assert!(
            kept.iter().any(|(_, kept)| *kept == bytes),
            "the repair lost {handle:?}"
        );
    }
}

/// The preview of a repair, or else of `undelete`, `mkdir` and `rm`.
pub fn change(opened: &Opened, is_repair: bool) -> Result<()> {
    let progress = Progress::default();
    let mut bench = Workbench::new(opened, Staging::new(opened.image.clone()), &progress);
    let before = bench.tree()?;
    if is_repair {
        bench.repair(&|_, _| true)?;
        check_repair(&before, &bench.tree()?);
    } else {
        let deleted = before
            .deleted()
            .into_iter()
            .flat_map(|deleted| deleted.items())
            .find_map(|item| item.inode);
        _ = deleted.map(|id| {
            bench
                .undelete(&Wanted::Inode(id), None)
                .map_err(inert_error)
        });
        _ = bench.make_directory(b"/new", false).map_err(inert_error);
        _ = bench.remove(b"/d", true).map_err(inert_error);
    }
    bench.notes.iter().for_each(|note| inert(note));
    // Describing the patches costs more than making them, so it is done only where they are few.
    if bench.staging.patches().len() <= 4 {
        let preview = Preview::of(&before, &bench.tree()?, &bench.staging);
        preview.remarks.iter().for_each(|remark| inert(remark));
    }
    Ok(())
}
