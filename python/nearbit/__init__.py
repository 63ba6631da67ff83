"""Fast, exact Hamming search: nearest neighbours, radius queries and near duplicates."""

from ._errors import TooLargeError
from ._nearbit import (
    __version__,
    simd,
)

__all__ = [
    "TooLargeError",
    "__version__",
    "simd",
]
