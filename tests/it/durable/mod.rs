//! Changes that are on disk when they return.

mod failures;
mod history;
mod kills;
mod power;
mod readers;
mod writers;
