//! What a value remembers of the file that it came from, so that a save neither hides damage nor
//! erases another's change unnoticed.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::container::{Container, Sections};
use super::follow::{News, news};
use super::log::Position;
use super::witness::Witness;
use crate::support::Result;

/// The files that a value was read from and saved to. Copies of the value share it.
#[derive(Clone, Default)]
pub(crate) struct Origin {
    /// Opening checks no large section of a mapped file, and their contents spread as the value
    /// changes. So a save checks these first, or damage would be written out under a fresh
    /// checksum.
    unchecked: Option<Arc<Sections>>,
    seen: Arc<Mutex<Seen>>,
}

/// What two files held when the value last read or wrote them. The paths have no links in them.
#[derive(Clone, Default)]
struct Seen {
    opened: Option<(PathBuf, Position)>,
    last_saved: Option<(PathBuf, Position)>,
}

impl Origin {
    pub(super) fn of(container: &Container) -> Self {
        let sections = &container.sections;
        let path = sections.path.as_ref();
        let real_path = path.and_then(|path| path.canonicalize().ok());
        let seen = Seen {
            opened: real_path.map(|path| (path, container.end())),
            last_saved: None,
        };
        Self {
            unchecked: sections.mapped.then(|| sections.clone()),
            seen: Arc::new(Mutex::new(seen)),
        }
    }

    pub(super) fn verify(&self) -> Result<()> {
        self.unchecked
            .as_ref()
            .map_or(Ok(()), |sections| sections.verify())
    }

    /// Notes that a save has checked the file, so that it need be neither checked nor mapped for
    /// that.
    pub(crate) fn set_checked(&mut self) {
        self.unchecked = None;
    }

    /// That of a copy of the value which has read on to `end`, while other copies have not.
    pub(crate) fn advanced(&self, end: Position) -> Self {
        let mut seen = self.seen().clone();
        if let Some((_, position)) = &mut seen.opened {
            *position = end;
        }
        Self {
            unchecked: self.unchecked.clone(),
            seen: Arc::new(Mutex::new(seen)),
        }
    }

    fn seen(&self) -> MutexGuard<'_, Seen> {
        self.seen.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Notes that the value has all that the file at `path` holds up to `end`.
    pub(crate) fn agrees_with(&self, path: &Path, end: Position) {
        let Ok(path) = path.canonicalize() else {
            return;
        };
        let seen = &mut *self.seen();
        match &mut seen.opened {
            Some((opened, position)) if *opened == path => *position = end,
            _ => seen.last_saved = Some((path, end)),
        }
    }

    /// Whether the value was read from `path` or last saved to it, and another has changed it
    /// since.
    pub(crate) fn would_erase(&self, path: &Path) -> bool {
        let news = self.news(path);
        news.is_some_and(|news| !matches!(news, Ok(News::Unchanged)))
    }

    /// As [`Self::would_erase`], for a writer's changes alone. `witness` has seen them all.
    pub(super) fn would_erase_durable(&self, path: &Path, witness: Option<Witness>) -> bool {
        match self.news(path) {
            Some(Ok(News::Appended(_))) => true,
            Some(Ok(News::Replaced)) => witness.is_some_and(|witness| witness.saw_a_writer()),
            _ => false,
        }
    }

    /// What has become of the file at `path`, if the value was read from it or last saved to it.
    fn news(&self, path: &Path) -> Option<Result<News>> {
        let path = path.canonicalize().ok().filter(|path| path.is_file())?;
        let position = {
            let seen = self.seen();
            let mut files = seen.opened.iter().chain(&seen.last_saved);
            files.find(|(known, _)| *known == path)?.1
        };
        Some(news(&path, position))
    }
}

impl std::fmt::Debug for Origin {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let path = self.unchecked.as_ref().map(|sections| &sections.path);
        f.debug_tuple("Origin").field(&path).finish()
    }
}
