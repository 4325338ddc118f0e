//! Goes from one volume of the disk to another, and scans the disk for lost ones.

use super::App;
use super::updates::TIED_TO_THE_TREE;
use crate::open::{DeviceTree, ScanDepth};
use crate::tui::dialog::{Dialog, Question};
use crate::tui::document::Document;
use crate::tui::export::Exporter;
use crate::tui::jobs::{Job, Output};
use crate::tui::navigator::Navigator;
use crate::tui::reply::Reply;
use crate::tui::theme;

impl App {
    /// Shows the scan that is running or has run, or else starts one.
    pub(super) fn show_scan(&mut self) -> Reply {
        if self.has_scanned && !self.jobs.is_running(Job::Scan) {
            return Reply::open(Dialog::LostVolumes { selected: 0 });
        }
        self.start_scan()
    }

    pub(super) fn start_scan(&mut self) -> Reply {
        if !self.jobs.is_running(Job::Scan) {
            let disk = self.document.opened.disk.clone();
            self.jobs.spawn(Job::Scan, move |progress| {
                let scanned = disk.scanned(ScanDepth::Whole, progress)?;
                Ok(Output::Scanned(Box::new(scanned)))
            });
        }
        Reply::open(Dialog::Scanning)
    }

    /// Closes the page of a scan's progress, since the scan is over. Returns whether it was open.
    pub(super) fn close_scanning(&mut self) -> bool {
        let is_open = matches!(self.modal.dialog(), Some(Dialog::Scanning));
        if is_open {
            self.modal.close();
        }
        is_open
    }

    /// Lists the lost volumes if the user is waiting for them, and otherwise only tells of them.
    pub(super) fn show_scanned(&mut self, disk: DeviceTree) -> Reply {
        self.document.opened.disk = disk;
        self.has_scanned = true;
        if self.close_scanning() {
            return Reply::open(Dialog::LostVolumes { selected: 0 });
        }
        let found = self.document.describe_lost_volumes();
        Reply::Say((
            format!("The scan found {found}. S shows more."),
            theme::PLAIN,
        ))
    }

    pub(super) fn choose_partition(&mut self, number: u32) -> Reply {
        let opened = &self.document.opened;
        let inner = format!("{}/p{number}", opened.selector());
        let mut devices = opened.disk.devices().iter();
        let index = devices.position(|device| device.selector == inner);
        match index.or_else(|| opened.disk.index_of_partition(number)) {
            Some(index) => self.choose_device(index),
            None => Reply::warning("That partition is only staged. Save the table first."),
        }
    }

    /// Opens the device at `index` of the tree, or first asks what becomes of unsaved changes.
    pub(super) fn choose_device(&mut self, index: usize) -> Reply {
        if self.document.has_unsaved_changes() {
            return Reply::open(Question::SwitchDevice(index));
        }
        self.open_device(index)
    }

    pub(super) fn open_device(&mut self, index: usize) -> Reply {
        if self.jobs.is_running(Job::Save) {
            return Reply::warning("Wait for the save to end.");
        }
        let disk = &self.document.opened.disk;
        // A save that ended while the user was choosing may have changed the table.
        let names = disk.exact_names();
        let Some(name) = names.get(index) else {
            return Reply::warning("The partitions have changed. Choose again with p.");
        };
        let opened = match disk.open_named(name) {
            Ok(opened) => opened,
            Err(error) => return Reply::Fail(error),
        };
        for job in
            TIED_TO_THE_TREE
                .into_iter()
                .chain([Job::Change, Job::Diff, Job::Index, Job::Find])
        {
            self.jobs.cancel(job);
        }
        self.document = Document::new(opened, self.document.lock.take());
        self.navigator = Navigator::new(&self.document, self.navigator.focus);
        // This also forgets the last folder: the files of two volumes must not mix unasked.
        self.exporter = Exporter::default();
        self.previews.forget(&mut self.jobs);
        self.warn_about_volume();
        Reply::Nothing
    }
}
