//! Lets a save tell a writer's rewrite from another save, when either replaces the file meanwhile.
//!
//! The new file cannot tell: both write the same bytes. The old one can, so a save keeps it open. A
//! writer sets its time of modification before it replaces it, and a save does not touch it.

use std::fs::File;
use std::path::Path;
use std::time::SystemTime;

/// The file that a path led to when a save began.
pub(super) struct Witness {
    file: File,
    stamp: Stamp,
}

/// A file's size, and its time of modification.
type Stamp = (u64, SystemTime);

fn stamp(file: &File) -> Option<Stamp> {
    let metadata = file.metadata().ok()?;
    Some((metadata.len(), metadata.modified().ok()?))
}

impl Witness {
    pub(super) fn of(path: &Path) -> Option<Self> {
        let file = File::open(path).ok()?;
        let stamp = stamp(&file)?;
        Some(Self { file, stamp })
    }

    /// Whether a writer has appended to the file since, or has replaced it.
    pub(super) fn saw_a_writer(&self) -> bool {
        stamp(&self.file) != Some(self.stamp)
    }
}

/// Marks a file that its writer is about to replace.
pub(super) fn leave_trace(file: &File) {
    // Only the file's owner may do this. Another's appends still show in its size.
    let _ = file.set_modified(SystemTime::now());
}
