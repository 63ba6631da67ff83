//! The file container, blind to its contents: sections, checksums, atomic saves, the change log and
//! locks.
//!
//! A type implements [`Stored`] and gets its public calls from [`stored_methods`]. A [`Journal`]
//! appends changes to its file, and [`news`] lets a reader follow them. `docs/file-format.md`
//! describes the bytes.
//!
//! Each module uses only those before it.

mod layout;

mod log;

mod system;

mod disk;

mod access;
mod lock;
mod witness;

mod atomic;
mod container;
mod follow;
mod writer;

mod origin;

mod reader;

mod stored;

mod journal;

#[cfg(test)]
mod tests;

#[cfg(feature = "cli")]
pub(crate) use atomic::replace;
pub(crate) use container::{Container, blame};
#[cfg(feature = "internals")]
pub use disk::{
    Call,
    watching::{Watch, watch},
};
pub(crate) use follow::{News, news};
pub(crate) use journal::{Journal, Retired, Written};
#[cfg(feature = "cli")]
pub(crate) use layout::MAGIC;
pub(crate) use layout::{Kind, damaged};
pub(crate) use lock::Busy;
#[cfg(any(feature = "cli", test))]
pub(crate) use lock::Lock;
pub(crate) use log::{Log, Position};
pub(crate) use origin::Origin;
pub(crate) use reader::Reader;
pub(crate) use stored::{Stored, save, stored_methods, to_bytes};
pub(crate) use writer::Writer;
