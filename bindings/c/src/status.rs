//! How a call ends: C's status, and the failure that carries one with its message.

use nearbit::ErrorKind;

/// How a call ended. A later release may add failures, so compare with NEARBIT_OK.
#[repr(C)]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum nearbit_status {
    /// The call succeeded.
    NEARBIT_OK = 0,
    /// An argument was wrong.
    NEARBIT_INVALID_ARGUMENT = 1,
    /// A file is damaged, is of another kind, or comes from a newer release.
    NEARBIT_INVALID_FILE = 2,
    /// The operating system refused to read or write.
    NEARBIT_IO = 3,
    /// The work or its result would pass a limit, or would not fit in memory.
    NEARBIT_TOO_LARGE = 4,
    /// A bug in nearbit. Free any handle that the call was changing, and do not use it again.
    NEARBIT_INTERNAL = 5,
    /// Never returned. It keeps room in the type for the statuses of later releases.
    #[allow(dead_code)]
    NEARBIT_STATUS_MAX = 0x7FFF_FFFF,
}

/// A status and its message.
pub(crate) struct Failure(pub(crate) nearbit_status, pub(crate) String);

pub(crate) type Result<T> = std::result::Result<T, Failure>;

impl Failure {
    pub(crate) fn invalid(message: String) -> Self {
        Self(nearbit_status::NEARBIT_INVALID_ARGUMENT, message)
    }
}

impl From<nearbit::Error> for Failure {
    fn from(error: nearbit::Error) -> Self {
        let status = match error.kind() {
            ErrorKind::InvalidArgument => nearbit_status::NEARBIT_INVALID_ARGUMENT,
            ErrorKind::InvalidFile => nearbit_status::NEARBIT_INVALID_FILE,
            ErrorKind::Io => nearbit_status::NEARBIT_IO,
            ErrorKind::TooLarge => nearbit_status::NEARBIT_TOO_LARGE,
            _ => nearbit_status::NEARBIT_INTERNAL,
        };
        Self(status, error.to_string())
    }
}
