"""What `nearbit.read` returns."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray


class Rows:
    """The codes or vectors of a file. `add`, `search` and `numpy.asarray` take it as it is.

    `add` keeps its labels. An index matches its columns by name to those of the first rows that it was given.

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

    def _in_order(self, order: list[int]) -> "Rows":
        """The same rows with their columns in this order. A column may hold a bit, a byte or a word."""
        if self.bits is None:
            values = self.values[:, order]
        else:
            bits = np.unpackbits(self.values, axis=1)
            each = 1 if len(order) == self.bits else bits.shape[1] // len(order)
            places = (each * np.array(order)[:, None] + np.arange(each)).ravel()
            values = np.packbits(bits[:, places], axis=1)
        columns = [self.columns[at] for at in order]
        return Rows(values, self.bits, self.labels, self.description, columns, self.skipped)

    def __len__(self) -> int:
        return len(self.values)

    def __array__(self, dtype: "DTypeLike | None" = None, copy: bool | None = None) -> NDArray[Any]:
        return self.values.astype(dtype or self.values.dtype, copy=bool(copy))

    def __repr__(self) -> str:
        kind = f"codes of {self.bits} bits" if self.bits else f"vectors of {self.values.shape[1]} dimensions"
        return f"<nearbit.Rows: {len(self)} {kind}{'' if self.labels is None else ', with labels'}>"
