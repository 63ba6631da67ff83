//! The public index types, which tie the other modules together.
