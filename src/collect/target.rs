//! What a query asks for.

/// Keys order rows as their distances do. A space says how they are made.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Target {
    /// The k rows with the least keys, and of those tied the ones with the lowest ids.
    Nearest(usize),
    /// Every row whose key is at most this.
    Within(u32),
}

impl Target {
    /// The name of each [`Self::kind`] in a file.
    pub(crate) const KINDS: [&str; 2] = ["nearest", "within"];

    /// 0 for the nearest rows, 1 for a radius.
    pub(crate) fn kind(self) -> usize {
        usize::from(matches!(self, Self::Within(_)))
    }

    /// Its k, or the key of its radius.
    pub(crate) fn size(self) -> u64 {
        match self {
            Self::Nearest(k) => k as u64,
            Self::Within(key) => key.into(),
        }
    }
}
