//! The ways to pick rows for a query, and the planner that chooses among them.

mod aim;
pub(crate) mod batch;
mod cells;
mod collector;
pub(crate) mod costs;
mod matches;
#[cfg(feature = "internals")]
mod padded;
mod plan;
mod planner;
pub(crate) mod recall;
mod rows;
pub(crate) mod scan;
mod sweep;
pub(crate) mod table;
mod tables;
mod upkeep;
pub(crate) mod vectors;

pub(crate) use aim::Aim;
pub(crate) use batch::Chunks;
pub(crate) use collector::{Block, Collector, Goal, Numbering, Scope};
pub use matches::Matches;
pub use plan::Plan;
pub use planner::Method;
pub(crate) use planner::Planner;
pub(crate) use rows::{Request, Rows};
