//! The ways to search real vectors, and the choice between them.
//!
//! [`scan`] measures every row that a bound cannot rule out, and is exact. [`cells`] holds a sketch of
//! each row's offset from its nearest centre; [`probe`] scans the sketches of the cells near a query
//! and measures the best few rows. How hard it looks is an effort, which [`calibration`] derives from
//! a [`sample`] of queries.

mod aim;
mod calibration;
mod cells;
mod centres;
mod costs;
mod effort;
mod fit;
mod frame;
mod planner;
mod probe;
mod queries;
mod sample;
mod scan;
mod shape;
mod space;

pub(crate) use aim::VectorAim;
pub(crate) use planner::{VectorPlanner, VectorRequest};
pub(crate) use space::Space;
