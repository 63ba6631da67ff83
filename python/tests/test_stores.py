"""Compact stores, as Python sees them. tests/it/stores.rs checks their answers in depth."""

import pickle

import numpy as np
import pytest

import nearbit

# The share of the floats' ten nearest that each store must find among these rows.
FLOORS = {"float32": 1, "float16": 0.99, "8bit": 0.97, "4bit": 0.8, "2bit": 0.5, "1bit": 0.25}


@pytest.mark.parametrize("store", FLOORS)
def test_a_store_ranks_its_rows_as_stored_and_survives_pickling(store):
    random = np.random.default_rng(0)
    rows = random.normal(50, 1, (1000, 64)).astype(np.float32)
    queries = random.normal(50, 1, (50, 64)).astype(np.float32)
    index = nearbit.VectorIndex(64, "euclidean", store=store)
    index.add(rows)
    index = pickle.loads(pickle.dumps(index))
    assert index.store == store and (store in repr(index)) == (store != "float32")

    distances, ids = index.search(queries, 10)
    to_stored = np.linalg.norm(queries[:, None] - index.vectors(np.arange(1000)), axis=2)
    assert distances == pytest.approx(np.sort(to_stored)[:, :10], rel=1e-4)
    nearest = np.linalg.norm(queries[:, None] - rows, axis=2).argsort()[:, :10]
    assert (ids[:, :, None] == nearest[:, None]).any(axis=1).mean() >= FLOORS[store]


def test_a_store_that_does_not_suit_is_refused():
    with pytest.raises(ValueError, match='store: found "int8", expected float32'):
        nearbit.VectorIndex(8, store="int8")
    with pytest.raises(TypeError, match="store"):
        nearbit.VectorIndex(8, store=4)
    with pytest.raises(ValueError, match="Manhattan"):
        nearbit.VectorIndex(8, "manhattan", "1bit")


def relative_error(index, ids, rows):
    return np.linalg.norm(index.vectors(ids) - rows) / np.linalg.norm(rows - rows.mean(axis=0))


@pytest.mark.parametrize("blank", [0, 7])
def test_many_equal_rows_do_not_draw_the_centre_away(blank):
    random = np.random.default_rng(0)
    rows = random.standard_normal((1000, 64)) + 100
    order = random.permutation(3000)
    index = nearbit.VectorIndex(64, metric="euclidean", store="4bit")
    index.add(np.vstack([rows, np.full((2000, 64), blank)])[order], ids=order)
    assert relative_error(index, np.arange(1000), rows) < 0.15


@pytest.mark.parametrize("count", [16, 60, 120])
def test_a_small_batch_after_a_jump_gets_its_own_centre(count):
    random = np.random.default_rng(0)
    index = nearbit.VectorIndex(64, metric="euclidean", store="4bit")
    index.add(random.standard_normal((1024, 64)))
    rows = random.standard_normal((count, 64)) + 100
    assert relative_error(index, index.add(rows), rows) < 0.15


def test_search_and_join_agree_far_from_the_origin():
    random = np.random.default_rng(0)
    index = nearbit.VectorIndex(33, metric="euclidean", store="8bit")
    ids = index.add(random.standard_normal((1000, 33)) + 1e5)
    matches = index.range_search(index.vectors(ids), 6)[2]
    assert len(matches) == 1000 + 2 * len(index.pairs(6)[0])
