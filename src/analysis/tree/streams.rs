//! Named streams: further contents that a file or a directory has beside its own.
//!
//! A stream is listed as a file of its own, named `FILE:STREAM`, right after the file that has it.

use super::{EntryState, Handle, Tree, TreeEntry};
use crate::model::{Node, NodeKind, Stream};

/// What stands between the name of a file and that of its stream.
pub const STREAM_SEPARATOR: u8 = b':';

impl Handle {
    /// The file that has this stream, or the same handle if it is no stream.
    pub fn file(self) -> Handle {
        match self {
            Self::Stream(id, _) => Self::Node(id),
            Self::DeletedStream(index, _) => Self::Deleted(index),
            file => file,
        }
    }

    /// The stream's place among those of its file, if it is a stream.
    pub fn stream(self) -> Option<usize> {
        match self {
            Self::Stream(_, stream) | Self::DeletedStream(_, stream) => Some(stream as usize),
            Self::Node(_) | Self::Deleted(_) => None,
        }
    }

    /// Whether it is a deleted or carved file, or a stream of one.
    pub fn is_deleted(self) -> bool {
        matches!(self.file(), Self::Deleted(_))
    }

    /// The stream at this place among those of the same file.
    fn with_stream(self, stream: usize) -> Handle {
        let stream = stream as u32;
        match self {
            Self::Node(id) | Self::Stream(id, _) => Self::Stream(id, stream),
            Self::Deleted(index) | Self::DeletedStream(index, _) => {
                Self::DeletedStream(index, stream)
            }
        }
    }
}

impl Tree {
    /// The same tree, in which every listing has the streams of its files, or has not.
    pub fn listing_streams(&self, lists_streams: bool) -> Self {
        Self {
            lists_streams,
            ..self.clone()
        }
    }

    /// See [`Tree::listing_streams`].
    pub fn lists_streams(&self) -> bool {
        self.lists_streams
    }

    /// A file's named streams, each with its handle. A stream has none of its own.
    pub fn streams_of(&self, handle: Handle) -> Vec<(Handle, Stream)> {
        let may_have_some = match (handle, self.survey()) {
            (Handle::Node(id), Some(survey)) => {
                survey.graph.facts(id).is_some_and(|node| node.has_streams)
            }
            (Handle::Node(_), None) => self.volume().summary().has_streams,
            (Handle::Deleted(_), _) => self
                .recoverable(handle)
                .is_some_and(|item| item.node.stream_count > 0),
            (Handle::Stream(..) | Handle::DeletedStream(..), _) => false,
        };
        let Some(node) = may_have_some.then(|| self.node(handle)).flatten() else {
            return Vec::new();
        };
        let streams = self.volume().streams().streams_of(&node).into_iter();
        streams
            .enumerate()
            .map(|(index, stream)| (handle.with_stream(index), stream))
            .collect()
    }

    /// A row for each stream of the file in `row`.
    pub fn stream_rows(&self, row: &TreeEntry) -> Vec<TreeEntry> {
        if matches!(row.state, EntryState::Dangling | EntryState::Repeated) {
            return Vec::new();
        }
        let row_for = |(handle, stream): (Handle, Stream)| TreeEntry {
            name: with_stream_name(&row.name, &stream.name),
            handle,
            kind: NodeKind::File,
            state: row.state,
            span: row.span,
        };
        let streams = self.streams_of(row.handle).into_iter();
        streams.map(row_for).collect()
    }

    /// Puts each row's streams after it. No directory lists the root, so its own come first in it.
    pub fn with_stream_rows(&self, directory: Handle, rows: Vec<TreeEntry>) -> Vec<TreeEntry> {
        if !self.volume().summary().has_streams {
            return rows;
        }
        let mut all = Vec::with_capacity(rows.len());
        if self.root().is_ok_and(|root| root == directory) {
            let kind = NodeKind::Directory;
            let root = TreeEntry::unstored(Vec::new(), directory, kind, EntryState::Listed);
            all = self.stream_rows(&root);
        }
        for row in rows {
            let streams = self.stream_rows(&row);
            all.push(row);
            all.extend(streams);
        }
        all
    }

    /// The stream that a handle stands for, if it stands for one.
    pub fn stream(&self, handle: Handle) -> Option<Stream> {
        let index = handle.stream()?;
        let file = self.node(handle.file())?;
        let streams = self.volume().streams().streams_of(&file);
        streams.into_iter().nth(index)
    }

    /// For a stream's name or path, that of its file. `None` if `handle` is no stream.
    pub fn without_stream_name<'a>(&self, handle: Handle, path: &'a [u8]) -> Option<&'a [u8]> {
        let ending_len = self.stream(handle)?.name.len() + 1;
        path.get(..path.len().checked_sub(ending_len)?)
    }

    /// A stream's metadata, which is that of its file but for the type and the size.
    pub(super) fn stream_node(&self, handle: Handle) -> Option<Node> {
        Some(Node {
            kind: NodeKind::File,
            size: self.stream(handle)?.len,
            stream_count: 0,
            ..self.node(handle.file())?
        })
    }
}

/// The name or path of a stream, from that of its file.
pub(super) fn with_stream_name(file: &[u8], stream: &[u8]) -> Vec<u8> {
    [file, &[STREAM_SEPARATOR], stream].concat()
}
