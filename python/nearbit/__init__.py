"""Fast, exact Hamming search: nearest neighbours, radius queries and near duplicates."""

from . import lsh
from ._errors import TooLargeError
from ._nearbit import (
    Index,
    Plan,
    Projector,
    Sketcher,
    VectorIndex,
    __version__,
    open,
    simd,
    verify,
)
from ._read import read
from ._rows import Rows

__all__ = [
    "Index",
    "Plan",
    "Projector",
    "Rows",
    "Sketcher",
    "TooLargeError",
    "VectorIndex",
    "__version__",
    "lsh",
    "open",
    "read",
    "simd",
    "verify",
]
