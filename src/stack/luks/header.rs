//! Finds the header of a LUKS device, and reads either version of it into one form.

use super::cipher::Scheme;
use super::fields::{self, slot, version1, version2};
use super::hash::{Derivation, Hash, Method};
use super::json;
use crate::base::{Span, text};
use crate::image::Image;
use crate::model::{Region, RegionKind};
use crate::record::{Field, Kind, Record};
use crate::stack::{Headers, Remarks, SECTOR, sectors};

/// A header of LUKS2 with its JSON is a power of two long, within these bounds. The second one
/// follows the first directly.
const SHORTEST: u64 = 16 << 10;
const LONGEST: u64 = 4 << 20;

const VERSION1: &str = "LUKS1 header";
const VERSION2: &str = "LUKS2 header";
const BACKUP: &str = "backup LUKS2 header";

/// What the header of an encrypted device says.
pub struct Header {
    /// `luks1` or `luks2`.
    pub id: &'static str,
    pub uuid: String,
    pub remarks: Remarks,
    /// False if no copy of the header matches its checksum.
    pub(super) is_checked: bool,
    /// The error is a clause that says why no key can open the device.
    pub(super) contents: Result<Contents, String>,
    /// Tells this header from any other.
    pub(super) fingerprint: Vec<u8>,
    label: Vec<u8>,
    regions: Vec<Region>,
}

pub(super) struct Contents {
    pub payload: Payload,
    /// Each error is a clause that says why that slot cannot be tried.
    pub slots: Vec<Result<KeySlot, String>>,
    /// Makes `digest` of the right volume key.
    pub check: Derivation,
    pub digest: Vec<u8>,
}

/// The encrypted data.
pub(super) struct Payload {
    /// It may reach past the end of the device.
    pub span: Span,
    pub scheme: Scheme,
    pub sector_len: u64,
    /// The number of the first sector, for its IV.
    pub first_iv: u64,
}

/// The volume key, spread over many stripes and encrypted under one passphrase.
pub(super) struct KeySlot {
    pub derivation: Derivation,
    /// The cipher of the stripes, and the length of its key.
    pub scheme: Scheme,
    pub scheme_key_len: u64,
    pub stripes_at: u64,
    pub stripes: u64,
    /// The hash with which the stripes are merged.
    pub hash: Hash,
    /// The length of the volume key, and so of a stripe.
    pub key_len: u64,
}

/// One of the two headers of LUKS2.
struct HeaderCopy {
    span: Span,
    bytes: Vec<u8>,
    is_sound: bool,
}

impl Header {
    pub fn find(image: &Image) -> Option<Self> {
        let start = image.read_or_zeros(0, fields::VERSION1_LEN as usize);
        if version1::MAGIC.bytes(&start) == fields::MAGIC && version1::VERSION.get(&start) == 1 {
            return Some(Self::version1(&start));
        }
        let first = HeaderCopy::read(image, 0, fields::MAGIC);
        let mut places = (SHORTEST.ilog2()..=LONGEST.ilog2()).map(|power| 1 << power);
        let second = places.find_map(|at| HeaderCopy::read(image, at, fields::BACKUP_MAGIC));
        Self::version2(first, second)
    }

    fn version1(bytes: &[u8]) -> Self {
        let span = Span::new(0, fields::VERSION1_LEN);
        Self {
            id: "luks1",
            uuid: text::escape(version1::UUID.text(bytes)).into_owned(),
            remarks: Remarks::default(),
            is_checked: true,
            contents: contents_of_version1(bytes),
            fingerprint: Hash::Sha256.of(&[bytes]).to_vec(),
            label: Vec::new(),
            regions: vec![Region::new(VERSION1, RegionKind::Header, span)],
        }
    }

    fn version2(first: Option<HeaderCopy>, second: Option<HeaderCopy>) -> Option<Self> {
        let mut remarks = Remarks::default();
        let mut regions = Vec::new();
        for (name, copy) in [(VERSION2, &first), (BACKUP, &second)] {
            match copy {
                None => remarks.problem(format!("the {name} is gone")),
                Some(copy) if copy.is_sound => {}
                Some(_) => remarks.problem(format!("the {name} fails its checksum")),
            }
            let spans = copy.iter().map(|copy| copy.span);
            regions.extend(spans.map(|span| Region::new(name, RegionKind::Header, span)));
        }
        // A tie goes to the last, and so to the first header.
        let copies = second.into_iter().chain(first);
        let best =
            copies.max_by_key(|copy| (copy.is_sound, version2::SEQUENCE.get(&copy.bytes)))?;
        if best.span.start > 0 {
            remarks.note("it is read from the backup LUKS2 header");
        }
        let bytes = &best.bytes;
        Some(Self {
            id: "luks2",
            uuid: text::escape(version2::UUID.text(bytes)).into_owned(),
            remarks,
            is_checked: best.is_sound,
            contents: json::contents(text::until_nul(&bytes[fields::VERSION2_LEN as usize..])),
            fingerprint: Hash::Sha256.of(&[bytes]).to_vec(),
            label: version2::LABEL.text(bytes).to_vec(),
            regions,
        })
    }

    /// The headers as a volume. `is_unlocked` says that another device shows the payload.
    pub fn headers(&self, image: &Image, is_unlocked: bool) -> Headers {
        let mut headers = Headers::new(self.id, image, decode, &self.remarks);
        headers.summary.label.clone_from(&self.label);
        headers.summary.uuid = Some(self.uuid.clone());
        for &region in &self.regions {
            let evidence = format!("a {region} at {:#x}", region.span.start);
            headers.summary.evidence.push(evidence);
            headers.add(region);
        }
        if let Ok(contents) = &self.contents
            && is_unlocked
        {
            headers.add_mapped("encrypted data", contents.payload.span);
        }
        headers
    }
}

impl HeaderCopy {
    fn read(image: &Image, at: u64, magic: &[u8]) -> Option<Self> {
        let start = image.read(at, SECTOR as usize)?;
        let is_header = version2::MAGIC.bytes(&start) == magic
            && version2::VERSION.get(&start) == 2
            && version2::HEADER_OFFSET.get(&start) == at;
        if !is_header {
            return None;
        }
        let len = version2::HEADER_SIZE.get(&start).clamp(SHORTEST, LONGEST);
        let mut bytes = image.read_or_zeros(at, len as usize);
        version2::CHECKSUM.put_bytes(&mut bytes, &[]);
        let hash = Hash::named(version2::CHECKSUM_ALGORITHM.text(&start));
        let stored = version2::CHECKSUM.bytes(&start);
        Some(Self {
            span: Span::new(at, len),
            is_sound: hash.is_ok_and(|hash| stored.starts_with(&hash.of(&[&bytes]))),
            bytes,
        })
    }
}

fn contents_of_version1(bytes: &[u8]) -> Result<Contents, String> {
    let name = version1::CIPHER_NAME.text(bytes);
    let scheme = Scheme::named(&[name, version1::CIPHER_MODE.text(bytes)].join(&b'-'))?;
    let hash = Hash::named(version1::HASH_SPEC.text(bytes))?;
    let key_len = version1::KEY_BYTES.get(bytes);
    let pbkdf2 = |record: &[u8], salt: Field, rounds: Field| Derivation {
        method: Method::Pbkdf2(hash),
        salt: salt.bytes(record).to_vec(),
        rounds: rounds.get(record) as u32,
    };
    let slots = (bytes[fields::SLOTS_AT..].chunks(fields::SLOT_LEN))
        .filter(|entry| slot::STATE.get(entry) == fields::IS_ACTIVE)
        .map(|entry| KeySlot {
            derivation: pbkdf2(entry, slot::SALT, slot::ITERATIONS),
            scheme,
            scheme_key_len: key_len,
            stripes_at: sectors(slot::MATERIAL_OFFSET.get(entry)),
            stripes: slot::STRIPES.get(entry),
            hash,
            key_len,
        });
    Ok(Contents {
        payload: Payload {
            span: Span::between(sectors(version1::PAYLOAD_OFFSET.get(bytes)), u64::MAX),
            scheme,
            sector_len: SECTOR,
            first_iv: 0,
        },
        slots: slots.map(Ok).collect(),
        check: pbkdf2(
            bytes,
            version1::KEY_DIGEST_SALT,
            version1::KEY_DIGEST_ITERATIONS,
        ),
        digest: version1::KEY_DIGEST.bytes(bytes).to_vec(),
    })
}

fn decode(image: &Image, region: &Region) -> Option<Record> {
    let read = || Record::read(image, region.name, region.span);
    match region.name {
        VERSION1 => {
            let mut record = read().with(version1::TABLE);
            for index in 0..fields::SLOT_COUNT {
                let start = fields::SLOTS_AT + index * fields::SLOT_LEN;
                for field in slot::TABLE {
                    record.push_as(&format!("slot[{index}]."), field.shifted(start));
                }
            }
            Some(record)
        }
        VERSION2 | BACKUP => {
            let json_len = region.span.len.saturating_sub(fields::VERSION2_LEN) as usize;
            let json = Field::new("JSON", fields::VERSION2_LEN as usize, json_len, Kind::Text)
                .about("The key slots, the encrypted segments and the digests");
            Some(read().with(version2::TABLE).with(&[json]))
        }
        _ => None,
    }
}
