//! Changes that are on disk when they return.

mod failures;
mod history;
#[cfg(unix)]
mod kills;
mod power;
mod readers;
mod writers;
