//! An index that threads share: searches read the published snapshot, and writers take turns.
//!
//! A lane of maintenance has a turn of its own, which a job holds from beginning to end. It takes
//! the writers' turn only to begin and to install, so changes go on while it runs. A lane's turn is
//! always taken before the writers'.
//!
//! Each module uses only those before it.

mod durable;
mod setting;

mod state;

mod rewrite;

mod worker;

mod commit;

mod calls;

mod file;

pub(crate) use calls::Handle;
pub use durable::Attachment;
pub use setting::Maintenance;
