//! The file container, blind to its contents: sections, checksums, atomic saves and locks.
//!
//! A type implements [`Stored`] and gets its public calls from [`stored_methods`].
//! `docs/file-format.md` describes the bytes.

mod atomic;
mod container;
mod layout;
mod lock;
mod reader;
mod stored;
#[cfg(test)]
mod tests;
mod writer;

pub(crate) use atomic::replace;
pub(crate) use container::{Container, Origin};
pub(crate) use layout::{Kind, MAGIC, damaged};
pub(crate) use lock::Lock;
pub(crate) use reader::Reader;
pub(crate) use stored::{Stored, save, stored_methods, to_bytes};
pub(crate) use writer::Writer;
