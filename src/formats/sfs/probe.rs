//! Recognises sfs. An inode page holds its own number, so the pages speak for themselves when the header is gone.

use super::fields::{HEADER, MAGIC, early, head, superblock};
use super::free_list::MARK_LEN;
use super::shape::{Layout, MOST_PAGES, ROOT, Shape, page_start, pages_in};
use super::volume::Sfs;
use crate::formats::shared::evidence::{SAMPLES, note_inferred};
use crate::formats::{Probe, Score, Verdict};
use crate::image::Image;
use crate::model::Summary;
use std::collections::BTreeMap;

/// Pages are handed out from the end, so that is where inodes are looked for.
const LAST_PAGES_SEARCHED: u64 = 256;

pub fn probe(image: &Image, probe: &Probe) -> Verdict {
    let header = image.read_or_zeros(HEADER.start, HEADER.len as usize);
    let signed = superblock::MAGIC.get(&header) == MAGIC;
    if !signed && !probe.salvage {
        return Verdict::no("no signature at 0");
    }
    let inodes = sample_inodes(image);
    if !signed && inodes.is_empty() {
        return Verdict::no("no signature at 0, and no inode pages");
    }
    let stated = Shape {
        layout: if superblock::NEXT_GENERATION.get(&header) == 0 {
            Layout::Early
        } else {
            Layout::Posix
        },
        pages: superblock::PAGE_COUNT.get(&header),
    };
    let early = inodes
        .values()
        .filter(|&&layout| layout == Layout::Early)
        .count();
    let by_vote = if early * 2 > inodes.len() {
        Layout::Early
    } else {
        Layout::Posix
    };
    let layout = probe.layout.map_or(
        if inodes.is_empty() {
            stated.layout
        } else {
            by_vote
        },
        Layout::named,
    );
    let holds_samples =
        inodes.keys().all(|&page| page < stated.pages) && (2..=MOST_PAGES).contains(&stated.pages);
    let shape = Shape {
        layout,
        pages: if signed && holds_samples {
            stated.pages
        } else {
            pages_in(image).max(2)
        },
    };
    let header_is_sound =
        signed && holds_samples && (layout == stated.layout || probe.layout.is_some());

    let mut summary = Summary {
        layout: layout.name(),
        nodes: 1..shape.pages,
        root: Some(ROOT),
        // The last page is written only as far as it is needed.
        min_image_len: page_start(shape.pages - 1) + MARK_LEN as u64,
        remarks: vec![
            "Observed: there are no times, and freeing a page overwrites its first 9 bytes.",
        ],
        ..Summary::new(super::FORMAT.id, shape.geometry())
    };
    summary.remarks.extend(
        (layout == Layout::Early)
            .then_some("This layout stores no sizes, so files are whole pages."),
    );
    if signed {
        summary.evidence.push("signature at 0".into());
        summary.evidence.push(format!(
            "the next generation is {}",
            superblock::NEXT_GENERATION.get(&header)
        ));
    }
    let agreeing = inodes.values().filter(|&&own| own == layout).count();
    summary.evidence.push(format!(
        "{agreeing} of {} sampled inode pages are in the {} layout",
        inodes.len(),
        layout.name()
    ));
    if !header_is_sound {
        note_inferred(
            &mut summary,
            HEADER,
            signed,
            &format!("the {} layout and {} pages", layout.name(), shape.pages),
        );
    }
    let score = match (signed, inodes.is_empty()) {
        (_, true) => Score::Weak,
        (true, _) => Score::Confirmed,
        (false, _) => Score::Inferred,
    };
    Verdict::fits(
        score,
        Sfs::new(image.clone(), shape, summary, header_is_sound),
    )
}

/// Some pages that are an inode's first, each with the layout that it is in.
fn sample_inodes(image: &Image) -> BTreeMap<u64, Layout> {
    let layout_of = |page: u64| {
        let start = image.read_array::<{ early::NAME.offset + 1 }>(page_start(page))?;
        let is_inode =
            head::PAGE.get(&start) == page && head::PREVIOUS_PAGE.pointer(&start).is_none();
        // The early layout's name starts where the later one has the high bytes of a small number.
        is_inode.then_some((
            page,
            if start[early::NAME.offset] == 0 {
                Layout::Posix
            } else {
                Layout::Early
            },
        ))
    };
    let root = image.read_or_zeros(page_start(ROOT.0), super::fields::PAGE_SIZE as usize);
    let children = Layout::Early
        .pointers()
        .each(&root)
        .filter(|&child| child > 0);
    let last_pages = (1..pages_in(image))
        .rev()
        .take(LAST_PAGES_SEARCHED as usize);
    [ROOT.0]
        .into_iter()
        .chain(children)
        .chain(last_pages)
        .filter_map(layout_of)
        .take(SAMPLES)
        .collect()
}
