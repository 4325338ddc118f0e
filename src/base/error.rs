//! The one error type: why a job stopped, where, and what to try.

use std::{fmt, io, path::Path};

/// The result of anything that can stop a job.
///
/// Damage inside a volume is not an error: it is a finding, and reading goes on.
pub type Result<T> = std::result::Result<T, Error>;

/// What kind of thing stopped a job.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The host refused a read or a write.
    Io,
    /// The image is too damaged for this job.
    Damaged,
    /// The image uses something that inodium does not implement, or the format cannot do what was
    /// asked.
    Unsupported,
    /// The image is past one of the documented limits.
    Limit,
    /// No such path, inode, field or partition.
    NotFound,
    /// More than one answer fits, and an option must choose.
    Ambiguous,
    /// A value or an option is not acceptable.
    Invalid,
    /// The volume has too few free blocks or inodes.
    NoRoom,
    /// Going on could lose data.
    Refused,
    /// The caller cancelled the job.
    Cancelled,
}

/// Why a job stopped: the cause, the place and what to try.
#[derive(Debug, thiserror::Error)]
pub struct Error {
    kind: ErrorKind,
    message: String,
    offset: Option<u64>,
    advice: Option<String>,
    host_error: Option<io::Error>,
}

impl Error {
    /// What kind of thing went wrong.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// The byte of the image that it concerns, if there is one.
    pub fn offset(&self) -> Option<u64> {
        self.offset
    }

    /// `message` is a clause without a full stop. Text from an image must be escaped already.
    pub(crate) fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self {
            kind,
            message: message.into(),
            offset: None,
            advice: None,
            host_error: None,
        }
    }

    /// An error from the host. `action` completes "cannot …", as in "open" or "write to".
    pub(crate) fn io(action: &str, path: &Path, cause: io::Error) -> Self {
        let message = format!("cannot {action} {}", super::text::escape_path(path));
        Self {
            host_error: Some(cause),
            ..Self::new(ErrorKind::Io, message)
        }
    }

    /// Adds the byte of the image that it concerns.
    pub(crate) fn at(self, offset: u64) -> Self {
        Self {
            offset: Some(offset),
            ..self
        }
    }

    /// Names the host file that it is about, unless it does so already.
    pub(crate) fn concerning(self, path: &Path) -> Self {
        if self.host_error.is_some() {
            return self;
        }
        Self {
            message: format!("{}: {}", super::text::escape_path(path), self.message),
            ..self
        }
    }

    /// Adds what to try, as whole sentences.
    pub(crate) fn advise(self, advice: impl Into<String>) -> Self {
        Self {
            advice: Some(advice.into()),
            ..self
        }
    }

    /// What to try, which ends the displayed text.
    pub(crate) fn advice(&self) -> Option<&str> {
        self.advice.as_deref()
    }

    /// The cause alone, as a clause.
    pub(crate) fn message(&self) -> &str {
        &self.message
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)?;
        if let Some(offset) = self.offset {
            write!(f, " (at byte {offset:#x})")?;
        }
        if let Some(cause) = &self.host_error {
            write!(f, ": {cause}")?;
        }
        match &self.advice {
            Some(advice) => write!(f, ". {advice}"),
            None => Ok(()),
        }
    }
}
