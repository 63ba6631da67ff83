//! Step 2: decides what the columns of a table mean, from the facts that its first pass gathered.

pub(super) mod evidence;
pub(super) mod reading;

mod arrays;
mod digits;
pub(super) mod notation;

pub(super) mod columns;
pub(super) mod summary;
