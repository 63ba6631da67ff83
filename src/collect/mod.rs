//! Keeps the best rows that searches offer, for every method and every distance.

pub(crate) mod batch;
mod collector;
mod matches;
mod scope;
mod target;

pub(crate) use batch::Chunks;
pub(crate) use collector::{Block, Collector, Numbering};
pub use matches::{Hit, Matches};
pub(crate) use scope::Scope;
pub(crate) use target::Target;
