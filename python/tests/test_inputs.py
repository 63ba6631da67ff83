"""Every form of codes gives the same rows, and every wrong one a helpful error."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import nearbit
from reference import random_bits


def packed(bits):
    return np.packbits(bits, axis=1)


def as_bytes(bits):
    return [row.tobytes() for row in packed(bits)]


def as_integers(bits):
    return [int("".join("01"[int(bit)] for bit in row), 2) for row in bits]


def prefixed(bits):
    return [hex(number) for number in as_integers(bits)]


def fixed_binary(bits):
    return pa.array(as_bytes(bits), pa.binary(packed(bits).shape[1]))


def stored(codes, bits):
    index = nearbit.Index(bits)
    index.add(codes)
    return index.codes(index.ids())


ANY_WIDTH = {
    "packed": packed,
    "fortran": lambda b: np.asfortranarray(packed(b)),
    "strided": lambda b: packed(b).repeat(2, axis=0).repeat(3, axis=1)[::2, ::3],
    "reversed": lambda b: packed(b[::-1])[::-1],
    "bool": lambda b: b,
    "bool fortran": np.asfortranarray,
    "0/1 uint8": lambda b: b.astype(np.uint8),
    "0/1 int8": lambda b: b.astype(np.int8),
    "0/1 big-endian": lambda b: b.astype(">i4"),
    "lists of 0/1": lambda b: b.astype(int).tolist(),
    "lists of bools": lambda b: b.tolist(),
    "lists of byte values": lambda b: packed(b).tolist(),
    "list of rows": lambda b: list(packed(b)),
    "bytes": as_bytes,
    "bytearrays": lambda b: tuple(map(bytearray, as_bytes(b))),
    "generator": lambda b: iter(as_bytes(b)),
    "bytes array": lambda b: np.array(as_bytes(b)),
    "integers": as_integers,
    "0x": prefixed,
    "\\x": lambda b: ["\\x" + code.hex() for code in as_bytes(b)],
    "string array": lambda b: np.array(prefixed(b)),
    "strings of bits": lambda b: [f"{number:0{b.shape[1]}b}" for number in as_integers(b)],
    "arrow fixed binary": fixed_binary,
    "arrow slice": lambda b: fixed_binary(np.vstack([b[:3], b]))[3:],
    "arrow binary": lambda b: pa.array(as_bytes(np.vstack([b[:3], b])))[3:],
    "arrow large binary": lambda b: pa.array(as_bytes(b), pa.large_binary()),
    "arrow binary view": lambda b: pa.array(as_bytes(b), pa.binary_view()),
    "arrow chunks": lambda b: pa.chunked_array([fixed_binary(b[:7]), fixed_binary(b[7:])]),
    "arrow dictionary": lambda b: pa.array(prefixed(b)).dictionary_encode(),
    "arrow lists": lambda b: pa.array(list(packed(np.vstack([b[:3], b]))))[3:],
    "arrow lists of int64": lambda b: pa.array(packed(b).tolist()),
    "arrow fixed lists": lambda b: pa.array(
        [[True] * b.shape[1], *b.tolist()], pa.list_(pa.bool_(), b.shape[1])
    )[1:],
    "arrow tensor": lambda b: pa.FixedShapeTensorArray.from_numpy_ndarray(packed(b)),
    "arrow table": lambda b: pa.table({"code": fixed_binary(b)}),
    "pandas bytes": lambda b: pd.Series(as_bytes(b), index=range(len(b), 0, -1)),
    "pandas strings": lambda b: pd.Series(prefixed(b), dtype="string"),
    "pandas categories": lambda b: pd.Series(prefixed(b), dtype="category"),
    "pandas rows": lambda b: pd.Series(list(packed(b))),
    "pandas arrow": lambda b: fixed_binary(b).to_pandas(types_mapper=pd.ArrowDtype),
    "pandas frame": lambda b: pd.DataFrame(b),
    "polars binary": lambda b: pl.Series(as_bytes(b)),
    "polars strings": lambda b: pl.Series(prefixed(b)),
    "polars arrays": lambda b: pl.Series(packed(b)),
    "polars lists": lambda b: pl.Series(packed(b).tolist(), dtype=pl.List(pl.UInt8)),
    "polars lists of int64": lambda b: pl.Series(packed(b).tolist()),
}
UP_TO_64 = {
    "uint64": lambda numbers: numbers,
    "int64": lambda numbers: numbers.view(np.int64),
    "big-endian": lambda numbers: numbers.astype(">u8"),
    "signed integers": lambda numbers: numbers.view(np.int64).tolist(),
    "scalars": list,
    "arrow": pa.array,
    "pandas": pd.Series,
    "pandas nullable": lambda numbers: pd.Series(numbers, dtype="UInt64"),
    "polars": lambda numbers: pl.Series(numbers.view(np.int64)),
}


@pytest.mark.parametrize("width", [3, 13, 60, 64, 166, 256])
@pytest.mark.parametrize("form", ANY_WIDTH)
def test_forms_of_any_width(form, width):
    bits = random_bits(20, width)
    bits[0], bits[1], bits[2, :9] = False, True, False
    np.testing.assert_array_equal(stored(ANY_WIDTH[form](bits), width), packed(bits))


@pytest.mark.parametrize("width", [1, 20, 63, 64])
@pytest.mark.parametrize("form", UP_TO_64)
def test_forms_of_integers(form, width):
    bits = random_bits(20, width)  # 20 integers at 20 bits are 20 codes, not one row of bits
    numbers = np.array(as_integers(bits), np.uint64)
    np.testing.assert_array_equal(stored(UP_TO_64[form](numbers), width), packed(bits))


def test_a_single_code_is_a_batch_of_one():
    row = np.uint8([0x12, 0xAB])
    bits = np.unpackbits(row)
    for code in (
        row,
        bits,
        bits > 0,
        (bits > 0).tolist(),
        b"\x12\xab",
        "12ab",
        "12AB",
        0x12AB,
        np.uint16(0x12AB),
    ):
        assert stored(code, 16).tolist() == [[0x12, 0xAB]]


@pytest.mark.filterwarnings("ignore:.*dropped bits")
def test_packed_rows_come_before_columns_of_bits():
    assert stored(np.uint8([[1], [128]]), 1).tolist() == [[0], [128]]
    assert stored(np.array([[1], [0]]), 1).tolist() == [[128], [0]]


@pytest.mark.parametrize("kind", [np.int16, np.int32, np.int64])
def test_a_signed_integer_as_wide_as_the_code_is_its_bits(kind):
    size = kind().itemsize
    for codes in (kind(-2), [kind(-2)], kind([-2])):
        assert stored(codes, 8 * size).tolist() == [[255] * (size - 1) + [254]]


def test_the_digit_count_tells_an_integer_from_bytes():
    assert stored(["abc", "abc0", "0xabc"], 12).tolist() == [[0xAB, 0xC0]] * 3


@pytest.mark.parametrize(
    ("codes", "bits", "error", "message"),
    [
        (np.zeros((2, 7), np.uint8), 64, ValueError, r"uint8 of shape \(2, 7\), expected .* \(rows, 8\)"),
        (np.zeros(16, np.uint8), 64, ValueError, r"shape \(16,\)"),
        (np.zeros((2, 2, 8), np.uint8), 64, ValueError, r"shape \(2, 2, 8\)"),
        (np.zeros((2, 8), bool), 64, ValueError, r"bool of shape \(2, 8\)"),
        (np.zeros((2, 8), np.int64), 64, ValueError, r"int64 of shape \(2, 8\)"),
        (np.zeros(2, np.uint64), 128, ValueError, r"uint64 of shape \(2,\)"),
        (np.zeros((2, 8), np.int8), 64, TypeError, r"view\(np.uint8\) \^ 128.*view\(np.uint8\)$"),
        (np.zeros((2, 64), np.float32), 64, TypeError, "VectorIndex.*Sketcher"),
        ([[0.5] * 8], 8, TypeError, "VectorIndex.*Sketcher"),
        ([1.0], 8, TypeError, "VectorIndex.*Sketcher"),
        (np.zeros((2, 8), complex), 8, TypeError, "complex"),
        (np.int8([[1] * 16, [1] * 15 + [-1]]), 16, ValueError, "row 1, column 15: found -1"),
        (np.uint64([1, 256]), 8, ValueError, "row 1: found 256"),
        (np.int64([1, -1]), 32, ValueError, "row 1: found -1"),
        ([1, 2**64], 64, ValueError, "row 1: found 18446744073709551616"),
        ([1, -(2**63) - 1], 64, ValueError, "row 1"),
        ([1, 2**20000], 64, ValueError, "row 1: found an integer of 20001 bits"),
        ([b"ab", b"abc", b"a"], 16, ValueError, "row 1: found 3 bytes, expected 2"),
        (pa.array([b"ab", b"abc", b"a"]), 16, ValueError, "row 1: found 3 bytes, expected 2"),
        (pa.array([b"abc"]), 16, ValueError, "3 bytes, expected 2"),
        (["abcd", "abc"], 16, ValueError, "row 1: found 3 hex digits, expected 4"),
        (["abcd", "abcg"], 16, ValueError, "row 1: found 'abcg'"),
        (["abcd", "ab  "], 16, ValueError, "row 1"),
        (["0ab0"], 13, ValueError, "could be an integer or padded bytes"),
        (["10"], 2, ValueError, "could be bits or a padded byte"),
        ([np.int32(-1)], 64, ValueError, "row 0: found -1"),
        ([np.int8(-1)], 8, ValueError, "row 0: found -1"),
        (["fff"], 10, ValueError, "found 4095"),
        ([[0, 1], [0]], 2, ValueError, "row 1"),
        ([[0, 1], [0, None]], 2, TypeError, "row 1: found None"),
        ([b"a", None], 8, TypeError, "row 1: found None"),
        (None, 8, TypeError, "found None"),
        ({1: 2}, 8, TypeError, "found {1: 2}"),
        (pa.array([1, None]), 8, ValueError, "row 1: found a missing value"),
        (pd.Series([1, None]), 8, ValueError, "row 1: found a missing value"),
        (pl.Series([1, None]), 8, ValueError, "row 1: found a missing value"),
        (np.ma.array(np.uint8([[1], [2]]), mask=[0, 1]), 8, ValueError, "row 1: found a missing value"),
        (pd.DataFrame({"name": ["a"], "code": ["ff"]}), 8, TypeError, "one of its columns"),
    ],
)
def test_wrong_codes(codes, bits, error, message):
    index = nearbit.Index(bits)
    with pytest.raises(error, match=f"^codes: .*{message}"):
        index.add(codes)
    with pytest.raises(error, match=r"^queries: "):
        index.search(codes, 1)
    assert len(index) == 0


@pytest.mark.parametrize(
    "column", [np.int8, np.uint64, tuple, iter, pa.array, pd.Series, pd.Index, pl.Series]
)
def test_forms_of_ids(column):
    index = nearbit.Index(8)
    index.add([1, 2, 3], column([30, 10, 20]))
    assert index.search(1, 3, allow=column([10, 20]))[1].tolist() == [[20, 10, -1]]
    assert index.remove(column([10, 11])) == 1


@pytest.mark.parametrize(
    "ids",
    [range(0), range(4, 5, 2**70), range(9, -1, -3), range(2**63 - 3, 2**63), range(1, 2**63, 2**62 - 1)],
)
def test_a_range_of_ids(ids):
    index = nearbit.Index(8)
    index.add(range(len(ids)), ids)
    assert index.codes(list(ids)).ravel().tolist() == list(range(len(ids)))
    with pytest.raises(ValueError, match=r"^ids: row 2: found -1"):
        index.remove(range(1, -2, -1))


@pytest.mark.parametrize("column", [np.array, pa.array, pd.Series, pl.Series])
def test_forms_of_labels(column):
    index = nearbit.Index(8)
    index.add([1, 2], labels=column(["a", "b"]))
    assert index.labels([1, 0]) == ["b", "a"]
