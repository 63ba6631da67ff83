"""What `nearbit.read` returns."""

from typing import Any

from numpy.typing import DTypeLike, NDArray


class Rows:
    """The codes or vectors of a file. `add`, `search` and `numpy.asarray` take it as it is.

    Attributes:
        values: A row for each code or vector. Codes are packed `uint8`.
        bits: The width of the codes, or None for vectors.
        labels: A string for each row, or None if the file has no labels.
        description: How the file was read, for people.
    """

    __module__ = "nearbit"

    def __init__(
        self, values: NDArray[Any], bits: int | None, labels: list[str] | None, description: str
    ) -> None:
        self.values = values
        self.bits = bits
        self.labels = labels
        self.description = description

    def __len__(self) -> int:
        return len(self.values)

    def __array__(self, dtype: "DTypeLike | None" = None, copy: bool | None = None) -> NDArray[Any]:
        return self.values.astype(dtype or self.values.dtype, copy=bool(copy))

    def __repr__(self) -> str:
        kind = f"codes of {self.bits} bits" if self.bits else f"vectors of {self.values.shape[1]} dimensions"
        return f"<nearbit.Rows: {len(self)} {kind}{'' if self.labels is None else ', with labels'}>"
