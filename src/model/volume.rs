//! The trait that every format implements, and that everything above the formats reads through.

use super::abilities::Lacking;
use super::{
    Allocation, Attribute, Checks, Content, Editing, Names, Node, NodeId, NodeState, Records,
    Region, Remnants, Report, StoredEntry, Streams, Summary,
};
use crate::base::Runs;
use crate::image::Image;
use std::ops::Range;

/// A filesystem on an image.
///
/// The first six methods are all that a read-only format needs: with them its files can be listed,
/// extracted, searched and mounted, and the checks that all formats share are made. A format that
/// can do more implements an ability, such as [`Records`], and returns `self` from the method of
/// that name. Until it does, the ability is not used.
///
/// A format without an inode table makes a node's number from the offset of its record. It sets
/// [`Summary::has_sparse_numbers`], and overrides [`Volume::node_ranges`] too, or else file data
/// would be scanned for nodes. `formats/fat_family` is such a one.
///
/// Every offset is in [`Volume::image`]. The image is untrusted, so no method may panic, loop or
/// allocate because the image says so. Damage goes into the [`Report`], and reading goes on.
pub trait Volume: Send + Sync {
    /// The volume's bytes as they are interpreted: with its journal replayed, if it has one
    /// pending.
    fn image(&self) -> &Image;

    /// What opening found out. Opening reads a bounded amount, whatever the size of the volume.
    fn summary(&self) -> &Summary;

    /// The volume's parts, by start offset. The blocks under any but a `Data` region belong to the
    /// format itself.
    fn regions(&self) -> Vec<Region>;

    /// The node with this number, in any state. `None` if there is no such inode, or it cannot be
    /// read.
    fn node(&self, id: NodeId) -> Option<Node>;

    /// Replaces `content` with where the node's bytes and blocks are, and reports what is wrong
    /// with the node itself.
    ///
    /// It is asked about nodes in any state. A [`super::Mapper`] does most of the work.
    fn map(&self, node: &Node, content: &mut Content, report: &mut Report);

    /// Visits a directory's entries in stored order. `content` is what [`Volume::map`] gave for it.
    fn entries(
        &self,
        directory: &Node,
        content: &Content,
        report: &mut Report,
        visit: &mut dyn FnMut(StoredEntry),
    );

    /// The numbers that are worth scanning for nodes. They must never be more than the image could
    /// hold.
    fn node_ranges(&self) -> Runs {
        Runs::of(self.summary().nodes.clone())
    }

    /// Visits, in ascending order, each node in `ids` that is not blank. A format overrides it to
    /// read many at once.
    ///
    /// `ids` is about a thousand numbers from [`Volume::node_ranges`], and several threads scan at
    /// once.
    fn scan_nodes(&self, ids: Range<u64>, visit: &mut dyn FnMut(&Node)) {
        for node in ids.filter_map(|id| self.node(NodeId(id))) {
            if node.state != NodeState::Blank {
                visit(&node);
            }
        }
    }

    /// The node's extended attributes, access control lists included. Those that only serve the
    /// format are left out.
    fn extended_attributes(&self, _node: &Node) -> Vec<Attribute> {
        Vec::new()
    }

    /// The ability to find a file by a name that is not exactly its own.
    fn names(&self) -> &dyn Names {
        &Lacking
    }

    /// The ability to give a file further contents, each with a name.
    fn streams(&self) -> &dyn Streams {
        &Lacking
    }

    /// The ability to show on-disk structures field by field.
    fn records(&self) -> &dyn Records {
        &Lacking
    }

    /// The ability to say what is allocated.
    fn allocation(&self) -> &dyn Allocation {
        &Lacking
    }

    /// The format's own rules for `check`.
    fn checks(&self) -> &dyn Checks {
        &Lacking
    }

    /// The ability to read what deleted files leave behind.
    fn remnants(&self) -> &dyn Remnants {
        &Lacking
    }

    /// The ability to keep checksums right, and to change files.
    fn editing(&self) -> &dyn Editing {
        &Lacking
    }
}
