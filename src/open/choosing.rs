//! Finds the device that the user means, and opens the volume on it.

use super::layers::SCAN;
use super::node::DeviceNode;
use super::{DeviceKind, DeviceTree, Opened, Place, ScanDepth, Settings};
use crate::base::{Error, ErrorKind, Progress, Result, text};
use crate::formats::Score;

/// Whether a device goes by a name.
type NameTest = fn(&DeviceNode, &str) -> bool;

/// The kinds of name, the strongest first. A label can be any text, so it must never hide a
/// selector.
const NAME_TESTS: [NameTest; 3] = [has_selector, has_label_or_uuid, has_alias];

impl DeviceTree {
    /// Opens the volume that the settings name, or else the only one.
    ///
    /// Fails with [`ErrorKind::Ambiguous`] if there are several, and draws the tree in the advice.
    pub fn open_default(&self) -> Result<Opened> {
        if let Some(name) = &self.settings.volume {
            return self.open_named(name);
        }
        if let Some(number) = self.settings.partition {
            return self.open_partition(number);
        }
        if let Some(offset) = self.settings.offset {
            return Opened::at_offset(self, offset);
        }
        self.open_only_volume()
    }

    /// Opens the device with this selector, or else with this volume label or UUID, or else with
    /// this name or UUID in the partition table or a layer's header. A selector with a layer's id
    /// after it, such as `p3:luks2`, opens that layer's headers.
    ///
    /// Fails with [`ErrorKind::NotFound`] or [`ErrorKind::Ambiguous`], and draws the tree in the
    /// advice.
    pub fn open_named(&self, name: &str) -> Result<Opened> {
        if let Some(headers) = self.open_headers(name) {
            return Ok(headers);
        }
        let shown = text::escape(name.as_bytes());
        for has_name in NAME_TESTS {
            let mut named: Vec<_> = self
                .nodes
                .iter()
                .filter(|node| has_name(node, name))
                .collect();
            // An old copy of a volume must not take its name away.
            if !named.iter().all(|node| self.is_lost(node)) {
                named.retain(|node| !self.is_lost(node));
            }
            match named[..] {
                [] => {}
                [only] => return self.open_node(only),
                _ => {
                    let selectors: Vec<_> =
                        named.iter().map(|node| node.selector.as_str()).collect();
                    let message = format!(
                        "`{shown}` names more than one volume: {}",
                        selectors.join(", ")
                    );
                    return Err(Error::new(ErrorKind::Ambiguous, message).advise(self.advice()));
                }
            }
        }
        if let Some(opened) = self.open_place(name)? {
            return Ok(opened);
        }
        Err(
            Error::new(ErrorKind::NotFound, format!("there is no volume `{shown}`"))
                .advise(self.advice()),
        )
    }

    /// Opens a lost volume by its selector, whether or not this tree has found it.
    fn open_place(&self, selector: &str) -> Result<Option<Opened>> {
        let Some(place) = Place::parse(selector) else {
            return Ok(None);
        };
        // The numbers may be written in any way.
        let mut name = place.to_string();
        name.extend(
            selector
                .split_once('/')
                .map(|(_, inner)| format!("/{inner}")),
        );
        if let Some(node) = self.nodes.iter().find(|node| node.selector == name) {
            return self.open_node(node).map(Some);
        }
        if self.settings.volume.as_deref() == Some(selector) {
            return Ok(None);
        }
        let settings = Settings {
            volume: Some(selector.into()),
            partition: None,
            offset: None,
            scan: ScanDepth::Quick,
            ..Settings::clone(&self.settings)
        };
        self.regrown(&settings, &Progress::default())?
            .open_place(selector)
    }

    /// Opens the partition with this number. 0 is the disk itself: its table or its headers,
    /// or else its raw bytes.
    pub fn open_partition(&self, number: u32) -> Result<Opened> {
        if number == 0 {
            return match self.root().own_headers() {
                Some(index) if !self.settings.is_raw() => {
                    Ok(Opened::as_headers(self, self.root(), index))
                }
                _ => Opened::as_table(self, self.root()),
            };
        }
        if let Some(index) = self.index_of_partition(number) {
            return self.open_node(&self.nodes[index]);
        }
        let advice = match self.partitions().next() {
            Some(_) => self.advice(),
            None => "The image has no partitions, so leave out --partition.".into(),
        };
        Err(Error::new(
            ErrorKind::NotFound,
            format!("there is no partition {number}"),
        )
        .advise(advice))
    }

    /// Opens the one volume that a user who names none can mean. Where no volume is known, it opens
    /// what gives the most to look at.
    fn open_only_volume(&self) -> Result<Opened> {
        // A volume on a plain partition comes first, unless the user has given what only a layer
        // needs. So a disk opens the same volume whether or not its other layers can be read.
        let wants_layers =
            !self.settings.members.is_empty() || !self.settings.passphrases.is_empty();
        let listed_volumes = |shows_through: bool| {
            self.likeliest_volumes(|node| {
                node.shows_through == shows_through && !self.is_lost(node)
            })
        };
        let mut volumes = listed_volumes(!wants_layers);
        if volumes.is_empty() {
            volumes = listed_volumes(wants_layers);
        }
        let is_listed_layer = |node: &DeviceNode| !node.headers.is_empty() && !self.is_lost(node);
        let has_other =
            self.root().filesystem().is_some() || self.nodes.iter().any(is_listed_layer);
        if volumes.is_empty() && !has_other {
            volumes = self.likeliest_volumes(|node| self.is_lost(node));
        }
        match volumes[..] {
            [] => {}
            [only] => return self.open_node(only),
            _ => {
                let message = format!(
                    "the disk has {}",
                    text::counted(volumes.len() as u64, "volume")
                );
                return Err(Error::new(ErrorKind::Ambiguous, message).advise(self.advice()));
            }
        }
        // The scan found only other formats than the forced one, so those may be files in a damaged
        // volume of it.
        if self.settings.choice.format.is_some() && self.scheme() == Some(SCAN) {
            return Opened::as_volume(self, self.root());
        }
        let partitions: Vec<_> = self.partitions().collect();
        match partitions[..] {
            [] => self.open_node(self.root()),
            [only] if only.span.start >= self.container.image.len() => self.open_node(self.root()),
            [only] => self.open_node(only),
            _ => {
                let wanted = if partitions.iter().any(|it| it.unsupported().is_some()) {
                    "a volume that inodium can read"
                } else {
                    "a known volume"
                };
                let message = format!(
                    "none of the disk's {} partitions holds {wanted}",
                    partitions.len()
                );
                Err(Error::new(ErrorKind::Ambiguous, message).advise(self.advice()))
            }
        }
    }

    /// The partitions of the main disk's own table.
    fn partitions(&self) -> impl Iterator<Item = &DeviceNode> {
        self.nodes
            .iter()
            .filter(|node| node.kind == DeviceKind::Partition && node.parent == Some(0))
    }

    /// The devices that best fit the forced format, or any format, among those that `counts`
    /// accepts.
    fn likeliest_volumes(&self, counts: impl Fn(&DeviceNode) -> bool) -> Vec<&DeviceNode> {
        // A device with a mere trace of a volume counts only if none has more. A volume such as an
        // EFI partition counts only if there is not even a trace of another kind.
        let tiers = [
            (Score::Inferred, false),
            (Score::Weak, false),
            (Score::Inferred, true),
            (Score::Weak, true),
        ];
        let format = self.settings.choice.format.as_deref();
        let candidates = self.nodes.iter().filter(|node| {
            node.is_leaf() && !node.is_main_disk() && counts(node) && !self.is_removed(node)
        });
        let mut by_tier = tiers.into_iter().map(|(least_score, is_secondary)| {
            (candidates.clone())
                .filter(|node| node.score_as(format) >= Some(least_score))
                .filter(|node| node.is_often_secondary() == is_secondary)
                .collect::<Vec<_>>()
        });
        by_tier.find(|tier| !tier.is_empty()).unwrap_or_default()
    }

    fn advice(&self) -> String {
        let how = match self.table() {
            Some(_) => {
                "Choose with --volume NAME or --partition N; \
                 `--volume disk` is the table and the gaps"
            }
            None if self.nodes.len() > 1 => "Choose with --volume NAME",
            None => "The image is not divided, so leave out --volume",
        };
        format!("{how}:\n{}", self.lines().join("\n"))
    }
}

fn has_selector(node: &DeviceNode, name: &str) -> bool {
    node.selector == name
}

/// A label matches as it is stored, and as `info` prints it, so that one with odd bytes can be
/// typed.
fn has_label_or_uuid(node: &DeviceNode, name: &str) -> bool {
    let Some(summary) = node.named_volume() else {
        return false;
    };
    let is_label = summary.label == name.as_bytes() || text::escape(&summary.label) == name;
    let is_uuid = summary
        .uuid
        .as_ref()
        .is_some_and(|uuid| uuid.eq_ignore_ascii_case(name));
    !name.is_empty() && (is_label || is_uuid)
}

fn has_alias(node: &DeviceNode, name: &str) -> bool {
    !name.is_empty()
        && node
            .aliases
            .iter()
            .any(|alias| alias.eq_ignore_ascii_case(name))
}
