//! Opens and verifies a saved file of any kind.

use std::path::Path;
use std::sync::Arc;

use super::lsh::Tables;
use super::{Index, JaccardIndex, VectorIndex};
use crate::hash::{Projector, Sketcher};
use crate::store::{Container, Kind, Stored};
use crate::support::Result;

/// What a saved file holds.
#[derive(Debug)]
#[non_exhaustive]
#[allow(
    clippy::large_enum_variant,
    reason = "it is matched at once, and a box would be in the way"
)]
pub enum Saved {
    /// From [`Index::save`].
    Index(Index),
    /// From [`VectorIndex::save`].
    VectorIndex(VectorIndex),
    /// From [`Sketcher::save`].
    Sketcher(Sketcher),
    /// From [`Projector::save`].
    Projector(Projector),
    /// From [`Tables::save`].
    Tables(Tables),
    /// From [`JaccardIndex::save`].
    JaccardIndex(JaccardIndex),
}

impl Saved {
    /// Like [`open`], for a copy of a saved file's bytes, which need no alignment. Every checksum
    /// is checked.
    ///
    /// # Errors
    /// If the bytes are truncated, damaged, some other file's, or from a newer release.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        Self::read(&Container::from_bytes(bytes)?)
    }

    pub(crate) fn read(container: &Arc<Container>) -> Result<Self> {
        match container.kind() {
            Kind::Index => container.read().map(Self::Index),
            Kind::JaccardIndex => container.read().map(Self::JaccardIndex),
            Kind::VectorIndex => container.read().map(Self::VectorIndex),
            Kind::Sketcher => container.read().map(Self::Sketcher),
            Kind::Projector => container.read().map(Self::Projector),
            Kind::Tables => container.read().map(Self::Tables),
        }
    }

    fn verify(&self) -> Result<()> {
        match self {
            Self::Index(index) => index.verify(),
            Self::JaccardIndex(index) => index.verify(),
            Self::VectorIndex(index) => index.verify(),
            Self::Sketcher(sketcher) => sketcher.verify(),
            Self::Projector(projector) => projector.verify(),
            Self::Tables(tables) => tables.verify(),
        }
    }
}

/// Opens a saved file of any kind. The time follows its log of durable changes, if it has one, and
/// not its rows.
///
/// The file is mapped and used in place, so it may be larger than memory. While it is open it may
/// be deleted, or replaced by a save or a rename, but no program may write into it or shorten it.
///
/// The rows are not checked here: damage to them can give wrong answers, though never a crash,
/// until [`verify`] or the next save finds it.
///
/// ```
/// # let folder = tempfile::tempdir()?;
/// # let path = folder.path().join("planes.nearbit");
/// nearbit::Sketcher::new(384, 256, 0)?.save(&path)?;
/// match nearbit::open(&path)? {
///     nearbit::Saved::Sketcher(sketcher) => assert_eq!(sketcher.bits(), 256),
///     other => panic!("not a sketcher: {other:?}"),
/// }
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
///
/// # Errors
/// If the file is unreadable, truncated, damaged in its header or its parameters, some other kind
/// of file, or from a newer release. The message says which.
pub fn open(path: impl AsRef<Path>) -> Result<Saved> {
    Saved::read(&Container::open(path.as_ref())?)
}

/// Reads the whole of a saved file, and fails if any byte of it has changed.
///
/// ```
/// # let folder = tempfile::tempdir()?;
/// # let path = folder.path().join("planes.nearbit");
/// let mut bytes = nearbit::Sketcher::new(384, 256, 0)?.to_bytes()?;
/// bytes[1000] ^= 1;
/// std::fs::write(&path, bytes)?;
/// assert_eq!(nearbit::verify(&path).unwrap_err().kind(), nearbit::ErrorKind::InvalidFile);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
///
/// # Errors
/// Those of [`open`], and one that names the first damaged section.
pub fn verify(path: impl AsRef<Path>) -> Result<()> {
    verify_container(&Container::open(path.as_ref())?)
}

pub(crate) fn verify_container(container: &Arc<Container>) -> Result<()> {
    container.verify()?;
    Saved::read(container)?
        .verify()
        .map_err(|error| container.blame(error))
}
