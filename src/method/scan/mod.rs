//! The linear scan: every row is measured. It is the baseline that any other method must beat.

pub(crate) mod codes;
pub(crate) mod compact;
pub(crate) mod floats;
pub(super) mod frame;
pub(super) mod jaccard;
pub(super) mod sweep;
