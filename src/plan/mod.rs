//! The choice of method: which to build for the goals, and which to use for each call.
//!
//! Users state goals and never turn knobs. Both choices compare the methods' costs with the scan's,
//! in a fixed model, so a plan never depends on how busy the machine was.

mod design;
mod flood;
mod planner;
mod request;
mod scratch;

pub(crate) use design::{Designer, Effort};
pub(crate) use planner::Planner;
pub(crate) use request::{Allow, Request};
