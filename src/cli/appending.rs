//! Makes one durable change to a saved index of any kind.

use super::interrupt;
use super::messages::{Progress, tell};
use crate::engine::{Attachment, Edit, Handle, Maintenance, Snapshot};
use crate::index::AnyIndex;
use crate::rows::HexSource;
use crate::support::{ErrorKind, Result};

pub(super) fn emptied<I: AnyIndex>(index: &I) -> I {
    let mut empty = Snapshot::new(index.engine().space.clone());
    empty.gathers_for = Some(index.engine().snapshot());
    I::wrap(empty.into())
}

/// Makes `edit` in an index and in the file that it has just been read from, which is then closed.
/// Returns how many rows were removed or replaced.
pub(super) fn commit<I: AnyIndex>(
    index: &mut I,
    file: Attachment,
    edit: Edit,
    hex_source: HexSource,
) -> Result<usize> {
    let handle = Handle::attached(index.engine().snapshot(), file);
    // Only a rewrite keeps what maintenance builds, and it does its own.
    handle.set_maintenance(Maintenance::Manual)?;
    let mut removed = 0;
    interrupt::while_writing(|| {
        removed = handle.import(edit, hex_source)?.removed;
        match Progress::during("rewriting the index", || handle.rewrite_if_due()) {
            Err(error) if error.kind() == ErrorKind::Interrupted => {
                tell("note: the change was saved before the interruption");
            }
            Err(error) => tell(format_args!(
                "note: the change is saved, but the file could not be made compact: {error}"
            )),
            Ok(()) => {}
        }
        handle.close()
    })?;
    *index = I::wrap(handle.snapshot().into());
    Ok(removed)
}
