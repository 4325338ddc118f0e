//! Fails each step of saving, undoing and copying in turn.

use super::super::copy::copy_through;
use super::super::host::{Host, RealHost};
use super::super::save::save_through;
use super::super::undo::undo_through;
use super::super::{history, interrupted};
use super::{Case, SHAPES, Shape};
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

/// Syncs are only noted, which keeps the tests quick.
struct Failing {
    at: usize,
    failure: Failure,
    steps: RefCell<Vec<&'static str>>,
}

impl Failing {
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
        if number < self.at || number > self.at && self.failure == Failure::Once {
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
            case.shape,
            self.failure,
            self.at,
            self.steps.borrow()
        )
    }
}

impl Host for Failing {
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

fn save(case: &Case, host: &Failing) -> Result<()> {
    let (mut lock, (opened, staging)) = (case.lock(), case.stage());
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

fn undo(case: &Case, host: &Failing) -> Result<()> {
    undo_through(host, &mut case.lock(), false, &Progress::default()).map(drop)
}

fn saved(shape: Shape) -> Case {
    let case = Case::new(shape);
    save(&case, &Failing::never()).unwrap();
    case
}

/// The image is wholly old or wholly new unless that is announced, and one undo makes it the old file again.
fn assert_nothing_is_lost(case: &Case, context: &str) {
    let saves = history(&case.path).unwrap();
    if interrupted(&case.path).is_none() {
        assert!(
            if saves.is_empty() {
                case.file() == case.old_file
            } else {
                case.disk() == case.new_disk()
            },
            "{context}"
        );
    }
    if case.is_gzip() {
        assert!(
            [&case.old_disk, &case.new_disk()].contains(&&case.disk()),
            "{context}"
        );
    }
    if !saves.is_empty() {
        undo(case, &Failing::never()).expect(context);
        assert_eq!(case.names(), ["disk"], "{context}");
    }
    assert!(case.file() == case.old_file, "{context}");
    save(case, &Failing::never()).expect(context);
    assert!(case.disk() == case.new_disk(), "{context}");
}

#[test]
fn a_save_can_fail_at_any_step() {
    for shape in SHAPES {
        let sound = Failing::never();
        save(&Case::new(shape), &sound).unwrap();
        for host in Failing::each_like(&sound) {
            let case = Case::new(shape);
            let error = save(&case, &host).unwrap_err().to_string();
            let context = format!("{}: {error}", host.describe(&case));
            assert!(
                host.failure != Failure::Once || error.contains("unchanged"),
                "{context}"
            );
            assert!(
                !error.contains("unchanged") || case.file() == case.old_file,
                "{context}"
            );
            assert!(
                host.failure != Failure::Once || case.names() == ["disk"],
                "{context}"
            );
            assert_nothing_is_lost(&case, &context);
        }
    }
}

#[test]
fn an_undo_can_fail_at_any_step() {
    for shape in SHAPES {
        let sound = Failing::never();
        undo(&saved(shape), &sound).unwrap();
        for host in Failing::each_like(&sound) {
            let case = saved(shape);
            undo(&case, &host).unwrap_err();
            assert_nothing_is_lost(&case, &host.describe(&case));
        }
    }
}

#[test]
fn a_copy_is_whole_or_absent() {
    for shape in SHAPES {
        let copy = |host: &Failing| {
            let case = Case::new(shape);
            let ((opened, staging), copy) = (case.stage(), case.folder.path().join("copy"));
            fs::write(&copy, "an older copy").unwrap();
            let result = copy_through(host, &opened, &staging, &copy, true, &Progress::default());
            let (bytes, context) = (fs::read(&copy).unwrap(), host.describe(&case));
            assert!(
                result.is_err() && bytes == b"an older copy"
                    || case.unpacked(bytes) == case.new_disk(),
                "{context}"
            );
            assert!(case.file() == case.old_file, "{context}");
            assert!(
                host.failure != Failure::Once || case.names() == ["copy", "disk"],
                "{context}"
            );
            result
        };
        let sound = Failing::never();
        copy(&sound).unwrap();
        Failing::each_like(&sound).for_each(|host| assert!(copy(&host).is_err()));
    }
}

/// A power cut loses whatever is not synced, so each stage must be synced before the next one starts.
#[test]
fn each_stage_is_synced_before_the_next() {
    let undo_file = "create_folder sync_folder write sync publish sync_folder";
    for (shape, change, restore) in [
        (Shape::Growing, "write sync", "set_len write sync"),
        (
            Shape::Gzip,
            "write sync publish sync_folder",
            "write sync publish sync_folder",
        ),
    ] {
        let (case, saving, undoing) = (Case::new(shape), Failing::never(), Failing::never());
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
