//! Asks a volume what the commands and the browser would, and checks what holds for any answer.

use crate::analysis::carve::{CarveOptions, carve};
use crate::analysis::search::{Pattern, search};
use crate::analysis::timeline::Listing;
use crate::analysis::{Handle, Locator, Status, Step, SurveyDepth, Tree};
use crate::base::{Error, Progress, Result, Span, text};
use crate::edit::Workbench;
use crate::edit::field::{self, Checksums};
use crate::edit::preview::Preview;
use crate::edit::undelete::Wanted;
use crate::image::{Image, Staging};
use crate::model::{ContentReader, Finding, Link, Problem, Report, Severity};
use crate::open::Opened;
use crate::record::Record;
use std::ops::ControlFlow;
use std::sync::LazyLock;

/// Asserts that a terminal would print `text` and not act on it. Text that the library calls
/// "already escaped" is printed as it is, so this must hold for all such text.
pub fn assert_inert(text: &str) {
    // A fold has no branch for each byte, so this common case is quick even under instrumentation.
    let is_printable_ascii = text
        .bytes()
        .fold(true, |all, byte| all & (b' '..=b'~').contains(&byte));
    assert!(
        is_printable_ascii || !text.chars().any(text::is_active),
        "a terminal would act on {text:?}"
    );
}

pub fn assert_inert_error(error: Error) {
    for line in error.to_string().split('\n') {
        assert_inert(line);
    }
}

fn show_record(record: &Record) {
    assert_inert(&record.title);
    for value in record.values.iter().take(64) {
        assert_inert(&value.summary());
    }
}

fn show_findings(tree: &Tree, report: &Report) {
    for finding in report.findings().iter().take(64) {
        assert_inert(&tree.explain(finding));
    }
}

/// Does what every command does first: it describes the volume and how it was opened.
pub fn describe(opened: &Opened) {
    let summary = opened.volume().summary();
    let tree = Tree::new(opened.volume().clone());
    for text in opened
        .announcements()
        .iter()
        .chain(&summary.evidence)
        .chain(&summary.describe_use())
    {
        assert_inert(text);
    }
    for device in opened.disk.devices().iter() {
        assert_inert(&device.description);
    }
    show_findings(&tree, &opened.findings());
    show_findings(&tree, &summary.findings);
}

/// Reads some places of a disk that may be of any length.
pub fn sample(image: &Image) {
    let mut buffer = vec![0; 70_000];
    let len = buffer.len() as u64;
    let offsets = [
        0,
        len,
        image.len() / 2,
        image.len().saturating_sub(5000),
        image.next_data(1 << 20),
    ];
    for offset in offsets {
        let asked = Span::new(offset, len);
        let gaps = image.read_at(offset, &mut buffer);
        let are_in_order = gaps.is_sorted_by(|one, next| one.span.end() <= next.span.start);
        assert!(are_in_order, "{gaps:?}");
        for gap in &gaps {
            assert!(
                gap.span.start >= offset && gap.span.end() <= asked.end(),
                "{gaps:?}"
            );
        }
    }
    assert!(image.known_gaps().is_sorted_by_key(|gap| gap.span.start));
}

/// Reads both ends of a file, and asserts that its extents leave no gap and do not overlap.
fn read_file(tree: &Tree, handle: Handle) {
    let Some(node) = tree.node(handle) else {
        return;
    };
    let content = tree.content(handle, &node);
    let mut end = 0;
    for extent in &content.extents {
        assert_eq!(extent.span.start, end, "{content:?}");
        end = extent.span.end();
    }
    assert_inert(&tree.integrity(handle, &node, &content).explanation());
    let mut reader = ContentReader::new(tree.volume().image(), &content);
    reader.read(0, 32 << 10);
    reader.read(content.len().saturating_sub(100), 100);
    content.slack(&tree.volume().summary().geometry);
    tree.volume().extended_attributes(&node);
    tree.volume().remnants().recycled(&node);
    for remark in tree.volume().records().remarks(&node) {
        assert_inert(&remark.text);
    }
    for (stream, _) in tree.streams_of(handle) {
        read_file(tree, stream);
    }
}

fn walk(tree: &Tree, mut visit: impl FnMut(Handle)) -> Result<()> {
    tree.walk(tree.list(tree.root()?), b"/", |step| {
        if let Step::Row(at) = step {
            visit(at.row.handle);
        }
        Ok(())
    })
}

/// Does what `ls`, `cat`, `check` and `extract` do.
pub fn read(tree: &Tree) -> Result<()> {
    for row in tree.list(tree.root()?) {
        read_file(tree, row.handle);
        tree.list(row.handle);
    }
    let named = tree.surveyed(SurveyDepth::Names, &Progress::default())?;
    walk(&named, drop)?;
    let tree = tree.surveyed(SurveyDepth::Full, &Progress::default())?;
    if let Some(survey) = tree.survey() {
        show_findings(&tree, &survey.report);
    }
    walk(&tree, |handle| {
        read_file(&tree, handle);
        tree.row_of(handle);
        tree.folders_above(handle);
    })
}

/// Does what `info`, `stat`, `owner` and `set` do, at the edited places and where their pointers
/// lead.
pub fn inspect(tree: &Tree, touched: &[u64]) -> Result<()> {
    let tree = tree.with_deleted(&Progress::default())?;
    for record in &tree.volume().records().headers() {
        show_record(record);
    }
    show_outline(&tree);
    let mut locator = Locator::default();
    let mut offsets: Vec<_> = touched.iter().copied().take(4).collect();
    for _ in 0..6 {
        let Some(offset) = offsets.pop() else { break };
        let place = locator.locate(&tree, offset);
        for step in &place.trail {
            assert_inert(step);
        }
        if let Some(record) = &place.record {
            show_record(record);
        }
        let pointer = place.value().and_then(|value| value.link);
        let node = place.record.as_ref().and_then(Record::inode);
        for link in pointer.into_iter().chain(node.map(Link::Node)) {
            offsets.extend(follow(&tree, link));
        }
        let mut staging = Staging::new(tree.volume().image().clone());
        allow_refusal(field::stage_bytes(
            &tree,
            &mut staging,
            offset,
            &[0x5a],
            Checksums::Follow,
        ));
    }
    Ok(())
}

/// Opens the first few rows of the volume's outline.
fn show_outline(tree: &Tree) {
    let mut keys = vec![None];
    for _ in 0..8 {
        let Some(key) = keys.pop() else { break };
        for row in tree.volume().records().outline(key) {
            assert_inert(&row.title);
            keys.extend(row.key.map(Some));
        }
    }
}

/// Returns the offset that a link leads to. If it leads to a node, shows that node's records
/// instead.
fn follow(tree: &Tree, link: Link) -> Option<u64> {
    let volume = tree.volume();
    volume.allocation().allocation_bit(link);
    match link {
        Link::Block(block) => Some(volume.summary().geometry.offset_of(block.0)),
        Link::Offset(offset) => Some(offset),
        Link::Node(id) => {
            let node = volume.node(id)?;
            for record in volume.records().node_records(&node) {
                show_record(&record);
            }
            None
        }
    }
}

/// An edit may be refused, so long as the message is safe to print.
fn allow_refusal<T>(result: Result<T>) {
    if let Err(error) = result {
        assert_inert_error(error);
    }
}

/// Describes and reads each deleted or carved file.
pub fn read_recovered(tree: &Tree) {
    let Some(deleted) = tree.deleted() else {
        return;
    };
    for (index, item) in deleted.items().iter().enumerate() {
        assert_inert(&item.source);
        for reuse in &item.reused {
            assert_inert(&tree.explain_reuse(reuse));
        }
        tree.path_of(Handle::Deleted(index));
        read_file(tree, Handle::Deleted(index));
    }
}

/// Does what `ls --deleted`, `timeline`, `search` and `carve` do.
pub fn recover(tree: &Tree) -> Result<()> {
    static PATTERN: LazyLock<Pattern> = LazyLock::new(|| Pattern::hex("1f8b08").unwrap());
    let progress = Progress::default();
    let tree = tree.with_deleted(&progress)?;
    let timeline =
        Listing::of(&tree, &Default::default(), &progress)?.with_times(&tree, &progress)?;
    for moment in timeline.moments().take(8) {
        assert_inert(&moment.time().to_string());
    }
    for event in timeline.events().iter() {
        assert_inert(&event.what);
    }
    for event in timeline.file_events() {
        assert_inert(&event.what);
    }
    search(&tree, &PATTERN, &progress, &mut |hit| {
        assert_inert(&hit.snippet);
        ControlFlow::Continue(())
    })?;
    read_recovered(&carve(&tree, &CarveOptions::default(), &progress)?);
    Ok(())
}

/// The first bytes of each file in use that is whole.
fn whole_files(tree: &Tree) -> Vec<(Handle, Vec<u8>)> {
    let tree = tree.without_deleted();
    let mut files = Vec::new();
    // A tree that cannot be walked has no files to lose.
    let _ = walk(&tree, |handle| {
        if let Some(bytes) = start_of_whole_file(&tree, handle) {
            files.push((handle, bytes));
        }
    });
    files
}

fn start_of_whole_file(tree: &Tree, handle: Handle) -> Option<Vec<u8>> {
    let node = tree.node(handle)?;
    let is_in_use = tree.reachability(node.id)?.is_in_use();
    if !is_in_use || !node.kind.has_data() || node.size == 0 {
        return None;
    }
    let content = tree.content(handle, &node);
    if tree.integrity(handle, &node, &content).status != Status::Complete {
        return None;
    }
    Some(ContentReader::new(tree.volume().image(), &content).read(0, 16 << 10))
}

/// A repair leaves nothing that it has a fix for. It may move or renumber a file that was whole,
/// and keeps its bytes.
fn check_repair(before: &Tree, after: &Tree) {
    let findings = after
        .survey()
        .into_iter()
        .flat_map(|survey| survey.report.findings());
    // Orphaned blocks stay allocated where there is no room to make files of them.
    let is_left = |&&Finding { problem, node, .. }: &&Finding| {
        problem.severity() == Severity::Problem
            && after.volume().editing().fix_for(problem, node).is_some()
            && problem != Problem::OrphanBlock
    };
    let left: Vec<_> = findings.filter(is_left).take(3).collect();
    assert!(left.is_empty(), "the repair left {left:?}");
    let kept = whole_files(after);
    for (handle, bytes) in whole_files(before) {
        assert!(
            kept.iter().any(|(_, kept)| *kept == bytes),
            "the repair lost {handle:?}"
        );
    }
}

/// Which changes to stage.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Change {
    Repair,
    /// `undelete`, `mkdir` and `rm`.
    Files,
}

/// Stages changes and previews them. Nothing is written.
pub fn change(opened: &Opened, change: Change) -> Result<()> {
    let progress = Progress::default();
    let mut bench = Workbench::new(opened, Staging::new(opened.image.clone()), &progress);
    let before = bench.tree()?;
    if change == Change::Repair {
        bench.repair(&|_, _| true)?;
        check_repair(&before, &bench.tree()?);
    } else {
        if let Some(deleted) = before.deleted()
            && let Some(id) = deleted.items().iter().find_map(|item| item.inode)
        {
            allow_refusal(bench.undelete(&Wanted::Inode(id), None));
        }
        allow_refusal(bench.make_directory(b"/new", false));
        allow_refusal(bench.remove(b"/d", true));
    }
    for note in &bench.notes {
        assert_inert(note);
    }
    // Describing the patches costs more than making them, so it is done only where they are few.
    if bench.staging.patches().len() <= 4 {
        let preview = Preview::of(&before, &bench.tree()?, &bench.staging);
        for remark in &preview.remarks {
            assert_inert(remark);
        }
    }
    Ok(())
}
