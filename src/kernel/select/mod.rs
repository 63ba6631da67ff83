//! Selection: picks the least values out of a list.

pub(crate) mod frontier;
mod integers;
pub(crate) mod picks;

pub(crate) use integers::{below, upper_bound};
