//! The master descriptor table and its mirror.

use super::fields::{DESCRIPTOR_LEN, boot, descriptor, head, jrnl, mdxt, ndxt, root, tag};
use super::shape::{Layout, Shape};
use crate::base::{Span, text};
use crate::image::Image;
use crate::model::{Problem, Report, Scope};
use std::ops::Range;

/// A table is followed until it has this many entries.
const MOST_ENTRIES: usize = 1024;
/// How many clusters at the start of a block are tried for a mirror that nothing points at.
const CLUSTERS_TRIED: u64 = 4;

#[derive(Clone, Copy, Debug)]
pub struct Descriptor {
    pub at: u64,
    pub raw: [u8; DESCRIPTOR_LEN],
}

impl Descriptor {
    /// One that is not stored yet.
    pub fn new(tag: &[u8]) -> Self {
        let mut raw = [0; _];
        descriptor::TAG.put_bytes(&mut raw, tag);
        Self { at: 0, raw }
    }

    pub fn tag(&self) -> &[u8] {
        descriptor::TAG.bytes(&self.raw)
    }

    pub fn span(&self) -> Span {
        Span::new(self.at, DESCRIPTOR_LEN as u64)
    }

    /// The journal's or the boot loader's clusters.
    pub fn clusters(&self) -> Option<Range<u64>> {
        let (first, count) = match self.tag() {
            tag::JOURNAL => (jrnl::JOURNAL_CLUSTER.pointer(&self.raw)?, 1),
            tag::BOOT => (boot::CLUSTER.pointer(&self.raw)?, boot::SIZE.get(&self.raw)),
            _ => return None,
        };
        (count > 0).then_some(first..first + count)
    }

    fn fits(&self, shape: Shape) -> bool {
        match self.tag() {
            tag::NODE_EXTENSION => ndxt::ORDINAL.get(&self.raw) < 8,
            tag if !text::until_nul(tag)
                .iter()
                .all(|byte| (b' '..=0x7f).contains(byte))
                || tag[0] == 0 =>
            {
                false
            }
            _ => self
                .clusters()
                .is_none_or(|run| shape.is_usable(run.start) && run.end <= shape.clusters),
        }
    }
}

#[derive(Clone, Debug, Default)]
pub struct Table {
    pub clusters: Vec<u64>,
    /// Empty if the first cluster cannot be read.
    pub entries: Vec<Descriptor>,
    /// The `MDXT` entry that could not be followed.
    dead_end: Option<Span>,
}

impl Table {
    fn read(image: &Image, shape: Shape, first: u64) -> Self {
        let mut table = Self {
            clusters: vec![first],
            ..Self::default()
        };
        let mut left = shape.span_of(first);
        while !left.is_empty()
            && table.entries.len() < MOST_ENTRIES
            && let Some(raw) = image.read_array(left.start)
        {
            let entry = Descriptor {
                at: left.start,
                raw,
            };
            if descriptor::TAG.get(&raw) == 0 && !table.entries.is_empty() {
                break;
            }
            table.entries.push(entry);
            left = Span::between(entry.span().end(), left.end());
            if entry.tag() == tag::CONTINUATION {
                let Some(next) = mdxt::NEXT_CLUSTER.pointer(&raw) else {
                    break;
                };
                if !shape.is_usable(next) || table.clusters.contains(&next) {
                    table.dead_end = Some(entry.span());
                    break;
                }
                table.clusters.push(next);
                left = shape.span_of(next);
            }
        }
        // Without a root it may have strayed into a file's clusters.
        if table.find(tag::ROOT).is_none() {
            table.clusters.truncate(1);
        }
        table
    }

    pub fn head(&self) -> Option<&Descriptor> {
        self.entries
            .first()
            .filter(|entry| entry.tag() == tag::HEAD)
    }

    pub fn find(&self, tag: &[u8]) -> Option<&Descriptor> {
        self.features().find(|entry| entry.tag() == tag)
    }

    /// The entries that say something about the volume, and not about the table.
    fn features(&self) -> impl Iterator<Item = &Descriptor> {
        self.entries
            .iter()
            .skip(1)
            .filter(|entry| entry.tag() != tag::CONTINUATION)
    }
}

/// Both tables, and what they come to.
#[derive(Clone, Debug)]
pub struct Tables {
    pub primary: Table,
    pub mirror: Option<Table>,
    /// The descriptors in force: the better table's, with unfit ones replaced from the other or left out.
    pub features: Vec<Descriptor>,
    pub degree: usize,
}

impl Tables {
    pub fn read(image: &Image, shape: Shape) -> Self {
        let primary = Table::read(image, shape, shape.table_cluster);
        let mirror =
            find_mirror(image, shape, &primary).map(|cluster| Table::read(image, shape, cluster));
        let mut both: Vec<_> = [&primary].into_iter().chain(&mirror).collect();
        both.sort_by_key(|table| (table.find(tag::ROOT).is_none(), table.dead_end.is_some()));
        let fit = |entry: &Descriptor| entry.fits(shape).then_some(*entry);
        let mended = |entry: &Descriptor| {
            fit(entry).or_else(|| {
                both.get(1)?
                    .find(entry.tag())
                    .filter(|other| other.clusters().is_some())
                    .and_then(fit)
            })
        };
        let best = both
            .first()
            .filter(|table| table.find(tag::ROOT).is_some() || table.head().is_some());
        let features = best
            .into_iter()
            .flat_map(|table| table.features())
            .filter_map(mended)
            .collect();

        let stated = both.iter().flat_map(|table| {
            let copy = table
                .head()
                .filter(|entry| shape.stated_by(&entry.raw).is_some());
            let own = table
                .find(tag::ROOT)
                .map(|entry| root::DEGREE.get(&entry.raw));
            own.into_iter()
                .chain(copy.map(|entry| head::ROOT_DEGREE.get(&entry.raw)))
        });
        let votes: Vec<_> = stated
            .map(|degree| degree as usize)
            .filter(|&degree| shape.fits_degree(degree))
            .collect();
        let most_stated = votes
            .iter()
            .max_by_key(|&degree| (votes.iter().filter(|&vote| vote == degree).count(), degree));
        Self {
            degree: most_stated
                .copied()
                .unwrap_or_else(|| shape.largest_degree()),
            features,
            primary,
            mirror,
        }
    }

    pub fn both(&self) -> impl Iterator<Item = &Table> {
        [&self.primary].into_iter().chain(&self.mirror)
    }

    pub fn find(&self, tag: &[u8]) -> Option<&Descriptor> {
        self.features.iter().find(|entry| entry.tag() == tag)
    }

    pub fn clusters_of(&self, tag: &[u8]) -> Option<Range<u64>> {
        self.find(tag)?.clusters()
    }

    /// The `ROOT` descriptor, unless it is the one in the tool's mirror, which is never brought up to date.
    pub fn current_root(&self, layout: Layout) -> Option<&Descriptor> {
        if layout == Layout::Tool {
            self.primary.find(tag::ROOT)
        } else {
            self.find(tag::ROOT)
        }
    }

    /// The size of each node extension, by ordinal.
    pub fn extension_sizes(&self) -> [Option<u8>; 8] {
        let mut sizes = [None; _];
        for entry in self
            .features
            .iter()
            .filter(|entry| entry.tag() == tag::NODE_EXTENSION)
        {
            sizes[ndxt::ORDINAL.get(&entry.raw) as usize]
                .get_or_insert(ndxt::SIZE.get(&entry.raw) as u8);
        }
        sizes
    }

    /// The mirror's cluster by the primary table's account, whether or not a mirror is there.
    pub fn stated_mirror(&self, shape: Shape) -> Option<u64> {
        stated_mirror(shape, &self.primary)
    }

    pub fn audit(&self, image: &Image, shape: Shape, layout: Layout, report: &mut Report) {
        self.audit_table(&self.primary, shape, layout, report);
        let first = shape.span_of(shape.table_cluster);
        let Some(mirror) = &self.mirror else {
            let usual =
                shape.tail().start.saturating_sub(shape.per_block()) + shape.header_clusters();
            let due = self
                .stated_mirror(shape)
                .or((layout == Layout::Tool && shape.whole_blocks() > 2).then_some(usual));
            if due.is_some_and(|cluster| {
                cluster >= shape.clusters || shape.span_of(cluster).end() <= image.len()
            }) {
                report.add_scoped(Scope::NoFile, Problem::HeaderInvalid, first, || {
                    "the descriptor table's mirror is gone".into()
                });
            }
            return;
        };
        self.audit_table(mirror, shape, layout, report);
        let differ = !self
            .primary
            .features()
            .map(|entry| entry.raw)
            .eq(mirror.features().map(|entry| entry.raw));
        if differ
            && layout == Layout::Spec
            && self.both().all(|table| table.find(tag::ROOT).is_some())
        {
            report.add_scoped(Scope::NoFile, Problem::HeaderInvalid, first, || {
                "the descriptor table and its mirror differ".into()
            });
        }
    }

    fn audit_table(&self, table: &Table, shape: Shape, layout: Layout, report: &mut Report) {
        let Some(first) = table.entries.first() else {
            return;
        };
        let is_mirror = table.clusters[0] != shape.table_cluster;
        let name = if is_mirror {
            "the descriptor table's mirror"
        } else {
            "the descriptor table"
        };
        let mirror = self
            .mirror
            .as_ref()
            .map(|mirror| mirror.clusters[0])
            .or(self.stated_mirror(shape));
        let mut due = shape.head(layout, self.degree, mirror);
        head::COPY.put(&mut due, is_mirror.into());
        let differing = head::TABLE
            .iter()
            .find(|field| field.get(&first.raw) != field.get(&due));
        match (table.head(), differing) {
            (None, _) => report.add_scoped(Scope::NoFile, Problem::HeaderInvalid, first.span(), || {
                format!("{name} has lost its first entry")
            }),
            (_, Some(_)) if layout == Layout::Tool && !is_mirror => report.add(Problem::Quirk, first.span(), || {
                "the tool has shifted the geometry out of the primary descriptor table; the mirror keeps it".into()
            }),
            (_, Some(field)) => report.add_scoped(Scope::NoFile, Problem::HeaderInvalid, field.span(first.at), || {
                let (field_name, stated) = (field.name.to_ascii_lowercase(), field.get(&first.raw));
                format!("{name} gives {field_name} as {stated}, and it is {}", field.get(&due))
            }),
            _ => {}
        }
        let mut flag = |span, what: &str| {
            report.add_scoped(Scope::NoFile, Problem::HeaderInvalid, span, || {
                format!("{name} {what}")
            })
        };
        let Some(entry) = table.find(tag::ROOT) else {
            return flag(first.span(), "has no ROOT entry");
        };
        if root::DEGREE.get(&entry.raw) != self.degree as u64 {
            flag(
                root::DEGREE.span(entry.at),
                &format!("should give the B-tree's degree as {}", self.degree),
            );
        }
        if let Some(span) = table.dead_end {
            flag(span, "is continued in a cluster that cannot hold it");
        }
        for entry in table.features().filter(|entry| !entry.fits(shape)) {
            flag(
                entry.span(),
                &format!(
                    "has an entry \"{}\" that does not fit the volume",
                    text::escape(entry.tag())
                ),
            );
        }
    }
}

fn stated_mirror(shape: Shape, primary: &Table) -> Option<u64> {
    let entry = primary
        .head()
        .filter(|entry| shape.stated_by(&entry.raw).is_some())?;
    head::MIRROR_CLUSTER.pointer(&entry.raw)
}

/// A pointer alone is not believed, since a repair writes over the cluster that is taken for the mirror.
fn find_mirror(image: &Image, shape: Shape, primary: &Table) -> Option<u64> {
    let head_in = |cluster: u64| {
        let is_possible = shape.is_usable(cluster) && cluster != shape.table_cluster;
        let raw = image
            .read_array::<DESCRIPTOR_LEN>(shape.offset_of(cluster))
            .filter(|_| is_possible)?;
        (descriptor::TAG.bytes(&raw) == tag::HEAD).then_some(raw)
    };
    let is_mirror = |&cluster: &u64| {
        head_in(cluster).is_some_and(|raw| {
            head::MIRROR_CLUSTER.get(&raw) == cluster || shape.stated_by(&raw).is_some()
        })
    };
    let pointed_at = primary
        .head()
        .and_then(|entry| head::MIRROR_CLUSTER.pointer(&entry.raw));
    let count = shape.whole_blocks();
    let usual = [count.saturating_sub(1), 2, count / 2, 1, 0]
        .into_iter()
        .flat_map(|block| {
            let first = shape.clusters_of(block).start + shape.header_clusters();
            first..first + CLUSTERS_TRIED
        });
    pointed_at.into_iter().chain(usual).find(is_mirror)
}
