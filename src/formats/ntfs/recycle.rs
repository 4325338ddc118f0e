//! The Recycle Bin of Windows Vista and later.
//!
//! A file that goes into `$Recycle.Bin` is renamed to `$R` and a few random letters. Beside it, a
//! small file with `$I` and the same letters describes it. That file is not specified; its layout
//! is as the libyal project's "Windows Recycle.Bin file formats" has it.

use super::directory::look_up;
use super::fields::kind;
use super::file::File;
use super::mft::Mft;
use super::record::Reference;
use crate::formats::shared::utf16;
use crate::model::{FileEvent, NodeId, Recycled};
use crate::record::fields;
use std::collections::HashMap;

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

/// The descriptions that were deleted when the bin was emptied, by their directory and name.
#[derive(Default)]
pub struct EmptiedBin(HashMap<(Reference, Vec<u8>), u64>);

impl EmptiedBin {
    /// `numbers` are the records of those descriptions.
    pub fn new(mft: &Mft, numbers: &[u64]) -> Self {
        let mut records = HashMap::new();
        for file in numbers.iter().filter_map(|&number| mft.file(number)) {
            for name in file.names() {
                records.insert((name.parent(), name.name()), file.number);
            }
        }
        Self(records)
    }

    pub fn numbers(&self) -> impl Iterator<Item = u64> + '_ {
        self.0.values().copied()
    }
}

/// What the bin knows of a file in it, or of the file that this one describes.
pub fn recycled(mft: &Mft, file: &File, emptied: Option<&EmptiedBin>) -> Option<Recycled> {
    let own = file.names().next()?;
    let name = own.name();
    if is_description(&name) {
        return read(mft, file);
    }
    let wanted = [DESCRIPTION_PREFIX, name.strip_prefix(CONTENTS_PREFIX)?].concat();
    let in_use = look_up(mft, own.parent().number, &wanted);
    let deleted = || mft.file(*emptied?.0.get(&(own.parent(), wanted))?);
    read(mft, &in_use.or_else(deleted)?)
}

/// The event of going into the bin, if `file` is a description. `directory` is the path of its own.
pub fn event(mft: &Mft, file: &File, directory: &[u8]) -> Option<FileEvent> {
    let name = file.names().next()?.name();
    let letters = name.strip_prefix(DESCRIPTION_PREFIX)?;
    let recycled = read(mft, file)?;
    let original = crate::base::text::escape(&recycled.original_path);
    Some(FileEvent {
        time: recycled.deleted,
        source: "$Recycle.Bin",
        what: format!("recycled from {original}"),
        node: NodeId(file.number),
        path: [directory, b"/", CONTENTS_PREFIX, letters].concat(),
        span: file.base.place.first,
    })
}
