//! A chart of a volume's activity: how many of its files' times fall into each stretch of time.
//!
//! A few times far from the rest, as 1970 often is, would squeeze all others into one bar. So the
//! chart takes the finest unit at which it can hold nearly all of them, and counts the rest in words.

use super::html::{Attribute, Html};
use crate::analysis::timeline::{Listing, Moment, TimeSet};
use crate::analysis::{Filter, TimeKind, Tree};
use crate::base::{Progress, Result, Time, Zone, text};
use jiff::civil::{DateTime, date};
use jiff::{SignedDuration, Span};
use std::collections::BTreeMap;

const MOST_BARS: i64 = 120;
const FEWEST_BARS: i64 = 24;
/// The part of all times, in percent, that a chart must hold.
const LEAST_PERCENT: u64 = 90;
const LABELS: i64 = 6;
/// The plot, and the margins for its labels, in the picture's units.
const WIDTH: f64 = 900.0;
const HEIGHT: f64 = 150.0;
const LEFT: f64 = 56.0;
const TOP: f64 = 10.0;
const BOTTOM: f64 = 26.0;
const EPOCH: DateTime = date(1970, 1, 1).at(0, 0, 0, 0);

/// How many times there are of each of [`TimeKind::ALL`].
type Counts = [u64; TimeKind::ALL.len()];

/// The stretch of time that one bar stands for.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Unit {
    Minute,
    Hour,
    Day,
    Month,
    Year,
}

impl Unit {
    /// Bars are numbered from the start of 1970, on the clock of the display zone.
    fn bar_of(self, civil: DateTime) -> i64 {
        let minutes = civil.duration_since(EPOCH).as_secs().div_euclid(60);
        let years = i64::from(civil.year() - EPOCH.year());
        match self {
            Self::Minute => minutes,
            Self::Hour => minutes.div_euclid(60),
            Self::Day => minutes.div_euclid(24 * 60),
            Self::Month => years * 12 + i64::from(civil.month() - 1),
            Self::Year => years,
        }
    }

    /// Empty for a bar outside the calendar.
    fn label(self, bar: i64) -> String {
        let after_minutes = |minutes| EPOCH.checked_add(SignedDuration::from_mins(minutes));
        let after_months = |months| EPOCH.checked_add(Span::new().try_months(months)?);
        let (start, form) = match self {
            Self::Minute => (after_minutes(bar), "%Y-%m-%d %H:%M"),
            Self::Hour => (after_minutes(bar * 60), "%Y-%m-%d %H:%M"),
            Self::Day => (after_minutes(bar * 24 * 60), "%Y-%m-%d"),
            Self::Month => (after_months(bar), "%Y-%m"),
            Self::Year => (after_months(bar * 12), "%Y"),
        };
        start.map_or(String::new(), |start| start.strftime(form).to_string())
    }

    fn word(self) -> &'static str {
        match self {
            Self::Minute => "a minute",
            Self::Hour => "an hour",
            Self::Day => "a day",
            Self::Month => "a month",
            Self::Year => "a year",
        }
    }
}

/// The bars that are drawn.
struct Chart {
    unit: Unit,
    bars: BTreeMap<i64, Counts>,
}

pub fn write(html: &mut Html, tree: &Tree, progress: &Progress) -> Result<()> {
    if tree.root().is_err() {
        return Ok(());
    }
    html.leaf("h3", "Activity");
    let minutes = count_by_minute(tree, progress)?;
    let (Some((first, _)), Some((last, _))) = (minutes.first(), minutes.last()) else {
        html.leaf("p.quiet", "This volume keeps no times.");
        return Ok(());
    };
    let chart = Chart::of(&minutes);
    chart.draw(html);
    let zone = Zone::for_display();
    let files = match tree.deleted() {
        Some(_) => "all files, deleted ones too",
        None => "all files in use",
    };
    let mut caption = format!(
        "The times of {files}, in {zone}. Each bar is {}.",
        chart.unit.word()
    );
    let left_off = total(minutes.iter().map(|(_, counts)| counts)) - total(chart.bars.values());
    if left_off > 0 {
        caption += &format!(
            " The chart leaves off {} far from the rest. The earliest of all is {}, and the latest {}.",
            text::counted(left_off, "timestamp"),
            first.to_minute(),
            last.to_minute(),
        );
    }
    html.leaf("p.quiet", caption);
    Ok(())
}

/// Each minute in which something happened, in order.
fn count_by_minute(tree: &Tree, progress: &Progress) -> Result<Vec<(Time, Counts)>> {
    let listing = Listing::of(tree, &Filter::default(), progress)?;
    let mut timeline = listing.with_times(tree, progress)?;
    timeline.sort();
    let mut minutes: Vec<(Time, Counts)> = Vec::new();
    for moment in timeline.moments() {
        let Moment::File(time, actions, TimeSet::Own, subject) = moment else {
            continue;
        };
        // A stream only repeats the times of its file.
        if subject.handle.stream().is_some() {
            continue;
        }
        let minute = Time::from_seconds(time.seconds.saturating_sub(time.seconds.rem_euclid(60)));
        if minutes.last().is_none_or(|(last, _)| *last != minute) {
            minutes.push((minute, Counts::default()));
        }
        let last = minutes.len() - 1;
        for (count, kind) in minutes[last].1.iter_mut().zip(TimeKind::ALL) {
            *count += u64::from(actions.include(kind));
        }
    }
    Ok(minutes)
}

fn total<'a>(counts: impl IntoIterator<Item = &'a Counts>) -> u64 {
    counts.into_iter().flatten().sum()
}

impl Chart {
    fn of(minutes: &[(Time, Counts)]) -> Self {
        let all = total(minutes.iter().map(|(_, counts)| counts));
        let units = [Unit::Minute, Unit::Hour, Unit::Day, Unit::Month].into_iter();
        let mut charts = units.map(|unit| Self::densest(minutes, unit));
        let fine = charts.find(|chart| total(chart.bars.values()) * 100 >= all * LEAST_PERCENT);
        fine.unwrap_or_else(|| Self::densest(minutes, Unit::Year))
    }

    /// The [`MOST_BARS`] consecutive bars that hold the most times.
    fn densest(minutes: &[(Time, Counts)], unit: Unit) -> Self {
        let mut bars = BTreeMap::<i64, Counts>::new();
        for (time, counts) in minutes {
            if let Some(civil) = Zone::for_display().civil(*time) {
                let bar = bars.entry(unit.bar_of(civil)).or_default();
                bar.iter_mut()
                    .zip(counts)
                    .for_each(|(sum, count)| *sum += count);
            }
        }
        let mut leaving = bars.iter().peekable();
        let mut held = 0;
        let mut best = (0, 0);
        for (&last, counts) in &bars {
            held += total([counts]);
            while let Some((_, left)) = leaving.next_if(|&(&bar, _)| bar <= last - MOST_BARS) {
                held -= total([left]);
            }
            best = best.max((held, last));
        }
        let (_, last) = best;
        bars.retain(|&bar, _| last - MOST_BARS < bar && bar <= last);
        Self { unit, bars }
    }

    fn draw(&self, html: &mut Html) {
        let (Some(first), Some(last)) = (self.bars.keys().next(), self.bars.keys().last()) else {
            return;
        };
        let count = (last - first + 1).max(FEWEST_BARS);
        let first = first - (count - (last - first + 1)) / 2;
        let pitch = WIDTH / count as f64;
        let x_of = |bar: i64| LEFT + (bar - first) as f64 * pitch;
        let highest = self.bars.values().map(|counts| total([counts])).max();
        let scale = highest.unwrap_or(1).next_multiple_of(2);
        let view = format!("0 0 {} {}", LEFT + WIDTH, TOP + HEIGHT + BOTTOM);
        let label = "A chart of activity over time";
        html.element(
            "svg.chart",
            &[("viewBox", &view), ("role", &"img"), ("aria-label", &label)],
            |html| {
                for amount in [0, scale / 2, scale] {
                    let y = TOP + HEIGHT - height_of(amount, scale);
                    line(html, (LEFT, y), (LEFT + WIDTH, y));
                    html.element(
                        "text.amount",
                        &[("x", &(LEFT - 8.0)), ("y", &(y + 4.0))],
                        |html| html.text(amount),
                    );
                }
                for tick in 0..LABELS {
                    let bar = first + (2 * tick + 1) * count / (2 * LABELS);
                    let x = (x_of(bar) + pitch / 2.0).round();
                    let y = TOP + HEIGHT;
                    line(html, (x, y), (x, y + 5.0));
                    html.element("text", &[("x", &x), ("y", &(y + 20.0))], |html| {
                        html.text(self.unit.label(bar))
                    });
                }
                for (&bar, counts) in &self.bars {
                    self.draw_bar(html, bar, counts, (x_of(bar), pitch), scale);
                }
            },
        );
        html.within("ul.legend", |html| {
            for (index, kind) in TimeKind::ALL.into_iter().enumerate() {
                let sum: u64 = self.bars.values().map(|counts| counts[index]).sum();
                if sum > 0 {
                    html.legend_entry(kind.word(), kind.word(), sum);
                }
            }
        });
    }

    fn draw_bar(
        &self,
        html: &mut Html,
        bar: i64,
        counts: &Counts,
        (left, pitch): (f64, f64),
        scale: u64,
    ) {
        let x = format!("{:.1}", left + pitch * 0.1);
        let width = format!("{:.1}", pitch * 0.8);
        let mut top = TOP + HEIGHT;
        for (&count, kind) in counts
            .iter()
            .zip(TimeKind::ALL)
            .filter(|(count, _)| **count > 0)
        {
            // One time must show beside a million.
            let height = height_of(count, scale).max(1.0);
            top -= height;
            let y = format!("{top:.1}");
            let height = format!("{height:.1}");
            let word = kind.word();
            let place: [Attribute; 5] = [
                ("class", &word),
                ("x", &x),
                ("y", &y),
                ("width", &width),
                ("height", &height),
            ];
            html.element("rect", &place, |html| {
                html.leaf("title", format!("{}: {count} {word}", self.unit.label(bar)));
            });
        }
    }
}

fn height_of(amount: u64, scale: u64) -> f64 {
    HEIGHT * amount as f64 / scale as f64
}

fn line(html: &mut Html, (x1, y1): (f64, f64), (x2, y2): (f64, f64)) {
    html.element(
        "line",
        &[("x1", &x1), ("y1", &y1), ("x2", &x2), ("y2", &y2)],
        |_| {},
    );
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn stray_times_do_not_coarsen_the_chart() {
        let may_day = 1_714_521_600;
        let at = |seconds, count| (Time::from_seconds(seconds), [count, 0, 0, 0, 0]);
        let week = (0..7).map(|day| at(may_day + day * 86_400, 10));
        let minutes: Vec<_> = [at(0, 1)]
            .into_iter()
            .chain(week)
            .chain([at(i64::MAX, 1)])
            .collect();
        let chart = Chart::of(&minutes);
        assert_eq!(chart.unit, Unit::Day);
        assert_eq!(total(chart.bars.values()), 70);
        let first = *chart.bars.keys().next().unwrap();
        assert_eq!(chart.unit.label(first), "2024-05-01");
        assert_eq!(Unit::Month.label(-1), "1969-12");
    }
}
