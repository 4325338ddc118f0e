//! The page of lost volumes: how far the scan is, and then what it has found.

use crate::base::text;
use crate::open::{Device, LostVolume};
use crate::tui::app::App;
use crate::tui::jobs::Job;
use crate::tui::prose::{Note, clip, justify, wrap_notes};
use crate::tui::theme;
use ratatui::text::{Line, Span};

const PURPOSE: &str = "It finds deleted partitions, and what is left under a newer disk image. \
                       Nothing is changed.";

/// The page's lines, and the number of the last one that is about the `selected` lost volume.
pub fn lines(app: &App, selected: usize, width: usize) -> (Vec<Line<'static>>, usize) {
    if let Some(progress) = app.jobs.progress_of(Job::Scan) {
        return (progress_lines(app, progress.fraction(), width), 0);
    }
    let disk = &app.document.opened.disk;
    let mut lines = wrap_notes(&outcome(app), width);
    let mut selected_end = 0;
    let devices = disk.devices().iter();
    let lost = devices.filter_map(|device| Some((device, device.lost.as_ref()?)));
    for (number, (device, lost)) in lost.enumerate() {
        lines.push(Line::default());
        let mut heading = heading(device, width);
        if number == selected {
            heading = super::selected(heading, true);
        }
        lines.push(heading);
        for (words, style) in details(device, lost) {
            let wrapped = wrap_notes(&[(words, style)], width.saturating_sub(2));
            for mut line in wrapped {
                line.spans.insert(0, Span::raw("  "));
                lines.push(line);
            }
        }
        if number == selected {
            selected_end = lines.len() - 1;
        }
    }
    (lines, selected_end)
}

fn progress_lines(app: &App, fraction: Option<f64>, width: usize) -> Vec<Line<'static>> {
    let size = text::size(app.document.opened.disk.container.image.len());
    let what = (format!("Reading all {size} of the disk."), theme::STRONG);
    let mut lines = wrap_notes(&[what, (PURPOSE.into(), theme::PLAIN)], width);
    let fraction = fraction.unwrap_or(0.0);
    let percent = format!(" {:>3.0}%", fraction * 100.0);
    let bar_width = width.saturating_sub(percent.len());
    let done = (fraction * bar_width as f64) as usize;
    let bar = vec![
        Span::styled("█".repeat(done), theme::ACCENT),
        Span::styled("░".repeat(bar_width - done), theme::FAINT),
        Span::raw(percent),
    ];
    lines.extend([Line::default(), Line::from(bar), Line::default()]);
    let how_to_stop = "Esc stops, and shows what it has found so far.";
    lines.extend(wrap_notes(&[(how_to_stop.into(), theme::FAINT)], width));
    lines
}

/// How many volumes were found, and whatever may have hidden others.
fn outcome(app: &App) -> Vec<Note> {
    let disk = &app.document.opened.disk;
    let report = disk.scan_report();
    let found = format!("The scan found {}.", app.document.describe_lost_volumes());
    let mut notes = vec![(found, theme::STRONG)];
    if let Some(offset) = report.stopped_at {
        let read = text::size(offset);
        let all = text::size(disk.container.image.len());
        let stopped = format!("It was stopped after {read} of {all}. s scans again.");
        notes.push((stopped, theme::WARNING));
    }
    if report.unreadable > 0 {
        let unreadable = format!("{} could not be read.", text::size(report.unreadable));
        notes.push((unreadable, theme::WARNING));
    }
    if report.is_truncated {
        notes.push(("A limit left some clues untried.".into(), theme::WARNING));
    }
    if app.document.lost_volumes().is_empty() {
        let advice = "Recover (5) still finds files by their content.";
        notes.push((advice.into(), theme::PLAIN));
    }
    notes
}

/// The format and the label, and the size and the start.
fn heading(device: &Device, width: usize) -> Line<'static> {
    let format = device.format.or(device.unsupported);
    let format = format.or(device.layers.first().copied());
    let mut name = format.unwrap_or("volume").to_owned();
    if !device.label.is_empty() {
        name += &format!(" \"{}\"", clip(&text::escape(&device.label), width / 2));
    }
    let place = format!("{} at {:#x}", text::size(device.size), device.offset);
    let name = Span::styled(name, theme::STRONG);
    justify(vec![name], vec![Span::raw(place)], width)
}

fn details(device: &Device, lost: &LostVolume) -> Vec<Note> {
    let last_use = match lost.last_used {
        Some(time) => format!("Last used {}", time.to_minute()),
        None => "Last use unknown".into(),
    };
    let mut notes = vec![(
        format!("{last_use}; found by its {}", lost.found_by),
        theme::PLAIN,
    )];
    notes.push(match lost.overwritten {
        0 => ("No sign of being overwritten".into(), theme::GOOD),
        len => {
            let percent = (u128::from(len) * 100).div_ceil(device.size.max(1).into());
            let words = format!("Up to {} overwritten ({percent}%)", text::size(len));
            (words, theme::WARNING)
        }
    });
    if !lost.names.is_empty() {
        notes.push((format!("Holds {}", lost.listed_names()), theme::PLAIN));
    }
    notes
}
