//! The calls that every kind of index has, each written once.
//!
//! C has no generics, so a macro exports each call under the name of a kind's handle: for the handle
//! `nearbit_index`, `add` is `nearbit_index_add`. A handle is a tuple struct over a
//! [`Handle`](crate::handle::Handle), and its file invokes each macro once.

mod changes;
mod files;
mod joins;
mod lookups;
mod searches;

pub(crate) use changes::change_calls;
pub(crate) use files::file_calls;
pub(crate) use joins::join_calls;
pub(crate) use lookups::lookup_calls;
pub(crate) use searches::search_calls;
