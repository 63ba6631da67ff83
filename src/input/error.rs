//! The error that the readers give for a file.

/// An [`ErrorKind::InvalidFile`](crate::ErrorKind::InvalidFile) error with a formatted message.
macro_rules! bad_file {
    ($($message:tt)*) => {
        $crate::support::Error::new($crate::support::ErrorKind::InvalidFile, format!($($message)*))
    };
}
pub(crate) use bad_file;

/// What the error for a bad row ends with, if the read could go on past it.
pub(super) const SKIP_ADVICE: &str = "--skip-bad-rows leaves out such rows";
