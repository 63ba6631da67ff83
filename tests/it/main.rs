//! Tests of the public API. One binary, with a module a topic, so that it is linked once.

mod cells;
mod duplicates;
mod durable;
mod files;
mod fractions;
mod graph;
mod index;
#[cfg(feature = "input")]
mod input;
mod jaccard;
mod joins;
mod kernels;
mod lsh;
mod planes;
mod reference;
mod serving;
mod sketch;
mod stores;
mod tables;
#[cfg(feature = "text")]
mod text;
mod vectors;
