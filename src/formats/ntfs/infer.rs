//! Works out the geometry of a volume that has lost both boot sectors.
//!
//! The MFT's own record gives it all. Its allocated size over its count of clusters is the size of
//! a cluster, and its first run says where the MFT starts. The record is at that start and in the
//! mirror, and formatters put those in a few known places.

use super::attribute::Attribute;
use super::fields::{kind, non_resident};
use super::geometry::NtfsGeometry;
use super::mft::Mft;
use super::rebuild::numbered_record;
use super::record::{MftRecord, number};
use crate::base::{Runs, Span};
use crate::image::Image;
use crate::model::Report;

const SECTOR: u64 = 512;
/// mkntfs puts the MFT near the start, and Windows since Vista the mirror.
const SEARCHED_AT_START: u64 = 8 << 20;
/// How far around each other place is searched. It covers rounding to the largest cluster.
const SEARCHED_AROUND: u64 = 2 << 20;
/// Where Windows puts the MFT on a volume that is large enough.
const WINDOWS_PLACES: [u64; 2] = [1 << 30, 3 << 30];
/// A hostile image could have a likely record in every sector.
const MOST_TRIED: usize = 16;

pub fn geometry(image: &Image) -> Option<NtfsGeometry> {
    let len = image.len();
    let places = WINDOWS_PLACES.into_iter().chain([len / 3, len / 2]);
    let around = |place: u64| {
        let place = place / SECTOR * SECTOR;
        place.saturating_sub(SEARCHED_AROUND)..place + SEARCHED_AROUND
    };
    let mut searched: Runs = places.map(around).collect();
    searched.insert(0..SEARCHED_AT_START);
    let mut tried = 0;
    for window in searched.within(0..len) {
        if image.is_hole(Span::between(window.start, window.end)) {
            continue;
        }
        let bytes = image.read_or_zeros(window.start, (window.end - window.start) as usize);
        for position in (0..bytes.len()).step_by(SECTOR as usize) {
            let offset = window.start + position as u64;
            let Some(record) = numbered_record(&bytes[position..], offset) else {
                continue;
            };
            if record.own_number() != Some(number::MFT) || tried == MOST_TRIED {
                continue;
            }
            tried += usize::from(record.is_in_use());
            if let Some(geometry) = from_own_record(image, &record) {
                return Some(geometry);
            }
        }
    }
    None
}

/// The geometry that a copy of the MFT's own record implies, if the volume starts with the image.
fn from_own_record(image: &Image, record: &MftRecord) -> Option<NtfsGeometry> {
    let data = record
        .attributes()
        .find(|found| found.is(kind::DATA, "") && !found.is_resident())?;
    let mft_cluster = data.runs().next()?.cluster?;
    let offset = record.place.first.start;
    // With an attribute list, the runs in this record are only some of those that the size counts.
    let clusters = data.get(non_resident::LAST_VCN).wrapping_add(1);
    let by_size = data.get(non_resident::ALLOCATED_SIZE).checked_div(clusters);
    let by_place = offset.checked_div(mft_cluster);
    let by_mirror = mirror_cluster(image, record).and_then(|cluster| offset.checked_div(cluster));
    let sizes = [by_size, by_place, by_mirror].into_iter().flatten();
    sizes
        .filter_map(|cluster_size| {
            let guess = NtfsGeometry {
                sector_size: SECTOR,
                cluster_size,
                record_size: record.place.first.len,
                len: image
                    .len()
                    .max(mft_cluster.saturating_add(1).saturating_mul(cluster_size)),
                mft_cluster,
                mirror_cluster: 0,
            };
            confirm(image, guess.validated().ok()?, record)
        })
        .next()
}

/// Where the mirror is, according to the record after `own`.
pub fn mirror_cluster(image: &Image, own: &MftRecord) -> Option<u64> {
    let span = own.place.first;
    let bytes = image.read(span.end(), span.len as usize)?;
    let next = numbered_record(&bytes, span.end())?;
    let data = next
        .attributes()
        .find(|found| found.is(kind::DATA, "") && !found.is_resident())?;
    data.runs().next()?.cluster
}

/// Completes a guess from the volume's own files, if they are where it says.
fn confirm(image: &Image, guess: NtfsGeometry, own: &MftRecord) -> Option<NtfsGeometry> {
    let offset = own.place.first.start;
    let mirror_cluster = mirror_cluster(image, own).unwrap_or(0);
    let clusters = [guess.mft_cluster, mirror_cluster];
    if !clusters
        .map(|cluster| cluster.checked_mul(guess.cluster_size))
        .contains(&Some(offset))
    {
        return None;
    }
    let mft = Mft::described_at(image, guess, offset, &mut Report::muted())?;
    let is_in_place =
        |number| mft.record(number).and_then(|found| found.own_number()) == Some(number);
    if !(number::ROOT..number::FIRST_ORDINARY).any(is_in_place) {
        return None;
    }
    // The stream of bad clusters is as long as the volume.
    let bad_clusters = mft.file(number::BAD_CLUSTERS);
    let len = bad_clusters.and_then(|file| file.find(kind::DATA, "$Bad").map(Attribute::size));
    let completed = NtfsGeometry {
        len: len.unwrap_or(guess.len),
        mirror_cluster,
        ..guess
    };
    completed.validated().ok().or(Some(guess))
}
