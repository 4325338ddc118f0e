//! The `repair` command: applies the fixes for what `check` finds.

use crate::cli::Exit;
use crate::cli::args::{ImageArgs, problem_code};
use crate::cli::change::{self, ChangeArgs, run_operation};
use crate::cli::console::Console;
use crate::model::Problem;
use crate::open::ScanDepth;
use anyhow::{Result, bail};

/// Fix what `check` finds, keeping all the data it can and saying what was lost
///
/// With --partition 0 it puts lost volumes back into the partition table, and mends a GPT.
/// Without -o or --write it only shows what it would do.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  inodium repair disk.img -o fixed.img
  inodium repair disk.img --only link-count --write
  inodium repair disk.img --partition 0")]
pub struct Args {
    #[command(flatten)]
    image: ImageArgs,
    /// Fix only the findings with these codes, as `check` prints them
    #[arg(long, value_name = "CODE", value_delimiter = ',', value_parser = problem_code)]
    only: Vec<Problem>,
    /// With --partition 0, put back only this lost volume, as `scan` names it. It may repeat
    #[arg(long, value_name = "NAME", conflicts_with = "only")]
    add: Vec<String>,
    #[command(flatten)]
    change: ChangeArgs,
}

pub fn run(args: Args, console: &mut Console) -> Result<Exit> {
    if args.image.open.options().partition == Some(0) && args.only.is_empty() {
        return repair_table(&args, console);
    }
    if !args.add.is_empty() {
        bail!("--add changes the partition table, so it needs --partition 0.");
    }
    let is_chosen = |problem, _| args.only.is_empty() || args.only.contains(&problem);
    let applied = run_operation(&args.image, &args.change, "repair", console, |bench| {
        bench.require_fixes_for(&args.only)?;
        bench.repair(&is_chosen)
    })?;
    Ok(Exit::trouble_if(applied.problems_left > 0))
}

fn repair_table(args: &Args, console: &mut Console) -> Result<Exit> {
    let editing = change::open(&args.image, &args.change, console)?;
    let disk = &editing.session.opened().disk;
    // Only a volume that lies outside the others can be put back.
    let disk =
        console.with_progress(|_, progress| disk.scanned(ScanDepth::Unexplained, progress))?;
    let mut staging = editing.staging();
    let restored = disk.restore_partitions(&args.add, &mut staging)?;
    let applied = editing.finish(staging, "repair", &restored.notes, console)?;
    Ok(Exit::trouble_if(
        applied.problems_left > 0 || restored.left_out > 0,
    ))
}
