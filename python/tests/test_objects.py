"""Codes and labels as other libraries hand them over, and arguments that may not mean what they say."""

import uuid
from pathlib import Path

import imagehash
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from rdkit import DataStructs

import nearbit

pytestmark = pytest.mark.filterwarnings("error")


def random_bits(width):
    return np.random.default_rng(width).integers(2, size=(5, width))


def stored(codes, width):
    index = nearbit.Index(width)
    index.add(codes)
    return np.unpackbits(index.codes(index.ids()), axis=1, count=width).tolist()


def bit_vector(row, kind=DataStructs.ExplicitBitVect):
    vector = kind(len(row))
    vector.SetBitsFromList(np.flatnonzero(row).tolist())
    return vector


@pytest.mark.parametrize(
    ("width", "make"),
    [
        (64, lambda row: imagehash.ImageHash(row.astype(bool).reshape(8, 8))),
        (36, lambda row: imagehash.ImageHash(row.astype(bool).reshape(6, 6))),
        (167, bit_vector),
        (2048, bit_vector),
        (167, lambda row: bit_vector(row, DataStructs.SparseBitVect)),
        (256, lambda row: row),
        (256, lambda row: (row, 100)),
    ],
)
def test_objects_alone_and_in_lists(width, make):
    bits = random_bits(width)
    objects = [make(row) for row in bits]
    assert stored(objects, width) == bits.tolist()
    assert stored(objects[3], width) == bits[3:4].tolist()
    with pytest.raises((TypeError, ValueError), match=r"^codes: "):
        stored(objects, width + 8)
    if not isinstance(objects[0], tuple):
        assert stored(pd.Series(objects), width) == bits.tolist()
        with pytest.raises(TypeError, match="row 5"):
            stored([*objects, None], width)


def test_a_tensor_stored_with_its_axes_permuted():
    tensors = random_bits(24).astype(np.uint8).reshape(5, 2, 3, 4)
    kind = pa.fixed_shape_tensor(pa.uint8(), [2, 3, 4], permutation=[2, 0, 1])
    column = pa.ExtensionArray.from_storage(kind, pa.FixedSizeListArray.from_arrays(tensors.ravel(), 24))
    assert stored(column, 24) == tensors.transpose(0, 3, 1, 2).reshape(5, 24).tolist()


def test_paths_and_uuids_are_labels():
    key = uuid.UUID(int=2**100 + 7)
    index = nearbit.Index(8)
    index.add([1, 2], labels=[Path("a") / "b.jpg", key])
    index.add([3], labels=pa.array([key.bytes], pa.uuid()))
    assert index.labels([0, 1, 2]) == [str(Path("a/b.jpg")), str(key), str(key)]


def test_what_may_be_meant_otherwise_gives_a_warning():
    index = nearbit.Index(14)
    index.add(np.uint8([[0xAB, 0x0C]] * 4))
    for call in (index.add, lambda codes: index.search(codes, 1)):
        with pytest.warns(UserWarning, match="row 1: dropped bits .* 16 bits"):
            call(np.uint8([[0xAB, 0x0C], [0xAB, 0x0D]]))
    for mask in (np.uint8([0, 0, 1, 1]), np.int64([0, 0, 1, 1]), [0, 0, 1, 1]):
        with pytest.warns(UserWarning, match="allow: .*flatnonzero"):
            index.search(0, 1, allow=mask)
    assert index.search(0, 2, allow=np.uint8([0, 1]))[1].tolist() == [[0, 1]]
    for row in (random_bits(64)[0], random_bits(64)[0].tolist()):
        with pytest.warns(UserWarning, match="the bits of one"):
            assert len(stored(row, 64)) == 64


def test_the_ids_of_a_search_give_codes_and_labels_in_their_shape():
    index = nearbit.Index(16)
    index.add([0x0102, 0xF0F0], labels=["a", "b"])
    _, ids = index.search([0xF0F0, 0x0102], 3)
    assert index.codes(ids).tolist() == [[[0xF0, 0xF0], [1, 2], [0, 0]], [[1, 2], [0xF0, 0xF0], [0, 0]]]
    assert index.labels(ids) == [["b", "a", None], ["a", "b", None]]
    vectors = nearbit.VectorIndex(2, "euclidean")
    vectors.add([[1, 2], [3, 4]])
    assert vectors.vectors(vectors.search([[3, 4]], 2)[1]).tolist() == [[[3, 4], [1, 2]]]
