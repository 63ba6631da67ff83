//! What the classes that hold binary codes share.

/// The constructor, `codes`, `repr`, and the two methods that [`crate::searches`] asks for.
///
/// The class has the fields `inner` and `bits`, and the name of its engine type. The engine's
/// distances reach NumPy as the second type.
macro_rules! code_methods {
    ($class:ident, $distance:ty as $dtype:ty) => {
        impl From<nearbit::$class> for $class {
            fn from(index: nearbit::$class) -> Self {
                Self {
                    bits: index.bits(),
                    inner: $crate::shared::Shared::new(index),
                }
            }
        }

        impl $class {
            fn rows<'py>(
                &self,
                value: &Bound<'py, PyAny>,
                name: &str,
            ) -> PyResult<$crate::arrays::Array<'py, u8>> {
                $crate::arrays::codes(value, self.bits, name)
            }

            fn distances<'py>(
                &self,
                py: Python<'py>,
                distances: Vec<$distance>,
                shape: impl numpy::ndarray::IntoDimension,
            ) -> Bound<'py, PyAny> {
                $crate::results::shaped::<_, $dtype, _>(py, distances, shape).into_any()
            }
        }

        #[pyo3::pymethods]
        impl $class {
            #[new]
            fn new(#[pyo3(from_py_with = $crate::args::bits)] bits: usize) -> PyResult<Self> {
                nearbit::$class::new(bits)
                    .map(Self::from)
                    .map_err($crate::call::exception)
            }

            /// The packed code of each id, as `uint8` rows. An absent id raises `KeyError`.
            ///
            /// The two-dimensional ids of a search give three dimensions, with zeros for their
            /// padding.
            fn codes<'py>(&self, ids: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>> {
                let bytes = self.bits.div_ceil(8);
                $crate::results::stored_rows(&self.inner, ids, bytes, |index, id, row| {
                    index.code(id).map(|code| row.copy_from_slice(code))
                })
            }

            fn __repr__(&self) -> String {
                format!(
                    "<nearbit.{} of {} codes of {} bits>",
                    stringify!($class),
                    self.__len__(),
                    self.bits
                )
            }
        }
    };
}
pub(crate) use code_methods;
