//! Step 3: turns cells into packed codes or vectors, or says what is wrong with them.

mod code;

mod arrays;
mod digits;
mod labels;

mod decoder;
pub(super) mod pass;

#[cfg(feature = "cli")]
pub(super) use decoder::Decoder;
#[cfg(feature = "cli")]
pub(super) use labels::push_label;
