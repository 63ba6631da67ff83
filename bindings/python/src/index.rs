//! `nearbit.Index`.

use pyo3::exceptions::PyKeyError;
use pyo3::prelude::*;

use crate::args::{self, Any};
use crate::methods::{index_methods, roster_methods, saved_methods};
use crate::options::{self, Plan};
use crate::results::{self, Matrix, Nearest, Within};
use crate::shared::Shared;
use crate::{arrays, call};

/// Binary codes of `bits` bits (1 to 65,536), searched by Hamming distance.
///
/// Codes and queries may be given as:
///
/// - a `uint8` array of packed rows, as `numpy.packbits` makes them;
/// - a one-dimensional `uint64` or `int64` array, one code each, for widths up to 64;
/// - a `bool` or 0/1 array with one column for each bit;
/// - a list of `bytes`, hex strings or integers;
/// - an Arrow, pandas or Polars column of any of these.
///
/// A single row, `bytes`, string or integer is a batch of one. Calls use all cores unless `threads`
/// says otherwise. Searches from several threads run side by side, and a change waits its turn.
#[pyclass(frozen, weakref, module = "nearbit")]
pub(crate) struct Index {
    pub(crate) inner: Shared<nearbit::Index>,
    /// The width of a code, in bits.
    #[pyo3(get)]
    bits: usize,
}

impl From<nearbit::Index> for Index {
    fn from(index: nearbit::Index) -> Self {
        Self { bits: index.bits(), inner: Shared::new(index) }
    }
}

index_methods!(Index);
roster_methods!(Index);
saved_methods!(Index, nearbit::Index);

#[pymethods]
impl Index {
    #[new]
    fn new(#[pyo3(from_py_with = args::bits)] bits: usize) -> PyResult<Self> {
        nearbit::Index::new(bits).map(Self::from).map_err(call::exception)
    }

    /// Adds rows: all of them or, after an error, none.
    ///
    /// `ids` gives each row a new id from 0 to 2**63 - 1. Without it, rows are numbered on from the
    /// highest id ever used. `labels` gives each row a string, which is saved with it.
    #[pyo3(signature = (codes, ids=None, *, labels=None, threads=None))]
    fn add(
        &self,
        codes: &Any<'_>,
        ids: Option<&Any<'_>>,
        labels: Option<&Any<'_>>,
        #[pyo3(from_py_with = args::threads)] threads: Option<usize>,
    ) -> PyResult<()> {
        let (py, codes) = (codes.py(), arrays::codes(codes, self.bits, "codes")?);
        let (ids, labels) = (arrays::optional_ids(ids, "ids")?, arrays::labels(labels)?);
        let (codes, options) = (codes.as_slice(), options::add(&ids, &labels));
        self.inner.write(py, threads, |index| index.add_with(codes, &options))
    }

    /// Prepares for searches of the `k` nearest rows, or within `radius`, and returns the plan.
    ///
    /// Tuning is optional and never changes an exact answer. With neither goal, `k` is 10; the
    /// index keeps one goal of each kind. `recall` is what searches will ask for, `queries` a sample
    /// of real queries, and `memory` a budget in bytes.
    #[pyo3(signature = (k=None, radius=None, recall=1.0, queries=None, memory=None, *, threads=None))]
    #[expect(clippy::too_many_arguments)]
    fn tune(
        &self,
        py: Python<'_>,
        k: Option<&Any<'_>>,
        radius: Option<&Any<'_>>,
        #[pyo3(from_py_with = args::recall)] recall: f64,
        queries: Option<&Any<'_>>,
        #[pyo3(from_py_with = args::memory)] memory: Option<u64>,
        #[pyo3(from_py_with = args::threads)] threads: Option<usize>,
    ) -> PyResult<Plan> {
        let radius = radius.map(args::bit_radius).transpose()?.map(f64::from);
        let queries = queries.map(|queries| arrays::codes(queries, self.bits, "queries")).transpose()?;
        let options = options::tune(k, radius, recall, queries.as_ref().map(|q| q.as_slice()), memory)?;
        self.inner.write(py, threads, |index| index.tune(&options)).map(Plan::from)
    }

    /// The `k` nearest rows of each query: `(distances, ids)`, each of shape (queries, k).
    ///
    /// Rows come by distance, then id. Where there are too few, ids are -1 and distances the largest
    /// `int32`. A `recall` below 1 lets a tuned index miss some rows for speed. `allow` lists the only
    /// ids that may be returned.
    #[pyo3(signature = (queries, k, recall=1.0, allow=None, *, threads=None))]
    fn search<'py>(
        &self,
        queries: &Any<'py>,
        #[pyo3(from_py_with = args::k)] k: usize,
        #[pyo3(from_py_with = args::recall)] recall: f64,
        allow: Option<&Any<'py>>,
        #[pyo3(from_py_with = args::threads)] threads: Option<usize>,
    ) -> PyResult<Nearest<'py, i32>> {
        let (py, queries) = (queries.py(), arrays::codes(queries, self.bits, "queries")?);
        let allow = arrays::optional_ids(allow, "allow")?;
        let (queries, options) = (queries.as_slice(), options::search(recall, &allow));
        let padded = self
            .inner
            .read(py, threads, |index| results::pad(index.search_with(queries, k, &options)?, k))?;
        Ok(results::nearest(py, padded))
    }

    /// Every row within `radius` of each query, inclusive: `(lims, distances, ids)`.
    ///
    /// The matches of query `q` are `ids[lims[q]:lims[q + 1]]`, by distance, then id. `recall` and
    /// `allow` are as in `search`.
    #[pyo3(signature = (queries, radius, recall=1.0, allow=None, *, threads=None))]
    fn range_search<'py>(
        &self,
        queries: &Any<'py>,
        #[pyo3(from_py_with = args::bit_radius)] radius: u32,
        #[pyo3(from_py_with = args::recall)] recall: f64,
        allow: Option<&Any<'py>>,
        #[pyo3(from_py_with = args::threads)] threads: Option<usize>,
    ) -> PyResult<Within<'py, i32>> {
        let (py, queries) = (queries.py(), arrays::codes(queries, self.bits, "queries")?);
        let allow = arrays::optional_ids(allow, "allow")?;
        let (queries, options) = (queries.as_slice(), options::search(recall, &allow));
        let matches =
            self.inner.read(py, threads, |index| index.range_search_with(queries, radius, &options))?;
        Ok(results::within(py, matches))
    }

    /// The packed code of each id, as `uint8` rows. An absent id raises `KeyError`.
    fn codes<'py>(&self, ids: &Any<'py>) -> PyResult<Matrix<'py, u8>> {
        let (py, ids) = (ids.py(), arrays::ids(ids, "ids")?);
        let ids = ids.as_slice();
        results::filled(py, (ids.len(), self.bits.div_ceil(8)), |codes| {
            let absent = self.inner.read(py, None, |index| {
                let mut rows = ids.iter().zip(codes.chunks_exact_mut(self.bits.div_ceil(8)));
                Ok(rows.try_for_each(|(&id, row)| {
                    index.code(id).map(|code| row.copy_from_slice(code)).ok_or(id)
                }))
            })?;
            absent.map_err(PyKeyError::new_err)
        })
    }

    fn __repr__(&self, py: Python<'_>) -> PyResult<String> {
        Ok(format!("<nearbit.Index of {} codes of {} bits>", self.__len__(py)?, self.bits))
    }
}
