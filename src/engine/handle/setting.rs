//! The setting that says who does the maintenance.

use std::fmt;
use std::str::FromStr;

use crate::support::{Error, Result, invalid};

/// Who merges and rebuilds a [`Shared`](crate::Shared) index as its rows come and go.
///
/// Answers are right under each setting. Only their speed, and the memory of removed rows, depend
/// on maintenance.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Maintenance {
    /// The call that makes work due does it, so the same calls always leave the same index.
    #[default]
    Inline,
    /// Threads of the index's own do it, so that no change is slow.
    Background,
    /// It waits for [`maintain`](crate::Shared::maintain).
    Manual,
}

impl Maintenance {
    pub(super) const ALL: [Self; 3] = [Self::Inline, Self::Background, Self::Manual];

    /// `inline`, `background` or `manual`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Inline => "inline",
            Self::Background => "background",
            Self::Manual => "manual",
        }
    }
}

impl FromStr for Maintenance {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        let named = Self::ALL.into_iter().find(|setting| setting.name() == name);
        named.ok_or_else(|| {
            invalid!("maintenance: found {name:?}, expected inline, background or manual")
        })
    }
}

impl fmt::Display for Maintenance {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}
