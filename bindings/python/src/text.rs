//! `nearbit.MinHasher`, and the compiled half of `nearbit.text`.

use nearbit::internals::reserve;
use nearbit::text::{self, Options};
use numpy::{PyReadonlyArray1, PyUntypedArrayMethods};
use pyo3::exceptions::{PyUnicodeEncodeError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::{PyString, PyTuple, PyType};

use crate::args::{self, Any};
use crate::call::{self, exception};
use crate::duplicates::Preference;
use crate::results::{Matrix, Vector, matrix, vector};

args::readers! {
    ngram: usize = whole("ngram");
    similarity: f64 = real("similarity");
}

/// Arrow's layout of strings: where each starts and the last ends, and their bytes.
type Chunk<'py> = (PyReadonlyArray1<'py, i64>, PyReadonlyArray1<'py, u8>);

/// The argument `texts`, whose strings are borrowed and not copied.
pub(crate) enum Texts<'py> {
    Strings(Vec<Any<'py>>),
    Chunks(Vec<Chunk<'py>>),
}

impl<'py> Texts<'py> {
    pub(crate) fn new(value: &Any<'py>) -> PyResult<Self> {
        let module = value.py().import("nearbit._texts")?;
        match module
            .call_method1("texts", (value,))?
            .cast_into::<PyTuple>()
        {
            Ok(tuple) => {
                let mut strings = Vec::new();
                reserve(&mut strings, tuple.len(), "the texts").map_err(exception)?;
                strings.extend(tuple);
                Ok(Self::Strings(strings))
            }
            Err(other) => Ok(Self::Chunks(other.into_inner().extract()?)),
        }
    }

    /// Calls `read` with the strings.
    pub(crate) fn with<R>(&self, read: impl FnOnce(&[&str]) -> PyResult<R>) -> PyResult<R> {
        let mut texts = Vec::new();
        match self {
            Self::Strings(strings) => {
                reserve(&mut texts, strings.len(), "the texts").map_err(exception)?;
                for (row, item) in strings.iter().enumerate() {
                    texts.push(borrow_string(item, row)?);
                }
            }
            Self::Chunks(chunks) => {
                for (starts, bytes) in chunks {
                    reserve(&mut texts, starts.len(), "the texts").map_err(exception)?;
                    borrow_chunk(starts.as_slice()?, bytes.as_slice()?, &mut texts)?;
                }
            }
        }
        read(&texts)
    }
}

fn borrow_string<'a>(item: &'a Any<'_>, row: usize) -> PyResult<&'a str> {
    let name = || format!("texts: row {row}");
    if item.is_none() {
        return Ok("");
    }
    let Ok(string) = item.cast::<PyString>() else {
        return Err(args::wrong_type(item, &name(), "a string"));
    };
    string.to_str().map_err(|error| {
        if error.is_instance_of::<PyUnicodeEncodeError>(item.py()) {
            args::wrong_value(item, &name(), "text without surrogates")
        } else {
            error
        }
    })
}

fn borrow_chunk<'a>(starts: &[i64], bytes: &'a [u8], texts: &mut Vec<&'a str>) -> PyResult<()> {
    for span in starts.windows(2) {
        let text = bytes.get(span[0] as usize..span[1] as usize);
        let Some(Ok(text)) = text.map(str::from_utf8) else {
            let row = texts.len();
            return Err(PyValueError::new_err(format!(
                "texts: row {row}: found bytes that are not UTF-8, expected a string"
            )));
        };
        texts.push(text);
    }
    Ok(())
}

/// `(left, right, similarities)`.
pub(crate) type Pairs<'py> = (Vector<'py, i64>, Vector<'py, i64>, Vector<'py, f64>);

pub(crate) fn pair_columns(py: Python<'_>, pairs: text::Pairs) -> Pairs<'_> {
    let (left, right, similarities) = pairs.into_parts();
    (
        vector(py, left),
        vector(py, right),
        vector(py, similarities),
    )
}

/// See `nearbit.text.pairs`.
#[pyfunction]
fn text_pairs<'py>(
    texts: &Any<'py>,
    #[pyo3(from_py_with = similarity)] similarity: f64,
    #[pyo3(from_py_with = ngram)] ngram: usize,
    #[pyo3(from_py_with = args::recall)] recall: f64,
    #[pyo3(from_py_with = args::threads)] threads: Option<usize>,
) -> PyResult<Pairs<'py>> {
    let py = texts.py();
    let options = Options::new(similarity).ngram(ngram).recall(recall);
    let pairs =
        Texts::new(texts)?.with(|texts| call::run(py, threads, || text::pairs(texts, &options)))?;
    Ok(pair_columns(py, pairs))
}

/// See `nearbit.text.dedup`.
#[pyfunction]
fn text_dedup<'py>(
    texts: &Any<'py>,
    #[pyo3(from_py_with = similarity)] similarity: f64,
    #[pyo3(from_py_with = ngram)] ngram: usize,
    #[pyo3(from_py_with = args::recall)] recall: f64,
    prefer: Option<&Any<'py>>,
    #[pyo3(from_py_with = args::threads)] threads: Option<usize>,
) -> PyResult<(Vector<'py, i64>, Vector<'py, f64>)> {
    let py = texts.py();
    let prefer = Preference::new(prefer)?;
    let options = Options::new(similarity)
        .ngram(ngram)
        .recall(recall)
        .prefer(prefer.view()?);
    let (keepers, similarities) = Texts::new(texts)?
        .with(|texts| call::run(py, threads, || text::dedup(texts, &options)))?
        .into_parts();
    Ok((vector(py, keepers), vector(py, similarities)))
}

/// Turns texts into codes of `bits` bits for an `Index`: one bit of each of as many MinHashes.
///
/// The codes of two texts differ in about (1 - J) / 2 of their bits, where J is their similarity as
/// `nearbit.text` defines it. A seed gives the same bits on every CPU and in every release.
#[pyclass(frozen, weakref, module = "nearbit")]
struct MinHasher(nearbit::MinHasher);

#[pymethods]
impl MinHasher {
    #[new]
    #[pyo3(signature = (bits=256, ngram=5, seed=0))]
    fn new(
        #[pyo3(from_py_with = args::bits)] bits: usize,
        #[pyo3(from_py_with = ngram)] ngram: usize,
        #[pyo3(from_py_with = args::seed)] seed: u64,
    ) -> PyResult<Self> {
        let hasher = nearbit::MinHasher::new(bits, ngram, seed);
        hasher.map(Self).map_err(exception)
    }

    /// The bits in a code.
    #[getter]
    fn bits(&self) -> usize {
        self.0.bits()
    }

    /// The words in a shingle.
    #[getter]
    fn ngram(&self) -> usize {
        self.0.ngram()
    }

    /// The seed of the hashes.
    #[getter]
    fn seed(&self) -> u64 {
        self.0.seed()
    }

    /// The code of each text: `uint8`, of shape (rows, ceil(bits / 8)).
    ///
    /// A text with no words gives the code of all zeros.
    #[pyo3(signature = (texts, *, threads=None))]
    fn sketch<'py>(
        &self,
        texts: &Any<'py>,
        #[pyo3(from_py_with = args::threads)] threads: Option<usize>,
    ) -> PyResult<Matrix<'py, u8>> {
        let py = texts.py();
        let codes =
            Texts::new(texts)?.with(|texts| call::run(py, threads, || self.0.sketch(texts)))?;
        let bytes = self.0.bits().div_ceil(8);
        let shape = (codes.len() / bytes, bytes);
        Ok(matrix(py, codes, shape))
    }

    /// The least radius that takes in a pair of texts at this similarity with probability `recall`.
    #[pyo3(signature = (similarity, recall=0.99))]
    fn radius_for(
        &self,
        #[pyo3(from_py_with = similarity)] similarity: f64,
        #[pyo3(from_py_with = args::recall)] recall: f64,
    ) -> PyResult<u32> {
        self.0.radius_for(similarity, recall).map_err(exception)
    }

    fn __reduce__<'py>(&self, py: Python<'py>) -> (Bound<'py, PyType>, (usize, usize, u64)) {
        let arguments = (self.bits(), self.ngram(), self.seed());
        (py.get_type::<Self>(), arguments)
    }

    fn __repr__(&self) -> String {
        format!(
            "nearbit.MinHasher(bits={}, ngram={}, seed={})",
            self.bits(),
            self.ngram(),
            self.seed()
        )
    }
}

pub(crate) fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<MinHasher>()?;
    module.add_function(wrap_pyfunction!(text_pairs, module)?)?;
    module.add_function(wrap_pyfunction!(text_dedup, module)?)
}
