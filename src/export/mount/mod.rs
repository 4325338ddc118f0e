//! Serves the files of volumes, and the bytes of devices, read-only through FUSE.
//!
//! A program that reads a lost byte gets an I/O error, unless the user has asked for zeros. The
//! reason cannot go to that program, so it goes to the user as an [`Event`].

mod files;
mod fuse;

use crate::analysis::Tree;
use crate::base::{Error, ErrorKind, Result, text};
use crate::image::Image;
use fuser::{Config, MountOption, Session, SessionUnmounter};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::mpsc::Sender;

const DEVICE: &str = "/dev/fuse";
const INSTALL: &str = "Install FUSE: the package fuse3, and `modprobe fuse`. \
                       A container needs --device /dev/fuse and --cap-add SYS_ADMIN. \
                       `inodium extract` works without it.";

/// What a running mount has to tell.
pub enum Event {
    /// A program met a file that is not whole. The clause says which and why, once for each file.
    Trouble(String),
    /// The mount is over, or should be.
    Ended,
}

/// What a mount shows. Each tree needs a survey, and each name must be safe on the host.
pub enum Served {
    /// One volume, whose root is that of the mount.
    Volume(Tree),
    /// A folder for each volume, and a raw file for each device.
    Disk {
        volumes: Vec<(String, Tree)>,
        devices: Vec<(String, Image)>,
    },
}

/// A running mount.
pub struct Mount {
    folder: PathBuf,
    unmounter: SessionUnmounter,
}

impl Mount {
    /// Serves from a thread of its own.
    ///
    /// With `zeros`, lost bytes read as zeros.
    pub fn start(
        served: Served,
        folder: &Path,
        zeros: bool,
        events: Sender<Event>,
    ) -> Result<Self> {
        let files = files::Files::new(served, zeros, events.clone())?;
        let folder = mount_point(folder)?;
        if !Path::new(DEVICE).exists() {
            return Err(
                Error::new(ErrorKind::Unsupported, format!("there is no {DEVICE}")).advise(INSTALL),
            );
        }
        let mut config = Config::default();
        // Without `DefaultPermissions` the kernel shows owners and modes, and yet lets whoever
        // mounted read everything.
        config.mount_options = vec![
            MountOption::RO,
            MountOption::NoSuid,
            MountOption::NoDev,
            MountOption::FSName("inodium".into()),
        ];
        let mut session = Session::new(fuse::Adapter::new(files), &folder, &config)
            .map_err(|cause| Error::io("mount on", &folder, cause).advise(INSTALL))?;
        let unmounter = session.unmount_callable();
        std::thread::spawn(move || {
            // Sending fails only if nobody listens any more.
            if let Err(cause) = session.run() {
                let _ = events.send(Event::Trouble(format!("the mount failed: {cause}")));
            }
            let _ = events.send(Event::Ended);
        });
        Ok(Self { folder, unmounter })
    }

    /// Frees the folder even while programs use it. They get errors once this process has ended.
    pub fn stop(mut self) -> Result<()> {
        let failed = |cause| {
            Error::io("unmount", &self.folder, cause).advise("Run `fusermount3 -uz` on it.")
        };
        self.unmounter.unmount().map_err(failed)
    }
}

/// The full path of `folder`, which must be empty.
fn mount_point(folder: &Path) -> Result<PathBuf> {
    let unusable = |cause: io::Error| {
        let advice = match cause.kind() {
            io::ErrorKind::NotConnected => {
                "An earlier mount was killed there. Free it with `fusermount3 -u`."
            }
            _ => "Name an empty folder; mkdir makes one.",
        };
        Error::io("mount on", folder, cause).advise(advice)
    };
    let mut entries = std::fs::read_dir(folder).map_err(unusable)?;
    if entries.next().is_some() {
        let message = format!(
            "{} is not empty, and a mount would hide what is in it",
            text::escape_path(folder)
        );
        return Err(Error::new(ErrorKind::Refused, message).advise("Name an empty folder."));
    }
    folder.canonicalize().map_err(unusable)
}
