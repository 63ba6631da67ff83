//! A snapshot in a file.
//!
//! The essential sections hold the rows of all segments as one run, as `docs/file-format.md`
//! describes. The derived ones, under `segments/`, say where that run is cut, and hold what was
//! built for each part.

use std::ops::Range;
use std::sync::Arc;

use bytemuck::{Pod, Zeroable};

use super::buffer::Spare;
use super::job::Job;
use super::policy::Task;
use super::snapshot::{History, Snapshot};
use crate::method::{Goal, Methods, Searchable, Segment};
use crate::plan::Effort;
use crate::rows::{
    ColumnNames, HexSource, IdOrder, Ids, Labels, MAX_ID, MAX_ROWS, Packed, Rows, Tombstones,
};
use crate::store::{Kind, Log, Origin, Reader, Stored, Writer};
use crate::support::{Column, ErrorKind, Result, invalid, memory};

/// The version of the list of segments and of their look-ups. Each method has its own.
const VERSION: u32 = 1;

/// One segment in the list.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Entry {
    lowest_id: u64,
    highest_id: u64,
    rows: u32,
    ascending: u32,
    methods: u32,
    maintained: u32,
}

impl<S: Searchable> Stored for Snapshot<S> {
    const KIND: Kind = S::KIND;

    fn write(&self, writer: &mut Writer<'_>) -> Result<()> {
        let mut segments: Vec<_> = self.segments().cloned().collect();
        for segment in &mut segments {
            self.add_required_method(segment)?;
        }
        self.space.write(writer)?;
        self.write_rows(writer)?;
        self.notes.hex_source.write(writer)?;
        self.notes.columns.write(writer)?;
        for goal in self.goals.iter().flatten() {
            goal.write(&self.space, writer)?;
        }
        writer.derived("segments", VERSION, |writer| {
            self.write_segments(&segments, writer)
        })
    }

    fn read(reader: &Reader<'_>) -> Result<Self> {
        let mut snapshot = Self::new(S::read(reader)?);
        let file = FileRows::read(reader, &snapshot)?;
        snapshot.next_id = file.next_id;
        snapshot.notes.hex_source = HexSource::read(reader)?;
        snapshot.notes.columns = ColumnNames::read(reader)?;
        snapshot.goals = Arc::new(Goal::read_all(&snapshot.space, reader)?);
        snapshot.origin = reader.origin();
        let whole = match reader.derived("segments", VERSION) {
            Some(sections) => snapshot.read_segments(&sections, &file)?,
            None => snapshot.read_unsegmented(reader, &file)?,
        };
        let mut segments = snapshot.segments.to_vec();
        for segment in &mut segments {
            snapshot.add_required_method(segment)?;
        }
        snapshot.segments = Arc::new(segments);
        if !whole && snapshot.goals.iter().any(Option::is_some) {
            snapshot.rebuild_methods()?;
        }
        snapshot.source = Some(snapshot.saved_as(reader.log_start()));
        Ok(snapshot)
    }

    fn replay(&mut self, log: &Log) -> Result<()> {
        self.replay_log(log, &mut Spare::default())?;
        self.follow_if_quick()
    }

    fn origin(&self) -> &Origin {
        &self.origin
    }

    fn verify(&self) -> Result<()> {
        self.space
            .verify(self.segments().map(|segment| segment.rows.values()))
    }
}

impl<S: Searchable> Snapshot<S> {
    /// `roster` has four u64: the rows stored, how many of them are removed, one above the highest
    /// id ever used, and 1 if the ids do not rise from row to row (else 0). If rows are removed,
    /// `removed` has u32 words: row r is bit r % 32 of word r / 32, and rows past its end are live.
    fn write_rows(&self, writer: &mut Writer<'_>) -> Result<()> {
        let stored = self.stored();
        let removed = stored - self.len();
        let rows = self.segments().map(|segment| &*segment.rows);
        let ascending = IdOrder::of_all(rows.clone().map(Rows::id_order)).ascending;
        writer.slice(
            "roster",
            &[
                stored as u64,
                removed as u64,
                self.next_id,
                u64::from(!ascending),
            ],
        )?;
        if removed > 0 {
            let mut words: Vec<u32> = memory::zeroed(stored.div_ceil(32), "the tombstones")?;
            let mut first = 0;
            for segment in self.segments() {
                for row in segment.tombstones.since(&Tombstones::default()) {
                    let row = first + row as usize;
                    words[row / 32] |= 1 << (row % 32);
                }
                first += segment.rows.len();
            }
            writer.slice("removed", &words)?;
        }
        let ids: Vec<_> = rows.clone().map(|rows| (rows.ids(), rows.len())).collect();
        Ids::write_all(&ids, writer)?;
        let labels: Vec<_> = rows
            .clone()
            .map(|rows| (rows.labels(), rows.len()))
            .collect();
        Labels::write_all(&labels, writer)?;
        writer.parts(self.space.section(), rows.map(|rows| rows.values().bytes()))
    }

    /// `list` has an [`Entry`] for each segment, and `history` the changes since the base was built
    /// and since it was designed, and the rows that it was designed for. A segment's look-ups and
    /// methods are under its number.
    fn write_segments(&self, segments: &[Segment<S>], writer: &mut Writer<'_>) -> Result<()> {
        let entries = segments.iter().map(|segment| {
            let order = segment.rows.id_order();
            Entry {
                lowest_id: order.lowest,
                highest_id: order.highest,
                rows: segment.rows.len() as u32,
                ascending: order.ascending.into(),
                methods: segment.methods.len() as u32,
                maintained: segment.maintained.into(),
            }
        });
        writer.items("list", entries)?;
        let History {
            now,
            built,
            designed,
            designed_rows,
            ..
        } = self.history;
        writer.slice(
            "history",
            &[now - built, now - designed, designed_rows as u64],
        )?;
        for (number, segment) in segments.iter().enumerate() {
            writer.scope(&number.to_string(), |writer| {
                segment.rows.write_lookups(writer)?;
                for recipe in S::METHODS {
                    if let Some(method) = segment.method(recipe.name) {
                        writer
                            .derived(recipe.name, recipe.version, |writer| method.write(writer))?;
                    }
                }
                Ok(())
            })?;
        }
        Ok(())
    }

    /// Returns whether the base's methods are all of versions that this release knows.
    fn read_segments(&mut self, reader: &Reader<'_>, file: &FileRows) -> Result<bool> {
        let entries = reader.list::<Entry>("list")?;
        let total: u64 = entries.iter().map(|entry| u64::from(entry.rows)).sum();
        if total != file.values.len() as u64 || entries.iter().any(|entry| entry.rows == 0) {
            return Err(invalid!(
                "its {} segments hold {total} rows, not {}",
                entries.len(),
                file.values.len()
            ));
        }
        // Half the range of the clock is more than any index lives to use.
        let [since_built, since_designed, designed_rows] = reader
            .numbers::<u64, 3>("history")?
            .map(|count| count.min(1 << 62));
        let now = since_built.max(since_designed);
        self.history = History {
            now,
            built: now - since_built,
            designed: now - since_designed,
            designed_rows: designed_rows.min(MAX_ROWS as u64) as usize,
            ..History::default()
        };
        let mut whole = true;
        let mut first = 0;
        for (number, entry) in entries.into_iter().enumerate() {
            let sections = reader.scope(&number.to_string());
            let range = first..first + entry.rows as usize;
            first = range.end;
            let order = IdOrder {
                ascending: entry.ascending != 0,
                lowest: entry.lowest_id,
                highest: entry.highest_id,
            };
            let mut rows = file.rows(range.clone(), order);
            rows.read_lookups(&sections)?;
            let methods = self.read_methods(&sections, rows.values())?;
            let has_all = methods.len() == entry.methods as usize;
            whole &= has_all || number > 0;
            let segment = Segment {
                methods,
                maintained: has_all && entry.maintained != 0,
                ..file.segment(rows, range)?
            };
            Arc::make_mut(&mut self.segments).push(segment);
        }
        Ok(whole)
    }

    /// The next segment's methods: the base's own, or followers of those.
    fn read_methods(&self, reader: &Reader<'_>, rows: &Packed) -> Result<Methods<S>> {
        let mut recipes: Vec<_> = self.space.recipes().collect();
        recipes.sort_by_key(|recipe| !recipe.reorders);
        let mut methods = Vec::new();
        for recipe in recipes {
            let Some(sections) = reader.derived(recipe.name, recipe.version) else {
                continue;
            };
            if self.segments.is_empty() {
                methods.push((recipe.read)(&self.space, &sections, rows)?);
            } else if let Some(leader) = self
                .leaders()
                .iter()
                .find(|leader| leader.name() == recipe.name)
            {
                methods.extend(leader.read_follower(&self.space, &sections, rows)?);
            }
        }
        Ok(methods)
    }

    /// Reads a file that lists no segments. Returns whether it has methods that can be used.
    fn read_unsegmented(&mut self, reader: &Reader<'_>, file: &FileRows) -> Result<bool> {
        let total = file.values.len();
        let saved = self.space.read_unsegmented(reader, &file.values)?;
        let whole = saved.is_some();
        let (methods, covered) = saved
            .filter(|(methods, _)| !methods.is_empty())
            .unwrap_or((Vec::new(), total));
        let order = IdOrder {
            ascending: file.ascending,
            lowest: 0,
            highest: file.next_id.saturating_sub(1),
        };
        let part = |range: Range<usize>| file.segment(file.rows(range.clone(), order), range);
        let base = Segment {
            methods,
            maintained: true,
            ..part(0..covered)?
        };
        let mut segments = vec![base, part(covered..total)?];
        segments.retain(|segment| !segment.rows.is_empty());
        self.segments = Arc::new(segments);
        self.history.now = (total - covered + (total - self.len())) as u64;
        self.history.designed_rows = covered;
        Ok(whole)
    }

    /// Builds what the goals need. The index is right without it, so it opens even if that fails.
    fn rebuild_methods(&mut self) -> Result<()> {
        let job = Job::begin(self, Task::Rebuild([Effort::Redesign; 2]));
        match job.run().and_then(|built| job.install(built, self, 0)) {
            Err(error) if error.kind() == ErrorKind::Interrupted => Err(error),
            _ => Ok(()),
        }
    }
}

/// The essential sections about rows, in place.
struct FileRows {
    values: Packed,
    ids: Ids,
    ascending: bool,
    next_id: u64,
    labels: Labels,
    removed: Column<u32>,
}

impl FileRows {
    fn read<S: Searchable>(reader: &Reader<'_>, snapshot: &Snapshot<S>) -> Result<Self> {
        let [rows, dead, next_id, shuffled] = reader.numbers::<u64, 4>("roster")?;
        let removed = if reader.has("removed") {
            reader.column("removed")?
        } else {
            Column::default()
        };
        let words = removed.len() as u64;
        let sound = rows <= MAX_ROWS as u64
            && words <= rows.div_ceil(32)
            && dead <= rows.min(32 * words)
            && (rows - dead..=MAX_ID + 1).contains(&next_id);
        if !sound {
            return Err(invalid!(
                "found {rows} rows, {dead} removed and the next id {next_id}, which disagree"
            ));
        }
        let rows = rows as usize;
        let space = &snapshot.space;
        Ok(Self {
            values: Packed::read(reader, space.section(), space.width(), rows)?,
            ids: Ids::read(reader, rows)?,
            ascending: shuffled == 0,
            next_id,
            labels: Labels::read(reader, rows)?,
            removed,
        })
    }

    fn rows(&self, range: Range<usize>, order: IdOrder) -> Rows {
        let values = self.values.slice(range.clone());
        let labels = self.labels.slice(range.clone());
        match self.ids.slice(range) {
            run @ Ids::From(_) => Rows::new(values, run, labels),
            stored => Rows::with_order(values, stored, order, labels),
        }
    }

    /// The rows of `range` with their tombstones, the one thing that opening copies.
    fn segment<S: Searchable>(&self, rows: Rows, range: Range<usize>) -> Result<Segment<S>> {
        let tombstones = Tombstones::from_bitmap(self.removed.as_slice(), range)?;
        Ok(Segment {
            tombstones,
            ..Segment::new(Arc::new(rows))
        })
    }
}
