"""Fast, exact Hamming search: nearest neighbours, radius queries and near duplicates."""

from ._errors import TooLargeError
from ._nearbit import (
    Index,
    Plan,
    Projector,
    Sketcher,
    __version__,
    open,
    simd,
    verify,
)

__all__ = [
    "Index",
    "Plan",
    "Projector",
    "Sketcher",
    "TooLargeError",
    "__version__",
    "open",
    "simd",
    "verify",
]
