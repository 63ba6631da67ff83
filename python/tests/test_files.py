"""Saving, opening, verifying and pickling."""

import pickle

import numpy as np
import pytest

import nearbit
from reference import assert_same, clustered, index_of

VECTORS = np.random.default_rng(0).standard_normal((3000, 16))


def tuned_index():
    index = index_of(clustered(3000, 100), 100, np.arange(3000)[::-1])
    index.tune(radius=4)
    index.remove([5])
    return index


def vector_index():
    index = nearbit.VectorIndex(16, "manhattan")
    index.add(VECTORS)
    return index


KINDS = {
    "index": (tuned_index, lambda index: index.range_search(clustered(9, 100, 1), 4)),
    "vectors": (vector_index, lambda index: index.search(VECTORS[:9], 4)),
    "sketcher": (lambda: nearbit.Sketcher(16, 99, 3, centre=VECTORS[0]), lambda s: [s.sketch(VECTORS)]),
    "projector": (lambda: nearbit.Projector(16, 5, 3), lambda projector: [projector.project(VECTORS)]),
}


def test_bytes_take_a_limit_on_threads():
    data = tuned_index().to_bytes(threads=1)
    assert nearbit.Index.from_bytes(data, threads=1).to_bytes() == data


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_comes_back(kind, tmp_path):
    make, answer = KINDS[kind]
    original, path = make(), tmp_path / "sävéd"
    original.save(path)
    nearbit.verify(path)
    opened = nearbit.open(str(path))
    for twin in (opened, pickle.loads(pickle.dumps(opened)), type(original).from_bytes(path.read_bytes())):
        assert type(twin) is type(original) and repr(twin) == repr(original)
        assert_same(answer(twin), answer(original))


def test_an_opened_index_is_changed_and_saved_over_its_file(tmp_path):
    path = tmp_path / "index"
    index_of(np.uint8([[1], [2]])).save(path)
    index = nearbit.open(path)
    index.add([3])
    index.remove([0])
    index.save(path)
    assert index.search(3, 3)[1].tolist() == nearbit.open(path).search(3, 3)[1].tolist() == [[2, 1, -1]]


def test_unreadable_files_are_named(tmp_path):
    with pytest.raises(FileNotFoundError, match="absent"):
        nearbit.open(tmp_path / "absent")
    with pytest.raises(FileNotFoundError, match="absent"):
        nearbit.Index(8).save(tmp_path / "absent" / "index")
    with pytest.raises((OSError, ValueError), match=tmp_path.name):
        nearbit.open(tmp_path)


def test_damaged_files_are_refused(tmp_path):
    data, path = tuned_index().to_bytes(), tmp_path / "damaged"
    for content in (b"", b"some other file" * 99, data[:-1], data[:20]):
        path.write_bytes(content)
        with pytest.raises(ValueError, match="damaged"):
            nearbit.open(path)
    at = data.index(clustered(3000, 100)[1500].tobytes())
    path.write_bytes(data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :])
    with pytest.raises(ValueError, match="checksum"):
        nearbit.verify(path)
    with pytest.raises(ValueError, match="an Index, not a Sketcher"):
        nearbit.Sketcher.from_bytes(data)
