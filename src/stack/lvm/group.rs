//! One version of a volume group, as its text describes it.
//!
//! The settings are those that `lib/format_text/import_vsn1.c` reads in the source of LVM2. The
//! manual pages lvmraid(7) and lvmthin(7) explain the hidden volumes.

use super::syntax::{Section, is_name_byte};
use crate::base::text;
use crate::stack::sectors;
use std::collections::BTreeMap;

/// LVM's own limit.
const LONGEST_NAME: usize = 127;

pub struct Group {
    pub name: String,
    pub id: String,
    /// Counts the changes to the group.
    pub seqno: u64,
    pub extent_len: u64,
    /// By the name that the text gives each, such as `pv0`.
    pub physical: BTreeMap<String, Physical>,
    /// By name, with the hidden ones.
    pub logical: BTreeMap<String, Logical>,
}

pub struct Physical {
    /// As the label has it, without dashes.
    pub uuid: Vec<u8>,
    /// The path under which it was last seen, already escaped.
    pub hint: String,
    /// Where its first extent starts, in bytes.
    pub start: u64,
    /// Whether the group was changed while it was absent.
    pub was_missing: bool,
}

pub struct Logical {
    pub id: String,
    /// False for the parts of other volumes, such as the legs of a mirror.
    pub is_visible: bool,
    /// Whether its parity was never worked out.
    pub is_unsynced: bool,
    /// Whether `pvmove` uses it to move extents.
    pub is_moving: bool,
    /// In order and without gaps. The error is a clause that says why it cannot be read.
    pub segments: Result<Vec<Segment>, String>,
}

pub struct Segment {
    pub extents: u64,
    pub kind: Kind,
}

/// Extents of a physical volume, or of another logical one.
#[derive(Clone)]
pub struct Area {
    pub name: String,
    pub first: u64,
}

/// A segment's type. Every string but `level` is the name of another logical volume.
pub enum Kind {
    /// With one area, it is linear.
    Striped {
        chunk_len: u64,
        areas: Vec<Area>,
    },
    /// The older kind of mirror, from before LVM used md's code.
    Mirror {
        log: Option<String>,
        areas: Vec<Area>,
    },
    /// Each leg has a volume for its superblock, and one for its data.
    Raid {
        level: String,
        legs: Vec<[String; 2]>,
    },
    Snapshot {
        origin: String,
        store: String,
        is_merging: bool,
    },
    ThinPool {
        metadata: String,
        data: String,
    },
    Thin {
        pool: String,
        device_id: u64,
        origin: Option<String>,
        external_origin: Option<String>,
    },
    /// `holds_writes` is `None` where the pool says it.
    Cache {
        origin: String,
        pool: String,
        holds_writes: Option<bool>,
    },
    CachePool {
        holds_writes: bool,
    },
    Zero,
}

impl Group {
    pub fn parse(text: &[u8]) -> Option<Self> {
        let whole = Section::parse(text)?;
        let group = whole.sections.first()?;
        let mut physical = BTreeMap::new();
        for section in &group.section("physical_volumes")?.sections {
            physical.insert(name(section.name)?, Physical::parse(section)?);
        }
        let mut logical = BTreeMap::new();
        let listed = group.section("logical_volumes");
        for section in listed.iter().flat_map(|list| &list.sections) {
            logical.insert(name(section.name)?, Logical::parse(section)?);
        }
        Some(Self {
            name: name(group.name)?,
            id: name(group.string("id")?).unwrap_or_default(),
            seqno: group.number("seqno")?,
            extent_len: sectors(group.number("extent_size").filter(|&size| size > 0)?),
            physical,
            logical,
        })
    }

    /// What the text calls the physical volume with this UUID, if the group has it.
    pub fn name_of(&self, uuid: &[u8]) -> Option<&str> {
        let mut all = self.physical.iter();
        let (name, _) = all.find(|(_, physical)| physical.uuid == uuid)?;
        Some(name)
    }

    /// The bytes in `count` extents. It saturates.
    pub fn extents(&self, count: u64) -> u64 {
        count.saturating_mul(self.extent_len)
    }

    /// Every area that a segment takes, with the volume that takes it and its length in extents.
    pub fn claims(&self) -> impl Iterator<Item = (&str, &Area, u64)> {
        self.logical.iter().flat_map(|(name, logical)| {
            logical.segments().flat_map(move |segment| {
                let (areas, extents) = match &segment.kind {
                    Kind::Striped { areas, .. } => {
                        (&areas[..], segment.extents / areas.len() as u64)
                    }
                    Kind::Mirror { areas, .. } => (&areas[..], segment.extents),
                    _ => (&[][..], 0),
                };
                areas.iter().map(move |area| (name.as_str(), area, extents))
            })
        })
    }
}

impl Kind {
    /// A word for the list of devices. It is empty for a plain volume.
    pub fn describe(&self) -> String {
        match self {
            Self::Striped { areas, .. } if areas.len() > 1 => "striped".into(),
            Self::Mirror { .. } => "mirror".into(),
            Self::Raid { level, .. } => level.clone(),
            Self::Snapshot { origin, .. } => format!("snapshot of {origin}"),
            Self::Thin {
                origin: Some(origin),
                ..
            } => format!("thin snapshot of {origin}"),
            Self::Thin { .. } => "thin".into(),
            Self::Cache { .. } => "cached".into(),
            _ => String::new(),
        }
    }
}

/// Gives `None` for what LVM would not take as a name, so names need no escaping.
fn name(word: &str) -> Option<String> {
    let is_name = word.len() <= LONGEST_NAME && word.bytes().all(is_name_byte);
    is_name.then(|| word.to_owned())
}

impl Physical {
    fn parse(section: &Section) -> Option<Self> {
        let hint = section.string("device").unwrap_or("no known path");
        Some(Self {
            uuid: section.string("id")?.replace('-', "").into_bytes(),
            hint: format!("{:.64}", text::escape(hint.as_bytes())),
            start: sectors(section.number("pe_start")?),
            was_missing: section.has_flag("MISSING"),
        })
    }
}

impl Logical {
    fn parse(section: &Section) -> Option<Self> {
        Some(Self {
            id: section.string("id")?.to_owned(),
            is_visible: section.has_flag("VISIBLE"),
            is_unsynced: section.has_flag("NOTSYNCED"),
            is_moving: section.has_flag("PVMOVE"),
            segments: parse_segments(section),
        })
    }

    /// Its segments, or none if they cannot be read.
    pub fn segments(&self) -> impl Iterator<Item = &Segment> {
        self.segments.iter().flatten()
    }

    /// The type of its first segment.
    pub fn kind(&self) -> Option<&Kind> {
        self.segments().next().map(|segment| &segment.kind)
    }
}

fn parse_segments(logical: &Section) -> Result<Vec<Segment>, String> {
    let mut sections: Vec<_> = logical.sections.iter().collect();
    sections.sort_by_cached_key(|section| section.number("start_extent"));
    let mut segments = Vec::new();
    let mut next = 0_u64;
    for section in sections {
        let damaged = || format!("its {:.32} makes no sense", section.name);
        let extents = section.number("extent_count").ok_or_else(damaged)?;
        if section.number("start_extent") != Some(next) {
            return Err(damaged());
        }
        next = next.checked_add(extents).ok_or_else(damaged)?;
        // Flags may follow the type, as in `cache-pool+METADATA_FORMAT`.
        let full_type = section.string("type").ok_or_else(damaged)?;
        let type_name = full_type.split('+').next().unwrap_or_default();
        let kind = parse_kind(type_name, section).ok_or_else(|| {
            let shown = text::escape(type_name.as_bytes());
            format!("inodium cannot read its segment of type `{shown:.32}`")
        })?;
        segments.push(Segment { extents, kind });
    }
    Ok(segments)
}

fn parse_kind(type_name: &str, section: &Section) -> Option<Kind> {
    let volume = |setting: &str| name(section.string(setting)?);
    let names = |setting: &str| section.items(setting).map(name).collect::<Option<Vec<_>>>();
    let areas = |setting: &str| {
        let words = names(setting)?;
        let areas = words.chunks(2).map(|pair| {
            let first = pair.get(1)?.parse().ok()?;
            let name = pair[0].clone();
            Some(Area { name, first })
        });
        (areas.collect::<Option<Vec<_>>>()).filter(|areas| !areas.is_empty())
    };
    let chunk_len = sectors(section.number("stripe_size").unwrap_or(0));
    let holds_writes = section.string("cache_mode").map(|mode| mode == "writeback");
    Some(match type_name {
        "striped" | "linear" => Kind::Striped {
            chunk_len,
            areas: areas("stripes")?,
        },
        "raid0" | "raid0_meta" => {
            let mut images = names("raid0_lvs")?;
            images.extend(names("raids")?.into_iter().skip(1).step_by(2));
            let areas: Vec<_> = (images.into_iter().map(|name| Area { name, first: 0 })).collect();
            (!areas.is_empty()).then_some(Kind::Striped { chunk_len, areas })?
        }
        "mirror" => Kind::Mirror {
            log: volume("mirror_log"),
            areas: areas("mirrors")?,
        },
        raid if raid.starts_with("raid") => Kind::Raid {
            level: name(raid)?,
            legs: names("raids")?.as_chunks().0.to_vec(),
        },
        "snapshot" => Kind::Snapshot {
            origin: volume("origin")?,
            store: volume("cow_store").or_else(|| volume("merging_store"))?,
            is_merging: volume("merging_store").is_some(),
        },
        "thin-pool" => Kind::ThinPool {
            metadata: volume("metadata")?,
            data: volume("pool")?,
        },
        "thin" => Kind::Thin {
            pool: volume("thin_pool")?,
            device_id: section.number("device_id")?,
            origin: volume("origin").or_else(|| volume("external_origin")),
            external_origin: volume("external_origin"),
        },
        "cache" => Kind::Cache {
            origin: volume("origin")?,
            pool: volume("cache_pool")?,
            holds_writes,
        },
        "writecache" => Kind::Cache {
            origin: volume("origin")?,
            pool: volume("writecache")?,
            holds_writes: Some(true),
        },
        "cache-pool" => Kind::CachePool {
            holds_writes: holds_writes.unwrap_or(false),
        },
        "zero" => Kind::Zero,
        _ => return None,
    })
}
