"""Plain NumPy versions of what nearbit computes, and data to try them on."""

import numpy as np

import nearbit

FAR = np.iinfo(np.int32).max


def random_bits(rows, bits, seed=0):
    """One bool a bit."""
    return np.random.default_rng(seed).random((rows, bits)) < 0.5


def clustered(rows, bits, seed=0, centres=50, noise=0.03):
    """Packed codes that lie in groups, as real ones do. The centres do not depend on the seed."""
    rng = np.random.default_rng(seed)
    picked = random_bits(centres, bits, 999)[rng.integers(centres, size=rows)]
    return np.packbits(picked ^ (rng.random((rows, bits), np.float32) < noise), axis=1)


def index_of(codes, bits=None, ids=None):
    index = nearbit.Index(bits or codes.shape[1] * 8)
    index.add(codes, ids)
    return index


def hamming(queries, codes):
    """Every distance between packed rows whose padding is zero."""
    q, x = (np.unpackbits(rows, axis=1).astype(np.float32) for rows in (queries, codes))
    return (q @ (1 - x).T + (1 - q) @ x.T).astype(np.int32)


def nearest(distances, ids, k):
    order = np.lexsort((np.broadcast_to(ids, distances.shape), distances))[:, :k]
    padding = ((0, 0), (0, k - order.shape[1]))
    found = np.take_along_axis(distances, order, axis=1)
    return np.pad(found, padding, constant_values=FAR), np.pad(ids[order], padding, constant_values=-1)


def within(distances, ids, radius):
    found, found_ids = nearest(distances, ids, len(ids))
    near = found <= radius
    return np.concatenate([[0], near.sum(axis=1).cumsum()]), found[near], found_ids[near]


def assert_same(found, expected):
    """Compares tuples of arrays, with their types."""
    for a, b in zip(found, expected, strict=True):
        np.testing.assert_array_equal(a, b, strict=True)
