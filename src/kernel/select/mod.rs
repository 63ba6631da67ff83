//! Selection: picks the least values out of a list.

mod integers;
pub(crate) mod picks;

pub(crate) use integers::below;
