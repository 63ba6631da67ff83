//! An index of codes or of vectors, behind the one set of calls that the commands need.

use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use super::appending;
use super::args::{Goal, Measure};
use super::interrupt;
use super::messages::Progress;
use super::output::Field;
use crate::engine::{Attachment, Edit, NewRows};
use crate::index::Wraps;
use crate::input::{Labels, Reading, Rows, Shape, Values, bad_file};
use crate::rows::{ColumnNames, HexSource};
use crate::store::{Container, Kind};
use crate::support::{Error, ErrorKind, Result, invalid, memory};
use crate::{
    AddOptions, Index, JaccardIndex, Matches, Metric, OnConflict, Plan, SearchOptions, Store,
    TuneOptions, VectorIndex, Vectors,
};

#[derive(Clone)]
pub(super) enum Base {
    Codes(Box<Index>),
    Sets(Box<JaccardIndex>),
    Vectors(Box<VectorIndex>),
}

/// Evaluates `$body` with `$index` bound to the index, whatever its kind.
macro_rules! either {
    ($base:expr, $index:ident => $body:expr) => {
        match $base {
            Base::Codes($index) => $body,
            Base::Sets($index) => $body,
            Base::Vectors($index) => $body,
        }
    };
}
pub(super) use either;

/// The answers to a batch of queries.
pub(super) enum Found {
    Whole(Matches<u32>),
    Real(Matches<f32>),
}

impl Found {
    /// Where each query's matches start and end, and the ids of them all.
    pub(super) fn matches(&self) -> (&[usize], &[u64]) {
        match self {
            Self::Whole(found) => (found.lims(), found.ids()),
            Self::Real(found) => (found.lims(), found.ids()),
        }
    }

    #[inline]
    pub(super) fn distance(&self, at: usize) -> Field<'static> {
        match self {
            Self::Whole(found) => Field::Whole(found.distances()[at].into()),
            Self::Real(found) => Field::Real(found.distances()[at]),
        }
    }

    /// The distances of one query's matches.
    pub(super) fn distances(&self, query: usize) -> Vec<f64> {
        let lims = self.matches().0;
        let range = lims[query]..lims[query + 1];
        match self {
            Self::Whole(found) => found.distances()[range]
                .iter()
                .map(|&distance| distance.into())
                .collect(),
            Self::Real(found) => found.distances()[range]
                .iter()
                .map(|&distance| distance.into())
                .collect(),
        }
    }
}

/// A radius as a number of bits.
pub(super) fn whole_radius(radius: f64) -> Result<u32> {
    match radius >= 0.0 && radius.fract() == 0.0 {
        true => Ok(radius as u32),
        false => Err(invalid!(
            "--radius: found {radius}, expected a whole number of bits, 0 or more, for Hamming distance"
        )),
    }
}

fn codes(rows: &Rows, range: Range<usize>) -> Result<&[u8]> {
    let (codes, bits) = rows
        .codes()
        .zip(rows.bits())
        .ok_or_else(|| bad_file!("found vectors, expected codes"))?;
    let bytes = bits.div_ceil(8);
    Ok(&codes[range.start * bytes..range.end * bytes])
}

fn vectors(rows: &Rows, range: Range<usize>) -> Result<Vectors<'_>> {
    rows.some_vectors(range)
        .ok_or_else(|| bad_file!("found codes, expected vectors"))
}

fn lost() -> Error {
    bad_file!("the index is damaged: a row is missing")
}

fn copy_codes<'a>(
    ids: &[u64],
    bits: usize,
    code: impl Fn(u64) -> Option<&'a [u8]>,
) -> Result<Values> {
    let mut codes = Vec::new();
    memory::reserve(&mut codes, ids.len() * bits.div_ceil(8), "the rows")?;
    for &id in ids {
        codes.extend_from_slice(code(id).ok_or_else(lost)?);
    }
    Ok(Values::Codes(codes))
}

/// A row that the library refuses comes from a file, so it is no fault of the arguments.
pub(super) fn from_file(error: Error) -> Error {
    if error.kind() == ErrorKind::InvalidArgument {
        bad_file!("{error}")
    } else {
        error
    }
}

fn tune_options<Q>(goal: Goal, queries: Option<Q>, memory: Option<u64>) -> TuneOptions<Q> {
    let mut options = goal
        .radius()
        .map_or(TuneOptions::nearest(goal.k()), TuneOptions::within)
        .recall(goal.recall);
    if let Some(queries) = queries {
        options = options.queries(queries);
    }
    if let Some(memory) = memory {
        options = options.memory(memory);
    }
    options
}

impl Base {
    pub(super) fn new(shape: Shape, measure: Measure) -> Result<Self> {
        let metric = measure.metric().unwrap_or_default();
        Ok(match shape {
            Shape::Codes(bits) if measure == Measure::Jaccard => {
                Self::Sets(JaccardIndex::new(bits)?.into())
            }
            Shape::Codes(bits) => Self::Codes(Index::new(bits)?.into()),
            Shape::Vectors(dim) => Self::Vectors(VectorIndex::new(dim, metric)?.into()),
        })
    }

    /// The same rows, with their ids and labels, in another store. It is not tuned.
    pub(super) fn into_store(self, store: Store) -> Result<Self> {
        /// The values that are held as floats at a time.
        const VALUES: usize = 1 << 20;

        let Self::Vectors(old) = &self else {
            return Err(invalid!(
                "--store: found {}, expected real vectors; codes are always kept as bits",
                self.shape()
            ));
        };
        if old.store() == store {
            return Ok(self);
        }
        let new = VectorIndex::with_store(old.dim(), old.metric(), store);
        let mut new = Self::Vectors(new.map_err(|error| error.at("--store"))?.into());
        new.name_columns(self.column_names());
        let is_labelled = |id: &u64| old.label(*id).is_some();
        for some in self.sorted_ids()?.chunks(VALUES.div_ceil(old.dim())) {
            for ids in some.chunk_by(|a, b| is_labelled(a) == is_labelled(b)) {
                let rows = self.rows(ids, is_labelled(&ids[0]).then_some(true))?;
                new.add(&rows, ids[0] as usize, Some(ids))?;
            }
        }
        Ok(new)
    }

    /// An index of the same kind, with no rows. It keeps vectors as `f32`.
    pub(super) fn empty_like(&self) -> Result<Self> {
        Self::new(self.shape(), self.measure())
    }

    pub(super) fn read(container: &Arc<Container>) -> Result<Self> {
        Ok(match container.kind() {
            Kind::JaccardIndex => Self::Sets(container.read::<JaccardIndex>()?.into()),
            Kind::VectorIndex => Self::Vectors(container.read::<VectorIndex>()?.into()),
            _ => Self::Codes(container.read::<Index>()?.into()),
        })
    }

    pub(super) fn save(&self, path: &Path) -> Result<()> {
        interrupt::while_writing(|| {
            Progress::during("saving", || either!(self, index => index.save(path)))
        })
    }

    pub(super) fn shape(&self) -> Shape {
        match self {
            Self::Codes(index) => Shape::Codes(index.bits()),
            Self::Sets(index) => Shape::Codes(index.bits()),
            Self::Vectors(index) => Shape::Vectors(index.dim()),
        }
    }

    /// What other rows must agree with.
    pub(super) fn reading(&self) -> Reading {
        let mut reading = Reading::of_shape(self.shape());
        reading.hex_source = either!(self, index => index.engine().notes.hex_source);
        reading
    }

    /// What the columns that its first rows were read from are called, if anything.
    pub(super) fn column_names(&self) -> Vec<String> {
        either!(self, index => index.engine().notes.columns.0.to_vec())
    }

    pub(super) fn name_columns(&mut self, names: Vec<String>) {
        either!(self, index => index.engine_mut().settings().notes.columns = ColumnNames(names.into()));
    }

    /// Notes that rows have been added that were read in this way.
    pub(super) fn remember(&mut self, reading: Reading) {
        if reading.hex_source != HexSource::Other {
            either!(self, index => index.engine_mut().settings().notes.hex_source = reading.hex_source);
        }
    }

    pub(super) fn measure(&self) -> Measure {
        match self {
            Self::Codes(_) => Measure::Hamming,
            Self::Sets(_) => Measure::Jaccard,
            Self::Vectors(index) => Measure::of(index.metric()),
        }
    }

    /// `None` for codes.
    pub(super) fn metric(&self) -> Option<Metric> {
        self.measure().metric()
    }

    /// Every row's code. Vectors have none.
    pub(super) fn codes(&self) -> Box<dyn Iterator<Item = &[u8]> + '_> {
        match self {
            Self::Codes(index) => Box::new(index.entries().map(|(_, code)| code)),
            Self::Sets(index) => Box::new(index.entries().map(|(_, code)| code)),
            Self::Vectors(_) => Box::new(std::iter::empty()),
        }
    }

    pub(super) fn len(&self) -> usize {
        either!(self, index => index.len())
    }

    pub(super) fn ids(&self) -> Box<dyn Iterator<Item = u64> + '_> {
        either!(self, index => Box::new(index.ids()))
    }

    pub(super) fn contains(&self, id: u64) -> bool {
        either!(self, index => index.contains(id))
    }

    pub(super) fn has_labels(&self) -> bool {
        either!(self, index => index.has_labels())
    }

    /// A row's name. Without `labels`, that is its number.
    #[inline]
    pub(super) fn name(&self, id: u64, labels: bool) -> Field<'_> {
        Field::name(
            if labels {
                either!(self, index => index.label(id))
            } else {
                None
            },
            id,
        )
    }

    pub(super) fn plans(&self) -> Vec<Plan> {
        either!(self, index => index.plans())
    }

    /// Adds rows that start at row `first` of their file. Without `ids`, they are numbered on.
    pub(super) fn add(&mut self, rows: &Rows, first: usize, ids: Option<&[u64]>) -> Result<()> {
        let mut options = match &rows.labels {
            Some(Labels { text, ends }) => AddOptions::new().joined_labels(text, ends),
            None => AddOptions::new(),
        };
        if let Some(ids) = ids {
            options = options.ids(ids);
        }
        let added = match self {
            Self::Codes(index) => index.add_with(codes(rows, 0..rows.len())?, &options),
            Self::Sets(index) => index.add_with(codes(rows, 0..rows.len())?, &options),
            Self::Vectors(index) => {
                index.add_with(vectors(rows, 0..rows.len())?.numbered_from(first), &options)
            }
        };
        added.map(drop).map_err(from_file)
    }

    pub(super) fn remove(&mut self, ids: &[u64]) -> Result<usize> {
        either!(self, index => index.remove(ids))
    }

    /// An index of the same kind with no rows, in which new rows are gathered.
    pub(super) fn emptied(&self) -> Self {
        let mut empty = self.clone();
        either!(&mut empty, index => **index = appending::emptied(&**index));
        empty
    }

    /// The edit that adds all the rows of an index from [`Self::emptied`].
    pub(super) fn into_edit(self, on_conflict: OnConflict) -> Result<Edit> {
        either!(self, index => NewRows::copy_of(index.engine(), on_conflict).map(Edit::Add))
    }

    /// See [`appending::commit`].
    pub(super) fn commit(&mut self, file: Attachment, edit: Edit, hex: HexSource) -> Result<usize> {
        either!(self, index => appending::commit(&mut **index, file, edit, hex))
    }

    /// Refuses a goal that does not suit this kind of index.
    pub(super) fn check(measure: Measure, goal: Goal) -> Result<()> {
        goal.similarity
            .map_or(Ok(()), |least| measure.check_similarity(least))?;
        if let Some(radius) = goal.radius().filter(|&radius| radius < 0.0)
            && measure != Measure::Dot
        {
            return Err(invalid!(
                "--radius: found {radius}, expected 0 or more for {} distance",
                measure.name()
            ));
        }
        goal.radius()
            .filter(|_| measure == Measure::Hamming)
            .map(whole_radius)
            .transpose()
            .map(drop)
    }

    /// Tunes for `goal`, with some rows of `sample` as the queries.
    pub(super) fn tune(
        &mut self,
        goal: Goal,
        sample: Option<(&Rows, Range<usize>)>,
        memory: Option<u64>,
    ) -> Result<Plan> {
        let _progress = Progress::new("tuning", None);
        let sample = sample.filter(|(_, range)| !range.is_empty());
        match self {
            Self::Codes(index) => index.tune(&tune_options(
                goal,
                sample.map(|(rows, range)| codes(rows, range)).transpose()?,
                memory,
            )),
            Self::Sets(index) => index.tune(&tune_options(
                goal,
                sample.map(|(rows, range)| codes(rows, range)).transpose()?,
                memory,
            )),
            Self::Vectors(index) => index.tune(&tune_options(
                goal,
                sample
                    .map(|(rows, range)| vectors(rows, range))
                    .transpose()?,
                memory,
            )),
        }
    }

    /// With `allow`, only the rows that it admits can match.
    pub(super) fn search(
        &self,
        queries: &Rows,
        range: Range<usize>,
        goal: Goal,
        allow: Option<&crate::Filter>,
    ) -> Result<Found> {
        let mut options = SearchOptions::new().recall(goal.recall);
        let k = goal.k().min(self.len().max(1));
        if let Some(filter) = allow {
            options = options.filter(filter);
        }
        let mut radius = goal.radius();
        // With a count as well, the radius only limits the nearest rows.
        if let Some(radius) = radius.take_if(|_| goal.k.is_some()) {
            options = match self {
                Self::Codes(_) => options.radius(whole_radius(radius)?),
                _ => options.radius(radius),
            };
        }
        let found = match (self, radius) {
            (Self::Codes(index), None) => index
                .search_with(codes(queries, range)?, k, &options)
                .map(Found::Whole),
            (Self::Codes(index), Some(radius)) => index
                .range_search_with(codes(queries, range)?, whole_radius(radius)?, &options)
                .map(Found::Whole),
            (Self::Sets(index), None) => index
                .search_with(codes(queries, range)?, k, &options)
                .map(Found::Real),
            (Self::Sets(index), Some(radius)) => index
                .range_search_with(codes(queries, range)?, radius, &options)
                .map(Found::Real),
            (Self::Vectors(index), None) => index
                .search_with(vectors(queries, range)?, k, &options)
                .map(Found::Real),
            (Self::Vectors(index), Some(radius)) => {
                let radius = (radius as f32).clamp(f32::MIN, f32::MAX);
                index
                    .range_search_with(vectors(queries, range)?, radius, &options)
                    .map(Found::Real)
            }
        };
        found.map_err(from_file)
    }

    /// A copy of the rows with these ids. With `labels`, each is labelled as [`Self::name`] names
    /// it.
    pub(super) fn rows(&self, ids: &[u64], labels: Option<bool>) -> Result<Rows> {
        let values = match self {
            Self::Codes(index) => copy_codes(ids, index.bits(), |id| index.code(id))?,
            Self::Sets(index) => copy_codes(ids, index.bits(), |id| index.code(id))?,
            Self::Vectors(index) => {
                let mut values = Vec::new();
                memory::reserve(&mut values, ids.len() * index.dim(), "the rows")?;
                for &id in ids {
                    values.extend(index.vector(id).ok_or_else(lost)?);
                }
                Values::F32(values)
            }
        };
        let mut names = labels.map(|_| Labels::default());
        if let Some(Labels { text, ends }) = &mut names {
            for &id in ids {
                match self.name(id, labels == Some(true)) {
                    Field::Text(label) => text.push_str(label),
                    _ => text.push_str(itoa::Buffer::new().format(id)),
                }
                ends.push(text.len() as u64);
            }
        }
        Ok(Rows::new(ids.len(), self.shape().width(), values, names))
    }

    /// The ids of all the rows, ascending.
    pub(super) fn sorted_ids(&self) -> Result<Vec<u64>> {
        let mut ids = Vec::new();
        memory::reserve(&mut ids, self.len(), "the list of rows")?;
        ids.extend(self.ids());
        ids.sort_unstable();
        Ok(ids)
    }
}
