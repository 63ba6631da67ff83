"""Fast, exact Hamming search: nearest neighbours, radius queries and near duplicates."""

from . import lsh, text
from ._errors import TooLargeError
from ._nearbit import (
    Filter,
    Index,
    JaccardIndex,
    MinHasher,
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
    "Filter",
    "Index",
    "JaccardIndex",
    "MinHasher",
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
    "text",
    "verify",
]
