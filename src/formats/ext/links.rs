//! Checks that a symbolic link's size is the length of its target.
//!
//! A target is text that a zero ends, so the size can be checked even where there are no checksums.
//! See "Symbolic Links" in the kernel's `filesystems/ext4/ifork.rst`.

use super::attributes::Attributes;
use super::fields::{inode, inode_flag};
use super::inode::has_flag;
use super::mapping::Storage;
use super::volume::Ext;
use crate::base::text;
use crate::model::{Content, Node, Problem, Report, Role};

impl Ext {
    pub fn check_link(&self, link: &Node, content: &Content, report: &mut Report) {
        if let Some(fault) = self.link_fault(link, content) {
            report.about(
                link.id,
                Problem::NodeInvalid,
                inode::SIZE.span(link.span.start),
                || fault,
            );
        }
    }

    fn link_fault(&self, link: &Node, content: &Content) -> Option<String> {
        if !(1..self.geometry.block_size).contains(&link.size) {
            return Some("its size is not the length of a target".into());
        }
        let is_short = link.size < inode::BLOCK.width as u64;
        if is_short && has_flag(link, inode_flag::EXTENTS) {
            return Some(
                "it is short enough to keep its target in its inode, and has the extents flag"
                    .into(),
            );
        }
        let room = match Storage::of(link) {
            Storage::Inline => {
                let rest = Attributes::in_inode(link)?.inline_data()?;
                let room = [
                    inode::BLOCK.bytes(&link.raw),
                    &link.raw[rest.within(link.span.start)],
                ]
                .concat();
                if room.len() as u64 != link.size {
                    return Some(format!(
                        "its size is {}, and it holds {} bytes inline",
                        link.size,
                        room.len()
                    ));
                }
                room
            }
            Storage::Pointers => {
                let holds_more = content
                    .block_runs
                    .iter()
                    .any(|held| matches!(held.role, Role::Spare | Role::Pointers));
                match content.blocks_as(&[Role::Data]).next() {
                    // A block that cannot be read is reported as that.
                    Some(block) if !holds_more => self.read_block(block)?,
                    _ => return Some("its target is not in exactly one block".into()),
                }
            }
            Storage::Target | Storage::Nothing => inode::BLOCK.bytes(&link.raw).to_vec(),
        };
        let len = target_len(link, &room);
        (len != link.size).then(|| {
            format!(
                "its size is {}, and its target has {}",
                link.size,
                text::counted(len, "byte")
            )
        })
    }
}

/// How much of `room` the target takes. An encrypted one starts with its length, in two bytes.
fn target_len(link: &Node, room: &[u8]) -> u64 {
    match room.first_chunk() {
        Some(&stated) if has_flag(link, inode_flag::ENCRYPTED) => {
            2 + u64::from(u16::from_le_bytes(stated))
        }
        _ => text::until_nul(room).len() as u64,
    }
}
