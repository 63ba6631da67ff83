"""What `nearbit.read` returns."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray


class Rows:
    """The codes or vectors of a file. `add`, `search` and `numpy.asarray` take it as it is.

    Attributes:
        values: A row for each code or vector. Codes are packed `uint8`.
        bits: The width of the codes, or None for vectors.
        labels: A string for each row, or None if the file has no labels.
        description: How the file was read, for people.
        columns: The names of the columns that held the values, in their order. Empty if they had none.
        skipped: The numbers in the file, from 0, of the rows that `skip_bad_rows` left out.
    """

    __module__ = "nearbit"

    def __init__(
        self,
        values: NDArray[Any],
        bits: int | None,
        labels: list[str] | None,
        description: str,
        columns: Sequence[str] = (),
        skipped: NDArray[np.int64] | None = None,
    ) -> None:
        self.values = values
        self.bits = bits
        self.labels = labels
        self.description = description
        self.columns = list(columns)
        self.skipped = np.empty(0, np.int64) if skipped is None else skipped

    def __len__(self) -> int:
        return len(self.values)

    def __array__(self, dtype: "DTypeLike | None" = None, copy: bool | None = None) -> NDArray[Any]:
        return self.values.astype(dtype or self.values.dtype, copy=bool(copy))

    def __repr__(self) -> str:
        kind = f"codes of {self.bits} bits" if self.bits else f"vectors of {self.values.shape[1]} dimensions"
        return f"<nearbit.Rows: {len(self)} {kind}{'' if self.labels is None else ', with labels'}>"
