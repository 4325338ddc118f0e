//! Shows the log: a list of its records, and the headers in each.

use super::Builder;
use crate::base::text;
use crate::formats::xfs::fields::{BASIC_BLOCK, LOG_MAGIC, log_header, operation};
use crate::formats::xfs::log::ring::{RecordHeader, Ring};
use crate::formats::xfs::volume::Xfs;
use crate::model::Outline;
use crate::record::Record;

/// The outline's key for the log.
const LOG_KEY: u64 = 0;
/// The outline goes back no further than this many sectors, which is 256 MiB.
const SECTORS_LISTED: u64 = 1 << 19;
/// The longest record has this many sectors, with its headers.
const LONGEST_RECORD: u64 = 520;

/// The log at the top, and its records under that, newest first.
pub fn outline(xfs: &Xfs, under: Option<u64>) -> Vec<Outline> {
    let (Some(ring), Some(newest)) = (Ring::of(&xfs.disk), xfs.log.newest) else {
        return Vec::new();
    };
    if under.is_none() {
        let state = if xfs.log.is_clean { "clean" } else { "dirty" };
        return vec![Outline {
            title: format!("log, {state}"),
            span: ring.span,
            key: Some(LOG_KEY),
        }];
    }
    let row = |header: &RecordHeader| {
        let operations = text::counted(header.operations, "operation");
        let is_pending = xfs.log.tail.is_some_and(|tail| tail <= header.position);
        let state = if is_pending { ", pending" } else { "" };
        Outline {
            title: format!("{}, {operations}{state}", title_of(header)),
            span: ring.spans(header.position, header.end - header.position)[0],
            key: None,
        }
    };
    (ring
        .headers_up_to(newest, SECTORS_LISTED)
        .iter()
        .rev()
        .map(row))
    .collect()
}

/// A record is named by its cycle and its sector, as xfs_logprint does.
fn title_of(header: &RecordHeader) -> String {
    format!("log record {},{}", header.lsn >> 32, header.lsn as u32)
}

/// The record that holds the volume's byte at `offset`, with the header of each operation.
pub fn record_at(xfs: &Xfs, offset: u64) -> Option<Record> {
    let ring = Ring::of(&xfs.disk)?;
    let sector = offset.checked_sub(ring.span.start)? / BASIC_BLOCK;
    let span = ring.spans(sector, 1)[0];
    let start = xfs.disk.read(span)?;
    // Mounting writes an empty header over each sector just ahead of the newest record.
    if log_header::MAGICNO.get(&start) == LOG_MAGIC && log_header::LEN.get(&start) == 0 {
        let record = Record::read(&xfs.disk.image, "empty log record", span);
        return Some(record.with(log_header::TABLE));
    }
    // The sector was last written in the newest cycle, or in the one before.
    let cycle = xfs.log.newest? / ring.sectors;
    let header = [cycle, cycle.saturating_sub(1)]
        .into_iter()
        .find_map(|cycle| {
            let position = cycle * ring.sectors + sector;
            let earlier = position.saturating_sub(LONGEST_RECORD)..=position;
            let header = earlier.rev().find_map(|at| ring.header_at(at))?;
            (position < header.end).then_some(header)
        })?;
    let spans = ring.spans(header.position, header.end - header.position);
    let record = Record::gather(&xfs.disk.image, title_of(&header), spans);
    let mut builder = Builder::new(&xfs.disk.geometry, record);
    builder.push_table("", log_header::TABLE, 0);
    if let Some(record) = ring.record_at(header.position) {
        let payload_start = (header.header_sectors * BASIC_BLOCK) as usize;
        for (index, found) in record.operations().enumerate() {
            let prefix = format!("operation[{index}].");
            builder.push_table(&prefix, operation::TABLE, payload_start + found.offset);
        }
    }
    Some(builder.record)
}
