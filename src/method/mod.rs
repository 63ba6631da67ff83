//! The ways to pick rows for a query: the scan, and the structures that beat it.
//!
//! `interface` says what a method is. Each folder holds one, and `catalog` lists those that each
//! space can use. A new way to search is one more folder, and one more line in the catalog.

pub(crate) mod costs;
mod goal;
mod parts;
mod recall;
mod report;
mod route;

mod hash_tables;

mod interface;

pub(crate) mod planes;

pub(crate) mod scan;

mod cells;
mod graph;
pub(crate) mod lsh;
mod sketches;
mod tables;

mod compact;

mod catalog;

pub(crate) use goal::{BuildParams, Goal, Goals};
pub(crate) use hash_tables::HashTables;
pub(crate) use interface::{
    Ask, Built, Hashing, LARGE_BATCH, Merged, Method, Methods, Recipe, Searchable, Segment,
};
pub use report::Plan;
