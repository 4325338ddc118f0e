//! An image, opened as far as the list of its devices.

use super::node::DeviceNode;
use super::worklist::{self, Explored};
use super::{Device, ScanDepth, ScanReport, Settings};
use crate::base::{Error, ErrorKind, Progress, Result, text};
use crate::image::{Container, Image, ImageOrigin};
use crate::model::Report;
use crate::partition::PartitionTable;
use crate::stack::luks::Passphrase;
use std::path::Path;
use std::sync::{Arc, OnceLock};

/// The devices of one image, and of those that hold further members. Cloning it is cheap.
#[derive(Clone)]
pub struct DeviceTree {
    /// The main disk's bytes, and the files and containers that they come from. Its list of files
    /// has those of the further disks too.
    pub container: Arc<Container>,
    /// Depth first, so the whole disk comes first.
    pub(super) nodes: Arc<[DeviceNode]>,
    /// The description of each node, at the same index.
    devices: Arc<[Device]>,
    /// Clauses from the layers that every command announces.
    pub(super) notes: Arc<[String]>,
    pub(super) settings: Arc<Settings>,
    scan: ScanReport,
    /// The tree as text, once it has been drawn.
    pub(super) drawing: Arc<OnceLock<Vec<String>>>,
}

impl DeviceTree {
    /// Finds the devices of a file or a block device. Segments and backing files are looked for
    /// beside it.
    pub fn open(path: &Path, settings: &Settings, progress: &Progress) -> Result<Self> {
        Self::grow(ImageOrigin::File(path.into()), settings, progress)
    }

    /// Finds the devices of an image that is no file. Its containers are taken off too, but nothing
    /// is looked for on the host, so any segment or backing file that they name counts as missing.
    pub fn of_image(image: Image, settings: &Settings, progress: &Progress) -> Result<Self> {
        Self::grow(ImageOrigin::Bytes(image), settings, progress)
    }

    fn grow(origin: ImageOrigin, settings: &Settings, progress: &Progress) -> Result<Self> {
        let members = settings.members.iter().cloned().map(ImageOrigin::File);
        let roots = (std::iter::once(origin).chain(members).enumerate())
            .map(|(index, origin)| DeviceNode::unopened(index, origin))
            .collect();
        // The settings may come from another image, whose journals are not this one's.
        let mut settings = settings.clone();
        settings.choice.journals = Default::default();
        let tree = Self::of_roots(roots, &settings, progress)?.with_journals(progress)?;
        if !settings.passphrases.is_empty() && tree.count_unlocked() == 0 {
            tree.refuse_if_locked()?;
        }
        Ok(tree)
    }

    /// The same disks with one more passphrase. Fails if that opens nothing new, and a device stays
    /// locked.
    pub fn unlocked(&self, passphrase: Passphrase, progress: &Progress) -> Result<Self> {
        let mut settings = Settings::clone(&self.settings);
        settings.passphrases.push(passphrase);
        let tree = self.regrown(&settings, progress)?.with_journals(progress)?;
        if tree.count_unlocked() == self.count_unlocked() {
            tree.refuse_if_locked()?;
        }
        Ok(tree)
    }

    /// The same disks, searched for lost volumes to this depth. If `progress` is cancelled during
    /// the reading, the tree has what was found until then.
    pub fn scanned(&self, depth: ScanDepth, progress: &Progress) -> Result<Self> {
        let settings = Settings {
            scan: depth,
            ..Settings::clone(&self.settings)
        };
        let mut tree = self.regrown(&settings, progress)?;
        // Opening the image again, as after a save, must not read it all again.
        tree.settings = Arc::clone(&self.settings);
        Ok(tree)
    }

    /// Opens the volumes again if any device is an external journal, since only now are all devices
    /// known.
    fn with_journals(self, progress: &Progress) -> Result<Self> {
        let mut settings = Settings::clone(&self.settings);
        let devices = self.nodes.iter().map(|node| &node.image);
        if settings.choice.use_journals_among(devices) {
            return self.regrown(&settings, progress);
        }
        Ok(self)
    }

    /// The same disks with other settings. No container is opened again.
    pub(super) fn regrown(&self, settings: &Settings, progress: &Progress) -> Result<Self> {
        let roots = self.nodes.iter().filter_map(|node| {
            let container = node.container.clone()?;
            Some(DeviceNode::of_container(node.selector.clone(), container))
        });
        Self::of_roots(roots.collect(), settings, progress)
    }

    fn of_roots(roots: Vec<DeviceNode>, settings: &Settings, progress: &Progress) -> Result<Self> {
        let Explored { nodes, notes, scan } = worklist::explore(roots, settings, progress)?;
        let mut containers = nodes.iter().filter_map(|node| node.container.as_ref());
        let main = containers.next();
        let mut container = main
            .expect("the first layer opens the root's origin, or fails")
            .clone();
        for other in containers {
            container.files.extend_from_slice(&other.files);
        }
        Ok(Self {
            container: Arc::new(container),
            devices: nodes.iter().map(DeviceNode::describe).collect(),
            nodes: nodes.into(),
            notes: notes.into(),
            settings: Arc::new(settings.clone()),
            scan,
            drawing: Arc::default(),
        })
    }

    fn count_unlocked(&self) -> usize {
        let of_node = |node: &DeviceNode| node.own_headers().unwrap_or(node.headers.len());
        self.nodes.iter().map(of_node).sum()
    }

    /// The error for a passphrase that opens nothing, if there is anything to open.
    fn refuse_if_locked(&self) -> Result<()> {
        let locked: Vec<_> = self.devices.iter().filter(|it| it.is_locked).collect();
        if let Some((device, why)) =
            (locked.iter()).find_map(|it| Some((it, it.obstacle.as_ref()?)))
        {
            let message = format!("{} cannot be unlocked: {why}", device.selector);
            return Err(Error::new(ErrorKind::Limit, message));
        }
        let Some(first) = locked.first() else {
            return Ok(());
        };
        let mut message = format!("the passphrase opens no key slot of {}", first.selector);
        if locked.len() > 1 {
            message += &format!(
                " or of {}",
                text::counted(locked.len() as u64 - 1, "other device")
            );
        }
        Err(Error::new(ErrorKind::Invalid, message)
            .advise("Check it, and the layout of the keyboard on which it was set."))
    }

    /// Every device, depth first. The whole disk comes first, and what it is divided into is in the
    /// order of the disk.
    pub fn devices(&self) -> &[Device] {
        &self.devices
    }

    /// Clauses from the layers that every command announces.
    pub fn notes(&self) -> &[String] {
        &self.notes
    }

    pub fn scan_report(&self) -> &ScanReport {
        &self.scan
    }

    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    /// The disk's partition table. It also lists the volumes that scanning found.
    pub fn table(&self) -> Option<&Arc<PartitionTable>> {
        self.root().table.as_ref()
    }

    /// The partition table's id, `scan` where volumes were found without one, or `None` for an
    /// undivided disk.
    pub fn scheme(&self) -> Option<&'static str> {
        self.table().map(|table| table.summary.format)
    }

    /// What is wrong with the partition table. The places are on the disk.
    pub fn table_findings(&self) -> Report {
        self.table()
            .map(|table| table.summary.findings.clone())
            .unwrap_or_default()
    }

    /// Where the main disk's partition with this number is in [`DeviceTree::devices`].
    pub fn index_of_partition(&self, number: u32) -> Option<usize> {
        self.nodes
            .iter()
            .position(|node| node.number == Some(number))
    }

    pub(super) fn root(&self) -> &DeviceNode {
        &self.nodes[0]
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::image::ContainerOptions;

    fn fixture(name: &str) -> Vec<u8> {
        let path = format!(
            "{}/tests/images/containers/{name}.zst",
            env!("CARGO_MANIFEST_DIR")
        );
        zstd::decode_all(std::fs::File::open(path).unwrap()).unwrap()
    }

    fn tree_of(bytes: Vec<u8>) -> DeviceTree {
        let container = ContainerOptions {
            allow_backing: true,
            ..ContainerOptions::default()
        };
        let settings = Settings {
            container,
            ..Settings::default()
        };
        DeviceTree::of_image(Image::new(bytes), &settings, &Progress::default()).unwrap()
    }

    #[test]
    fn an_image_that_is_no_file_loses_its_containers() {
        for (name, layer) in [
            ("disk.xz", "xz"),
            ("plain.qcow2", "qcow2"),
            ("packed.E01", "e01"),
        ] {
            let tree = tree_of(fixture(name));
            assert_eq!(tree.devices()[0].layers, [layer]);
            let opened = tree.open_named("fixture").unwrap();
            assert_eq!(opened.selector(), "disk");
            assert_eq!(opened.findings().problems(), 0);
            assert!(opened.image_files().is_empty());
        }
    }

    #[test]
    fn an_image_that_is_no_file_never_opens_one_that_it_names() {
        let folder = tempfile::tempdir().unwrap();
        let extent = folder.path().join("extent.vmdk");
        std::fs::write(&extent, fixture("disk.raw")).unwrap();
        let descriptor = format!(
            "# Disk DescriptorFile\nRW 4096 FLAT \"{}\" 0\n",
            extent.display()
        );

        let tree = tree_of(descriptor.into_bytes());
        assert!(!tree.devices()[0].has_filesystem);
        assert!(tree.container.problems[0].contains("is missing"));
        assert!(tree.container.files.is_empty());
    }
}
