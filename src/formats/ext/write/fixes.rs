//! Decides what a repair does about each finding on ext, and when it must not start at all.

use super::header;
use super::inode::{has_stray_storage_flags, is_encrypted};
use crate::base::{Error, ErrorKind, Result};
use crate::formats::ext::encryption::Policy;
use crate::formats::ext::fields::{inode_flag, ro_compat};
use crate::formats::ext::groups::{DescriptorState, MAX_GROUPS};
use crate::formats::ext::inode::has_flag;
use crate::formats::ext::volume::Ext;
use crate::formats::ext::{journal, salvage, summary};
use crate::image::Canvas;
use crate::model::{
    EntryRole, Fix, Node, NodeId, NodeKind, NodeState, Problem, RegionKind, Report, Severity,
    Volume,
};

/// Why the volume cannot be changed safely, as a clause.
///
/// Each case is one in which files may be out of sight. Their blocks would count as free, and
/// their entries as dangling.
pub fn obstacle(ext: &Ext) -> Option<String> {
    let geometry = &ext.geometry;
    if geometry.is_inferred() {
        return Some("no superblock is left to say which features it has".into());
    }
    if header::with_bit_corrected(geometry).is_some() {
        // Whatever else seems wrong may follow from that bit, which `prepare` sets right.
        return None;
    }
    if let Some(feature) = summary::first_unknown_feature(geometry) {
        return Some(format!("it has the unknown feature {feature}"));
    }
    if geometry.ro_compat(ro_compat::READONLY | ro_compat::SHARED_BLOCKS) {
        return Some("its features make it read-only".into());
    }
    if ext.summary.findings.has(Problem::UnknownFeature, None) {
        return Some("its fast commits were not replayed".into());
    }
    if geometry.groups > MAX_GROUPS {
        return Some("it has more groups than are read".into());
    }
    for group in ext.groups().all() {
        let number = group.number;
        let is_unconfirmed =
            group.state == DescriptorState::BadChecksum && number == 0 && !salvage::has_root(ext);
        if group.state == DescriptorState::Lost || is_unconfirmed {
            return Some(format!(
                "no descriptor says where group {number} has its inodes"
            ));
        }
    }
    let mut structures = ext.regions();
    structures.retain(|region| region.kind != RegionKind::Data);
    let mut pairs = structures.windows(2);
    let overlap = pairs.find(|pair| pair[0].span.intersection(pair[1].span).is_some())?;
    Some(format!("its {} lies on its {}", overlap[1], overlap[0]))
}

/// Stages one thing that must come before any other change. Returns notes on it.
pub fn prepare(ext: &Ext, canvas: &mut dyn Canvas) -> Result<Vec<String>> {
    if let Some(corrected) = header::with_bit_corrected(&ext.geometry) {
        canvas.because("header-checksum: flip back the one bit with which the checksum holds");
        canvas.write(ext.geometry.start, &corrected);
        return Ok(Vec::new());
    }
    journal::stage_replay(ext, canvas).map_err(|why| {
        let message = format!("the journal needs replay first, and {why}");
        let advice = "`inodium extract` gets the files out. \
                      `e2fsck -E journal_only COPY` replays it on a copy of the image.";
        Error::new(ErrorKind::Refused, message).advise(advice)
    })
}

pub fn fix_for(ext: &Ext, problem: Problem, about: Option<NodeId>) -> Option<Fix> {
    if let Some(node) = about.and_then(|id| ext.inodes().read(id)) {
        return fix_for_node(ext, problem, &node);
    }
    match problem {
        Problem::JournalPending => Some(Fix::Replay),
        Problem::NotClean => Some(Fix::Clean),
        Problem::JournalDamaged => Some(Fix::Journal),
        Problem::Checksum | Problem::NodeInvalid => Some(Fix::Reseal),
        Problem::TreeBroken => Some(Fix::Relist),
        _ => problem.fix(),
    }
}

fn fix_for_node(ext: &Ext, problem: Problem, node: &Node) -> Option<Fix> {
    if node.state == NodeState::Reserved {
        return if node.links == Some(0) && ext.inodes().is_listed_orphan(node.id) {
            (problem == Problem::NotClean).then_some(Fix::Release)
        } else {
            // That leaves those which hold the values of attributes.
            let geometry = &ext.geometry;
            let id = node.id.0;
            let is_known = id < geometry.first_inode || geometry.system_inodes.contains(&id);
            // A file that shares its blocks gives way, and nothing else can.
            let is_fixed =
                problem.severity() == Severity::Problem && problem != Problem::BlockShared;
            (is_known && is_fixed).then_some(Fix::Reserved)
        };
    }
    if is_encrypted(&ext.geometry, node) && concerns_its_policy(ext, problem, node) {
        return None;
    }
    let fix = match problem {
        // It waits to be truncated.
        Problem::NotClean => Fix::Remap,
        Problem::TreeBroken => Fix::Relist,
        Problem::NodeInvalid if needs_new_pointers(ext, node) => Fix::Remap,
        Problem::Checksum | Problem::NodeInvalid | Problem::CountWrong => Fix::Reseal,
        _ => problem.fix()?,
    };
    if !matches!(fix, Fix::Remap | Fix::Unshare) || node.is_directory() {
        return Some(fix);
    }
    if has_stray_storage_flags(&ext.geometry, node) {
        return Some(Fix::Reseal);
    }
    // Ciphertext and verity's hashes reach past the file's size, where new pointers would end.
    let is_bound = has_flag(node, inode_flag::VERITY) && ext.geometry.ro_compat(ro_compat::VERITY);
    (!is_bound && !is_encrypted(&ext.geometry, node)).then_some(fix)
}

/// Whether an encrypted inode has a finding of this kind about how it, or a file in it, is
/// encrypted. Nothing tells what the right policy was, or a link's target.
fn concerns_its_policy(ext: &Ext, problem: Problem, node: &Node) -> bool {
    let policy = match (problem, Policy::of(ext.blocks(), node)) {
        (Problem::NodeInvalid, policy) => return policy.is_err() || node.kind == NodeKind::Symlink,
        (Problem::EntryInvalid, Ok(policy)) => policy,
        _ => return false,
    };
    let mut has_stranger = false;
    let content = ext.files().content_of(node);
    ext.entries(node, &content, &mut Report::muted(), &mut |entry| {
        let child = ext
            .inodes()
            .read(entry.node)
            .filter(|child| child.state == NodeState::Live);
        has_stranger |= entry.role == EntryRole::Child
            && child.is_some_and(|child| policy.inheritance_fault(ext.blocks(), &child).is_some());
    });
    has_stranger
}

/// Whether an invalid inode cannot keep its content the way that it has it.
fn needs_new_pointers(ext: &Ext, node: &Node) -> bool {
    let is_inline_file = node.kind == NodeKind::File && has_flag(node, inode_flag::INLINE_DATA);
    node.kind == NodeKind::Unknown
        || is_inline_file
        || (node.kind == NodeKind::Symlink && !is_encrypted(&ext.geometry, node))
}
