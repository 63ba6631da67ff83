//! The file container, blind to its contents.
