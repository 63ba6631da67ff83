"""`pairs` and `clusters` against all pairs in NumPy."""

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
