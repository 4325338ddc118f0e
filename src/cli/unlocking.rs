//! Asks the terminal for LUKS passphrases.
//!
//! A passphrase is never an argument, which other users could see, and is not echoed.

use super::console::Console;
use super::session::describe_device;
use crate::{Disk, ErrorKind, Passphrase};
use anyhow::{Context, Result};
use std::io::IsTerminal;

/// How often a wrong passphrase may be typed.
const TRIES: usize = 3;

/// Which devices a command needs to have unlocked.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Wanted {
    /// Only what leads to the one volume that it opens.
    OneVolume,
    AllVolumes,
}

impl Wanted {
    pub fn all_if(is_all: bool) -> Self {
        if is_all {
            Self::AllVolumes
        } else {
            Self::OneVolume
        }
    }
}

/// Asks for passphrases for as long as one would help. An empty line goes on without. Nothing is
/// asked unless a person is there to answer, so a script never waits.
pub fn ask_if_needed(mut disk: Disk, wanted: Wanted, console: &mut Console) -> Result<Disk> {
    let is_attended = std::io::stdin().is_terminal() && std::io::stderr().is_terminal();
    let mut failures = 0;
    while is_attended && let Some(names) = locked_devices(&disk, wanted) {
        let prompt = format!("Passphrase for {names}, or Enter to leave locked: ");
        let typed = rpassword::prompt_password(prompt)
            .context("cannot read a passphrase from the terminal. Give it with --key-file")?;
        if typed.is_empty() {
            break;
        }
        match console.with_progress(|_, progress| disk.unlock(Passphrase::new(typed), progress)) {
            Ok(unlocked) => disk = unlocked,
            Err(error) if error.kind() == ErrorKind::Invalid && failures + 1 < TRIES => {
                failures += 1;
                console.warn(error);
            }
            Err(error) => return Err(error.into()),
        }
    }
    Ok(disk)
}

/// Names the locked devices, unless the command can do without them.
fn locked_devices(disk: &Disk, wanted: Wanted) -> Option<String> {
    let locked = disk.devices().iter().filter(|device| device.is_locked);
    let names: Vec<_> = locked.map(describe_device).collect();
    let needs_one = || match disk.tree.open_default() {
        Ok(opened) => {
            // Headers that were asked for by name can be shown without a key.
            let named = disk.tree.settings().volume.as_deref();
            opened.is_locked() && named != Some(opened.exact_name())
        }
        Err(error) => matches!(error.kind(), ErrorKind::NotFound | ErrorKind::Ambiguous),
    };
    let is_needed = !names.is_empty() && (wanted == Wanted::AllVolumes || needs_one());
    is_needed.then(|| names.join(" or "))
}
