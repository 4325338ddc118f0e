//! NTFS.
//!
//! Microsoft has published no specification. Structures follow the Linux-NTFS project's "NTFS
//! Documentation" by Russon and Fledel, whose chapter and attribute names are used here. Reparse
//! points and the change journal are in [MS-FSCC], and the compression formats in [MS-XCA].
//!
//! Everything on a volume is a file, and a file is a set of typed *attributes* in one or more
//! records of the Master File Table (MFT). An attribute's *value* is either resident, inside the
//! record, or lies in runs of clusters.
//!
//! | Modules | Job |
//! |---|---|
//! | `geometry`, `probe`, `infer`, `state` | Opening: the boot sector, or what stands in for it |
//! | `fixup`, `record`, `attribute`, `runs` | The parts of one record |
//! | `mft`, `rebuild` | Finding records by number, with or without the MFT's own record |
//! | `file`, `node`, `value`, `contents` | A file's attributes, its metadata, and its bytes |
//! | `compression`, `reparse` | Bytes that are stored in another form |
//! | `index`, `directory`, `slack` | B-trees; a directory's entries; the names that it once had |
//! | `system`, `security`, `extended` | The volume's own files; owners; extended attributes |
//! | `activity`, `strays`, `recycle`, `usn` | What is left of the past |
//! | `records`, `editing` | What is shown field by field, and keeping fix-ups right |

mod activity;
mod attribute;
mod compression;
mod contents;
mod directory;
mod editing;
mod extended;
mod fields;
mod file;
mod fixup;
mod geometry;
mod index;
mod infer;
mod mft;
mod node;
mod probe;
mod rebuild;
mod record;
mod records;
mod recycle;
mod reparse;
mod runs;
mod security;
mod signatures;
mod slack;
mod state;
mod strays;
mod system;
mod usn;
mod value;
mod volume;

use super::Format;

pub const FORMAT: Format = Format {
    id: "ntfs",
    name: "New Technology File System",
    layouts: &[],
    probe: probe::probe,
    signatures: signatures::SIGNATURES,
    make: None,
    is_often_secondary: false,
};
