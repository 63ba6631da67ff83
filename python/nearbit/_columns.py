"""Takes a column of Arrow, pandas or Polars, or any other collection, to a NumPy array or a list.

None of those libraries is imported unless the caller's value comes from it.
"""

import reprlib
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._errors import TooLargeError

Plain = NDArray[Any] | list[Any]


def plain(value: Any, name: str) -> Plain:
    """An array where the value has one type and shape, else a list. A lone item becomes a list of one."""
    if isinstance(value, list):
        return value
    if isinstance(value, (str, bytes, bytearray, int, float, np.generic)):
        return [value]
    if isinstance(value, memoryview) and value.ndim == 1 and value.format == "B":
        return [value]
    if type(value) is np.ndarray and value.ndim and value.dtype.kind not in "OUT":
        return value
    if is_from(value, "pyarrow", "Table", "RecordBatch"):
        return _table(value.columns, name)
    if is_from(value, "polars", "DataFrame"):
        return _table(value.get_columns(), name)
    if is_from(value, "pandas", "DataFrame"):
        return _table([column for _, column in value.items()], name)
    if is_from(value, "pyarrow", "Array", "ChunkedArray"):
        return _arrow(value, name)
    if is_from(value, "polars", "Series"):
        _refuse_missing(value.is_null().to_numpy(), name)
        # NumPy has no integers of 128 bits.
        return list(value) if str(value.dtype).endswith("Int128") else plain(value.to_numpy(), name)
    if is_from(value, "pandas", "Series", "Index"):
        if hasattr(value.dtype, "pyarrow_dtype"):
            return _arrow(value.array.__arrow_array__(), name)
        _refuse_missing(np.asarray(value.isna()), name)
        return plain(value.to_numpy(), name)
    if is_from(value, "numpy.ma", "MaskedArray") and value.ndim:
        _refuse_missing(np.ma.getmaskarray(value), name)
    if hasattr(value, "__array__") or isinstance(value, memoryview):
        array = np.asarray(value)
        if array.ndim == 0:
            return [array[()]]
        return list(array.tolist()) if array.dtype.kind in "OUT" else array
    if isinstance(value, range):
        with holding(value, name):
            return list(value)
    if isinstance(value, Iterable) and not isinstance(value, Mapping):
        return list(value)
    return [value]


@contextmanager
def holding(numbers: range, name: str) -> Iterator[None]:
    """For writing out a range, which may stand for more numbers than memory holds."""
    try:
        yield
    except (MemoryError, OverflowError, ValueError):
        message = f"{name}: found {numbers}, expected no more numbers than memory can hold"
        raise TooLargeError(message) from None


def stack(rows: list[Any], name: str) -> NDArray[Any]:
    """A list of rows of numbers as one array."""
    try:
        array = np.array(rows)
        if array.dtype.kind in "biuf":
            return array
    except ValueError:
        pass
    for number, row in enumerate(rows):
        items = np.array(row, dtype=object)
        for item in items.flat:
            if not isinstance(item, (int, float, np.number, np.bool_)):
                raise TypeError(f"{name}: row {number}: found {reprlib.repr(item)}, expected a number")
        if items.shape != np.shape(rows[0]):
            raise ValueError(f"{name}: row {number}: found shape {items.shape}, expected {np.shape(rows[0])}")
    raise TypeError(f"{name}: found {reprlib.repr(rows)}, expected real numbers of at most 64 bits")


def is_from(value: Any, module: str, *classes: str) -> bool:
    """Whether the value is of one of these classes, which it cannot be unless their module is loaded."""
    library = sys.modules.get(module)
    return library is not None and isinstance(value, tuple(getattr(library, name, ()) for name in classes))


def _refuse_missing(missing: NDArray[np.bool_], name: str) -> None:
    if missing.any():
        raise ValueError(
            f"{name}: row {missing.nonzero()[0][0]}: found a missing value, expected one in every row"
        )


def _table(columns: list[Any], name: str) -> Plain:
    """A table's only column, or its columns of numbers side by side."""
    parts = [plain(column, name) for column in columns]
    if len(parts) == 1:
        return parts[0]
    if not parts or not all(isinstance(part, np.ndarray) and part.ndim == 1 for part in parts):
        raise TypeError(f"{name}: found a table of {len(parts)} columns, expected one of its columns")
    return np.column_stack(parts)


def _arrow(column: Any, name: str) -> Plain:
    import pyarrow as pa

    if isinstance(column, pa.ChunkedArray):
        column = column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
    if getattr(column.type, "extension_name", "") == "arrow.fixed_shape_tensor":
        return _tensors(column, name)
    if isinstance(column, pa.ExtensionArray):
        return _arrow(column.storage, name)
    if isinstance(column, pa.DictionaryArray):
        return _arrow(column.dictionary_decode(), name)
    if column.null_count:
        _refuse_missing(column.is_null().to_numpy(zero_copy_only=False), name)
    kind = column.type
    if len(column) == 0:
        return []
    if pa.types.is_binary(kind) or pa.types.is_large_binary(kind):
        try:
            return _arrow(column.cast(pa.binary(len(column[0].as_py()) or 1)), name)
        except pa.ArrowException:  # Lengths differ: the caller will name the row.
            return list(column.to_pylist())
    if pa.types.is_fixed_size_binary(kind):
        start = column.offset * kind.byte_width
        return np.frombuffer(column.buffers()[1], f"V{kind.byte_width}", len(column), start)
    if isinstance(column, (pa.FixedSizeListArray, pa.ListArray, pa.LargeListArray)):
        items, lengths = column.flatten(), column.value_lengths().to_numpy()
        if items.null_count == 0 and (lengths == lengths[0]).all():
            return np.asarray(items.to_numpy(zero_copy_only=False)).reshape(len(column), lengths[0])
    elif pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_boolean(kind):
        return np.asarray(column.to_numpy(zero_copy_only=False))
    return list(column.to_pylist())


def _tensors(column: Any, name: str) -> Plain:
    """Each tensor as a row, with its axes in their own order and not in that of its storage."""
    stored, kind = _arrow(column.storage, name), column.type
    if isinstance(stored, list) or not kind.permutation:
        return stored
    axes = [0, *(axis + 1 for axis in kind.permutation)]
    return stored.reshape(-1, *kind.shape).transpose(axes).reshape(stored.shape)
