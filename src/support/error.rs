//! The one error type: a kind for programs and a message for people.

use std::path::Path;
use std::{fmt, io};

/// The result of every call that can fail.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What went wrong, for a program to act on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// An argument was wrong. The call changed nothing.
    InvalidArgument,
    /// A file is damaged, is of another kind, or comes from a newer release.
    InvalidFile,
    /// The operating system refused to read or write.
    Io,
    /// The work or its result would pass a stated limit, or would not fit in memory.
    TooLarge,
    /// The check given to [`Context::stop_when`](crate::Context::stop_when) ended the call.
    Interrupted,
    /// That check, or a signal handler, tried to change the index that its own thread was changing.
    Nested,
}

/// A failure. Its text names the argument or file, what was found and what was expected.
#[derive(Debug)]
pub struct Error(Box<Details>);

#[derive(Debug)]
struct Details {
    kind: ErrorKind,
    message: String,
    io: Option<io::Error>,
}

impl Error {
    /// The kind of failure.
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    /// The operating system's error, if the kind is [`ErrorKind::Io`].
    pub fn io_error(&self) -> Option<&io::Error> {
        self.0.io.as_ref()
    }

    #[cold]
    pub(crate) fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self(Box::new(Details {
            kind,
            message: message.into(),
            io: None,
        }))
    }

    #[cold]
    pub(crate) fn io(path: &Path, error: io::Error) -> Self {
        let message = format!("{}: {error}", path.display());
        Self(Box::new(Details {
            kind: ErrorKind::Io,
            message,
            io: Some(error),
        }))
    }

    /// The same failure, for another caller that it has struck.
    #[cold]
    pub(crate) fn copy(&self) -> Self {
        let copy_io = |error: &io::Error| match error.raw_os_error() {
            Some(code) => io::Error::from_raw_os_error(code),
            None => io::Error::new(error.kind(), error.to_string()),
        };
        Self(Box::new(Details {
            kind: self.0.kind,
            message: self.0.message.clone(),
            io: self.0.io.as_ref().map(copy_io),
        }))
    }

    /// Puts `place` (a file, an argument) in front of the message.
    #[cold]
    pub(crate) fn at(mut self, place: impl fmt::Display) -> Self {
        self.0.message = format!("{place}: {}", self.0.message);
        self
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.message)
    }
}

impl std::error::Error for Error {}

/// An [`ErrorKind::InvalidArgument`] error with a formatted message.
macro_rules! invalid {
    ($($message:tt)*) => {
        $crate::support::Error::new($crate::support::ErrorKind::InvalidArgument, format!($($message)*))
    };
}
pub(crate) use invalid;
