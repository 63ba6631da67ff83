//! One checked call to search.

use crate::collect::Target;
use crate::rows::Filter;
use crate::space::Space;

/// The rows that a search may return.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) enum Allow<'a> {
    #[default]
    All,
    Ids(&'a [u64]),
    Filter(&'a Filter),
}

pub(crate) struct Request<'a, S: Space> {
    pub(crate) queries: S::Input<'a>,
    pub(crate) target: Target,
    /// With a target of the nearest rows: the greatest key that may be returned.
    pub(crate) radius: Option<u32>,
    pub(crate) recall: f64,
    pub(crate) allow: Allow<'a>,
}
