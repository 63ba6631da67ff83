//! What the kernels cost, in nanoseconds of one core, for the planner to compare.
//!
//! The figures are fixed, so that a plan never depends on how busy the machine was. Only their
//! ratios matter.

pub(crate) mod codes;
pub(crate) mod floats;
