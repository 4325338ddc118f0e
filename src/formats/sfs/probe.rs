//! Recognises sfs, and tells its layouts apart.
//!
//! An inode page starts with its own number, which other bytes hardly ever do, and no count decides
//! where anything lies. So no geometries need weighing. The probe samples some inode pages, and
//! they vote on the layout. If the header is gone, or its count of pages leaves a sample out, the
//! image's length gives the count.

use super::fields::{HEADER, MAGIC, PAGE_SIZE, early, head, superblock};
use super::free_list::MARK_LEN;
use super::geometry::{FEWEST_PAGES, Layout, MOST_PAGES, ROOT, SfsGeometry, page_start, pages_in};
use super::volume::Sfs;
use crate::formats::shared::evidence::{SAMPLES, note_inferred};
use crate::formats::{Probe, Score, Verdict};
use crate::image::Image;
use crate::model::Summary;
use std::collections::BTreeMap;

/// Pages are handed out from the end, so that is where inodes are looked for.
const LAST_PAGES_SEARCHED: u64 = 256;

/// Pages that are an inode's first, each with the layout that it is in.
type Samples = BTreeMap<u64, Layout>;

/// Implements [`crate::formats::Format::probe`].
pub fn probe(image: &Image, probe: &Probe) -> Verdict {
    let header = image.read_or_zeros(HEADER.start, HEADER.len as usize);
    let has_signature = superblock::MAGIC.get(&header) == MAGIC;
    if !has_signature && !probe.salvage {
        return Verdict::no("no signature at 0");
    }
    let inodes = sample_inodes(image);
    if !has_signature && inodes.is_empty() {
        return Verdict::no("no signature at 0, and no inode pages");
    }
    let stated_layout = match superblock::NEXT_GENERATION.get(&header) {
        0 => Layout::Early,
        _ => Layout::Posix,
    };
    let layout = match probe.layout {
        Some(name) => Layout::named(name),
        None if inodes.is_empty() => stated_layout,
        None if count_in(&inodes, Layout::Early) * 2 > inodes.len() => Layout::Early,
        None => Layout::Posix,
    };
    let stated_pages = superblock::PAGE_COUNT.get(&header);
    let count_is_sound = has_signature
        && (FEWEST_PAGES..=MOST_PAGES).contains(&stated_pages)
        && inodes.keys().all(|&page| page < stated_pages);
    let pages = if count_is_sound {
        stated_pages
    } else {
        pages_in(image).max(FEWEST_PAGES)
    };
    let geometry = SfsGeometry { layout, pages };
    let header_is_sound = count_is_sound && (layout == stated_layout || probe.layout.is_some());

    let mut summary = summarise(&header, has_signature, geometry, &inodes);
    if !header_is_sound {
        let guess = format!("the {} layout and {pages} pages", layout.name());
        note_inferred(&mut summary, HEADER, has_signature, &guess);
    }
    let score = if inodes.is_empty() {
        Score::Weak
    } else if has_signature {
        Score::Confirmed
    } else {
        Score::Inferred
    };
    Verdict::fits(
        score,
        Sfs::new(image.clone(), geometry, summary, header_is_sound),
    )
}

/// The volume's facts for `info`, and the evidence for them.
fn summarise(
    header: &[u8],
    has_signature: bool,
    geometry: SfsGeometry,
    inodes: &Samples,
) -> Summary {
    let SfsGeometry { layout, pages } = geometry;
    let mut summary = Summary {
        layout: layout.name(),
        nodes: 1..pages,
        root: Some(ROOT),
        // The last page is written only as far as it is needed.
        min_image_len: page_start(pages - 1) + MARK_LEN as u64,
        remarks: vec![
            "Observed: there are no times, and freeing a page overwrites its first 9 bytes.",
        ],
        ..Summary::new(super::FORMAT.id, geometry.block_geometry())
    };
    if layout == Layout::Early {
        let remark = "This layout stores no sizes, so files are whole pages.";
        summary.remarks.push(remark);
    }
    if has_signature {
        let generation = superblock::NEXT_GENERATION.get(header);
        summary.evidence.push("signature at 0".into());
        summary
            .evidence
            .push(format!("the next generation is {generation}"));
    }
    summary.evidence.push(format!(
        "{} of {} sampled inode pages are in the {} layout",
        count_in(inodes, layout),
        inodes.len(),
        layout.name()
    ));
    summary
}

fn count_in(inodes: &Samples, layout: Layout) -> usize {
    inodes.values().filter(|&&own| own == layout).count()
}

/// Looks for inodes in the root's page, in the pages that it lists, and in the last pages.
fn sample_inodes(image: &Image) -> Samples {
    let root = image.read_or_zeros(page_start(ROOT.0), PAGE_SIZE as usize);
    // The early layout's array of pointers takes in the later one's, so it serves for both.
    let children = Layout::Early
        .pointers()
        .each(&root)
        .filter(|&child| child > 0);
    let last_pages = (1..pages_in(image))
        .rev()
        .take(LAST_PAGES_SEARCHED as usize);
    let candidates = [ROOT.0].into_iter().chain(children).chain(last_pages);
    candidates
        .filter_map(|page| Some((page, inode_layout(image, page)?)))
        .take(SAMPLES)
        .collect()
}

/// The layout that a page is in, if it is a live inode's first.
fn inode_layout(image: &Image, page: u64) -> Option<Layout> {
    let start = image.read_array::<{ early::NAME.offset + 1 }>(page_start(page))?;
    if head::PAGE.get(&start) != page || head::PREVIOUS_PAGE.pointer(&start).is_some() {
        return None;
    }
    // The early layout's name starts where the later one has the high bytes of a small number.
    match start[early::NAME.offset] {
        0 => Some(Layout::Posix),
        _ => Some(Layout::Early),
    }
}
