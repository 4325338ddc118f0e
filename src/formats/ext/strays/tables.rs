//! Gives stray inodes their numbers, and sorts them into the volumes that they came from.
//!
//! An inode states neither its number nor the size of the blocks that it counts in. Inodes that
//! lie close together are taken for a *piece* of one table, and one whose number is known is an
//! *anchor* for the rest. In order of strength:
//!
//! 1. A directory is an anchor if, at some block size, it leads to a block that starts with `.`.
//!    That entry has its number, and the block's checksum gives the volume's seed.
//! 2. In a piece without one, numbers are guessed from a checksum and from the pieces on either
//!    side. A guess counts if checksums or the old directories bear it out.
//! 3. The inodes that are left get no number. They are kept if, at some block size, their files
//!    end where the data in their last blocks does.
//!
//! Inodes in an image file pass none of these tests, since their pointers count from elsewhere.

use super::disk::{Disk, Layout, UNNUMBERED, block_sizes};
use super::fit::Fit;
use super::names::{self, NamedInodes};
use super::seeds;
use super::sightings::Sightings;
use crate::base::{Result, Span};
use crate::formats::ext::fields::{BASE_INODE_LEN, inode};
use crate::formats::ext::volume::Ext;
use crate::model::{Node, NodeId, NodeKind};
use std::collections::{BTreeMap, BTreeSet};

/// Inodes that lie further apart are in different pieces.
const LONGEST_GAP: u64 = 16 << 10;
const USUAL_INODE_SIZE: u64 = 256;
const LARGEST_INODE_SIZE: u64 = 4096;
/// How many files of a piece are tried at each block size.
const FILES_SAMPLED: usize = 16;
/// Bounds the guesses for each piece. No disk keeps inodes of so many formattings.
const MAX_LAYOUTS_TRIED: usize = 8;

/// A place that holds an inode.
#[derive(Clone, Copy)]
pub struct Slot {
    pub offset: u64,
    /// Its offset in its table, which is another if this is a journal's copy.
    home: u64,
    /// The transaction of such a copy.
    pub transaction: Option<u64>,
}

pub struct OldInode {
    pub slot: Slot,
    /// Its id is its old number, or [`UNNUMBERED`].
    pub node: Node,
    /// Whether nothing but its count of blocks speaks for the block size.
    pub is_guessed: bool,
}

impl OldInode {
    /// What its copies have in common.
    pub fn identity(&self) -> (NodeId, Option<u64>) {
        let id = self.node.id;
        (id, (id == UNNUMBERED).then_some(self.slot.home))
    }
}

pub type Volumes = BTreeMap<Layout, Vec<OldInode>>;

#[derive(Clone, Copy)]
struct Anchor {
    layout: Layout,
    home: u64,
    number: u64,
}

impl Anchor {
    /// A table starts a block, so a number says where in its block the inode must be.
    fn is_in_place(self) -> bool {
        let layout = self.layout;
        let index = self.number.checked_sub(1);
        let within = index.map(|index| index * layout.inode_size % layout.block_size);
        within == Some(self.home % layout.block_size)
    }

    /// The number of the inode at `home`, if it is in the same table.
    fn number_at(self, home: u64) -> Option<u64> {
        let size = self.layout.inode_size;
        let number = (self.number + home / size).checked_sub(self.home / size)?;
        (1..UNNUMBERED.0).contains(&number).then_some(number)
    }
}

/// Inodes of one size that are yet to be sorted, in the order of their homes.
struct Piece {
    inode_size: u64,
    inodes: Vec<(Slot, Vec<u8>)>,
}

struct Sorter<'a> {
    disk: &'a Disk<'a>,
    seen: &'a Sightings,
    /// A volume without checksums for each block size, the likeliest first.
    trials: Vec<Ext>,
    /// Every inode that has been given a number, by its home.
    numbered: BTreeMap<u64, Anchor>,
    taken: BTreeSet<(Layout, u64)>,
    volumes: Volumes,
}

pub fn sort_into_volumes(disk: &Disk, seen: &Sightings) -> Result<Volumes> {
    if seen.inodes.is_empty() {
        return Ok(Volumes::new());
    }
    let trial = |block_size| {
        let layout = Layout {
            block_size,
            inode_size: BASE_INODE_LEN as u64,
            seed: None,
        };
        disk.volume(layout, 1)
    };
    let mut sorter = Sorter {
        disk,
        seen,
        trials: block_sizes().filter_map(trial).collect(),
        numbered: BTreeMap::new(),
        taken: BTreeSet::new(),
        volumes: Volumes::new(),
    };
    if sorter.trials.is_empty() {
        return Ok(Volumes::new());
    }
    let mut pieces = pieces(disk, seen)?;
    for piece in &mut pieces {
        sorter.number_by_directories(piece)?;
    }
    let mut named = NamedInodes::default();
    for piece in pieces.iter_mut().filter(|piece| !piece.inodes.is_empty()) {
        sorter.number_by_guessing(piece, &mut named)?;
        sorter.keep_unnumbered(piece)?;
    }
    Ok(sorter.volumes)
}

fn pieces(disk: &Disk, seen: &Sightings) -> Result<Vec<Piece>> {
    let image = disk.present.image;
    let mut slots = Vec::new();
    let journal = &disk.journal;
    for run in seen.inodes.chunk_by(|one, next| next - one <= LONGEST_GAP) {
        disk.spend(0)?;
        // A journal in several pieces may lie on both sides of a table.
        let is_table = run.iter().any(|&offset| journal.is_home(offset));
        for &offset in run {
            let copy = journal.copy_at(offset);
            if copy.is_none() && !is_table && journal.area.contains(offset) {
                continue;
            }
            let slot = Slot {
                offset,
                home: copy.map_or(offset, |copy| copy.home + (offset - copy.span.start)),
                transaction: copy.map(|copy| copy.transaction),
            };
            let head = image.read_or_zeros(offset, inode::EXTRA_ISIZE.end());
            // After a short inode comes the mode of the next, which is 0 or a far higher number.
            let extra = inode::EXTRA_ISIZE.get(&head);
            slots.push((slot, (1..=BASE_INODE_LEN as u64).contains(&extra)));
        }
    }
    slots.sort_by_key(|&(slot, is_long)| (is_long, slot.home));

    let mut pieces = Vec::new();
    for run in slots.chunk_by(|a, b| a.1 == b.1 && b.0.home - a.0.home <= LONGEST_GAP) {
        let (first, is_long) = run[0];
        let distances = run.iter().map(|(slot, _)| slot.home - first.home);
        let inode_size = match distances.fold(0, |bits, distance| bits | distance) {
            0 if is_long => USUAL_INODE_SIZE,
            0 => BASE_INODE_LEN as u64,
            bits => LARGEST_INODE_SIZE.min(1 << bits.trailing_zeros()),
        };
        let read = |&(slot, _): &(Slot, bool)| {
            Some((slot, disk.read(Span::new(slot.offset, inode_size))?))
        };
        let inodes = run.iter().filter_map(read).collect();
        pieces.push(Piece { inode_size, inodes });
    }
    Ok(pieces)
}

fn is_live(raw: &[u8]) -> bool {
    inode::LINKS_COUNT.get(raw) > 0
}

fn kind_of(raw: &[u8]) -> NodeKind {
    NodeKind::from_mode(inode::MODE.get(raw))
}

impl Sorter<'_> {
    fn decode(&self, id: NodeId, slot: Slot, raw: &[u8]) -> Node {
        self.trials[0].inodes().parse(id, slot.offset, raw)
    }

    fn number_by_directories(&mut self, piece: &mut Piece) -> Result<()> {
        let mut anchors = Vec::new();
        for (slot, raw) in &piece.inodes {
            if is_live(raw) && kind_of(raw) == NodeKind::Directory {
                anchors.extend(self.as_anchor(*slot, raw)?);
            }
        }
        piece.inodes.retain(|(slot, raw)| {
            let next = anchors.partition_point(|anchor| anchor.home <= slot.home);
            let mut nearest = anchors.iter().skip(next.saturating_sub(1)).take(2);
            !nearest.any(|&anchor| self.add_numbered(anchor, *slot, raw))
        });
        Ok(())
    }

    fn as_anchor(&mut self, slot: Slot, raw: &[u8]) -> Result<Option<Anchor>> {
        let node = self.decode(UNNUMBERED, slot, raw);
        let inode_size = node.span.len;
        for (index, trial) in self.trials.iter().enumerate() {
            let block_size = trial.geometry.block_size;
            if !node.size.is_multiple_of(block_size) || inode_size > block_size {
                continue;
            }
            let content = self.disk.map(trial, &node)?;
            let first = content.offset_at(0);
            let read = |start| self.disk.read_metadata(Span::new(start, block_size));
            let Some(block) = first.and_then(read) else {
                continue;
            };
            self.disk.spend_bytes(block_size)?;
            let Some((number, _)) = names::dots_of(&block) else {
                continue;
            };
            let seed = seeds::of_directory(number, raw, &block);
            let is_own_block = match seed {
                Some(seed) => seeds::inode_holds(seed, number, raw),
                None => !self.seen.other_volumes.contains(slot.offset),
            };
            let layout = Layout {
                block_size,
                inode_size,
                seed,
            };
            let anchor = Anchor {
                layout,
                home: slot.home,
                number,
            };
            if is_own_block && anchor.is_in_place() {
                self.trials.swap(0, index);
                return Ok(Some(anchor));
            }
        }
        Ok(None)
    }

    /// Adds an inode with the number that `anchor` gives it, unless its checksum speaks against
    /// that. Returns whether it did.
    fn add_numbered(&mut self, anchor: Anchor, slot: Slot, raw: &[u8]) -> bool {
        let layout = anchor.layout;
        let holds = |&number: &u64| {
            let seed = layout.seed;
            seed.is_none_or(|seed| seeds::inode_holds(seed, number, raw))
        };
        let Some(number) = anchor.number_at(slot.home).filter(holds) else {
            return false;
        };
        let home = slot.home;
        let numbered = Anchor {
            layout,
            home,
            number,
        };
        self.numbered.insert(home, numbered);
        self.taken.insert((layout, number));
        self.add(layout, NodeId(number), slot, raw, false);
        true
    }

    fn add(&mut self, layout: Layout, id: NodeId, slot: Slot, raw: &[u8], is_guessed: bool) {
        let node = self.decode(id, slot, raw);
        self.volumes.entry(layout).or_default().push(OldInode {
            slot,
            node,
            is_guessed,
        });
    }

    fn number_by_guessing(&mut self, piece: &mut Piece, named: &mut NamedInodes) -> Result<()> {
        for guess in self.guesses(piece) {
            if self.is_borne_out(guess, piece, named)? {
                let inodes = &mut piece.inodes;
                inodes.retain(|(slot, raw)| !self.add_numbered(guess, *slot, raw));
            }
        }
        Ok(())
    }

    fn guesses(&self, piece: &Piece) -> Vec<Anchor> {
        let Some((first, raw)) = piece.inodes.first() else {
            return Vec::new();
        };
        let home = first.home;
        let mut guesses = Vec::new();
        for &layout in self.volumes.keys().take(MAX_LAYOUTS_TRIED) {
            let solved = layout
                .seed
                .and_then(|seed| seeds::number_of_inode(seed, raw));
            guesses.extend(solved.map(|number| Anchor {
                layout,
                home,
                number,
            }));
        }
        let before = self.numbered.range(..home).next_back().map(|(_, it)| *it);
        let after = self.numbered.range(home..).next().map(|(_, it)| *it);
        // Under flex_bg the tables lie end to end. Without it, a full one goes on in the next.
        guesses.extend(before.into_iter().chain(after));
        guesses.extend(before.map(|last| Anchor {
            home,
            number: last.number + 1,
            ..last
        }));
        // And there the first table lies in its group as the second does, behind the backups.
        guesses.extend(after.map(|second| Anchor {
            home: second.home % (8 * second.layout.block_size.pow(2)),
            number: 1,
            ..second
        }));
        guesses.retain(|it| it.layout.inode_size == piece.inode_size && it.is_in_place());
        guesses
    }

    /// Whether directories name the piece's inodes as `guess` numbers them. Without checksums most
    /// must be named, and none as another type. With them, one that also holds is enough.
    fn is_borne_out(&self, guess: Anchor, piece: &Piece, named: &mut NamedInodes) -> Result<bool> {
        let kinds = named.at(self.disk, self.seen, guess.layout.block_size)?;
        let mut live = 0;
        let mut agreeing = 0;
        for (slot, raw) in piece.inodes.iter().filter(|(_, raw)| is_live(raw)) {
            let Some(number) = guess.number_at(slot.home) else {
                return Ok(false);
            };
            let stated = kinds.get(&number);
            let agrees = stated.is_some_and(|kind| kind.is_none_or(|kind| kind == kind_of(raw)));
            if let Some(seed) = guess.layout.seed {
                if agrees && seeds::inode_holds(seed, number, raw) {
                    return Ok(true);
                }
            } else if self.taken.contains(&(guess.layout, number))
                || self.seen.other_volumes.contains(slot.offset)
                || (stated.is_some() && !agrees)
            {
                return Ok(false);
            } else {
                live += 1;
                agreeing += u64::from(agrees);
            }
        }
        Ok(2 * agreeing > live)
    }

    fn keep_unnumbered(&mut self, piece: &Piece) -> Result<()> {
        let other_volumes = &self.seen.other_volumes;
        let Some((first, _)) = piece.inodes.first() else {
            return Ok(());
        };
        if other_volumes.contains(first.offset) {
            return Ok(());
        }
        let nodes = piece.inodes.iter().filter(|(_, raw)| is_live(raw));
        let sample: Vec<Node> = nodes
            .map(|(slot, raw)| self.decode(UNNUMBERED, *slot, raw))
            .filter(|node| node.kind == NodeKind::File && inode::BLOCKS.get(&node.raw) > 0)
            .take(FILES_SAMPLED)
            .collect();
        let mut best = None;
        for trial in &self.trials {
            let block_size = trial.geometry.block_size;
            if piece.inode_size <= block_size {
                best = best.max(Some((Fit::of(self.disk, trial, &sample)?, block_size)));
            }
        }
        let Some((fit, block_size)) = best else {
            return Ok(());
        };
        let is_shown = fit.ends_met >= 2 && fit.ends_met > fit.ends_missed;
        // No file of the present volume can have put inodes in its uncleared parts.
        let is_likely = self.disk.present.uncleared.contains(first.offset)
            && 2 * fit.sound > sample.len()
            && fit.ends_met >= fit.ends_missed;
        if is_shown || is_likely {
            let layout = Layout {
                block_size,
                inode_size: piece.inode_size,
                seed: None,
            };
            for (slot, raw) in &piece.inodes {
                self.add(layout, UNNUMBERED, *slot, raw, !is_shown);
            }
        }
        Ok(())
    }
}
