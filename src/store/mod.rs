//! The file container, blind to its contents: sections, checksums, atomic saves and locks.
//!
//! A type implements [`Stored`] and gets its public calls from [`stored_methods`].
//! `docs/file-format.md` describes the bytes.

mod atomic;
mod container;
mod layout;
#[cfg(any(feature = "cli", test))]
mod lock;
mod reader;
mod stored;
#[cfg(test)]
mod tests;
mod writer;

pub(crate) use atomic::replace;
pub(crate) use container::{Container, Origin};
#[cfg(feature = "cli")]
pub(crate) use layout::MAGIC;
pub(crate) use layout::{Kind, damaged};
#[cfg(any(feature = "cli", test))]
pub(crate) use lock::Lock;
pub(crate) use reader::Reader;
pub(crate) use stored::{Stored, save, stored_methods, to_bytes};
pub(crate) use writer::Writer;
