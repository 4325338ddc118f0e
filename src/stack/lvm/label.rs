//! A physical volume's label, and the texts in its metadata areas.

use super::fields::{self, area, crc, label, location, volume};
use super::syntax::{Section, is_name_byte};
use crate::base::Span;
use crate::image::Image;
use crate::model::{Region, RegionKind};
use crate::record::{Field, Kind, Record};
use crate::stack::{Headers, Remarks, SECTOR};

/// The label is in one of this many sectors at the start.
const LABEL_SECTORS: u64 = 4;
/// LVM makes at most two metadata areas: one at each end.
const MOST_AREAS: usize = 2;
/// The longest text that is read. It holds several thousand logical volumes.
const LONGEST_TEXT: u64 = 4 << 20;
/// How much of a ring buffer is searched for earlier texts. LVM's default area has 1 MiB.
const RING_SEARCHED: u64 = 8 << 20;
/// How many settings of a text its record shows.
const SETTINGS_SHOWN: usize = 4096;

const LABEL: &str = "LVM label";
const AREA_HEADER: &str = "metadata area header";
const CURRENT_TEXT: &str = "current metadata";

/// The label of a physical volume.
pub struct Label {
    /// Without the dashes that texts have in it.
    pub uuid: Vec<u8>,
    pub areas: Vec<Area>,
    /// What is wrong with the label and the headers of the areas.
    pub remarks: Remarks,
    span: Span,
}

/// A metadata area that is kept up to date.
pub struct Area {
    span: Span,
    /// The pieces of the current text: two if it wraps round, and none if there is no text.
    current: Vec<Span>,
    current_crc: u64,
}

impl Label {
    pub fn find(image: &Image) -> Option<Self> {
        let (span, bytes) = (0..LABEL_SECTORS).find_map(|number| {
            let bytes = image.read(number * SECTOR, SECTOR as usize)?;
            let is_label = label::SIGNATURE.bytes(&bytes) == fields::LABEL_SIGNATURE
                && label::TYPE.bytes(&bytes) == fields::LABEL_TYPE
                && label::SECTOR.get(&bytes) == number;
            is_label.then_some((Span::new(number * SECTOR, SECTOR), bytes))
        })?;
        let mut remarks = Remarks::default();
        if crc(&bytes[label::CRC.end()..]) != label::CRC.get(&bytes) {
            remarks.problem("the LVM label fails its checksum");
        }
        let header_at = label::HEADER_OFFSET.get(&bytes) as usize;
        let [_, metadata] = locations(&bytes);
        let areas = (metadata.into_iter().take(MOST_AREAS))
            .map(|at| &bytes[at..])
            .map(|entry| Span::new(location::OFFSET.get(entry), location::SIZE.get(entry)))
            .filter_map(|span| Area::read(image, span, &mut remarks))
            .collect();
        Some(Self {
            uuid: volume::PV_UUID.shifted(header_at).bytes(&bytes).to_vec(),
            areas,
            remarks,
            span,
        })
    }

    /// The label and the metadata areas as a volume.
    pub fn headers(&self, image: &Image) -> Headers {
        let mut headers = Headers::new(super::ID, image, decode, &self.remarks);
        let evidence = format!("\"LABELONE\" at {:#x}", self.span.start);
        headers.summary.evidence.push(evidence);
        headers.add(Region::new(LABEL, RegionKind::Header, self.span));
        for area in &self.areas {
            let header = Span::new(area.span.start, SECTOR);
            headers.add(Region::new(AREA_HEADER, RegionKind::Header, header));
            for &piece in &area.current {
                headers.add(Region::new(CURRENT_TEXT, RegionKind::Header, piece));
            }
        }
        headers
    }
}

/// Where in a label's sector the entries of its two lists are: data areas, and metadata areas.
fn locations(sector: &[u8]) -> [Vec<usize>; 2] {
    let header_at = label::HEADER_OFFSET.get(sector) as usize;
    let first = volume::DEVICE_SIZE.shifted(header_at).end();
    let mut entries = (first..sector.len()).step_by(fields::LOCATION_LEN);
    let is_used = |&at: &usize| location::OFFSET.get(&sector[at..]) != 0;
    [(); 2].map(|()| entries.by_ref().take_while(is_used).collect())
}

impl Area {
    /// `None` for an area that is not kept up to date, or has no room for a text.
    fn read(image: &Image, span: Span, remarks: &mut Remarks) -> Option<Self> {
        let mut area = Self {
            span,
            current: Vec::new(),
            current_crc: 0,
        };
        let ring = area.ring();
        if ring.is_empty() {
            return None;
        }
        let header = image.read_or_zeros(span.start, SECTOR as usize);
        let is_sound = area::SIGNATURE.bytes(&header) == fields::AREA_SIGNATURE
            && crc(&header[area::CRC.end()..]) == area::CRC.get(&header);
        if !is_sound {
            let at = span.start;
            remarks.problem(format!(
                "the header of the LVM metadata at {at:#x} is damaged"
            ));
        } else if area::FLAGS.get(&header) & fields::IS_IGNORED != 0 {
            return None;
        }
        let start = span.start.saturating_add(area::TEXT_OFFSET.get(&header));
        let len = area::TEXT_SIZE.get(&header);
        if len > LONGEST_TEXT && is_sound {
            remarks.problem("the LVM metadata is longer than the limit of 4 MiB");
        } else if ring.contains(start) && len <= ring.len.min(LONGEST_TEXT) {
            let first = Span::new(start, len.min(ring.end() - start));
            area.current = vec![first, Span::new(ring.start, len - first.len)];
            area.current.retain(|piece| !piece.is_empty());
            area.current_crc = area::TEXT_CRC.get(&header);
        }
        Some(area)
    }

    fn ring(&self) -> Span {
        Span::between(self.span.start.saturating_add(SECTOR), self.span.end())
    }

    /// The length of the current text. It is 0 on a physical volume that is in no group.
    pub fn current_len(&self) -> u64 {
        self.current.iter().map(|piece| piece.len).sum()
    }

    /// The current text, if it matches its checksum.
    pub fn current_text(&self, image: &Image) -> Option<Vec<u8>> {
        let mut text = Vec::new();
        for piece in &self.current {
            text.extend(image.read(piece.start, piece.len as usize)?);
        }
        (crc(&text) == self.current_crc).then_some(text)
    }

    /// How many bytes [`Area::all_texts`] reads.
    pub fn searched_len(&self) -> u64 {
        self.ring().len.min(RING_SEARCHED)
    }

    /// Whatever in the ring buffer starts like a text. Only the current one has a checksum.
    pub fn all_texts(&self, image: &Image) -> Vec<Vec<u8>> {
        let ring = image.read_or_zeros(self.ring().start, self.searched_len() as usize);
        let mut texts = Vec::new();
        let mut start = 0;
        while start < ring.len() {
            let mut len = 1;
            if starts_like_text(&ring[start..]) {
                let wrapped = ring[start..].iter().chain(&ring[..start]).copied();
                let text: Vec<u8> = wrapped.take_while(|&byte| byte != 0).collect();
                len = text.len();
                texts.extend((len as u64 <= LONGEST_TEXT).then_some(text));
            }
            start = (start + len).next_multiple_of(SECTOR as usize);
        }
        texts
    }
}

/// A text starts with its group's name, then its id, and then its sequence number. A logical
/// volume's section may start a sector too, but has no such number.
fn starts_like_text(bytes: &[u8]) -> bool {
    let start = &bytes[..bytes.len().min(SECTOR as usize)];
    let name_len = start.iter().take_while(|&&byte| is_name_byte(byte)).count();
    let mut lines = start[name_len..].split(|&byte| byte == b'\n');
    name_len > 0
        && lines.next() == Some(b" {")
        && lines.nth(1).is_some_and(|line| line.starts_with(b"seqno"))
}

fn decode(image: &Image, region: &Region) -> Option<Record> {
    let read = || Record::read(image, region.name, region.span);
    match region.name {
        LABEL => Some(label_record(read())),
        AREA_HEADER => Some(read().with(area::TABLE)),
        CURRENT_TEXT => Some(text_record(read())),
        _ => None,
    }
}

fn label_record(record: Record) -> Record {
    let mut record = record.with(label::TABLE);
    let header_at = label::HEADER_OFFSET.get(record.bytes()) as usize;
    for field in volume::TABLE {
        record.push(field.shifted(header_at));
    }
    for (list, entries) in ["data", "metadata"].iter().zip(locations(record.bytes())) {
        for (index, at) in entries.into_iter().enumerate() {
            for field in location::TABLE {
                record.push_as(&format!("{list}[{index}]."), field.shifted(at));
            }
        }
    }
    record
}

/// Shows each setting as a field. A piece of a text that wraps round is shown as one field.
fn text_record(mut record: Record) -> Record {
    let text = record.bytes().to_vec();
    match Section::parse(&text) {
        Some(whole) => push_settings(&mut record, &whole, ""),
        None => record.push(Field::new("TEXT", 0, text.len(), Kind::Text)),
    }
    record.values.sort_by_key(|value| value.field.offset);
    record
}

fn push_settings(record: &mut Record, section: &Section, prefix: &str) {
    let room = SETTINGS_SHOWN.saturating_sub(record.values.len());
    for setting in section.settings.iter().take(room) {
        let mut place = setting.place.clone();
        if place.len() > 2 && record.bytes()[place.start] == b'"' {
            place = place.start + 1..place.end - 1;
        }
        let field = Field::new("", place.start, place.len(), Kind::Text);
        record.push_as(&format!("{prefix}{:.64}", setting.name), field);
    }
    for inner in &section.sections {
        // The names of the group and of the two lists in it would only make every name long.
        let is_list = matches!(inner.name, "physical_volumes" | "logical_volumes");
        if is_list || section.name.is_empty() {
            push_settings(record, inner, prefix);
        } else {
            push_settings(record, inner, &format!("{prefix}{:.64}.", inner.name));
        }
    }
}
