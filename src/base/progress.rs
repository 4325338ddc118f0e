//! Lets one thread watch and cancel another's long job.

use super::{Error, ErrorKind, Result};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError};

/// How far a long job is, and the switch that stops it.
///
/// Clones share one state: the job writes to one, and a display reads from another.
#[derive(Clone, Default)]
pub struct Progress(Arc<State>);

#[derive(Default)]
struct State {
    stage: Mutex<&'static str>,
    done: AtomicU64,
    total: AtomicU64,
    cancelled: AtomicBool,
}

impl Progress {
    /// Starts a stage of `total` steps, or of unknown length if that is 0.
    ///
    /// `stage` reads like "reading inodes".
    pub(crate) fn begin(&self, stage: &'static str, total: u64) {
        *self.0.stage.lock().unwrap_or_else(PoisonError::into_inner) = stage;
        self.0.total.store(total, Relaxed);
        self.0.done.store(0, Relaxed);
    }

    /// Counts finished steps, and fails once the job is cancelled.
    pub(crate) fn advance(&self, steps: u64) -> Result<()> {
        self.0.done.fetch_add(steps, Relaxed);
        if self.is_cancelled() {
            Err(Error::new(ErrorKind::Cancelled, "cancelled"))
        } else {
            Ok(())
        }
    }

    /// Makes the job stop soon, with [`ErrorKind::Cancelled`]. Any later job with this progress
    /// stops too.
    pub fn cancel(&self) {
        self.0.cancelled.store(true, Relaxed);
    }

    /// Whether [`Progress::cancel`] was called.
    pub fn is_cancelled(&self) -> bool {
        self.0.cancelled.load(Relaxed)
    }

    /// What the job is doing, such as "reading inodes".
    pub fn stage(&self) -> &'static str {
        *self.0.stage.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The finished part of the current stage, from 0 to 1, if its length is known.
    pub fn fraction(&self) -> Option<f64> {
        let total = self.0.total.load(Relaxed);
        if total == 0 {
            return None;
        }
        let done = self.0.done.load(Relaxed);
        Some((done as f64 / total as f64).min(1.0))
    }
}
