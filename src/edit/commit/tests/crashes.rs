//! Fails each step of saving, undoing and copying in turn.

use super::super::copy::copy_through;
use super::super::host::{Host, RealHost};
use super::super::save::save_through;
use super::super::undo::undo_through;
use super::super::{history, interrupted};
use super::{Case, SCENARIOS, Scenario};
use crate::base::temporary::TemporaryFile;
use crate::base::{Progress, Result};
use std::cell::RefCell;
use std::fs::{self, File};
use std::io;
use std::path::Path;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Failure {
    /// One step fails, as on a full disk. A write gets half way.
    Once,
    /// That step and all later ones never happen.
    KilledDuring,
    /// That step happens, and nothing after it.
    KilledAfter,
}

/// A host that fails at one step, and records them all. Syncs are only recorded, for speed.
struct FailingHost {
    /// The index of the step that fails.
    at: usize,
    failure: Failure,
    steps: RefCell<Vec<&'static str>>,
}

impl FailingHost {
    fn never() -> Self {
        Self {
            at: usize::MAX,
            failure: Failure::Once,
            steps: RefCell::default(),
        }
    }

    /// A host for each way of failing at each step that `sound` went through.
    fn each_like(sound: &Self) -> impl Iterator<Item = Self> {
        let failures = [Failure::Once, Failure::KilledDuring, Failure::KilledAfter];
        let count = sound.steps.borrow().len();
        assert!(count >= 4);
        (0..count).flat_map(move |at| {
            failures.map(|failure| Self {
                at,
                failure,
                ..Self::never()
            })
        })
    }

    fn is_failing_now(&self) -> bool {
        self.steps.borrow().len() == self.at
    }

    fn step(&self, name: &'static str, action: impl FnOnce() -> io::Result<()>) -> io::Result<()> {
        let number = self.steps.borrow().len();
        self.steps.borrow_mut().push(name);
        if number < self.at || (number > self.at && self.failure == Failure::Once) {
            return action();
        }
        if number == self.at && self.failure == Failure::KilledAfter {
            action()?;
        }
        Err(io::ErrorKind::StorageFull.into())
    }

    /// The steps, with repeats left out.
    fn order(&self) -> String {
        let mut steps = self.steps.borrow().clone();
        steps.dedup();
        steps.join(" ")
    }

    fn describe(&self, case: &Case) -> String {
        format!(
            "{:?}, {:?} at {} of {:?}",
            case.scenario,
            self.failure,
            self.at,
            self.steps.borrow()
        )
    }
}

impl Host for FailingHost {
    fn write(&self, file: &File, offset: u64, bytes: &[u8]) -> io::Result<()> {
        if self.is_failing_now() {
            RealHost.write(file, offset, &bytes[..bytes.len() / 2])?;
        }
        self.step("write", || RealHost.write(file, offset, bytes))
    }

    fn set_len(&self, file: &File, len: u64) -> io::Result<()> {
        self.step("set_len", || RealHost.set_len(file, len))
    }

    fn sync(&self, _file: &File) -> io::Result<()> {
        self.step("sync", || Ok(()))
    }

    fn sync_folder(&self, _folder: &Path) -> io::Result<()> {
        self.step("sync_folder", || Ok(()))
    }

    fn create_folder(&self, folder: &Path) -> io::Result<()> {
        self.step("create_folder", || RealHost.create_folder(folder))
    }

    fn publish(&self, file: &mut TemporaryFile, replace: bool) -> io::Result<()> {
        self.step("publish", || RealHost.publish(file, replace))
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        self.step("rename", || RealHost.rename(from, to))
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        self.step("remove", || RealHost.remove(path))
    }
}

fn save(case: &Case, host: &FailingHost) -> Result<()> {
    let mut lock = case.lock();
    let (opened, staging) = case.stage();
    save_through(
        host,
        &mut lock,
        &opened,
        &staging,
        "a title",
        &Progress::default(),
    )
    .map(drop)
}

fn undo(case: &Case, host: &FailingHost) -> Result<()> {
    undo_through(host, &mut case.lock(), false, &Progress::default()).map(drop)
}

fn saved(scenario: Scenario) -> Case {
    let case = Case::new(scenario);
    save(&case, &FailingHost::never()).unwrap();
    case
}

/// The image is wholly old or wholly new unless a cut-off save is announced. One undo makes it the
/// old file again, and a save then works.
fn assert_nothing_is_lost(case: &Case, context: &str) {
    let saves = history(&case.path).unwrap();
    if interrupted(&case.path).is_none() {
        if saves.is_empty() {
            assert!(case.file() == case.old_file, "{context}");
        } else {
            assert!(case.disk() == case.new_disk(), "{context}");
        }
    }
    if case.is_gzip() {
        assert!(
            [&case.old_disk, &case.new_disk()].contains(&&case.disk()),
            "{context}"
        );
    }
    if !saves.is_empty() {
        undo(case, &FailingHost::never()).expect(context);
        assert_eq!(case.names(), ["disk"], "{context}");
    }
    assert!(case.file() == case.old_file, "{context}");
    save(case, &FailingHost::never()).expect(context);
    assert!(case.disk() == case.new_disk(), "{context}");
}

#[test]
fn a_save_can_fail_at_any_step() {
    for scenario in SCENARIOS {
        let sound = FailingHost::never();
        save(&Case::new(scenario), &sound).unwrap();
        for host in FailingHost::each_like(&sound) {
            let case = Case::new(scenario);
            let error = save(&case, &host).unwrap_err().to_string();
            let context = format!("{}: {error}", host.describe(&case));
            if host.failure == Failure::Once {
                assert!(error.contains("unchanged"), "{context}");
                assert_eq!(case.names(), ["disk"], "{context}");
            }
            if error.contains("unchanged") {
                assert!(case.file() == case.old_file, "{context}");
            }
            assert_nothing_is_lost(&case, &context);
        }
    }
}

#[test]
fn an_undo_can_fail_at_any_step() {
    for scenario in SCENARIOS {
        let sound = FailingHost::never();
        undo(&saved(scenario), &sound).unwrap();
        for host in FailingHost::each_like(&sound) {
            let case = saved(scenario);
            undo(&case, &host).unwrap_err();
            assert_nothing_is_lost(&case, &host.describe(&case));
        }
    }
}

/// Copies over an older file, and checks that the result is that file or the whole new one.
fn copy_and_check(scenario: Scenario, host: &FailingHost) -> Result<()> {
    let case = Case::new(scenario);
    let (opened, staging) = case.stage();
    let copy = case.folder.path().join("copy");
    fs::write(&copy, "an older copy").unwrap();
    let result = copy_through(host, &opened, &staging, &copy, true, &Progress::default());

    let bytes = fs::read(&copy).unwrap();
    let context = host.describe(&case);
    let kept_older_copy = result.is_err() && bytes == b"an older copy";
    if !kept_older_copy {
        assert!(case.unpacked(bytes) == case.new_disk(), "{context}");
    }
    assert!(case.file() == case.old_file, "{context}");
    if host.failure == Failure::Once {
        assert_eq!(case.names(), ["copy", "disk"], "{context}");
    }
    result.map(drop)
}

#[test]
fn a_copy_is_whole_or_absent() {
    for scenario in SCENARIOS {
        let sound = FailingHost::never();
        copy_and_check(scenario, &sound).unwrap();
        for host in FailingHost::each_like(&sound) {
            assert!(copy_and_check(scenario, &host).is_err());
        }
    }
}

/// A power cut loses whatever is not synced, so each stage must be synced before the next starts.
#[test]
fn each_stage_is_synced_before_the_next() {
    let undo_file = "create_folder sync_folder write sync publish sync_folder";
    for (scenario, change, restore) in [
        (Scenario::Growing, "write sync", "set_len write sync"),
        (
            Scenario::Gzip,
            "write sync publish sync_folder",
            "write sync publish sync_folder",
        ),
    ] {
        let case = Case::new(scenario);
        let saving = FailingHost::never();
        let undoing = FailingHost::never();
        save(&case, &saving).unwrap();
        assert_eq!(
            saving.order(),
            format!("{undo_file} {change} rename sync_folder")
        );
        undo(&case, &undoing).unwrap();
        assert_eq!(
            undoing.order(),
            format!("rename sync_folder {restore} remove sync_folder")
        );
    }
}
