//! Finds the files that Linux serves as loop devices.
//!
//! Such a file may be mounted, and no lock shows that. The kernel names it in
//! `/sys/block/loopN/loop/backing_file`.

use super::lock::is_same_file;
use std::path::{Path, PathBuf};

/// The name of a loop device that serves this file.
pub fn loop_device_over(path: &Path) -> Option<String> {
    let mut devices = loop_devices().into_iter();
    let (device, _) = devices.find(|(_, served)| is_same_file(served, path))?;
    Some(device)
}

/// The name of each loop device that is attached, with the file that it serves.
#[cfg(target_os = "linux")]
pub fn loop_devices() -> Vec<(String, PathBuf)> {
    let Ok(devices) = std::fs::read_dir("/sys/block") else {
        return Vec::new();
    };
    devices.flatten().filter_map(attachment).collect()
}

/// `None` for any block device but an attached loop device.
#[cfg(target_os = "linux")]
fn attachment(device: std::fs::DirEntry) -> Option<(String, PathBuf)> {
    use std::os::unix::ffi::OsStrExt;
    let line = std::fs::read(device.path().join("loop/backing_file")).ok()?;
    let served = std::ffi::OsStr::from_bytes(line.strip_suffix(b"\n")?);
    let name = device.file_name().into_string().ok()?;
    Some((name, served.into()))
}

/// Other systems have no loop devices that we can see.
#[cfg(not(target_os = "linux"))]
pub fn loop_devices() -> Vec<(String, PathBuf)> {
    Vec::new()
}
