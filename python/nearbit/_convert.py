"""Takes array arguments to the layouts that the compiled module borrows, or says what is wrong.

The module calls these only for an argument that it cannot borrow as it is. `name` is the argument's.
"""

import os
import reprlib
import uuid
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._codes import codes
from ._columns import holding, is_from, plain, stack
from ._rows import Rows

__all__ = ["codes", "ids", "labels", "vectors"]

_ID = "an integer from 0 to 2**63 - 1"


def vectors(value: Any, dim: int, name: str) -> NDArray[Any]:
    """An aligned, C-contiguous array of `dim` columns: float16, 32 or 64, or 8-bit integers."""
    if isinstance(value, Rows) and value.bits is not None:
        raise TypeError(
            f'{name}: found codes, expected vectors. To read bytes as vectors, pass metric="euclidean"'
        )
    rows = plain(value, name)
    array = stack(rows, name) if isinstance(rows, list) else rows
    if array.dtype.kind not in "iuf":
        raise TypeError(f"{name}: found an array of {array.dtype}, expected floats or integers")
    if array.shape != (0,) and (array.ndim > 2 or array.shape[-1] != dim):
        raise ValueError(
            f"{name}: row 0: found shape {array.shape[array.ndim > 1 :]}, expected {dim} numbers: "
            f"an array of shape (rows, {dim}), not {array.shape}"
        )
    kept = array.itemsize <= (8 if array.dtype.kind == "f" else 1)
    wider = np.float32 if array.itemsize == 2 else np.float64
    return np.require(array.reshape(-1, dim), array.dtype.newbyteorder("=") if kept else wider, ["C", "A"])


def ids(value: Any, name: str, lowest: int = 0) -> NDArray[np.int64]:
    """An aligned, contiguous, one-dimensional `int64` array with nothing below `lowest` in it."""
    if isinstance(value, range) and value[1:]:
        return _from_range(value, name, lowest)
    rows = plain(value, name)
    if isinstance(rows, list):
        if set(map(type, rows)) != {int} or min(rows) < lowest or max(rows) >= 2**63:
            for row, item in enumerate(rows):
                _check_id(item, name, row, lowest)
        return np.array(rows, np.int64)
    if rows.size == 0:
        return np.empty(0, np.int64)
    if rows.dtype.kind not in "iu":
        hint = " (np.flatnonzero turns a mask into numbers)" if rows.dtype.kind == "b" else ""
        raise TypeError(f"{name}: found an array of {rows.dtype}, expected integer ids{hint}")
    if rows.ndim != 1:
        raise ValueError(f"{name}: found shape {rows.shape}, expected a one-dimensional array of ids")
    for row in (int(rows.argmin()), int(rows.argmax())):
        _check_id(rows[row], name, row, lowest)
    return np.require(rows, np.int64, ["C", "A"])


def _from_range(numbers: range, name: str, lowest: int) -> NDArray[np.int64]:
    """A list on the way would take five times the memory."""
    for item in (numbers[0], numbers[-1]):
        _check_id(item, name, numbers.index(item), lowest)
    with holding(numbers, name):
        # `np.arange` counts in floats, and so would miscount large ids.
        steps = np.full(len(numbers), numbers.step % 2**64, np.uint64)
    steps[0] = numbers.start % 2**64
    return steps.cumsum(out=steps).view(np.int64)


def _check_id(item: Any, name: str, row: int, lowest: int) -> None:
    if isinstance(item, bool) or not isinstance(item, (int, np.integer)):
        raise TypeError(f"{name}: row {row}: found {reprlib.repr(item)}, expected {_ID}")
    if not lowest <= int(item) < 2**63:
        raise ValueError(f"{name}: row {row}: found {reprlib.repr(int(item))}, expected {_ID}")


def labels(value: Any) -> list[str]:
    """A list of strings. A path or a UUID is taken as it prints."""
    is_arrow = is_from(value, "pyarrow", "Array", "ChunkedArray")
    has_uuids = is_arrow and getattr(value.type, "extension_name", "") == "arrow.uuid"
    rows = list(plain(value.to_pylist() if has_uuids else value, "labels"))
    for row, item in enumerate(rows):
        if isinstance(item, str):
            continue
        if isinstance(item, os.PathLike):
            rows[row] = os.fsdecode(item)
        elif isinstance(item, uuid.UUID):
            rows[row] = str(item)
        else:
            raise TypeError(
                f"labels: row {row}: found {reprlib.repr(item)}, expected a string, a path or a UUID"
            )
    return rows
