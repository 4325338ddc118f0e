//! The `repair` command: applies the fixes for what `check` finds.

use crate::cli::Exit;
use crate::cli::args::{ImageArgs, problem_code};
use crate::cli::change::{ChangeArgs, run_operation};
use crate::cli::console::Console;
use crate::model::Problem;
use anyhow::Result;

/// Fix what `check` finds, keeping all the data it can and saying what was lost
///
/// Without -o or --write it only shows what it would do.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  inodium repair disk.img -o fixed.img
  inodium repair disk.img --only link-count --write")]
pub struct Args {
    #[command(flatten)]
    image: ImageArgs,
    /// Fix only the findings with these codes, as `check` prints them
    #[arg(long, value_name = "CODE", value_delimiter = ',', value_parser = problem_code)]
    only: Vec<Problem>,
    #[command(flatten)]
    change: ChangeArgs,
}

pub fn run(args: Args, console: &mut Console) -> Result<Exit> {
    let is_chosen = |problem, _| args.only.is_empty() || args.only.contains(&problem);
    let applied = run_operation(&args.image, &args.change, "repair", console, |bench| {
        bench.require_fixes_for(&args.only)?;
        bench.repair(&is_chosen)
    })?;
    Ok(Exit::trouble_if(applied.problems_left > 0))
}
