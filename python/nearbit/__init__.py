"""Fast, exact Hamming search: nearest neighbours, radius queries and near duplicates."""

from ._errors import TooLargeError
from ._nearbit import (
    Projector,
    Sketcher,
    __version__,
    simd,
)

__all__ = [
    "Projector",
    "Sketcher",
    "TooLargeError",
    "__version__",
    "simd",
]
