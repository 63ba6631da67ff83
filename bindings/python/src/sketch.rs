//! `nearbit.Sketcher` and `nearbit.Projector`.

use nearbit::SketchOptions;
use pyo3::prelude::*;

use crate::args::{self, Any};
use crate::methods::saved_methods;
use crate::results::{self, Matrix};
use crate::shared::Fixed;
use crate::{arrays, call};

args::readers! {
    out_dim: usize = whole("out_dim");
    epsilon: f64 = real("epsilon");
    orthogonal: bool = flag("orthogonal");
}

/// Turns vectors of `dim` numbers into codes of `bits` bits: the signs of Gaussian projections.
///
/// The share of bits in which two codes differ estimates the angle between the vectors over pi. A
/// seed gives the same bits on every CPU and in every release. `centre` is a mean to subtract
/// first, or rows to take it of. `orthogonal` sets the planes at right angles, which steadies the
/// estimate.
#[pyclass(frozen, weakref, module = "nearbit")]
pub(crate) struct Sketcher {
    inner: Fixed<nearbit::Sketcher>,
    /// The numbers in a vector.
    #[pyo3(get)]
    dim: usize,
    /// The bits in a code.
    #[pyo3(get)]
    bits: usize,
    /// The seed that the planes were drawn from.
    #[pyo3(get)]
    seed: u64,
    /// Whether the planes were made orthogonal.
    #[pyo3(get)]
    orthogonal: bool,
}

impl From<nearbit::Sketcher> for Sketcher {
    fn from(sketcher: nearbit::Sketcher) -> Self {
        let dim = sketcher.dim();
        let bits = sketcher.bits();
        let seed = sketcher.seed();
        Self {
            dim,
            bits,
            seed,
            orthogonal: sketcher.is_orthogonal(),
            inner: Fixed(sketcher),
        }
    }
}

saved_methods!(Sketcher, nearbit::Sketcher);

#[pymethods]
impl Sketcher {
    #[new]
    #[pyo3(signature = (dim, bits, seed=0, *, centre=None, orthogonal=false, threads=None))]
    fn new(
        py: Python<'_>,
        #[pyo3(from_py_with = args::dim)] dim: usize,
        #[pyo3(from_py_with = args::bits)] bits: usize,
        #[pyo3(from_py_with = args::seed)] seed: u64,
        centre: Option<&Any<'_>>,
        #[pyo3(from_py_with = orthogonal)] orthogonal: bool,
        #[pyo3(from_py_with = args::threads)] threads: Option<usize>,
    ) -> PyResult<Self> {
        let centre = centre
            .map(|centre| arrays::vectors(centre, dim, "centre"))
            .transpose()?;
        let mut options = SketchOptions::new().seed(seed).orthogonal(orthogonal);
        if let Some(centre) = &centre {
            options = options.centre(centre.view());
        }
        call::run(py, threads, || {
            nearbit::Sketcher::with_options(dim, bits, &options)
        })
        .map(Self::from)
    }

    /// The vector that is subtracted first, or `None`.
    #[getter]
    fn centre<'py>(&self, py: Python<'py>) -> PyResult<Option<results::Vector<'py, f64>>> {
        let centre = self.inner.0.centre().map(<[f64]>::to_vec);
        Ok(centre.map(|centre| results::vector(py, centre)))
    }

    /// The code of each vector: `uint8`, of shape (rows, ceil(bits / 8)).
    ///
    /// A zero vector gives the code of all zeros. NaN or infinity raises a `ValueError` that names
    /// the row.
    #[pyo3(signature = (vectors, *, threads=None))]
    fn sketch<'py>(
        &self,
        vectors: &Any<'py>,
        #[pyo3(from_py_with = args::threads)] threads: Option<usize>,
    ) -> PyResult<Matrix<'py, u8>> {
        let py = vectors.py();
        let vectors = arrays::vectors(vectors, self.dim, "vectors")?;
        let vectors = vectors.view();
        let codes = self
            .inner
            .read(py, threads, |sketcher| sketcher.sketch(vectors))?;
        let shape = (codes.len() / self.bits.div_ceil(8), self.bits.div_ceil(8));
        Ok(results::matrix(py, codes, shape))
    }

    fn __repr__(&self) -> String {
        format!(
            "<nearbit.Sketcher from {} dimensions to {} bits, seed {}>",
            self.dim, self.bits, self.seed
        )
    }
}

/// Maps vectors of `dim` numbers to `out_dim` numbers, and nearly keeps their Euclidean distances.
///
/// This is the Johnson-Lindenstrauss map, with entries drawn from N(0, 1 / out_dim).
#[pyclass(frozen, weakref, module = "nearbit")]
pub(crate) struct Projector {
    inner: Fixed<nearbit::Projector>,
    /// The numbers in a vector before the map.
    #[pyo3(get)]
    dim: usize,
    /// The numbers in a vector after the map.
    #[pyo3(get)]
    out_dim: usize,
    /// The seed that the entries were drawn from.
    #[pyo3(get)]
    seed: u64,
}

impl From<nearbit::Projector> for Projector {
    fn from(projector: nearbit::Projector) -> Self {
        let dim = projector.dim();
        let out_dim = projector.out_dim();
        let seed = projector.seed();
        Self {
            dim,
            out_dim,
            seed,
            inner: Fixed(projector),
        }
    }
}

saved_methods!(Projector, nearbit::Projector);

#[pymethods]
impl Projector {
    #[new]
    #[pyo3(signature = (dim, out_dim, seed=0, *, threads=None))]
    fn new(
        py: Python<'_>,
        #[pyo3(from_py_with = args::dim)] dim: usize,
        #[pyo3(from_py_with = out_dim)] out_dim: usize,
        #[pyo3(from_py_with = args::seed)] seed: u64,
        #[pyo3(from_py_with = args::threads)] threads: Option<usize>,
    ) -> PyResult<Self> {
        call::run(py, threads, || nearbit::Projector::new(dim, out_dim, seed)).map(Self::from)
    }

    /// An `out_dim` that keeps every distance among `rows` vectors within a factor of 1 +-
    /// `epsilon`, with a probability of at least `success`.
    #[staticmethod]
    #[pyo3(signature = (rows, epsilon, success=0.99))]
    fn dims_for(
        #[pyo3(from_py_with = args::rows)] rows: usize,
        #[pyo3(from_py_with = epsilon)] epsilon: f64,
        #[pyo3(from_py_with = args::success)] success: f64,
    ) -> PyResult<usize> {
        nearbit::Projector::dims_for(rows, epsilon, success).map_err(call::exception)
    }

    /// The image of each vector: `float32`, of shape (rows, out_dim).
    #[pyo3(signature = (vectors, *, threads=None))]
    fn project<'py>(
        &self,
        vectors: &Any<'py>,
        #[pyo3(from_py_with = args::threads)] threads: Option<usize>,
    ) -> PyResult<Matrix<'py, f32>> {
        let py = vectors.py();
        let vectors = arrays::vectors(vectors, self.dim, "vectors")?;
        let vectors = vectors.view();
        let images = self
            .inner
            .read(py, threads, |projector| projector.project(vectors))?;
        let shape = (images.len() / self.out_dim, self.out_dim);
        Ok(results::matrix(py, images, shape))
    }

    fn __repr__(&self) -> String {
        format!(
            "<nearbit.Projector from {} dimensions to {}, seed {}>",
            self.dim, self.out_dim, self.seed
        )
    }
}
