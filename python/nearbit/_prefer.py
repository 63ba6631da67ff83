"""Takes the argument `prefer` of `dedup` to floats in the same order."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._columns import plain, stack


def numbers(value: Any) -> NDArray[np.float64]:
    """A contiguous array with a float for each of the numbers or times in `value`."""
    rows = plain(value, "prefer")
    array = stack(rows, "prefer") if isinstance(rows, list) else rows
    if array.dtype.kind not in "biufmM":
        raise TypeError(f"prefer: found an array of {array.dtype}, expected numbers")
    if array.ndim != 1:
        raise ValueError(f"prefer: found shape {array.shape}, expected one number for each row")
    if array.dtype.kind in "mM":
        if (missing := np.isnat(array)).any():
            raise ValueError(f"prefer: row {missing.argmax()}: found NaT, expected a time")
        array = array.astype(np.int64)
    if array.dtype.kind in "iu" and array.size and max(int(array.max()), -int(array.min())) > 2**53:
        # Floats would make ties of such integers, so they are replaced by their ranks.
        array = np.unique(array, return_inverse=True)[1]
    return np.require(array, np.float64, ["C", "A"])
