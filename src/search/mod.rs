//! The ways to pick rows for a query, and the planner that chooses among them.

pub(crate) mod batch;
mod collector;
pub(crate) mod costs;
mod matches;
mod padded;
mod plan;
mod planner;
pub(crate) mod recall;
mod rows;
pub(crate) mod scan;
pub(crate) mod table;
pub(crate) mod vectors;

pub(crate) use batch::Chunks;
pub(crate) use collector::{Block, Collector, Goal, Numbering, Scope};
pub use matches::Matches;
pub use plan::Plan;
pub(crate) use plan::Target;
pub(crate) use planner::{Aim, Planner};
pub(crate) use rows::{Request, Rows};
