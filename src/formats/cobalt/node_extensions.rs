//! Node extensions: a driver's own data in a node, such as permissions.
//!
//! They are not extension records. An `NDXT` descriptor declares the size of each, and a node's
//! `EXT_FLAGS` say which it has. Their data goes before the name, and so moves it along. See
//! "MDT NDXT" and "Node" in the specification. We chose that an ordinal is a bit number, from 0.

use super::fields::node;
use super::record::TreeRecord;
use crate::record::Field;

/// There is an ordinal for each bit of `EXT_FLAGS`.
pub const ORDINALS: usize = 8;
/// How many bytes of node extensions go before the name. The rest go in extension records.
pub const MAX_LOCAL_LEN: usize = 6;

/// The size of each node extension that the volume declares, by ordinal.
#[derive(Clone, Copy, Default)]
pub struct NodeExtensions(pub [Option<u8>; ORDINALS]);

impl NodeExtensions {
    /// Whether the size is known of every extension that the node has.
    pub fn declares_all_in(self, record: &TreeRecord) -> bool {
        let flags = record.get(node::EXT_FLAGS);
        flags == 0 || self.sizes_for(flags).all(|size| size.is_some())
    }

    /// How many bytes the node's declared extensions take in all.
    pub fn len_in(self, record: &TreeRecord) -> usize {
        let sizes = self.sizes_for(record.get(node::EXT_FLAGS));
        sizes.flatten().map(usize::from).sum()
    }

    fn sizes_for(self, flags: u64) -> impl Iterator<Item = Option<u8>> {
        (0..ORDINALS)
            .filter(move |ordinal| flags & (1 << ordinal) != 0)
            .map(move |ordinal| self.0[ordinal])
    }

    /// Where the name is in a node's own record.
    ///
    /// If an extension is not declared, the start is worked out from the name's end and length.
    pub fn name_field(self, record: &TreeRecord) -> Field {
        let shift = if record.get(node::EXT_FLAGS) == 0 {
            0
        } else if self.declares_all_in(record) {
            self.len_in(record)
        } else {
            let name_end = unpadded_len(node::NAME.bytes(&record.raw));
            name_end.saturating_sub(record.get(node::NAME_SIZE) as usize)
        };
        let shift = shift.min(MAX_LOCAL_LEN);
        node::NAME.shifted(shift).sized(node::NAME.width - shift)
    }
}

/// The length without the zeros at the end.
pub fn unpadded_len(bytes: &[u8]) -> usize {
    bytes
        .iter()
        .rposition(|&byte| byte != 0)
        .map_or(0, |last| last + 1)
}
