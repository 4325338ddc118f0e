//! What a file says of its own origin: when it was made, and with which camera.
//!
//! A carved file has lost its name and its times, and these stand in for them.

use crate::base::Time;
use jiff::civil::DateTime;
use jiff::tz::Offset;

/// A date outside these years is a clock that was never set, or no date at all.
const LIKELY_YEARS: std::ops::Range<i16> = 1981..2100;
const LONGEST_CAMERA_NAME: usize = 40;

/// Each field keeps the first value that it is given, so a walk gives the best one first.
#[derive(Clone, Default)]
pub struct Label {
    /// As the camera's clock showed it.
    date: Option<DateTime>,
    /// The zone of `date`. Without one, it is taken for UTC.
    offset: Option<Offset>,
    make: Option<String>,
    model: Option<String>,
}

impl Label {
    /// Takes the year, month, day, hour, minute and second, in that order.
    pub fn set_date(&mut self, [year, month, day, hour, minute, second]: [u64; 6]) {
        let small = |number: u64| i8::try_from(number).unwrap_or(-1);
        let year = i16::try_from(year).unwrap_or(0);
        let [month, day, hour, minute, second] = [month, day, hour, minute, second].map(small);
        self.set_civil(DateTime::new(year, month, day, hour, minute, second, 0).ok());
    }

    /// Takes a date whose six numbers have any separators, such as `2024:05:01 12:30:00`.
    pub fn set_date_text(&mut self, text: &[u8]) {
        let numbers: Vec<u64> = numbers_in(text).take(6).collect();
        if let Ok(numbers) = numbers.try_into() {
            self.set_date(numbers);
        }
    }

    /// Takes the seconds since 1970, in UTC.
    pub fn set_date_seconds(&mut self, seconds: i64) {
        self.set_civil(Time::from_seconds(seconds).civil());
    }

    fn set_civil(&mut self, date: Option<DateTime>) {
        let likely = date.filter(|date| LIKELY_YEARS.contains(&date.year()));
        self.date = self.date.or(likely);
    }

    /// Takes a zone such as `+02:00`.
    pub fn set_offset_text(&mut self, text: &[u8]) {
        let numbers: Vec<u64> = numbers_in(text).take(3).collect();
        let ([sign @ (b'+' | b'-'), ..], &[hours @ ..24, minutes @ ..60]) = (text, &numbers[..])
        else {
            return;
        };
        let seconds = (hours * 3600 + minutes * 60) as i32;
        let signed = if *sign == b'-' { -seconds } else { seconds };
        self.offset = self.offset.or(Offset::from_seconds(signed).ok());
    }

    pub fn set_make(&mut self, text: &[u8]) {
        self.make = self.make.take().or_else(|| safe_words(text));
    }

    pub fn set_model(&mut self, text: &[u8]) {
        self.model = self.model.take().or_else(|| safe_words(text));
    }

    /// Whether the camera's maker has a name that starts so, in any case.
    pub fn is_made_by(&self, maker: &str) -> bool {
        let start = self.make.as_ref().and_then(|make| make.get(..maker.len()));
        start.is_some_and(|start| start.eq_ignore_ascii_case(maker))
    }

    pub fn time(&self) -> Option<Time> {
        let offset = self.offset.unwrap_or(Offset::UTC);
        let timestamp = offset.to_timestamp(self.date?).ok()?;
        Some(Time::from_seconds(timestamp.as_second()))
    }

    /// What a name starts with, such as `2024-05-01_123000_NIKON-D750_`. Empty if nothing is known.
    pub fn name_prefix(&self) -> String {
        let date = self.date.map(|date| {
            let time = format!("{:02}{:02}{:02}", date.hour(), date.minute(), date.second());
            format!("{}_{time}", date.date())
        });
        let parts = [date, self.camera()].into_iter().flatten();
        parts.map(|part| part + "_").collect()
    }

    /// The model, after the first word of the make unless it starts with that itself.
    fn camera(&self) -> Option<String> {
        let brand = self.make.as_ref().and_then(|make| make.split('-').next());
        match (brand, &self.model) {
            (Some(brand), Some(model)) if !self.is_made_by(model.split('-').next()?) => {
                Some(format!("{brand}-{model}"))
            }
            (_, Some(model)) => Some(model.clone()),
            (brand, None) => brand.map(String::from),
        }
    }
}

fn numbers_in(text: &[u8]) -> impl Iterator<Item = u64> {
    let words = text.split(|byte| !byte.is_ascii_digit());
    words.filter_map(|word| str::from_utf8(word).ok()?.parse().ok())
}

/// The ASCII letters and digits of `text`, with a hyphen between words, which any host can name.
fn safe_words(text: &[u8]) -> Option<String> {
    let text = crate::base::text::until_nul(text);
    let words: Vec<&[u8]> = text[..text.len().min(LONGEST_CAMERA_NAME)]
        .split(|byte| !byte.is_ascii_alphanumeric())
        .filter(|word| !word.is_empty())
        .collect();
    let joined = String::from_utf8(words.join(&b'-')).ok()?;
    (!joined.is_empty()).then_some(joined)
}
