//! Where a command prints: results to standard output, warnings and progress to standard error.
//!
//! The console keeps a progress bar from garbling the other two, and lets a command finish when
//! the reader of its output has gone.

use crate::base::Progress;
use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};
use std::fmt::Display;
use std::io::{self, BufWriter, IsTerminal, StdoutLock, Write};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::time::Duration;

/// Work that ends sooner than this shows no progress at all.
const QUIET_FOR: Duration = Duration::from_millis(400);
const TICK: Duration = Duration::from_millis(100);
const BAR_STEPS: u64 = 1000;
const BUFFER_LEN: usize = 64 << 10;

/// Buffered standard output, which also prints warnings and progress in the right order with it.
pub struct Console {
    out: BufWriter<Outlet<StdoutLock<'static>>>,
    is_terminal: bool,
    /// The bar of the work in hand, if one may be on screen.
    bar: Option<ProgressBar>,
}

/// A stream whose reader may go away, as `head` does. What is written after that is dropped, so
/// the command finishes its work and ends with its true exit code.
pub struct Outlet<W> {
    stream: W,
    is_closed: bool,
    /// Whether the write that finds the pipe closed fails.
    reports_closing: bool,
}

impl<W> Outlet<W> {
    pub fn new(stream: W) -> Self {
        Self {
            stream,
            is_closed: false,
            reports_closing: false,
        }
    }

    /// Writes or flushes, unless the pipe is known to be closed.
    fn attempt(&mut self, step: impl FnOnce(&mut W) -> io::Result<()>) -> io::Result<()> {
        if self.is_closed {
            return Ok(());
        }
        let result = step(&mut self.stream);
        self.is_closed = result
            .as_ref()
            .is_err_and(|cause| cause.kind() == io::ErrorKind::BrokenPipe);
        if self.reports_closing {
            result
        } else {
            ignore_closing(result)
        }
    }
}

impl<W: Write> Write for Outlet<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.attempt(|stream| stream.write_all(bytes))?;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.attempt(W::flush)
    }
}

/// Turns the error for a closed pipe into success.
pub fn ignore_closing(result: io::Result<()>) -> io::Result<()> {
    match result {
        Err(cause) if cause.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        other => other,
    }
}

/// Prints a warning or an error.
pub fn say(message: impl Display) {
    // With standard error gone there is nobody left to tell.
    let _ = writeln!(io::stderr(), "inodium: {message}");
}

impl Console {
    pub fn new() -> Self {
        let stdout = io::stdout();
        let out = BufWriter::with_capacity(BUFFER_LEN, Outlet::new(stdout.lock()));
        Self {
            is_terminal: stdout.is_terminal(),
            out,
            bar: None,
        }
    }

    /// Makes the write that finds the pipe closed fail, for work that is of no use without a
    /// reader. Unless the command handles that error, it ends with exit code 2.
    pub fn fail_when_closed(&mut self) {
        self.out.get_mut().reports_closing = true;
    }

    /// Whether a person is looking at standard output.
    pub fn is_terminal(&self) -> bool {
        self.is_terminal
    }

    pub fn has_colour(&self) -> bool {
        self.is_terminal && std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty())
    }

    /// Prints on standard error, after all the results so far.
    pub fn warn(&mut self, message: impl Display) {
        // A failure to flush shows again at the next write.
        let _ = self.flush();
        match &self.bar {
            Some(bar) => bar.suspend(|| say(message)),
            None => say(message),
        }
    }

    /// Runs `work`, with a progress bar if it takes long and standard error is a terminal.
    pub fn with_progress<T>(&mut self, work: impl FnOnce(&mut Console, &Progress) -> T) -> T {
        let progress = Progress::default();
        if !io::stderr().is_terminal() || self.bar.is_some() {
            return work(self, &progress);
        }
        let bar = ProgressBar::with_draw_target(Some(BAR_STEPS), ProgressDrawTarget::hidden());
        self.bar = Some(bar.clone());
        // Nothing is sent. Dropping the sender wakes the other thread, even if `work` panics.
        let (running, ended) = mpsc::channel::<()>();
        let result = std::thread::scope(|scope| {
            scope.spawn(|| animate(&bar, &progress, ended));
            let result = work(self, &progress);
            drop(running);
            result
        });
        bar.finish_and_clear();
        self.bar = None;
        result
    }

    /// Writes out what is still buffered.
    pub fn finish(mut self) -> io::Result<()> {
        ignore_closing(self.flush())
    }
}

/// Redraws the bar until the sender of `ended` is dropped.
fn animate(bar: &ProgressBar, progress: &Progress, ended: Receiver<()>) {
    let is_running_after = |wait| ended.recv_timeout(wait) == Err(RecvTimeoutError::Timeout);
    if !is_running_after(QUIET_FOR) {
        return;
    }
    bar.set_draw_target(ProgressDrawTarget::stderr());
    draw(bar, progress);
    while is_running_after(TICK) {
        draw(bar, progress);
    }
}

/// Draws a bar, or a spinner if the amount of work is not known.
fn draw(bar: &ProgressBar, progress: &Progress) {
    let fraction = progress.fraction();
    let template = match fraction {
        Some(_) => "{msg} {bar:30} {percent}%",
        None => "{spinner} {msg}",
    };
    let style = ProgressStyle::with_template(template);
    bar.set_style(style.unwrap_or_else(|_| ProgressStyle::default_spinner()));
    bar.set_message(progress.stage());
    bar.set_position((fraction.unwrap_or(0.0) * BAR_STEPS as f64) as u64);
    bar.tick();
}

impl Write for Console {
    #[inline]
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.out.write_all(bytes)?;
        if self.is_terminal && bytes.ends_with(b"\n") {
            self.flush()?;
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        match &self.bar {
            Some(bar) if self.is_terminal => bar.suspend(|| self.out.flush()),
            _ => self.out.flush(),
        }
    }
}
