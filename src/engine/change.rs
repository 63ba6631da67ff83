//! Adds and removals: what a caller asks for, what that comes to in one snapshot, and its effect.

use std::ops::Range;
use std::sync::Arc;

use hashbrown::HashMap;

use super::buffer::Spare;
use super::snapshot::Snapshot;
use crate::method::{Searchable, Segment};
use crate::rows::{AddOptions, Ids, Labels, MAX_ID, MAX_ROWS, OnConflict, Packed, Rows, check_ids};
use crate::space::{Input, Learned};
use crate::support::{Error, ErrorKind, Result, invalid, memory};

/// What a caller asks for. It is checked and copied before the writer's turn, and owns its data.
pub(crate) enum Edit {
    Add(NewRows),
    Remove(Vec<u64>),
    RemoveLabelled(Labels),
}

impl Edit {
    /// How many rows, ids or labels it lists.
    pub(super) fn len(&self) -> usize {
        match self {
            Self::Add(rows) => rows.values.len(),
            Self::Remove(ids) => ids.len(),
            Self::RemoveLabelled(labels) => labels.rows(),
        }
    }
}

/// The rows of one add, in the form that is stored.
pub(crate) struct NewRows {
    values: Packed,
    /// What the space that encoded them had learned.
    learned: Learned,
    ids: Option<Vec<u64>>,
    labels: Labels,
    on_conflict: OnConflict,
}

/// What an edit comes to in one snapshot. The removals come first.
#[derive(Default)]
pub(super) struct Change {
    /// What to append to what the space has learned.
    pub(super) learned: Vec<u8>,
    /// Ids that are absent or repeated do no harm.
    pub(super) removed: Vec<u64>,
    /// Their ids are distinct, and none is live after the removals.
    pub(super) added: Option<Rows>,
}

impl Change {
    fn new(removed: Vec<u64>, added: Rows) -> Self {
        Self {
            learned: Vec::new(),
            removed,
            added: Some(added),
        }
    }
}

/// What the caller is told.
#[derive(Default)]
pub(crate) struct Outcome {
    /// The id of each row of an add: those listed, or else these numbers.
    listed: Vec<u64>,
    numbered: Range<u64>,
    pub(crate) removed: usize,
}

fn copy_ids(ids: impl ExactSizeIterator<Item = u64>) -> Result<Vec<u64>> {
    let mut copy = Vec::new();
    memory::reserve(&mut copy, ids.len(), "the ids")?;
    copy.extend(ids);
    Ok(copy)
}

fn too_many_rows(count: usize, stored: usize) -> Error {
    let message =
        format!("found {count} rows to add to {stored}, expected at most {MAX_ROWS} in all");
    Error::new(ErrorKind::TooLarge, message)
}

impl Edit {
    pub(crate) fn remove(ids: &[u64]) -> Result<Self> {
        check_ids(ids, "ids")?;
        copy_ids(ids.iter().copied()).map(Self::Remove)
    }

    pub(crate) fn remove_labelled(labels: &[impl AsRef<str>]) -> Result<Self> {
        Labels::collect(labels.iter().map(|label| Some(label.as_ref()))).map(Self::RemoveLabelled)
    }
}

impl NewRows {
    pub(crate) fn new<S: Searchable>(
        index: &Snapshot<S>,
        input: S::Input<'_>,
        options: &AddOptions<'_>,
    ) -> Result<Self> {
        let count = input.count();
        if count > MAX_ROWS {
            return Err(too_many_rows(count, 0));
        }
        if let Some(ids) = options.ids {
            if ids.len() != count {
                return Err(invalid!(
                    "ids: found {}, expected {count}, one for each row",
                    ids.len()
                ));
            }
            check_ids(ids, "ids")?;
        }
        let labels = options
            .labels
            .as_ref()
            .map(|labels| Labels::new(labels, count))
            .transpose()?;
        let adapted = index.adapted_space(input)?;
        let space = adapted.as_ref().unwrap_or(&index.space);
        Ok(Self {
            labels: labels.unwrap_or_default(),
            learned: space.learned(),
            values: space.encoded(input)?,
            ids: options
                .ids
                .map(|ids| copy_ids(ids.iter().copied()))
                .transpose()?,
            on_conflict: options.on_conflict,
        })
    }

    /// The rows of an index that has only been added to, without their ids.
    #[cfg(feature = "cli")]
    pub(crate) fn copy_of<S: Searchable>(
        index: &Snapshot<S>,
        on_conflict: OnConflict,
    ) -> Result<Self> {
        let rows = index.in_one_piece()?.rows;
        let labelled = if rows.has_labels() {
            rows.len() as u32
        } else {
            0
        };
        Ok(Self {
            values: rows.values().clone(),
            learned: index.space.learned(),
            ids: None,
            labels: Labels::collect((0..labelled).map(|row| rows.label(row)))?,
            on_conflict,
        })
    }

    /// Makes room for the ids that an add returns: once it has been made, nothing may fail.
    pub(crate) fn room_for_ids(&self) -> Result<Vec<u64>> {
        let mut room = Vec::new();
        if self.ids.is_none() {
            memory::reserve(&mut room, self.values.len(), "the ids")?;
        }
        Ok(room)
    }
}

impl Outcome {
    /// The id of each row of an add. `room` is from [`NewRows::room_for_ids`].
    pub(crate) fn into_ids(self, mut room: Vec<u64>) -> Vec<u64> {
        if self.numbered.is_empty() {
            return self.listed;
        }
        room.extend(self.numbered);
        room
    }
}

impl<S: Searchable> Snapshot<S> {
    /// Makes an edit in this draft. After an error, the draft must be dropped.
    pub(super) fn edit(&mut self, edit: Edit, spare: &mut Spare) -> Result<Outcome> {
        let (change, mut outcome) = self.resolve(edit)?;
        outcome.removed = self.apply(change, spare)?;
        Ok(outcome)
    }

    /// The space to encode these rows in, if it learns something from them and the newest rows.
    fn adapted_space(&self, input: S::Input<'_>) -> Result<Option<S>> {
        let indexes = || std::iter::once(self).chain(self.gathers_for.as_deref());
        let newest = indexes().flat_map(|index| {
            // The methods of a base may have put its rows in an order of their own.
            let ordered = usize::from(!index.leaders().is_empty());
            let later = index.segments.iter().skip(ordered).chain([&index.buffer]);
            later.rev().flat_map(|segment| {
                let values = segment.rows.values();
                (0..values.len()).rev().map(|row| values.row(row))
            })
        });
        let stored = indexes().map(Self::stored).sum();
        self.space.adapted(input, stored, newest)
    }

    /// Decides which rows an edit removes and adds.
    pub(super) fn resolve(&self, edit: Edit) -> Result<(Change, Outcome)> {
        let removed = match edit {
            Edit::Add(mut new) => {
                let learned = self.space.adopt(&new.learned, &mut new.values)?;
                let (change, outcome) = self.resolve_add(new)?;
                return Ok((Change { learned, ..change }, outcome));
            }
            Edit::Remove(ids) => ids,
            Edit::RemoveLabelled(labels) => self.all_ids_of(labels.each())?,
        };
        Ok((
            Change {
                removed,
                ..Change::default()
            },
            Outcome::default(),
        ))
    }

    fn resolve_add(&self, new: NewRows) -> Result<(Change, Outcome)> {
        let NewRows {
            values,
            ids,
            labels,
            on_conflict,
            ..
        } = new;
        let count = values.len();
        self.check_room(count)?;
        let ids = match ids {
            Some(ids) => ids,
            None if on_conflict != OnConflict::Error && !labels.is_empty() => {
                self.ids_by_label(&labels)?
            }
            None => {
                let numbered = self.number(count)?;
                let added = Rows::new(values, Ids::From(numbered.start), labels);
                return Ok((
                    Change::new(Vec::new(), added),
                    Outcome {
                        numbered,
                        ..Outcome::default()
                    },
                ));
            }
        };
        let rows = Rows::new(values, Ids::collect(ids.iter().copied())?, labels);
        let order = rows.id_order();
        let change = if order.ascending && order.lowest >= self.next_id {
            Change::new(Vec::new(), rows)
        } else {
            self.settle_conflicts(rows, &ids, on_conflict)?
        };
        Ok((
            change,
            Outcome {
                listed: ids,
                ..Outcome::default()
            },
        ))
    }

    pub(super) fn check_room(&self, count: usize) -> Result<()> {
        if count > MAX_ROWS - self.stored() {
            return Err(too_many_rows(count, self.stored()));
        }
        Ok(())
    }

    /// The ids of this many rows that come without any.
    fn number(&self, count: usize) -> Result<Range<u64>> {
        let end = self.next_id + count as u64;
        if end > MAX_ID + 1 {
            return Err(invalid!(
                "ids: found none, and numbering on from {} would pass 2^63 - 1",
                self.next_id - 1
            ));
        }
        Ok(self.next_id..end)
    }

    /// For each label, the lowest id that has it, or a new one. Equal labels get equal ids.
    fn ids_by_label(&self, labels: &Labels) -> Result<Vec<u64>> {
        let present = self.ids_of(labels.each())?;
        let mut fresh = HashMap::new();
        let absent = present.iter().filter(|id| id.is_none()).count();
        let bytes = 32 * absent as u128;
        memory::ensure(bytes, "the labels")?;
        fresh
            .try_reserve(absent)
            .map_err(|_| memory::too_large(bytes, "the labels"))?;
        let ids = copy_ids(labels.each().zip(present).map(|(label, id)| {
            let next = self.next_id + fresh.len() as u64;
            id.unwrap_or_else(|| *fresh.entry(label).or_insert(next))
        }))?;
        self.number(fresh.len())?;
        Ok(ids)
    }

    /// The change for rows whose ids may be present or repeated. The rows that are added are put in
    /// the order of their ids, which spares them an id map and makes ties cheap.
    fn settle_conflicts(&self, rows: Rows, ids: &[u64], on_conflict: OnConflict) -> Result<Change> {
        let mut present = self.present(ids)?;
        present.sort_unstable();
        let is_present = |id: &u64| present.binary_search(id).is_ok();
        let mut by_id = Vec::new();
        memory::reserve(&mut by_id, ids.len(), "the ids")?;
        by_id.extend(ids.iter().copied().zip(0_u32..));
        by_id.sort_unstable();
        match on_conflict {
            OnConflict::Error => {
                if let Some(row) = ids.iter().position(is_present) {
                    return Err(invalid!(
                        "ids: row {row}: found {}, which is present; expected a new id",
                        ids[row]
                    ));
                }
                let repeats = by_id
                    .windows(2)
                    .filter(|pair| pair[0].0 == pair[1].0)
                    .map(|pair| pair[1]);
                if let Some((id, row)) = repeats.min_by_key(|&(_, row)| row) {
                    return Err(invalid!(
                        "ids: row {row}: found {id} a second time, expected distinct ids"
                    ));
                }
            }
            OnConflict::Skip => {
                by_id.dedup_by_key(|&mut (id, _)| id);
                by_id.retain(|(id, _)| !is_present(id));
            }
            OnConflict::Replace => by_id.dedup_by(|later, kept| {
                let repeated = later.0 == kept.0;
                if repeated {
                    *kept = *later;
                }
                repeated
            }),
        }
        let removed = if on_conflict == OnConflict::Replace {
            present
        } else {
            Vec::new()
        };
        let keeps_all = by_id.len() == rows.len();
        if keeps_all && rows.id_order().ascending {
            return Ok(Change::new(removed, rows));
        }
        let picks = by_id.iter().map(|&(_, row)| (&rows, row));
        let added = match Rows::gather(self.space.width(), picks, rows.has_labels()) {
            // The order is only for speed.
            Err(error) if keeps_all && error.kind() == ErrorKind::TooLarge => rows,
            sorted => sorted?,
        };
        Ok(Change::new(removed, added))
    }

    /// Those of the ids that a live row has.
    pub(super) fn present(&self, ids: &[u64]) -> Result<Vec<u64>> {
        let mut present = Vec::new();
        for segment in self.segments() {
            let rows = live_rows_of(segment, ids)?;
            memory::reserve(&mut present, rows.len(), "the ids")?;
            present.extend(rows.into_iter().map(|row| segment.rows.ids().get(row)));
        }
        Ok(present)
    }

    /// Makes a change in this draft, and returns how many rows it removed. After an error, the
    /// draft must be dropped.
    pub(super) fn apply(&mut self, change: Change, spare: &mut Spare) -> Result<usize> {
        if !change.learned.is_empty() {
            let learned = [&self.space.learned()[..], &change.learned].concat();
            self.space = self.space.with_learned(&learned)?;
        }
        let removed = self.remove(&change.removed)?;
        self.history.now += removed as u64;
        if let Some(rows) = change.added.filter(|rows| !rows.is_empty()) {
            self.history.now += rows.len() as u64;
            self.next_id = self.next_id.max(rows.id_order().highest + 1);
            self.append(rows, spare)?;
        }
        Ok(removed)
    }

    fn remove(&mut self, ids: &[u64]) -> Result<usize> {
        if ids.is_empty() {
            return Ok(0);
        }
        let before = self.len();
        for number in 0..self.segments.len() {
            let rows = live_rows_of(&self.segments[number], ids)?;
            if !rows.is_empty() {
                let segment = &mut Arc::make_mut(&mut self.segments)[number];
                segment.tombstones.insert_all(&rows)?;
            }
        }
        let rows = live_rows_of(&self.buffer, ids)?;
        self.buffer.tombstones.insert_all(&rows)?;
        Ok(before - self.len())
    }
}

/// The segment's live rows that have these ids, once for each time that an id is given.
pub(super) fn live_rows_of<S: Searchable>(segment: &Segment<S>, ids: &[u64]) -> Result<Vec<u32>> {
    let mut rows = Vec::new();
    let mut room = Ok(());
    segment.rows.find_each(ids, |row| {
        if room.is_ok() && !segment.tombstones.contains(row) {
            room = memory::push(&mut rows, row, "the ids");
        }
    })?;
    room.map(|()| rows)
}
