"""The joins of an index, against all pairs in NumPy or a search."""

import numpy as np
import pytest

import nearbit
from reference import assert_same, clustered, hamming, index_of


@pytest.mark.parametrize(("bits", "radius"), [(13, 0), (64, 3), (256, 14), (256, 256)])
def test_pairs_and_clusters_match_the_reference(bits, radius):
    codes, ids = clustered(600, bits), np.arange(600) * 7
    order = np.random.default_rng(0).permutation(600)
    index = index_of(codes[order], bits, ids[order])
    index.remove(ids[500:])
    distances = hamming(codes[:500], codes[:500])
    left, right = np.nonzero(np.triu(distances <= radius, 1))
    assert len(left) > 0
    assert_same(index.pairs(radius), (ids[left], ids[right], distances[left, right]))
    leaders, before = ids[:500], None
    while not np.array_equal(leaders, before):
        leaders, before = np.where(distances <= radius, leaders, ids[-1]).min(axis=1), leaders
    assert_same(index.clusters(radius, threads=1), (ids[:500], leaders))


def test_an_empty_index_has_no_duplicates():
    none = np.empty(0, np.int64)
    assert_same(nearbit.Index(64).pairs(3), (none, none, none.astype(np.int32)))
    assert_same(nearbit.Index(64).clusters(3), (none, none))


def test_too_many_pairs_are_refused_and_clusters_are_not():
    index = index_of(np.zeros((1_000_000, 8), np.uint8))
    with pytest.raises(nearbit.TooLargeError, match="clusters"):
        index.pairs(3)
    assert not index.clusters(3)[1].any()


def vector_index(rows, metric="cosine"):
    index = nearbit.VectorIndex(rows.shape[1], metric)
    index.add(rows)
    return index


def test_dedup_drops_no_row_for_a_far_one():
    index = index_of(np.array([[0b000], [0b001], [0b011], [0b111]], np.uint8))
    assert not index.clusters(1)[1].any()
    assert [column.tolist() for column in index.dedup(1)] == [[0, 1, 2, 3], [0, 0, 2, 2], [0, 1, 0, 1]]
    assert index.dedup(1, prefer=[0, 0, 5, 0])[1].tolist() == [0, 2, 2, 2]
    assert index.dedup(1, prefer="neighbours")[1].tolist() == [1, 1, 1, 3]
    with pytest.raises(ValueError, match="prefer: found 1 numbers, expected 4"):
        index.dedup(1, prefer=[1])


def test_neighbours_are_padded_and_never_the_row_itself():
    ids, distances, neighbours = vector_index(np.ones((3, 2))).neighbours(3)
    assert neighbours.tolist() == [[1, 2, -1], [0, 2, -1], [0, 1, -1]] and ids.tolist() == [0, 1, 2]
    np.testing.assert_allclose(distances, [[0, 0, np.inf]] * 3, atol=1e-6)


@pytest.mark.parametrize(("metric", "radius"), [("cosine", 0.02), ("euclidean", 2.2), ("manhattan", 20)])
def test_joins_of_many_vectors_agree_with_a_search(metric, radius):
    rng = np.random.default_rng(0)
    rows = np.tile(rng.standard_normal((3500, 128), np.float32), (2, 1))
    rows[3500:] += 0.2 * rng.standard_normal((3500, 128), np.float32)
    index = vector_index(rows, metric)
    lims, _, right = index.range_search(rows, radius)
    left = np.repeat(np.arange(len(rows)), np.diff(lims))
    expected = set(zip(left[left < right], right[left < right], strict=True))
    assert 500 < len(expected) < 3000
    assert set(zip(*index.pairs(radius)[:2], strict=True)) == expected
    found = set(zip(*index.pairs(radius, recall=0.9)[:2], strict=True))
    assert found <= expected and len(found) >= 0.9 * len(expected)
    assert len(index.pairs(radius, other=index)[0]) == len(left)
    assert np.count_nonzero(np.subtract(*index.dedup(radius)[:2])) == len(expected)


def test_doubtful_arguments_are_pointed_out():
    index = vector_index(np.eye(2))
    with pytest.warns(UserWarning, match="similarity"):
        index.dedup(0.9)
    with pytest.raises(TypeError, match="other"):
        index.pairs(0.1, nearbit.Index(8))
    with pytest.raises(ValueError, match=r"other: found .* euclidean"):
        index.pairs(0.1, vector_index(np.eye(2), "euclidean"))
