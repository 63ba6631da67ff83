//! Tests of the public API. One binary, with a module a topic, so that it is linked once.

mod duplicates;
mod lsh;
mod sketch;
mod vectors;
