"""Takes the argument `texts` to one of the two layouts that the compiled module borrows."""

import importlib.util
import reprlib
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._columns import is_from

Chunk = tuple[NDArray[np.int64], NDArray[np.uint8]]


def texts(value: Any) -> tuple[Any, ...] | list[Chunk]:
    """A tuple of strings, or Arrow's offsets and bytes for each chunk. A missing text is an empty one."""
    if isinstance(value, str):
        return (value,)
    if is_from(value, "pyarrow", "Table", "RecordBatch"):
        return _only(value.columns)
    if is_from(value, "polars", "DataFrame"):
        return _only(value.get_columns())
    if is_from(value, "pandas", "DataFrame"):
        return _only([column for _, column in value.items()])
    if is_from(value, "pyarrow", "Array", "ChunkedArray"):
        return chunks(value)
    if is_from(value, "polars", "Series"):
        return chunks(value.to_arrow()) if importlib.util.find_spec("pyarrow") else tuple(value.to_list())
    if is_from(value, "pandas", "Series", "Index"):
        if hasattr(value.dtype, "pyarrow_dtype") or getattr(value.dtype, "storage", None) == "pyarrow":
            return chunks(value.array.__arrow_array__())
        return tuple(np.where(value.isna(), np.array(None), value.to_numpy(object)))
    if isinstance(value, np.ndarray):
        return texts(value.tolist())
    if isinstance(value, Iterable) and not isinstance(value, (Mapping, bytes, bytearray)):
        return tuple(value)
    raise TypeError(f"texts: found {reprlib.repr(value)}, expected a list or a column of strings")


def _only(columns: list[Any]) -> tuple[Any, ...] | list[Chunk]:
    if len(columns) != 1:
        raise TypeError(f"texts: found a table of {len(columns)} columns, expected one of its columns")
    return texts(columns[0])


def chunks(column: Any, name: str = "texts") -> list[Chunk]:
    """The offsets and the bytes of each chunk of an Arrow column."""
    import pyarrow as pa

    kind = column.type.value_type if pa.types.is_dictionary(column.type) else column.type
    if str(kind) not in ("string", "large_string", "string_view", "null"):
        raise TypeError(f"{name}: found a column of {column.type}, expected strings")
    found = []
    for chunk in column.chunks if isinstance(column, pa.ChunkedArray) else [column]:
        if len(chunk):
            # From `string` this widens the offsets, and shares the bytes.
            strings = chunk.cast(pa.large_string())
            if strings.null_count:
                strings = strings.fill_null("")
            _, offsets, data = strings.buffers()
            starts = np.frombuffer(offsets, np.int64, len(strings) + 1, 8 * strings.offset)
            found.append((np.require(starts, None, "A"), np.frombuffer(data or b"", np.uint8)))
    return found
