//! Runs a decoder so that no file can make it hang or crash the program.
//!
//! The decoders are other people's code, and the files are hostile. Each run has a thread of its
//! own, which is asked to stop when its time is up, and is left behind if it does not.

use crate::base::{Error, ErrorKind, Progress, Result};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};

/// How long one file may take.
pub(super) const TIME_LIMIT: Duration = Duration::from_secs(10);
const THREAD_NAME: &str = "preview";

/// Tells a decoder when to stop.
#[derive(Clone)]
pub(super) struct Deadline {
    end: Instant,
    progress: Progress,
}

impl Deadline {
    /// Whether the time is up, or the job is cancelled.
    pub fn has_passed(&self) -> bool {
        self.progress.is_cancelled() || Instant::now() >= self.end
    }
}

/// Whether a panic on this thread becomes an error. A panic hook must then let it pass.
pub fn is_guarded_thread() -> bool {
    std::thread::current().name() == Some(THREAD_NAME)
}

/// Runs `work`, and waits for it for a little longer than `limit`.
pub(super) fn guarded<T: Send + 'static>(
    limit: Duration,
    progress: &Progress,
    work: impl FnOnce(&Deadline) -> Result<T> + Send + 'static,
) -> Result<T> {
    let deadline = Deadline {
        end: Instant::now() + limit,
        progress: progress.clone(),
    };
    let (sender, receiver) = mpsc::channel();
    let thread = std::thread::Builder::new().name(THREAD_NAME.into());
    let started = thread.spawn(move || {
        // Nobody is listening once the wait has ended.
        let _ = sender.send(work(&deadline));
    });
    started
        .map_err(|cause| Error::new(ErrorKind::Io, format!("cannot start a thread: {cause}")))?;
    // A decoder that stops on time needs a moment more to hand over what it has.
    let outcome = receiver.recv_timeout(limit + limit / 4);
    progress.advance(0)?;
    match outcome {
        Ok(result) => result,
        Err(RecvTimeoutError::Timeout) => Err(too_slow()),
        Err(RecvTimeoutError::Disconnected) => Err(Error::new(
            ErrorKind::Damaged,
            "it is so malformed that its decoder gave up",
        )),
    }
}

pub(super) fn too_slow() -> Error {
    let seconds = TIME_LIMIT.as_secs();
    Error::new(
        ErrorKind::Limit,
        format!("it takes over {seconds} seconds to decode"),
    )
}
