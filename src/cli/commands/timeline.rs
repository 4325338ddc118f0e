use crate::cli::Exit;
use crate::cli::args::ImageArgs;
use crate::cli::console::Console;

#[derive(clap::Args)]
#[command(hide = true, after_help = "Example:\n  inodium timeline disk.img")]
pub struct Args {
    #[command(flatten)]
    image: ImageArgs,
}

pub fn run(_args: Args, _console: &mut Console) -> anyhow::Result<Exit> {
    anyhow::bail!("this build has no timeline command")
}
