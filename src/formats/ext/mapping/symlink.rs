//! Checks that a symbolic link's size is the length of its target.
//!
//! A target is text that a zero ends, so the size can be checked even where there are no
//! checksums. See "Symbolic Links" in `ifork.rst`.

use super::{Storage, fits_in_inode};
use crate::base::text;
use crate::formats::ext::attributes;
use crate::formats::ext::blocks::Blocks;
use crate::formats::ext::fields::{inode, inode_flag};
use crate::formats::ext::inode::has_flag;
use crate::model::{Content, Node, Problem, Report, Role};

pub fn check(blocks: Blocks, link: &Node, content: &Content, report: &mut Report) {
    if let Some(fault) = find_fault(blocks, link, content) {
        let span = inode::SIZE.span(link.span.start);
        report.about(link.id, Problem::NodeInvalid, span, || fault);
    }
}

/// Returns `None` for a sound link, and also if its target cannot be read: mapping reports that.
fn find_fault(blocks: Blocks, link: &Node, content: &Content) -> Option<String> {
    let size = link.size;
    if !(1..blocks.geometry.block_size).contains(&size) {
        return Some("its size is not the length of a target".into());
    }
    if fits_in_inode(link) && has_flag(link, inode_flag::EXTENTS) {
        let fault = "it is short enough to keep its target in its inode, and has the extents flag";
        return Some(fault.into());
    }
    let in_inode = inode::BLOCK.bytes(&link.raw);
    let stored = match Storage::of(link) {
        Storage::Target | Storage::Nothing => in_inode.to_vec(),
        Storage::Inline => {
            let rest = attributes::inline_data(link)?.within(link.span.start);
            let stored = [in_inode, &link.raw[rest]].concat();
            let len = stored.len() as u64;
            if len != size {
                return Some(format!(
                    "its size is {size}, and it holds {len} bytes inline"
                ));
            }
            stored
        }
        Storage::Pointers => match only_block(content) {
            Some(block) => blocks.read(block)?,
            None => return Some("its target is not in exactly one block".into()),
        },
    };
    let len = target_len(link, &stored);
    if len == size {
        return None;
    }
    let len = text::counted(len, "byte");
    Some(format!("its size is {size}, and its target has {len}"))
}

/// The block of a link's target, unless the link holds others beside it.
fn only_block(content: &Content) -> Option<u64> {
    let mut roles = content.block_runs.iter().map(|run| run.role);
    if roles.any(|role| matches!(role, Role::Spare | Role::Pointers)) {
        return None;
    }
    content.blocks_as(&[Role::Data]).next()
}

/// How much of `stored` the target takes. An encrypted one starts with its length, in two bytes.
fn target_len(link: &Node, stored: &[u8]) -> u64 {
    match stored.first_chunk() {
        Some(&header) if has_flag(link, inode_flag::ENCRYPTED) => {
            header.len() as u64 + u64::from(u16::from_le_bytes(header))
        }
        _ => text::until_nul(stored).len() as u64,
    }
}
