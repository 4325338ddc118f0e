//! Finds the SID of a file's owner.
//!
//! A file has its own `$SECURITY_DESCRIPTOR`, or else the id of one in the stream `$SDS` of
//! `$Secure`, whose index `$SII` leads from ids to places. See "NTFS Documentation", file $Secure.

use super::fields::{kind, security_descriptor, standard_information};
use super::file::File;
use super::index::{Allocation, IndexNode};
use super::mft::Mft;
use super::record::number;
use crate::model::{Content, ContentReader, NodeId, Report};
use crate::record::{Field, Kind, Order};
use std::collections::HashMap;

/// Two access control lists of 64 KiB may come before the owner.
const LONGEST_DESCRIPTOR: usize = 132 << 10;

/// In an entry of `$SII`: where its data starts, which is a copy of the header in `$SDS`.
const DATA_OFFSET: Field = Field::new("DATA_OFFSET", 0, 2, Kind::Uint);
/// That header, which the descriptor follows.
const ID: Field = Field::new("ID", 4, 4, Kind::Uint);
const POSITION: Field = Field::new("POSITION", 8, 8, Kind::Uint);
const LENGTH: Field = Field::new("LENGTH", 16, 4, Kind::Uint);

/// A SID. See [MS-DTYP], section 2.4.2.2.
const SID_REVISION: Field = Field::new("REVISION", 0, 1, Kind::Uint);
const SID_PARTS: Field = Field::new("PARTS", 1, 1, Kind::Uint);
const SID_AUTHORITY: Field = Field::new("AUTHORITY", 2, 6, Kind::Uint).ordered(Order::Big);
const SID_PART: Field = Field::new("PART", 8, 4, Kind::Uint);
const MOST_SID_PARTS: usize = 15;

/// See [MS-DTYP], section 2.4.2.4.
const WELL_KNOWN: [(&str, &str); 6] = [
    ("S-1-1-0", "Everyone"),
    ("S-1-5-18", "SYSTEM"),
    ("S-1-5-19", "LOCAL SERVICE"),
    ("S-1-5-20", "NETWORK SERVICE"),
    ("S-1-5-32-544", "Administrators"),
    ("S-1-5-32-545", "Users"),
];

/// The descriptors that files share.
#[derive(Default)]
pub struct Descriptors {
    stream: Content,
    /// By id, where the header of each is in the stream.
    positions: HashMap<u64, u64>,
}

impl Descriptors {
    pub fn read(mft: &Mft) -> Self {
        let Some(file) = mft.file(number::SECURE) else {
            return Self::default();
        };
        let mut positions = HashMap::new();
        let root = file.find(kind::INDEX_ROOT, "$SII");
        if let Some(top) = root.and_then(IndexNode::of_root) {
            let blocks = file.content_of(mft, kind::INDEX_ALLOCATION, "$SII");
            let index = Allocation::new(mft, root, &blocks);
            index.walk(
                NodeId(number::SECURE),
                &top,
                &mut Report::muted(),
                &mut |_, entry| {
                    let data = DATA_OFFSET.get(entry.bytes) as usize;
                    let header = entry.bytes.get(data..).unwrap_or_default();
                    positions.insert(ID.get(header), POSITION.get(header));
                },
            );
        }
        Self {
            stream: file.content_of(mft, kind::DATA, "$SDS"),
            positions,
        }
    }

    fn with_id(&self, mft: &Mft, id: u64) -> Option<Vec<u8>> {
        let position = *self.positions.get(&id)?;
        let mut reader = ContentReader::new(&mft.image, &self.stream);
        let header = reader.read(position, LENGTH.end());
        let len = (LENGTH.get(&header) as usize).min(LONGEST_DESCRIPTOR);
        let whole = reader.read(position, len);
        let is_sound = ID.get(&header) == id && reader.losses().is_empty();
        Some(whole.get(LENGTH.end()..).filter(|_| is_sound)?.to_vec())
    }

    /// The owner's SID, and after it the name of one that is the same on every system.
    pub fn owner_of(&self, mft: &Mft, file: &File) -> Option<String> {
        let id = standard_information::SECURITY_ID.get(file.standard_information());
        let own = file.read(mft, kind::SECURITY_DESCRIPTOR, "", LONGEST_DESCRIPTOR);
        let descriptor = own.or_else(|| self.with_id(mft, id))?;
        let sid = sid_at(&descriptor, security_descriptor::OWNER_OFFSET)?;
        Some(match WELL_KNOWN.iter().find(|(known, _)| *known == sid) {
            Some((_, name)) => format!("{sid} ({name})"),
            None => sid,
        })
    }
}

/// The SID that a field of a descriptor leads to, such as `S-1-5-32-544`.
pub fn sid_at(descriptor: &[u8], offset: Field) -> Option<String> {
    let start = Some(offset.get(descriptor) as usize).filter(|&start| start > 0)?;
    let sid = descriptor.get(start..)?;
    let parts = SID_PART.times(SID_PARTS.get(sid) as usize);
    if SID_REVISION.get(sid) != 1 || parts.count > MOST_SID_PARTS || parts.end() > sid.len() {
        return None;
    }
    let parts: String = parts.each(sid).map(|part| format!("-{part}")).collect();
    Some(format!("S-1-{}{parts}", SID_AUTHORITY.get(sid)))
}
