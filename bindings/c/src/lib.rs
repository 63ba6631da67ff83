//! nearbit for C. The documentation comments become `include/nearbit.h`.
//!
//! Every function relies on the rules for pointers and threads at the top of that header, which
//! `cbindgen.toml` holds. They are the reason behind each "the header's rules" below.

#![allow(non_camel_case_types, clippy::missing_safety_doc)]

mod args;
mod call;
mod calls;
mod distance;
mod duplicates;
mod filter;
mod handle;
mod index;
mod jaccard_index;
mod library;
mod matches;
mod options;
mod searcher;
mod sketcher;
mod status;
mod text;
mod vector_index;
