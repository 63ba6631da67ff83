//! What every kind of index has, written once: its rows' bookkeeping, changes, tuning and files.

use crate::engine::Owned;
use crate::method::Searchable;

/// A public type over the engine.
pub(crate) trait Wraps: Sized {
    type Space: Searchable;

    fn wrap(engine: Owned<Self::Space>) -> Self;
    fn engine(&self) -> &Owned<Self::Space>;
    #[cfg_attr(not(any(feature = "cli", feature = "internals")), allow(dead_code))]
    fn engine_mut(&mut self) -> &mut Owned<Self::Space>;
}

/// Any kind of index that holds rows: what a [`Shared`](crate::Shared) can be made of. Only
/// nearbit's own types have it.
#[expect(private_bounds, reason = "the private bound seals the trait")]
pub trait AnyIndex: Wraps + Clone + Send + Sync + 'static {}

/// Gives `$index`, a tuple struct over `Owned<$space>`, the calls that all kinds share, and gives
/// `Shared<$index>` those that take rows.
///
/// The type has a private `input(rows, name)`, which checks the shape of a caller's rows. The
/// comment before `add` says when that, or their values, are refused.
macro_rules! index_methods {
    (
        $index:ident in $space:ty;
        $(#[$refusal:meta])*
        add<$life:lifetime>($rows:ident: $rows_type:ty);
    ) => {
        const _: () = {
            use $crate::engine::{Edit, NewRows, Owned, Snapshot};
            use $crate::index::common::{AnyIndex, Wraps};
            use $crate::store::{Kind, Log, Origin, Reader, Stored, Writer};
            use $crate::{AddOptions, Filter, Result, Shared};

            impl Wraps for $index {
                type Space = $space;

                fn wrap(engine: Owned<$space>) -> Self {
                    Self(engine)
                }

                fn engine(&self) -> &Owned<$space> {
                    &self.0
                }

                fn engine_mut(&mut self) -> &mut Owned<$space> {
                    &mut self.0
                }
            }

            impl AnyIndex for $index {}

            impl $index {
                /// The number of rows.
                pub fn len(&self) -> usize {
                    self.0.len()
                }

                /// Whether there are no rows.
                pub fn is_empty(&self) -> bool {
                    self.len() == 0
                }

                /// Whether a row has this id.
                pub fn contains(&self, id: u64) -> bool {
                    self.0.find(id).is_some()
                }

                /// Every row's id, in no particular order.
                pub fn ids(&self) -> impl Iterator<Item = u64> {
                    self.0.live().map(|(rows, row)| rows.ids().get(row))
                }

                /// The label of the row that has this id, if it was given one.
                pub fn label(&self, id: u64) -> Option<&str> {
                    let (rows, row) = self.0.find(id)?;
                    rows.label(row)
                }

                /// Whether rows were added with labels.
                pub fn has_labels(&self) -> bool {
                    self.0.has_labels()
                }

                /// The lowest id that has each label, or `None`.
                ///
                /// # Errors
                /// If the look-up of labels would not fit in memory. A saved index has its own.
                pub fn ids_of(&self, labels: &[impl AsRef<str>]) -> Result<Vec<Option<u64>>> {
                    self.0.ids_of(labels.iter().map(AsRef::as_ref))
                }

                /// A filter of the ids that have these labels now.
                ///
                /// # Errors
                /// As [`Self::ids_of`].
                pub fn filter_labels(&self, labels: &[impl AsRef<str>]) -> Result<Filter> {
                    Filter::only(&self.0.all_ids_of(labels.iter().map(AsRef::as_ref))?)
                }

                /// Adds rows, numbered on from the highest id ever used (from 0 at first).
                ///
                /// # Errors
                /// As [`Self::add_with`].
                pub fn add<$life>(&mut self, $rows: $rows_type) -> Result<()> {
                    self.add_with($rows, &AddOptions::new())
                }

                /// Adds rows with ids or labels of their own. The index keeps itself in shape as it
                /// changes, so now and then an add takes longer; on average its time is in
                /// proportion to its rows.
                ///
                /// # Errors
                $(#[$refusal])*
                /// If an id is above 2^63 - 1, or is present or repeated and the options do not say
                /// what to do then. If the rows would pass 2^32 - 1 or the free memory. Nothing is
                /// then added.
                pub fn add_with<$life>(&mut self, $rows: $rows_type, options: &AddOptions<'_>) -> Result<()> {
                    let new = self.new_rows($rows, options)?;
                    self.0.edit(Edit::Add(new)).map(drop)
                }

                /// As [`Self::add_with`], and returns each row's id, or that of the row that was
                /// there.
                ///
                /// # Errors
                /// As [`Self::add_with`].
                pub fn insert<$life>(&mut self, $rows: $rows_type, options: &AddOptions<'_>) -> Result<Vec<u64>> {
                    let new = self.new_rows($rows, options)?;
                    let room = new.room_for_ids()?;
                    Ok(self.0.edit(Edit::Add(new))?.into_ids(room))
                }

                fn new_rows<$life>(&self, $rows: $rows_type, options: &AddOptions<'_>) -> Result<NewRows> {
                    NewRows::new(&self.0, self.input($rows, stringify!($rows))?, options)
                }

                /// Removes the rows that have these ids, and returns how many there were. Their
                /// space is reclaimed by the time that a quarter of the rows are removed.
                ///
                /// # Errors
                /// If an id is above 2^63 - 1. Nothing is then removed.
                pub fn remove(&mut self, ids: &[u64]) -> Result<usize> {
                    Ok(self.0.edit(Edit::remove(ids)?)?.removed)
                }

                /// Removes every row that has one of these labels, and returns how many there were.
                ///
                /// # Errors
                /// As [`Self::ids_of`]. Nothing is then removed.
                pub fn remove_labels(&mut self, labels: &[impl AsRef<str>]) -> Result<usize> {
                    Ok(self.0.edit(Edit::remove_labelled(labels)?)?.removed)
                }

                /// Does the merging and rebuilding that is due. Changes do that by themselves, so
                /// it is of use only after opening a file, or after memory was short.
                ///
                /// # Errors
                /// If the work would not fit in memory. The index then answers as before.
                pub fn maintain(&mut self) -> Result<()> {
                    self.0.maintain()
                }

                /// Whether a save to `path` would erase a change that another has made to that file
                /// since this index was opened from it, or last saved to it.
                pub fn would_erase(&self, path: impl AsRef<std::path::Path>) -> bool {
                    self.origin().would_erase(path.as_ref())
                }
            }

            impl Shared<$index> {
                #[doc = concat!("As [`", stringify!($index), "::add`], and returns the rows' ids.")]
                ///
                /// # Errors
                /// As [`Self::add_with`].
                pub fn add<$life>(&self, $rows: $rows_type) -> Result<Vec<u64>> {
                    self.add_with($rows, &AddOptions::new())
                }

                #[doc = concat!("As [`", stringify!($index), "::insert`].")]
                ///
                /// # Errors
                /// As that call. Nothing is then added.
                pub fn add_with<$life>(&self, $rows: $rows_type, options: &AddOptions<'_>) -> Result<Vec<u64>> {
                    let new = self.snapshot().new_rows($rows, options)?;
                    let room = new.room_for_ids()?;
                    Ok(self.handle().edit(Edit::Add(new))?.into_ids(room))
                }

                /// As [`Self::add_with`], without the time and memory to list the ids.
                #[cfg(feature = "internals")]
                #[doc(hidden)]
                pub fn add_unreported<$life>(&self, $rows: $rows_type, options: &AddOptions<'_>) -> Result<()> {
                    let new = self.snapshot().new_rows($rows, options)?;
                    self.handle().edit(Edit::Add(new)).map(drop)
                }
            }

            impl Stored for $index {
                const KIND: Kind = <Snapshot<$space> as Stored>::KIND;

                fn write(&self, writer: &mut Writer<'_>) -> Result<()> {
                    self.0.write(writer)
                }

                fn read(reader: &Reader<'_>) -> Result<Self> {
                    Ok(Self(Snapshot::read(reader)?.into()))
                }

                fn replay(&mut self, log: &Log) -> Result<()> {
                    self.0.replay(log)
                }

                fn origin(&self) -> &Origin {
                    self.0.origin()
                }

                fn verify(&self) -> Result<()> {
                    self.0.verify()
                }
            }

            $crate::store::stored_methods!($index);
        };
    };
}
pub(super) use index_methods;

/// Gives an index, and a `Shared` one, `tune` and `plans`. `$sample` is the type of the sample
/// queries, and `$none` a value that holds none.
macro_rules! tuning_methods {
    (
        $index:ident;
        $(#[$about:meta])*
        tune<$life:lifetime>($sample:ty = $none:expr);
    ) => {
        const _: () = {
            use $crate::method::Goal;
            use $crate::{Plan, Result, Shared, TuneOptions};

            impl $index {
                $(#[$about])*
                ///
                /// An index keeps one goal for the nearest rows and one for a radius; tuning again
                /// replaces the one of the same kind. Tuning never changes an exact answer, and it
                /// is saved with the index.
                ///
                /// # Errors
                /// If an option is out of range, or a sample query would be refused as a row. The
                /// index then answers as before.
                pub fn tune<$life>(&mut self, options: &TuneOptions<$sample>) -> Result<Plan> {
                    let goal = self.goal(options)?;
                    self.0.tune(goal)
                }

                fn goal<$life>(&self, options: &TuneOptions<$sample>) -> Result<Goal> {
                    let sample: $sample = options.queries.unwrap_or($none);
                    options.goal(&self.0, self.input(sample, "queries")?)
                }

                /// The current plan for each goal that the index was tuned for.
                pub fn plans(&self) -> Vec<Plan> {
                    self.0.plans()
                }
            }

            impl Shared<$index> {
                #[doc = concat!("As [`", stringify!($index), "::tune`]. Searches and changes go on meanwhile.")]
                ///
                /// # Errors
                /// As that call.
                pub fn tune<$life>(&self, options: &TuneOptions<$sample>) -> Result<Plan> {
                    let goal = self.snapshot().goal(options)?;
                    self.handle().tune(goal)
                }
            }
        };
    };
}
pub(super) use tuning_methods;
