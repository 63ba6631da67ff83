//! Hamming distances between packed codes, in each layout that a search uses.

pub(crate) mod bands;
pub(crate) mod gather;
pub(crate) mod groups;
pub(crate) mod heads;
pub(crate) mod lanes;
pub(super) mod operands;
pub(crate) mod overlap;
#[cfg(feature = "text")]
pub(crate) mod parity;
pub(crate) mod planes;
pub(crate) mod rows;
pub(crate) mod screen;
pub(crate) mod signatures;
pub(crate) mod window;
