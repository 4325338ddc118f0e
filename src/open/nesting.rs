//! The way down to a device through arrays, volume groups and ciphers, and their headers.

use super::node::{Contents, DeviceNode};
use super::{DeviceKind, DeviceTree, Opened};
use crate::base::{Error, ErrorKind, Result};

impl DeviceTree {
    /// The node, its parent, and so on up to its disk.
    pub(super) fn way_up<'a>(
        &'a self,
        node: &'a DeviceNode,
    ) -> impl Iterator<Item = &'a DeviceNode> {
        std::iter::successors(Some(node), |node| Some(&self.nodes[node.parent?]))
    }

    /// Opens what a user who names this device wants. For a member of an array or a volume group
    /// that is the one volume within it, if there is just one.
    pub(super) fn open_node(&self, node: &DeviceNode) -> Result<Opened> {
        let wants_own_bytes = self.settings.is_raw();
        let within = self.only_device_within(node).filter(|_| !wants_own_bytes);
        let node = within.unwrap_or(node);
        match node.own_headers() {
            Some(index) if !self.settings.forces_format() => {
                Ok(Opened::as_headers(self, node, index))
            }
            Some(_) => Opened::as_volume(self, node),
            None => self.open_contents(node),
        }
    }

    /// Opens the table or the volume on a device that has no headers of its own.
    fn open_contents(&self, node: &DeviceNode) -> Result<Opened> {
        if let Contents::Unreadable(why) = &node.contents {
            let message = format!("{} cannot be read: {why}", node.selector);
            return Err(Error::new(ErrorKind::Unsupported, message)
                .advise("`inodium info` lists the other volumes."));
        }
        match node.table {
            Some(_) => Opened::as_table(self, node),
            None => Opened::as_volume(self, node),
        }
    }

    fn only_device_within(&self, member: &DeviceNode) -> Option<&DeviceNode> {
        let Contents::Member { host, .. } = &member.contents else {
            return None;
        };
        let mut within: Vec<_> = (self.nodes.iter())
            .filter(|node| {
                self.way_up(node)
                    .skip(1)
                    .any(|above| above.selector == *host)
            })
            .filter(|node| node.is_leaf() && !self.is_removed(node) && node.image.len() > 0)
            .collect();
        if within.len() > 1 {
            within.retain(|node| node.filesystem().is_some());
        }
        (within.len() == 1).then(|| within[0])
    }

    /// Whether it is, or lies in, a logical volume that was removed.
    pub(super) fn is_removed(&self, node: &DeviceNode) -> bool {
        self.way_up(node).any(|above| above.is_removed)
    }

    /// Whether it is, or lies in, a lost volume.
    pub(super) fn is_lost(&self, node: &DeviceNode) -> bool {
        self.way_up(node)
            .any(|above| above.kind == DeviceKind::Lost)
    }

    /// Opens the headers that a name such as `p3:luks2` stands for, if it is such a name.
    pub(super) fn open_headers(&self, name: &str) -> Option<Opened> {
        self.nodes.iter().find_map(|node| {
            let mut indices = 0..node.headers.len();
            let index = indices.find(|&index| node.name_of_headers(index) == name)?;
            Some(Opened::as_headers(self, node, index))
        })
    }

    /// The names that open each layer's headers, such as `p3:luks2`.
    pub fn header_names(&self) -> Vec<String> {
        let mut names = Vec::new();
        for node in self.nodes.iter() {
            names.extend((0..node.headers.len()).map(|index| node.name_of_headers(index)));
        }
        names
    }

    /// For each of [`DeviceTree::devices`], the name that opens that very device, and never one
    /// within it. After those come the names of the headers that none of them shows.
    pub fn exact_names(&self) -> Vec<String> {
        let mut names: Vec<_> = self.nodes.iter().map(DeviceNode::exact_name).collect();
        for node in self.nodes.iter() {
            let outer = 0..node.own_headers().unwrap_or(node.headers.len());
            names.extend(outer.map(|index| node.name_of_headers(index)));
        }
        names
    }

    /// The selector and the bytes of each device that has any, but for gaps. Those of an unlocked
    /// device are decrypted.
    #[cfg(all(feature = "mount", target_os = "linux"))]
    pub fn images(&self) -> Vec<(&str, crate::image::Image)> {
        let with_bytes =
            (self.nodes.iter()).filter(|node| node.kind != DeviceKind::Gap && node.image.len() > 0);
        with_bytes
            .map(|node| (node.selector.as_str(), node.image.clone()))
            .collect()
    }

    /// What is wrong with any array, volume group or LUKS header, or with a further disk.
    pub fn layer_problems(&self) -> Vec<String> {
        let mut problems = crate::stack::Remarks::default();
        for node in self.nodes.iter() {
            problems.absorb(&node.remarks);
            if let Contents::Unreadable(why) = &node.contents {
                problems.problem(format!("{} cannot be read: {why}", node.selector));
            }
        }
        problems.problems
    }

    /// What is wrong with the containers, the partition table and the other layers.
    pub fn damage(&self) -> Vec<String> {
        let mut damage = self.container.problems.clone();
        for finding in self.table_findings().findings() {
            damage.push(finding.detail.clone());
        }
        damage.extend(self.layer_problems());
        damage
    }

    /// Names the bytes of the main disk in terms of the file that was opened, to say what a hash is
    /// of.
    pub fn describe_bytes(&self) -> String {
        let inner: Vec<_> = self
            .container
            .layers
            .iter()
            .skip(1)
            .map(|layer| layer.kind)
            .collect();
        let mut words = match inner.as_slice() {
            [] => "the file as it is stored".into(),
            _ => format!(
                "the disk inside the file ({}), not of the file itself",
                inner.join(" › ")
            ),
        };
        if !self.settings.members.is_empty() {
            words += ", and of no further image";
        }
        words
    }

    /// Whether there is more to choose from than one plain volume.
    pub fn offers_a_choice(&self) -> bool {
        let leaves = self.nodes.iter().filter(|node| node.is_leaf());
        let has_layers = self.nodes.iter().any(|node| !node.headers.is_empty());
        leaves.count() > 1 || (has_layers && self.nodes.len() > 1)
    }
}
