//! `nearbit.JaccardIndex`.

use numpy::ndarray::IntoDimension;
use pyo3::prelude::*;

use crate::args::{self, Any};
use crate::arrays::{self, Array};
use crate::call;
use crate::duplicates::join_methods;
use crate::methods::{row_methods, saved_methods};
use crate::results;
use crate::searches::{search_methods, tuning_methods};
use crate::shared::Shared;

/// Binary codes of `bits` bits (1 to 65,536), searched by Jaccard (Tanimoto) distance.
///
/// The distance is 1 - |a and b| / |a or b|, and two empty codes are at 1. Rows are ranked by the
/// exact fraction. It has the calls of `Index` and takes the same forms of codes, RDKit's bit
/// vectors among them. Every search is exact, whatever its `recall`.
#[pyclass(frozen, weakref, module = "nearbit")]
pub(crate) struct JaccardIndex {
    pub(crate) inner: Shared<nearbit::JaccardIndex>,
    /// The width of a code, in bits.
    #[pyo3(get)]
    bits: usize,
}

impl From<nearbit::JaccardIndex> for JaccardIndex {
    fn from(index: nearbit::JaccardIndex) -> Self {
        Self {
            bits: index.bits(),
            inner: Shared::new(index),
        }
    }
}

row_methods!(JaccardIndex);
saved_methods!(JaccardIndex, nearbit::JaccardIndex);
tuning_methods!(JaccardIndex, radius);
join_methods!(JaccardIndex, f64 = radius);

search_methods! {
    JaccardIndex;

    /// Adds rows, all of them or after an error none, and returns their ids. See `Index.add`.
    add(codes);

    /// The `k` nearest rows of each query: `(distances, ids)`, each of shape (queries, k).
    ///
    /// Rows come by distance, then id. Where there are too few, ids are -1 and distances infinite.
    /// `allow` and `radius` are as in `Index.search`.
    ///
    /// With `tversky=(alpha, beta)`, the distance is 1 - c / (c + alpha * the query's other ones +
    /// beta * the row's), for c shared ones. (1, 0) ranks by the share of the query's ones that a
    /// row has.
    search(tversky);

    /// Every row within `radius` of each query: `(lims, distances, ids)`.
    ///
    /// For a similarity of at least s, give 1 - s. A row is within the radius if its exact distance
    /// is at most 1e-7 more. The matches of query `q` are `ids[lims[q]:lims[q + 1]]`, by distance,
    /// then id. `allow` and `tversky` are as in `search`.
    range_search(f64 = radius);
}

impl JaccardIndex {
    fn rows<'py>(&self, value: &Any<'py>, name: &str) -> PyResult<Array<'py, u8>> {
        arrays::codes(value, self.bits, name)
    }

    fn distances<'py>(
        &self,
        py: Python<'py>,
        distances: Vec<f32>,
        shape: impl IntoDimension,
    ) -> Any<'py> {
        results::shaped::<_, f32, _>(py, distances, shape).into_any()
    }
}

#[pymethods]
impl JaccardIndex {
    #[new]
    fn new(#[pyo3(from_py_with = args::bits)] bits: usize) -> PyResult<Self> {
        nearbit::JaccardIndex::new(bits)
            .map(Self::from)
            .map_err(call::exception)
    }

    /// The packed code of each id, as `uint8` rows. An absent id raises `KeyError`.
    ///
    /// The two-dimensional ids of a search give three dimensions, with zeros for their padding.
    fn codes<'py>(&self, ids: &Any<'py>) -> PyResult<Any<'py>> {
        results::stored_rows(&self.inner, ids, self.bits.div_ceil(8), |index, id, row| {
            index.code(id).map(|code| row.copy_from_slice(code))
        })
    }

    fn __repr__(&self) -> String {
        format!(
            "<nearbit.JaccardIndex of {} codes of {} bits>",
            self.__len__(),
            self.bits
        )
    }
}
