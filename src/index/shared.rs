//! The handle through which threads search an index while others change it.

use std::fmt;

use super::common::AnyIndex;
use crate::engine::{Edit, Handle, Maintenance};
use crate::support::Result;

/// An index that threads share. A clone is another handle on the same index.
///
/// To search, take a [`snapshot`](Self::snapshot). That never waits, and it shows every change that
/// has returned, each whole or not at all. Changes take `&self`, and wait only for each other.
///
/// ```
/// use nearbit::{Index, Maintenance, Shared};
///
/// let index = Shared::new(Index::new(8)?);
/// index.set_maintenance(Maintenance::Background)?;
/// let writer = index.clone();
/// std::thread::spawn(move || writer.add(&[0x00, 0x0F])).join().unwrap()?;
///
/// let before = index.snapshot();
/// index.remove(&[1])?;
/// assert_eq!(before.search(&[0x07], 1)?.ids(), [1]);
/// assert_eq!(index.snapshot().search(&[0x07], 1)?.ids(), [0]);
/// # Ok::<(), nearbit::Error>(())
/// ```
#[derive(Clone)]
pub struct Shared<I: AnyIndex>(Handle<I::Space>);

impl<I: AnyIndex> Shared<I> {
    /// Shares an index. Its maintenance is [inline](Maintenance::Inline) at first.
    pub fn new(index: I) -> Self {
        Self(Handle::new(index.engine().snapshot()))
    }

    pub(super) fn of(handle: Handle<I::Space>) -> Self {
        Self(handle)
    }

    pub(crate) fn handle(&self) -> &Handle<I::Space> {
        &self.0
    }

    /// The index as it is now, to search or save. It takes some nanoseconds, and copies no rows.
    ///
    /// Later changes do not show in it, and changes to it do not show here. It keeps its rows in
    /// memory, so take a new one for each request.
    pub fn snapshot(&self) -> I {
        I::wrap(self.0.snapshot().into())
    }

    /// Removes the rows that have these ids, and returns how many there were.
    ///
    /// # Errors
    /// If an id is above 2^63 - 1. Nothing is then removed.
    pub fn remove(&self, ids: &[u64]) -> Result<usize> {
        Ok(self.0.edit(Edit::remove(ids)?)?.removed)
    }

    /// Removes every row that has one of these labels, and returns how many there were.
    ///
    /// # Errors
    /// If the look-up of labels would not fit in memory. Nothing is then removed.
    pub fn remove_labels(&self, labels: &[impl AsRef<str>]) -> Result<usize> {
        Ok(self.0.edit(Edit::remove_labelled(labels)?)?.removed)
    }

    /// Who does the maintenance.
    pub fn maintenance(&self) -> Maintenance {
        self.0.maintenance()
    }

    /// Says who does the maintenance from now on. Background work ends when the last handle goes.
    ///
    /// # Errors
    /// If the wait for a change on another thread is stopped.
    pub fn set_maintenance(&self, maintenance: Maintenance) -> Result<()> {
        self.0.set_maintenance(maintenance)
    }

    /// Does the maintenance that is due, or waits for it. Searches and changes go on meanwhile.
    ///
    /// # Errors
    /// If the work would not fit in memory. The index then answers as before.
    pub fn maintain(&self) -> Result<()> {
        self.0.maintain()
    }
}

impl<I: AnyIndex> From<I> for Shared<I> {
    fn from(index: I) -> Self {
        Self::new(index)
    }
}

impl<I: AnyIndex + fmt::Debug> fmt::Debug for Shared<I> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Shared").field(&self.snapshot()).finish()
    }
}
