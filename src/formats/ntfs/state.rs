//! What must be said of a volume as a whole: that it is dirty or hibernated, or has shadow copies.

use super::directory::look_up;
use super::fields::{kind, volume_flag, volume_information};
use super::mft::Mft;
use super::record::number;
use crate::base::{Span, Time, text};
use crate::formats::shared::utf16;
use crate::model::{Problem, Summary};
use crate::record::fields;

const NEWEST_VERSION: u64 = 3;
/// What `hiberfil.sys` starts with while it holds a system that is to be resumed.
const HIBERNATION_MAGICS: [&[u8]; 2] = [b"hibr", b"rstr"];

fields! {
    /// Each of the first two pages of `$LogFile`. See "NTFS Documentation", file $LogFile.
    mod restart_page {
        MAGIC: 0, 4, Text;
        AREA_OFFSET: 24, 2, Uint;
    }
}

fields! {
    mod restart_area {
        CURRENT_LSN: 0, 8, Uint;
        FIRST_CLIENT_IN_USE: 12, 2, Uint;
        FLAGS: 14, 2, Hex;
        CLIENTS_OFFSET: 22, 2, Uint;
    }
}

fields! {
    mod log_client {
        OLDEST_LSN: 0, 8, Uint;
    }
}

const RESTART_MAGIC: &[u8] = b"RSTR";
const RESTART_PAGE_LEN: usize = 4096;
const NO_CLIENT: u64 = 0xffff;
const LOG_IS_CLEAN: u64 = 2;

fields! {
    /// What the volume header, each block of the catalogue and a store all start with. See the
    /// libvshadow project's "Volume Shadow Snapshot (VSS) format".
    mod shadow_header {
        IDENTIFIER: 0, 16, Bytes;
        NEXT_BLOCK: 40, 8, Uint;
        CATALOGUE: 48, 8, Uint;
    }
}

fields! {
    mod shadow_entry {
        TYPE: 0, 8, Uint;
        CREATED: 48, 8, Time(Clock::Windows);
    }
}

const SHADOW_HEADER_OFFSET: u64 = 0x1e00;
const SHADOW_IDENTIFIER: &[u8] =
    b"\x6b\x87\x08\x38\x76\xc1\x48\x4e\xb7\xae\x04\x04\x6e\x6c\xc7\x52";
const CATALOGUE_BLOCK_LEN: usize = 16 << 10;
const CATALOGUE_ENTRY_LEN: usize = 128;
/// Enough for the 512 shadow copies that a volume can have.
const MOST_CATALOGUE_BLOCKS: usize = 16;
const SNAPSHOT_ENTRY: u64 = 2;

/// Fills in the label, and announces the volume's state.
///
/// Returns the oldest place in `$LogFile` whose changes may not be on disk, if the log is open.
pub fn describe(mft: &Mft, summary: &mut Summary) -> Option<u64> {
    read_volume_file(mft, summary);
    let pending = oldest_pending_lsn(mft);
    if pending.is_some() {
        announce_unclean(
            summary,
            Span::default(),
            "the volume was in use, or not shut down",
        );
    }
    if let Some(file) = look_up(mft, number::ROOT, b"hiberfil.sys")
        && let Some(magic) = file.read(mft, kind::DATA, "", 4)
        && HIBERNATION_MAGICS
            .iter()
            .any(|known| magic.eq_ignore_ascii_case(known))
    {
        let state = "Windows is hibernated on the volume, as after a fast startup's shutdown";
        announce_unclean(summary, file.base.place.first, state);
    }
    let copies = shadow_copies(mft);
    if let Some(newest) = copies.iter().max() {
        let count = match copies.len() {
            1 => "a shadow copy, from".into(),
            count => format!("{count} shadow copies, the newest from"),
        };
        summary.assumptions.push(format!(
            "the volume has {count} {}; older versions of files in shadow copies are not read",
            newest.to_minute()
        ));
    }
    pending
}

fn announce_unclean(summary: &mut Summary, span: Span, state: &str) {
    summary
        .findings
        .add(Problem::NotClean, span, || state.into());
    let consequence = "$LogFile is not replayed, so the latest changes may be missing";
    summary.assumptions.push(format!("{state}; {consequence}"));
}

fn read_volume_file(mft: &Mft, summary: &mut Summary) {
    let Some(file) = mft.file(number::VOLUME) else {
        return;
    };
    let value_of = |kind| file.find(kind, "").and_then(|found| found.value());
    summary.label = utf16::decode(value_of(kind::VOLUME_NAME).unwrap_or_default());
    let information = value_of(kind::VOLUME_INFORMATION).unwrap_or_default();
    let span = file.base.place.first;
    if volume_information::VOLUME_FLAGS.get(information) & volume_flag::DIRTY != 0 {
        announce_unclean(summary, span, "the volume is marked dirty");
    }
    let version = volume_information::MAJOR_VERSION.get(information);
    if version > NEWEST_VERSION {
        summary.findings.add(Problem::UnknownFeature, span, || {
            let known = text::numbered("version", &(1..NEWEST_VERSION + 1));
            format!("its version is {version}, and only {known} are known")
        });
    }
}

/// The newer of the two restart pages decides. The fields that matter all lie before the first
/// fix-up.
fn oldest_pending_lsn(mft: &Mft) -> Option<u64> {
    let log = mft.file(number::LOG_FILE)?;
    let pages = log.read(mft, kind::DATA, "", 2 * RESTART_PAGE_LEN)?;
    let area = pages
        .chunks(RESTART_PAGE_LEN)
        .filter(|page| restart_page::MAGIC.bytes(page) == RESTART_MAGIC)
        .filter_map(|page| page.get(restart_page::AREA_OFFSET.get(page) as usize..))
        .max_by_key(|area| restart_area::CURRENT_LSN.get(area))?;
    let is_open = restart_area::FIRST_CLIENT_IN_USE.get(area) != NO_CLIENT
        && restart_area::FLAGS.get(area) & LOG_IS_CLEAN == 0;
    let client = area.get(restart_area::CLIENTS_OFFSET.get(area) as usize..)?;
    is_open.then(|| log_client::OLDEST_LSN.get(client))
}

/// When each shadow copy was made.
fn shadow_copies(mft: &Mft) -> Vec<Time> {
    let block_at = |offset: u64, len: usize| {
        let block = mft.image.read(offset, len).filter(|_| offset != 0)?;
        (shadow_header::IDENTIFIER.bytes(&block) == SHADOW_IDENTIFIER).then_some(block)
    };
    let header = block_at(SHADOW_HEADER_OFFSET, CATALOGUE_ENTRY_LEN).unwrap_or_default();
    let first = block_at(shadow_header::CATALOGUE.get(&header), CATALOGUE_BLOCK_LEN);
    let next =
        |block: &Vec<u8>| block_at(shadow_header::NEXT_BLOCK.get(block), CATALOGUE_BLOCK_LEN);
    let mut times = Vec::new();
    for block in std::iter::successors(first, next).take(MOST_CATALOGUE_BLOCKS) {
        for entry in block.chunks_exact(CATALOGUE_ENTRY_LEN).skip(1) {
            if shadow_entry::TYPE.get(entry) == SNAPSHOT_ENTRY {
                times.push(shadow_entry::CREATED.time(entry));
            }
        }
    }
    times
}
