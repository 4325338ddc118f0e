//! The Recycle Bin of Windows Vista and later.
//!
//! A file that goes into `$Recycle.Bin` is renamed to `$R` and a few random letters. Beside it, a
//! small file with `$I` and the same letters describes it. That file is not specified; its layout
//! is as the libyal project's "Windows Recycle.Bin file formats" has it.

use super::directory::{NameTable, look_up};
use super::fields::kind;
use super::file::File;
use super::mft::Mft;
use super::record::{Reference, number};
use super::usn::Paths;
use crate::base::text;
use crate::formats::shared::utf16;
use crate::model::{FileEvent, NodeId, Recycled};
use crate::record::fields;
use std::collections::{BTreeSet, HashMap};
use std::sync::{Mutex, OnceLock, PoisonError};

const DESCRIPTION_PREFIX: &[u8] = b"$I";
const CONTENTS_PREFIX: &[u8] = b"$R";
/// The longest path that Windows has, in UTF-16, and the header.
const LONGEST_DESCRIPTION: usize = 66 << 10;

fields! {
    mod description {
        /// 1 until Windows 8.1, with a path of 260 units; then 2, with the path's length before it
        VERSION: 0, 8, Uint;
        DELETED: 16, 8, Time(Clock::Windows);
        PATH_LENGTH: 24, 4, Uint;
    }
}

/// Whether a file of this name may describe a recycled one.
pub fn is_description(name: &[u8]) -> bool {
    name.starts_with(DESCRIPTION_PREFIX)
}

/// What a file with a name like `$I…` says, if it is a description.
fn read(mft: &Mft, file: &File) -> Option<Recycled> {
    let bytes = file.read(mft, kind::DATA, "", LONGEST_DESCRIPTION)?;
    let path = match description::VERSION.get(&bytes) {
        1 => bytes.get(description::DELETED.end()..)?,
        2 => bytes.get(description::PATH_LENGTH.end()..)?,
        _ => return None,
    };
    let original_path = utf16::from_utf16(utf16::units_in(path).take_while(|&unit| unit != 0));
    (!original_path.is_empty()).then(|| Recycled {
        original_path,
        deleted: description::DELETED.time(&bytes),
    })
}

/// Finds the descriptions of recycled files.
#[derive(Default)]
pub struct Bin {
    /// The directories that have been searched. A bin can have many thousands of files.
    directories: Mutex<HashMap<u64, NameTable>>,
    /// The records of the descriptions that were deleted, by their directory and name.
    emptied: OnceLock<HashMap<(Reference, Vec<u8>), u64>>,
}

impl Bin {
    /// Takes the records of the descriptions that were deleted when the bin was emptied.
    pub fn note_emptied(&self, mft: &Mft, numbers: &[u64]) {
        self.emptied.get_or_init(|| {
            let mut records = HashMap::new();
            for file in numbers.iter().filter_map(|&number| mft.file(number)) {
                for name in file.names() {
                    records.insert((name.parent(), name.name()), file.number);
                }
            }
            records
        });
    }

    /// What the bin knows of a file in it, or of the file that this one describes.
    pub fn recycled(&self, mft: &Mft, file: &File) -> Option<Recycled> {
        let own = file.names().next()?;
        let name = own.name();
        if is_description(&name) {
            return read(mft, file);
        }
        let wanted = [DESCRIPTION_PREFIX, name.strip_prefix(CONTENTS_PREFIX)?].concat();
        let parent = own.parent();
        let mut directories = self
            .directories
            .lock()
            .unwrap_or_else(PoisonError::into_inner);
        let in_use = directories
            .entry(parent.number)
            .or_insert_with(|| NameTable::read(mft, parent.number))
            .file(mft, &wanted);
        let deleted = || mft.file(*self.emptied.get()?.get(&(parent, wanted))?);
        read(mft, &in_use.or_else(deleted)?)
    }

    /// When each file went into the bin. That has a folder for each user.
    pub fn events(&self, mft: &Mft) -> Vec<FileEvent> {
        let mut numbers = BTreeSet::new();
        numbers.extend(self.emptied.get().into_iter().flat_map(HashMap::values));
        if let Some(bin) = look_up(mft, number::ROOT, b"$Recycle.Bin") {
            let users: BTreeSet<_> = NameTable::read(mft, bin.number).numbers().collect();
            for user in users {
                numbers.extend(NameTable::read(mft, user).numbers());
            }
        }
        let mut paths = Paths::new(mft);
        let files = numbers.into_iter().filter_map(|number| mft.file(number));
        files
            .filter_map(|file| event(mft, &file, &mut paths))
            .collect()
    }
}

/// The event of going into the bin, if `file` is a description.
fn event(mft: &Mft, file: &File, paths: &mut Paths) -> Option<FileEvent> {
    let own = file.names().next()?;
    let name = own.name();
    let letters = name.strip_prefix(DESCRIPTION_PREFIX)?;
    let recycled = read(mft, file)?;
    Some(FileEvent {
        time: recycled.deleted,
        source: "$Recycle.Bin",
        what: format!("recycled from {}", text::escape(&recycled.original_path)),
        node: NodeId(file.number),
        path: [&paths.of(own.parent())[..], b"/", CONTENTS_PREFIX, letters].concat(),
        span: file.base.place.first,
    })
}
