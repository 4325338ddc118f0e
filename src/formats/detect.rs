//! Asks every format about an image, and picks the one with the best evidence.

use super::raw::{self, Raw};
use super::{FORMATS, Format, Probe, Score, Verdict};
use crate::base::{Error, ErrorKind, Result, text};
use crate::image::Image;
use crate::model::{Summary, Volume};
use std::sync::Arc;

/// What the user has decided in place of detection.
#[derive(Clone, Debug, Default)]
pub struct Choice {
    pub format: Option<String>,
    pub layout: Option<String>,
    pub no_replay: bool,
}

/// What one format said about the image.
#[derive(Clone, Debug)]
pub struct Attempt {
    pub format: &'static str,
    /// `None` if it does not fit.
    pub score: Option<Score>,
    /// The evidence for it, or what was missing.
    pub why: String,
}

#[derive(Clone)]
pub struct Detection {
    /// The raw bytes, if no format fits.
    pub volume: Arc<dyn Volume>,
    pub score: Option<Score>,
    pub attempts: Vec<Attempt>,
}

impl Detection {
    /// Says which other formats have a header here or fit as well, and how to choose, if any do.
    pub fn rivalry(&self) -> Option<String> {
        let (chosen, score) = (self.volume.summary().format, self.score?);
        let rivals = self
            .attempts
            .iter()
            .filter(|attempt| attempt.format != chosen && attempt.score >= Some(score));
        let rivals: Vec<_> = rivals.map(|attempt| attempt.format).collect();
        let first = rivals.first()?;
        Some(format!(
            "read as {chosen}, but it also fits {}; `--format {first}` decides",
            rivals.join(" and ")
        ))
    }
}

pub fn format_named(id: &str) -> Result<&'static Format> {
    FORMATS
        .iter()
        .copied()
        .find(|format| format.id.eq_ignore_ascii_case(id))
        .ok_or_else(|| {
            let known: Vec<_> = FORMATS.iter().map(|format| format.id).collect();
            Error::new(
                ErrorKind::Invalid,
                format!("there is no format `{}`", text::escape(id.as_bytes())),
            )
            .advise(format!("The formats are {}.", known.join(", ")))
        })
}

/// Such as `cfs (Cynosure File System), driver layout`.
pub fn describe(summary: &Summary) -> String {
    let name =
        format_named(summary.format).map_or(String::new(), |format| format!(" ({})", format.name));
    let layout = if summary.layout.is_empty() {
        String::new()
    } else {
        format!(", {} layout", summary.layout)
    };
    format!("{}{name}{layout}", summary.format)
}

impl Format {
    pub fn layout_named(&self, name: &str) -> Result<&'static str> {
        self.layouts
            .iter()
            .copied()
            .find(|layout| layout.eq_ignore_ascii_case(name))
            .ok_or_else(|| {
                let advice = match self.layouts {
                    [] => "It has only one, so leave out --layout.".into(),
                    layouts => format!("Its layouts are {}.", layouts.join(" and ")),
                };
                Error::new(
                    ErrorKind::Invalid,
                    format!(
                        "{} has no layout `{}`",
                        self.id,
                        text::escape(name.as_bytes())
                    ),
                )
                .advise(advice)
            })
    }
}

/// Looks for headers only. It costs a few small reads, so it suits scanning.
pub fn detect_by_header(image: &Image, choice: &Choice) -> Result<Detection> {
    ask(image, choice, false)
}

/// Looks for headers and, unless one is confirmed, for whatever else remains of a volume.
pub fn detect(image: &Image, choice: &Choice) -> Result<Detection> {
    let by_header = ask(image, choice, false)?;
    let found = if by_header.score == Some(Score::Confirmed) {
        by_header
    } else {
        ask(image, choice, true)?
    };
    match (&choice.format, found.attempts.first()) {
        (Some(_), Some(Attempt { format, score: None, why })) => {
            Err(Error::new(ErrorKind::Damaged, format!("this cannot be read as {format}: {why}"))
                .advise("Leave out --format to try every format, or give --offset if the volume starts further in."))
        }
        _ => Ok(found),
    }
}

fn ask(image: &Image, choice: &Choice, salvage: bool) -> Result<Detection> {
    let mut found = Detection {
        volume: Arc::new(Raw::new(image.clone())),
        score: None,
        attempts: Vec::new(),
    };
    let formats = match choice.format.as_deref() {
        Some(raw::ID) => Vec::new(),
        Some(id) => vec![format_named(id)?],
        None => FORMATS.to_vec(),
    };
    let mut refused_layout = None;
    for format in formats {
        let layout = choice
            .layout
            .as_deref()
            .map(|name| format.layout_named(name))
            .transpose();
        let probe = Probe {
            layout: *layout.as_ref().unwrap_or(&None),
            salvage,
            no_replay: choice.no_replay,
        };
        found.attempts.push(match (format.probe)(image, &probe) {
            Verdict::No(why) => Attempt {
                format: format.id,
                score: None,
                why,
            },
            Verdict::Fits(score, volume) => {
                let why = volume.summary().evidence.join("; ");
                if Some(score) > found.score {
                    (found.volume, found.score, refused_layout) =
                        (volume, Some(score), layout.err());
                }
                Attempt {
                    format: format.id,
                    score: Some(score),
                    why,
                }
            }
        });
    }
    refused_layout.map_or(Ok(found), Err)
}
