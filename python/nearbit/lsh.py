"""Locality-sensitive hashing, with its textbook guarantees.

`Hasher` gives the values of a hash family. `Tables` finds the rows that share a bucket with a query,
and `Tables.design` sizes them so that a near row is found with a stated probability, on any data.
`Ladder` finds a row within a factor of the nearest distance.

Use these for a promise about every single query. For speed on the data at hand, tune a
`nearbit.Index` or a `nearbit.VectorIndex`.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _columns, _nearbit
from ._nearbit import Hasher, Ladder, Tables

__all__ = ["Hasher", "Ladder", "Tables", "unary"]


def unary(
    rows: ArrayLike | Iterable[Any], levels: int | np.integer[Any], *, threads: int | None = None
) -> NDArray[np.uint8]:
    """Rows of integers from 0 to `levels`, as codes whose Hamming distance is their Manhattan distance.

    A value v becomes v ones, then `levels - v` zeros. The result is packed `uint8` rows of
    `columns * levels` bits, for `nearbit.Index` or the "bits" family.
    """
    plain = _columns.plain(rows, "rows")
    array = _columns.stack(plain, "rows") if isinstance(plain, list) else plain
    if array.ndim not in (1, 2) or array.shape[-1] == 0:
        raise ValueError(
            f"rows: found shape {array.shape}, expected (rows, columns) with at least one column"
        )
    integers = array.view(np.uint8) if array.dtype == np.bool_ else array
    return _nearbit.unary(integers, array.shape[-1], levels, threads)
