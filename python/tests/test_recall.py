"""Recall stays a floor where the sample, or the rows that stand in for it, are easier than the queries."""

import numpy as np
import pytest

import nearbit

DIM = 96
MIXING = np.random.default_rng(0).standard_normal((24, DIM)) / 24**0.5
PLANES = np.random.default_rng(0).standard_normal((24, 256))


@pytest.fixture
def random():
    return np.random.default_rng(1)


def spread(random, count):
    """Rows with no clusters, whose neighbours lie in many cells."""
    return random.standard_normal((count, len(MIXING))) @ MIXING


def around(random, points, count, noise):
    return random.choice(points, count) + noise * random.standard_normal((count, DIM))


def filled(*parts, metric="euclidean"):
    index = nearbit.VectorIndex(DIM, metric)
    index.add(np.vstack(parts))
    return index


def in_fours(queries):
    """Batches so small that the planner does not prefer the scan."""
    return np.split(queries, len(queries) // 4)


def nearest_recall(index, queries, k):
    found = np.vstack([index.search(four, k, recall=0.9)[0] for four in in_fours(queries)])
    return (found <= index.search(queries, k)[0][:, -1:]).mean()


def radius_recall(index, queries, radius):
    true = np.diff(index.range_search(queries, radius)[0])
    found = np.hstack(
        [np.diff(index.range_search(four, radius, recall=0.9)[0]) for four in in_fours(queries)]
    )
    return (found[true > 0] / true[true > 0]).mean()


@pytest.mark.parametrize(
    ("metric", "copies", "noise", "k"),
    [("cosine", 2, 0, 1), ("cosine", 2, 0.02, 1), ("euclidean", 12, 0, 10), ("manhattan", 100, 0, 10)],
)
def test_rows_with_copies_stand_in_for_fresh_queries(random, metric, copies, noise, k):
    rows = np.repeat(spread(random, 8000 // copies), copies, axis=0)
    index = filled(rows + noise * random.standard_normal(rows.shape), metric=metric)
    index.tune(k=k, recall=0.9)
    assert nearest_recall(index, spread(random, 400), k) >= 0.9


def test_near_copies_do_not_vouch_for_a_wide_radius(random):
    rows = np.repeat(spread(random, 2500), 5, axis=0)
    index, queries = filled(rows + 0.02 * random.standard_normal(rows.shape)), spread(random, 2000)
    radius = float(np.quantile(index.search(queries, 1)[0], 0.15))
    index.tune(radius=radius, recall=0.9)
    assert radius_recall(index, queries, radius) >= 0.9


def test_a_tight_cluster_is_not_held_out_as_copies(random):
    points = spread(random, 400)
    index = filled(around(random, points, 20_000, 0.05))
    assert index.tune(k=10, recall=0.9).speed_up > 2
    assert nearest_recall(index, around(random, points, 400, 0.05), 10) >= 0.9


def test_removing_the_easy_answers(random):
    points = spread(random, 200)
    index = filled(spread(random, 8000), np.repeat(points, 2, axis=0))
    sample, queries = (around(random, points, count, 0.01) for count in (1000, 400))
    radius = float(np.quantile(index.search(queries, 3)[0][:, 2], 0.2))
    assert index.tune(radius=radius, recall=0.9, queries=sample).method == "cells"
    assert index.tune(k=1, recall=0.9, queries=sample).method == "cells"
    index.remove(np.arange(8000, 8400))
    assert nearest_recall(index, queries, 1) >= 0.9
    assert radius_recall(index, queries, radius) >= 0.9


def test_a_smaller_radius_with_its_answers_on_the_horizon(random):
    rows = spread(random, 8000)
    index = filled(rows)
    sample, queries = (around(random, rows, 1000, random.choice([0, 0.1], (1000, 1))) for _ in range(2))
    radius = float(np.quantile(index.search(queries, 1)[0], 0.97))
    assert index.tune(radius=3 * radius, recall=0.9, queries=sample).method == "cells"
    for share in (0.9, 1.0):
        assert radius_recall(index, queries, share * radius) >= 0.9


def test_queries_like_the_rows_that_came_after_the_sample(random):
    points = random.standard_normal((100, DIM))
    index = filled(around(random, points, 3000, 0.3), metric="cosine")
    index.tune(k=10, recall=0.9, queries=around(random, points, 1000, 0.3))
    index.add(spread(random, 9000))
    assert (
        nearest_recall(index, np.vstack([around(random, points, 100, 0.3), spread(random, 300)]), 10) >= 0.9
    )


def test_tables_below_their_radius(random):
    codes = random.integers(256, size=(100_000, 16), dtype=np.uint8)
    flips = np.packbits(random.permuted(np.tile(np.arange(128) < 12, (4000, 1)), axis=1), axis=1)
    sample, queries = np.split(random.choice(codes, 4000) ^ flips, 2)
    index = nearbit.Index(128)
    index.add(codes)
    assert index.tune(radius=24, recall=0.9, queries=sample).method == "tables"
    assert radius_recall(index, queries, 12) >= 0.9


def noisy(random, codes):
    return codes ^ np.packbits(random.random((len(codes), 8 * codes.shape[1])) < 0.06, axis=1)


def test_copies_do_not_vouch_for_tables(random):
    codes = random.integers(256, size=(25_000, 16), dtype=np.uint8)
    index = nearbit.Index(128)
    index.add(np.repeat(codes, 2, axis=0))
    assert index.tune(radius=16, recall=0.9).method == "tables"
    assert radius_recall(index, noisy(random, codes[:400]), 16) >= 0.9


@pytest.mark.parametrize("k", [1, 2])
def test_removing_the_easy_answers_from_cells_of_codes(random, k):
    rows, points = np.split(np.packbits(random.standard_normal((41_000, 24)) @ PLANES > 0, axis=1), [40_000])
    index = nearbit.Index(256)
    index.add(np.vstack([rows, noisy(random, np.repeat(points, k, axis=0))]))
    sample, queries = (noisy(random, random.choice(points, 2000)) for _ in range(2))
    assert index.tune(k=k, recall=0.9, queries=sample).method == "cells"
    index.remove(np.arange(len(rows), len(index)))
    assert nearest_recall(index, queries, k) >= 0.9
