//! Tests of `nearbit::lsh`.

mod families;
mod guarantees;
mod space;
mod tables;
