//! The `scan` command: reads a whole disk for the volumes that its table does not lead to.

use crate::base::{Progress, text};
use crate::cli::args::ImageArgs;
use crate::cli::console::Console;
use crate::cli::print::disk::device_to_json;
use crate::cli::print::fields::labelled;
use crate::cli::{Exit, json};
use crate::open::{Device, DeviceKind, DeviceTree, LostVolume, ScanDepth};
use anyhow::{Result, bail};
use serde_json::json;
use std::io::{self, Write};

/// Find lost volumes: deleted partitions, and what is left under a newer disk image
///
/// It reads the whole disk once, and changes nothing. Ctrl-C stops it, and shows what it has found.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  inodium scan disk.img
  inodium extract disk.img --volume ext@0x100000 -o out")]
pub struct Args {
    #[command(flatten)]
    image: ImageArgs,
    /// Print JSON: a line for each device, and one for the result
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args, console: &mut Console) -> Result<Exit> {
    let mut settings = args.image.open.options().to_settings()?;
    if settings.names_a_volume() || settings.choice.format.is_some() {
        bail!("scan reads the whole disk. Leave out --volume, --partition, --offset and --format.");
    }
    settings.scan = ScanDepth::Nothing;
    let disk = console.with_progress(|_, progress| -> Result<_> {
        let disk = DeviceTree::open(&args.image.image, &settings, progress)?;
        cancel_on_interrupt(progress)?;
        Ok(disk.scanned(ScanDepth::Whole, progress)?)
    })?;

    for clause in disk.container.problems.iter().chain(disk.notes()) {
        console.warn(clause);
    }
    let report = disk.scan_report();
    if let Some(offset) = report.stopped_at {
        console.warn(format_args!(
            "stopped at {offset:#x}; the rest was not read"
        ));
    }
    if report.unreadable > 0 {
        console.warn(format_args!(
            "{} could not be read",
            text::size(report.unreadable)
        ));
    }
    let is_whole = report.stopped_at.is_none() && report.unreadable == 0 && !report.is_truncated;
    if args.json {
        print_json(console, &disk, is_whole)?;
    } else {
        print(console, &disk)?;
    }
    Ok(Exit::trouble_if(!is_whole))
}

/// Makes the first Ctrl-C cancel `progress`, and a second one end the process.
#[cfg(unix)]
fn cancel_on_interrupt(progress: &Progress) -> io::Result<()> {
    use signal_hook::consts::SIGINT;
    let mut signals = signal_hook::iterator::Signals::new([SIGINT])?;
    let progress = progress.clone();
    std::thread::spawn(move || {
        for _ in signals.forever() {
            if progress.is_cancelled() {
                let _ = signal_hook::low_level::emulate_default_handler(SIGINT);
            }
            progress.cancel();
        }
    });
    Ok(())
}

#[cfg(not(unix))]
fn cancel_on_interrupt(_: &Progress) -> io::Result<()> {
    Ok(())
}

fn print_json(out: &mut Console, disk: &DeviceTree, is_whole: bool) -> io::Result<()> {
    let devices = disk.devices();
    for device in devices.iter().filter(|it| it.kind != DeviceKind::Gap) {
        json::line(out, &device_to_json(device))?;
    }
    let report = disk.scan_report();
    let result = json!({
        "kind": "result",
        "lost_volumes": devices.iter().filter(|it| it.lost.is_some()).count(),
        "is_whole": is_whole,
        "stopped_at": report.stopped_at,
        "unreadable": report.unreadable,
    });
    json::line(out, &result)
}

fn print(out: &mut Console, disk: &DeviceTree) -> io::Result<()> {
    let devices = disk.devices();
    labelled(out, "Devices", disk.lines())?;
    let mut example = None;
    for (index, device) in devices.iter().enumerate() {
        let Some(lost) = &device.lost else {
            continue;
        };
        let within = devices[index + 1..]
            .iter()
            .take_while(|it| it.depth > device.depth);
        let mut volumes = std::iter::once(device).chain(within);
        example = example.or(volumes.find(|it| it.has_filesystem));
        writeln!(out)?;
        print_lost(out, device, lost)?;
    }
    writeln!(out)?;
    if devices.iter().all(|it| it.lost.is_none()) {
        let advice = "No further volume was found. `inodium carve` finds files by their content.";
        return labelled(out, "Next", [advice]);
    }
    let image = text::escape_path(&disk.container.path);
    let extract = example.map(|it| {
        format!(
            "`inodium extract {image} --volume {} -o out` gets the files out.",
            it.selector
        )
    });
    let repair = format!("`inodium repair {image} --partition 0` previews putting volumes back.");
    labelled(out, "Next", extract.into_iter().chain([repair]))
}

fn print_lost(out: &mut Console, device: &Device, lost: &LostVolume) -> io::Result<()> {
    let extent = format!("{} at {:#x}", text::size(device.size), device.offset);
    let label = format!("\"{}\"", text::escape(&device.label));
    let state = match lost.overwritten {
        0 => "no sign of being overwritten".into(),
        len => {
            let percent = (u128::from(len) * 100).div_ceil(device.size.max(1).into());
            format!("up to {} overwritten ({percent}%)", text::size(len))
        }
    };
    labelled(out, "Lost", [&device.selector])?;
    labelled(out, "Label", (!device.label.is_empty()).then_some(label))?;
    labelled(
        out,
        "Place",
        [format!("{extent}, found by its {}", lost.found_by)],
    )?;
    labelled(
        out,
        "Last used",
        lost.last_used.map(|time| time.to_minute()),
    )?;
    labelled(out, "State", [state])?;
    labelled(
        out,
        "Holds",
        (!lost.names.is_empty()).then(|| lost.listed_names()),
    )
}
