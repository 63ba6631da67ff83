//! Step 2: decides what the columns of a table mean, from the facts that its first pass gathered.
//!
//! These are the rules for columns, which `choice` applies and the manual prints:
//!
#![doc = include_str!("rules.md")]
//!
//! Then `notation` decides how the chosen cells are written.

pub(super) mod columns;
mod label_column;
pub(super) mod partner;

mod row_columns;

pub(super) mod choice;
pub(super) mod summary;

pub(super) mod evidence;
pub(super) mod reading;

mod arrays;
mod digits;
pub(super) mod notation;
