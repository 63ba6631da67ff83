//! The one engine under every index: segments, a write buffer, snapshots and maintenance.
//!
//! ```text
//!   edit --resolve--> change --apply--> draft --publish--> snapshot <-- search
//!                                         ^
//!   policy --> job: merge or rebuild --install
//! ```
//!
//! It is a small log-structured merge tree. A [`Snapshot`] never changes once it is published, so a
//! search takes one and never waits. A change is made on a draft, which shares all that it does not
//! touch; if anything fails, the draft is dropped. [`Owned`] holds the current snapshot for one
//! owner, and [`Handle`] for many threads. A handle may be tied to a file, whose log then gets each
//! change before it is published.

mod snapshot;

mod buffer;
mod change;
mod merge;
mod policy;

mod job;

mod record;

mod logging;

mod saving;

mod handle;
mod owned;

pub(crate) use change::{Edit, NewRows};
pub use handle::Attachment;
pub(crate) use handle::Handle;
pub use handle::Maintenance;
pub(crate) use owned::Owned;
pub(crate) use snapshot::Snapshot;
