"""Takes every accepted form of codes to packed rows, or says what is wrong with it."""

import re
import reprlib
import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _objects
from ._columns import Plain, plain, stack
from ._rows import Rows

Packed = NDArray[np.uint8]

_HEX = re.compile(r"(0[xX]|\\x)?([0-9a-fA-F]+)")
# So many integers are hardly all 0 or 1 by chance.
_TELLING = 16
_NOT_CODES = (
    "expected binary codes. Search real vectors with nearbit.VectorIndex, "
    "or turn them into codes with nearbit.Sketcher"
)


def codes(value: Any, bits: int, name: str) -> Packed:
    """A C-contiguous `uint8` array with one packed code a row. `name` is the argument's, for errors."""
    if isinstance(value, Rows) and value.bits != bits:
        if value.bits is None:
            raise TypeError(f"{name}: found vectors, {_NOT_CODES}")
        raise ValueError(f"{name}: found codes of {value.bits} bits, expected {bits}")
    value = _objects.without_quality(value, bits)
    rows = plain(value, name)
    if len(rows) == 0 and np.ndim(rows) == 1:
        return np.empty((0, _size(bits)), np.uint8)
    if (
        len(rows) == bits >= _TELLING
        and _is_zeros_and_ones(rows)
        and (isinstance(rows, list) or bits <= 8 * rows.itemsize)
    ):
        message = (
            f"{name}: took {bits} integers for as many codes; if they are the bits of one, pass [{name}]"
        )
        warnings.warn(message, stacklevel=2)
    if isinstance(rows, list):
        if (objects := _objects.packed(rows, bits, name)) is not None:
            return objects
        if isinstance(rows[0], (bool, np.bool_)):
            rows = stack([rows], name)
        elif _is_row(rows[0]):
            rows = stack(rows, name)
        else:
            return _from_list(rows, bits, name)
    # Lists hold packed bytes in whatever integers they have. Only 0 and 1 would be bits of another width.
    untyped = not isinstance(value, np.ndarray) and rows.dtype.kind in "iu" and rows.itemsize > 1
    if (
        untyped
        and bits > 1
        and rows.shape[1:] == (_size(bits),)
        and 1 < np.bitwise_or.reduce(rows, None) < 256
    ):
        rows = rows.astype(np.uint8)
    return np.ascontiguousarray(_from_array(rows, bits, name))


def _is_zeros_and_ones(rows: Plain) -> bool:
    if isinstance(rows, list):
        return all(type(item) is int and 0 <= item <= 1 for item in rows)
    return rows.ndim == 1 and rows.dtype.kind in "iu" and rows.itemsize > 1 and not (rows >> 1).any()


def _is_row(item: Any) -> bool:
    return isinstance(item, (list, tuple)) or (hasattr(item, "__array__") and np.ndim(item) > 0)


def _size(bits: int) -> int:
    return (bits + 7) // 8


def _from_array(array: NDArray[Any], bits: int, name: str) -> Packed:
    size, kind, columns = _size(bits), array.dtype.kind, array.shape[-1]
    if kind == "f":
        raise TypeError(f"{name}: found floats, {_NOT_CODES}")
    if kind in "SV" and array.ndim == 1 and not array.dtype.names:
        if array.itemsize != size:
            raise ValueError(
                f"{name}: found codes of {array.itemsize} bytes, expected {size} for {bits} bits"
            )
        # Item by item, NumPy would drop the zeros that end a code.
        return np.ascontiguousarray(array).view(np.uint8).reshape(-1, size)
    if kind not in "biu":
        raise TypeError(f"{name}: found an array of {array.dtype}, expected uint8, bool or integers")
    if array.ndim == 1 and array.itemsize > 1:
        if bits <= 8 * array.itemsize:
            return _from_integers(array, bits, name)
        if columns == bits and _is_zeros_and_ones(array):
            return _from_bits(array.reshape(1, bits), name)
    elif array.ndim <= 2:
        if array.dtype == np.uint8 and columns == size:
            return array.reshape(-1, size)
        if array.dtype == np.int8 and columns == size != bits:
            raise TypeError(
                f"{name}: found packed int8, which has two readings; expected uint8. If 128 was subtracted "
                f"from each byte, as sentence-transformers does, pass {name}.view(np.uint8) ^ 128. "
                f"If the bytes were only reinterpreted, pass {name}.view(np.uint8)"
            )
        if columns == bits:
            return _from_bits(array.reshape(-1, bits), name)
    integers = ", or a one-dimensional uint64 array" if bits <= 64 else ""
    raise ValueError(
        f"{name}: found {array.dtype} of shape {array.shape}, expected codes of {bits} bits: "
        f"uint8 of shape (rows, {size}), or bool or 0/1 of shape (rows, {bits}){integers}"
    )


def _from_bits(array: NDArray[Any], name: str) -> Packed:
    if array.dtype.kind != "b" and array.size and (array.min() < 0 or array.max() > 1):
        row, column = divmod(int(((array < 0) | (array > 1)).argmax()), array.shape[1])
        raise ValueError(
            f"{name}: row {row}, column {column}: found {array[row, column]}, expected 0 or 1, "
            f"since {array.shape[1]} columns are one for each bit; for -1 and 1, pass {name} > 0"
        )
    return np.packbits(array, axis=1)


def _from_integers(array: NDArray[Any], bits: int, name: str) -> Packed:
    # An integer exactly as wide as the code is read as its bits, whatever its sign.
    if bits < 8 * array.itemsize and (array.min() < 0 or int(array.max()) >> bits):
        row = int((array >> bits != 0).argmax())
        raise ValueError(f"{name}: row {row}: {_does_not_fit(int(array[row]), bits)}")
    at_top = array.astype(np.uint64) << np.uint64(64 - bits)
    return at_top.astype(">u8").view(np.uint8).reshape(-1, 8)[:, : _size(bits)]


def _does_not_fit(number: int, bits: int) -> str:
    found = str(number) if number.bit_length() <= 128 else f"an integer of {number.bit_length()} bits"
    return f"found {found}, expected an integer from 0 to 2**{bits} - 1"


def _from_list(items: list[Any], bits: int, name: str) -> Packed:
    packed = _all_at_once(items, bits)
    if packed is None:
        packed = bytearray()
        for row, item in enumerate(items):
            try:
                packed += _one(item, bits)
            except (TypeError, ValueError) as error:
                raise type(error)(f"{name}: row {row}: {error}") from None
    return np.frombuffer(packed, np.uint8).reshape(-1, _size(bits))


def _all_at_once(items: list[Any], bits: int) -> bytes | bytearray | None:
    """The commonest lists, with no Python loop. None leaves the list, and its errors, to `_one`."""
    size, types = _size(bits), set(map(type, items))
    try:
        if types == {bytes} and set(map(len, items)) == {size}:
            return b"".join(items)
        if types == {str} and bits % 8 == 0 and set(map(len, items)) == {2 * size}:
            packed = bytes.fromhex("".join(items))
            return packed if len(packed) == size * len(items) else None  # `fromhex` skips spaces
        if types == {int} and bits <= 64 and min(items) >= 0:
            return _from_integers(np.array(items, np.uint64), bits, "").tobytes()
    except (OverflowError, ValueError):
        pass
    return None


def _one(item: Any, bits: int) -> bytes:
    size = _size(bits)
    if isinstance(item, str):
        item = _parse(item.strip(), bits)
    if isinstance(item, (bytes, bytearray, memoryview)):
        if len(code := bytes(item)) != size:
            raise ValueError(f"found {len(code)} bytes, expected {size} for {bits} bits")
        return code
    if isinstance(item, (int, np.integer)) and not isinstance(item, bool):
        number, width = int(item), 8 * item.itemsize if isinstance(item, np.integer) else 64
        # A database or Java holds it signed. A signed byte has two readings.
        if bits == width > 8 and -(2 ** (bits - 1)) <= number < 0:
            number += 2**bits
        if number >> bits:
            raise ValueError(_does_not_fit(number, bits))
        return (number << (8 * size - bits)).to_bytes(size, "big")
    if isinstance(item, (float, np.floating)):
        raise TypeError(f"found a float, {_NOT_CODES}")
    raise TypeError(f"found {reprlib.repr(item)}, expected bytes, a hex string or an integer")


def _parse(text: str, bits: int) -> bytes | int:
    """The bytes or the integer that a string stands for, as its prefix or its length shows."""
    as_bytes, as_integer = 2 * _size(bits), (bits + 3) // 4
    if not (match := _HEX.fullmatch(text)):
        raise ValueError(f"found {reprlib.repr(text)}, expected hex digits")
    prefix, digits = match.groups("")
    if prefix.lower() == "0x":
        return int(digits, 16)
    if not prefix and len(digits) == as_bytes == as_integer and bits % 8:
        raise ValueError(
            f"found {len(digits)} hex digits, which at {bits} bits could be an integer or padded bytes; "
            "expected int(code, 16) for the one or bytes.fromhex(code) for the other"
        )
    binary = not prefix and len(digits) == bits and not digits.strip("01")
    if binary and len(digits) == as_bytes and "1" in digits:
        raise ValueError(
            f"found {digits!r}, which at {bits} bits could be bits or a padded byte; "
            "expected int(code, 2) for the one or bytes.fromhex(code) for the other"
        )
    if len(digits) == as_bytes:
        return bytes.fromhex(digits)
    if not prefix and len(digits) == as_integer:
        return int(digits, 16)
    if binary:
        return int(digits, 2)
    counts = as_bytes if prefix or as_bytes == as_integer else f"{as_integer} or {as_bytes}"
    raise ValueError(
        f"found {len(digits)} hex digits, expected {counts} for {bits} bits "
        "(an integer that has lost its leading zeros needs 0x in front)"
    )
