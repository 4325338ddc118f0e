//! Goes on with an extraction that was cut off, by comparing what is in the folder with the volume.
//!
//! No record of the earlier run is kept or trusted, and neither a size nor a time proves anything.
//! A file counts as written only if every byte of it is the same.

use super::host;
use super::metadata::Metadata;
use super::writer::{EntryWriter, host_name};
use crate::base::Result;
use crate::export::Outcome;
use crate::export::attributes::FileAttributes;
use crate::export::transfer::BUFFER_LEN;
use crate::model::{Content, Node, Piece};
use cap_std::fs::Dir;
use std::ffi::OsStr;
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};

/// Lets us set a file's attributes, until it has its own mode again.
const WORKING_MODE: u16 = 0o600;

impl EntryWriter<'_> {
    /// The final outcome, if the entry is there already and is to stay. With `None`, it has to be
    /// written as usual.
    pub fn resume(
        &self,
        folder: &Dir,
        outcome: &Outcome,
        buffer: &mut [u8],
    ) -> Result<Option<Outcome>> {
        if !self.options.resume {
            return Ok(None);
        }
        let name = host_name(outcome);
        if folder.symlink_metadata(&name).is_err() {
            return Ok(None);
        }
        let (mut outcome, file) = self.transfer.prepare(outcome.clone());
        let Some((node, content)) = file else {
            return Ok(Some(outcome));
        };
        let compared = self.take_over(folder, &name, &node, &content, &mut outcome, buffer);
        // A comparison that was cancelled shows as an I/O error.
        self.transfer.progress.advance(0)?;
        let why = match compared {
            Ok(()) => {
                outcome.was_there = true;
                return Ok(Some(outcome));
            }
            Err(_) if self.options.overwrite => return Ok(None),
            Err(cause) if cause.kind() == io::ErrorKind::AlreadyExists => "differs".into(),
            Err(cause) => format!("cannot be compared: {cause}"),
        };
        let why = format!("the output is there already, and {why}; --overwrite replaces it");
        Ok(Some(outcome.failed(why)))
    }

    /// Gives an entry its metadata if it is the same as the file, and otherwise fails.
    fn take_over(
        &self,
        folder: &Dir,
        name: &OsStr,
        node: &Node,
        content: &Content,
        outcome: &mut Outcome,
        buffer: &mut [u8],
    ) -> io::Result<()> {
        let existing = folder.symlink_metadata(name)?;
        let attributes = FileAttributes::of(self.transfer.tree, outcome.handle, node);
        let metadata = Metadata {
            node,
            attributes: &attributes,
            options: self.options,
        };
        let target = self.transfer.target_of(node, content, outcome);
        // A destination without links has a file that holds the target.
        if let Some(target) = target.filter(|_| existing.is_symlink()) {
            same_if(folder.read_link_contents(name)?.as_os_str() == &*host::os_name(&target))?;
            metadata.apply_to_entry(folder, name, outcome);
        } else if node.kind.has_data() {
            same_if(existing.is_file() && existing.len() == content.len())?;
            let mut file = folder.open(name)?.into_std();
            let mut theirs = vec![0; content.len().min(BUFFER_LEN as u64) as usize];
            self.transfer.copy(content, buffer, outcome, |piece| {
                compare(piece, &mut file, &mut theirs)
            })?;
            if self.options.xattrs && node.permissions.is_some() {
                host::set_mode(&file, WORKING_MODE)?;
            }
            metadata.apply_to_file(&file, outcome);
        } else {
            same_if(host::is_same_special(folder, name, node))?;
            metadata.apply_to_entry(folder, name, outcome);
        }
        Ok(())
    }
}

/// A difference is the error that a taken name gives.
fn same_if(is_same: bool) -> io::Result<()> {
    if is_same {
        Ok(())
    } else {
        Err(io::ErrorKind::AlreadyExists.into())
    }
}

/// Compares a piece with the next bytes of `file`. `theirs` has room for any piece of bytes.
fn compare(piece: &Piece, file: &mut File, theirs: &mut [u8]) -> io::Result<()> {
    let len = match *piece {
        Piece::Bytes(ours) => {
            let theirs = &mut theirs[..ours.len()];
            file.read_exact(theirs)?;
            return same_if(ours == theirs);
        }
        Piece::Zeros(len) => len,
    };
    let mut position = file.stream_position()?;
    let end = position + len;
    loop {
        // The host's holes are passed over, since they may be of any length.
        position = host::next_data(file, position).min(end);
        file.seek(SeekFrom::Start(position))?;
        if position == end {
            return Ok(());
        }
        let part_len = (end - position).min(theirs.len() as u64);
        let part = &mut theirs[..part_len as usize];
        file.read_exact(part)?;
        same_if(part.iter().all(|&byte| byte == 0))?;
        position += part_len;
    }
}
