//! Tests of `nearbit::lsh`.

mod families;
mod space;
