"""Takes the objects that imagehash, RDKit and pdqhash return to packed codes, with no loop over bits.

None of those libraries is imported unless the caller's value comes from it.
"""

import reprlib
import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._columns import is_from

# RDKit packs from the low end of each byte.
_REVERSED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


def packed(items: list[Any], bits: int, name: str) -> NDArray[np.uint8] | None:
    """The codes of a list of such objects, or None if its first item is something else."""
    if _is_bit_vector(items[0]):
        _check(items, _is_bit_vector, len, bits, name)
        to_bytes = sys.modules["rdkit.DataStructs.cDataStructs"].BitVectToBinaryText
        joined = b"".join(map(to_bytes, items)).translate(_REVERSED)
        return np.frombuffer(joined, np.uint8).reshape(len(items), -1)
    if _is_image_hash(items[0]):
        _check(items, _is_image_hash, lambda item: item.hash.size, bits, name)
        return np.packbits(np.array([item.hash.ravel() for item in items], bool), axis=1)
    return None


def without_quality(value: Any, bits: int) -> Any:
    """The bits alone, if the value is what `pdqhash.compute` returns, or a list of that."""
    if _has_quality(value, bits):
        return value[0]
    if isinstance(value, list) and value and all(_has_quality(item, bits) for item in value):
        return [vector for vector, _ in value]
    return value


def _has_quality(item: Any, bits: int) -> bool:
    match item:
        case tuple([np.ndarray(shape=shape), int() | np.integer()]):
            return bool(shape == (bits,))
    return False


def _is_bit_vector(item: Any) -> bool:
    return is_from(item, "rdkit.DataStructs.cDataStructs", "ExplicitBitVect", "SparseBitVect")


def _is_image_hash(item: Any) -> bool:
    return is_from(item, "imagehash", "ImageHash")


def _check(
    items: list[Any], is_like: Callable[[Any], bool], width: Callable[[Any], int], bits: int, name: str
) -> None:
    kind = type(items[0])
    for row, item in enumerate(items):
        if type(item) is not kind and not is_like(item):
            raise TypeError(
                f"{name}: row {row}: found {reprlib.repr(item)}, expected another {kind.__name__}"
            )
        if width(item) != bits:
            raise ValueError(f"{name}: row {row}: found a code of {width(item)} bits, expected {bits}")
