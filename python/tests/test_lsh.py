"""nearbit.lsh from Python: shapes, types and errors, and its promises against plain NumPy."""

import math
import pickle

import numpy as np
import pytest

import nearbit
from nearbit import lsh

ANGULAR = ["hyperplane", "voronoi", "cross-polytope"]
WITH_WIDTH = ["gaussian", "cauchy", "grid"]
every_family = pytest.mark.parametrize("family", ["bits", *ANGULAR, *WITH_WIDTH])


def dim_of(family):
    return 100 if family == "bits" else 8


def width_of(family):
    return 3.0 if family in WITH_WIDTH else None


def radius_of(family):
    return 10 if family == "bits" else 0.3


def some_rows(family, count, seed=0):
    rows = np.random.default_rng(seed).standard_normal((count, dim_of(family)))
    return rows > 0 if family == "bits" else rows


def moved(family, rows, distance):
    """Each row, moved by exactly this distance in a random direction."""
    step = np.random.default_rng(1).standard_normal(rows.shape)
    if family == "bits":
        return rows ^ (step.argsort(axis=1) < distance)
    if family in ANGULAR:
        units = rows / np.linalg.norm(rows, axis=1, keepdims=True)
        step -= units * (step * units).sum(axis=1, keepdims=True)
        return units * math.cos(distance) + step * math.sin(distance) / np.linalg.norm(step, axis=1)[:, None]
    return rows + distance * step / np.linalg.norm(step, 2 if family == "gaussian" else 1, axis=1)[:, None]


def distances(family, queries, rows):
    if family in ANGULAR:
        a, b = (x / np.linalg.norm(x, axis=1, keepdims=True) for x in (queries, rows))
        return np.arccos(np.clip(a @ b.T, -1, 1))
    return np.linalg.norm(queries[:, None] * 1.0 - rows, 2 if family == "gaussian" else 1, axis=2)


def tolerance(p, trials):
    return 4 * math.sqrt(p * (1 - p) / trials)


@every_family
def test_collisions_follow_the_probability(family):
    hasher = lsh.Hasher(family, dim_of(family), 5000, width=width_of(family), seed=1)
    row, radius = some_rows(family, 1), 2 * radius_of(family)
    values = hasher.hash(np.vstack([row, moved(family, row, radius)]))
    assert (values.shape, values.dtype) == ((2, 5000), np.int64)
    p, (least, most) = hasher.collision_probability(radius), hasher.collision_bounds(radius)
    assert least <= p <= most
    assert least - tolerance(p, 5000) <= np.mean(values[0] == values[1]) <= most + tolerance(p, 5000)
    assert np.array_equal(pickle.loads(pickle.dumps(hasher)).hash(row[0], threads=1), values[:1])


@every_family
def test_tables_search_the_rows_that_share_a_bucket(family):
    dim, width, rows, queries = (
        dim_of(family),
        width_of(family),
        some_rows(family, 300),
        some_rows(family, 20, 2),
    )
    tables, hasher = lsh.Tables(family, dim, 3, 4, width), lsh.Hasher(family, dim, 12, width)
    tables.add(rows, ids=np.arange(300) + 1000)
    assert tables.remove([1000, 5]) == 1
    keys, asked = hasher.hash(rows).reshape(-1, 4, 3), hasher.hash(queries).reshape(-1, 1, 4, 3)
    shared, true = (keys == asked).all(axis=3).any(axis=2), distances(family, queries, rows)
    shared[:, 0] = False

    found, ids = tables.search(queries, 400)
    assert (found.dtype, ids.dtype) == (np.int32 if family == "bits" else np.float32, np.int64)
    assert np.all(found[ids < 0] == (2**31 - 1 if family == "bits" else np.inf))
    lims, near, near_ids = tables.range_search(queries, math.inf, allow=range(1100, 1300))
    assert (lims.dtype, near.dtype) == (np.int64, found.dtype)
    for q in range(20):
        mates = ids[q][ids[q] >= 0] - 1000
        assert sorted(mates) == list(np.flatnonzero(shared[q]))
        assert found[q, : len(mates)] == pytest.approx(true[q, mates], abs=1e-4)
        assert list(near_ids[lims[q] : lims[q + 1]]) == list(mates[mates >= 100] + 1000)


@every_family
def test_a_design_keeps_its_promise_and_survives_a_file(family, tmp_path):
    rows, radius = some_rows(family, 1000), radius_of(family)
    tables = lsh.Tables.design(family, dim_of(family), 1000, radius, 2.0, success=0.8)
    assert tables.rho == pytest.approx(math.log(tables.p1) / math.log(tables.p2))
    assert (tables.radius, tables.c, tables.success) == (radius, 2.0, 0.8)
    assert tables.cap >= 20 * tables.tables
    tables.add(rows, labels=[f"row {i}" for i in range(1000)])
    queries = moved(family, rows, radius)
    found, ids = tables.near(queries)
    assert found.shape == ids.shape == (1000,)
    assert np.mean(ids >= 0) >= 0.8
    true = distances(family, queries, rows)[ids >= 0, ids[ids >= 0]]
    assert found[ids >= 0] == pytest.approx(true, abs=1e-4)
    assert true.max() <= 2 * radius + 1e-4
    assert np.all(tables.near(queries, allow=[])[1] == -1)

    tables.save(tmp_path / "tables")
    nearbit.verify(tmp_path / "tables")
    for copy in nearbit.open(tmp_path / "tables"), pickle.loads(pickle.dumps(tables)):
        assert (type(copy), len(copy), copy.rho, copy.width) == (lsh.Tables, 1000, tables.rho, tables.width)
        assert np.array_equal(copy.near(queries)[1], ids)
        assert copy.labels([7]) == ["row 7"]


@every_family
def test_the_ladder_is_within_c(family):
    rows = some_rows(family, 500)
    ladder = lsh.Ladder(family, dim_of(family), rows, 2.5)
    steps = [moved(family, rows[:100], radius_of(family) * scale) for scale in (0.1, 1, 5)]
    queries = np.vstack([rows[:100], *steps])
    found, ids = ladder.nearest(queries)
    true = distances(family, queries, rows)
    assert list(ids[:100]) == list(range(100))
    assert found == pytest.approx(true[np.arange(400), ids], abs=1e-4)
    assert (found <= 2.5 * true.min(axis=1) + 1e-4).reshape(4, 100).mean(axis=1).min() >= 0.9
    rows[:] = rows[::-1].copy()
    assert np.array_equal(pickle.loads(pickle.dumps(ladder)).nearest(queries)[1], ids)


def test_unary_codes_give_manhattan_distance_to_an_index():
    rows = np.random.default_rng(0).integers(0, 6, (30, 7))
    index = nearbit.Index(35)
    index.add(lsh.unary(rows, 5))
    found, _ = index.search(lsh.unary(rows.tolist(), levels=5), 30)
    assert np.array_equal(found, np.sort(distances("grid", rows, rows)))
    assert lsh.unary([True, False], 4).tolist() == [[0b1000_0000]]


def test_empty_batches_give_empty_answers():
    none = np.empty((0, 4), np.float32)
    tables = lsh.Tables.design("gaussian", 4, 10, 1.0, 2.0)
    tables.add(none)
    assert lsh.Hasher("hyperplane", 4, 3).hash(none).shape == (0, 3)
    assert tables.search(none, 2)[0].shape == (0, 2)
    assert [x.tolist() for x in tables.near(np.ones(4))] == [[math.inf], [-1]]
    assert lsh.Ladder("grid", 4, none, 2).nearest(np.ones(4))[1].tolist() == [-1]
    assert lsh.Tables("bits", 8, 2, 2).rho is None


@pytest.mark.parametrize(
    ("call", "error", "text"),
    [
        (lambda: lsh.Hasher("minhash", 4, 1), ValueError, "family: found .* cross-polytope"),
        (lambda: lsh.Hasher(3, 4, 1), TypeError, "family: found 3"),
        (lambda: lsh.Hasher("bits", 4, -1), ValueError, "hashes: found -1"),
        (lambda: lsh.Hasher("gaussian", 4, 1), ValueError, "width: found none"),
        (lambda: lsh.Hasher("bits", 4, 1).hash(np.ones(4)), (TypeError, ValueError), "Sketcher"),
        (lambda: lsh.Hasher("grid", 4, 1, 1).hash(np.ones((2, 6))), ValueError, "expected 4"),
        (lambda: lsh.Hasher("voronoi", 4, 1).collision_probability(45), ValueError, "distance: found 45"),
        (lambda: lsh.Tables("bits", 8, 1, 0), ValueError, "tables: found 0"),
        (lambda: lsh.Tables("bits", 8, 1, 1).near(b"a"), ValueError, "design"),
        (lambda: lsh.Tables("bits", 8, 1, 1).search(b"a", 1, recall=0.9), ValueError, "recall: found 0.9"),
        (lambda: lsh.Tables.design("bits", 64, 10, 4, 1), ValueError, "c: found 1"),
        (lambda: lsh.Tables.design("bits", 64, 10**9, 4, 1.1), nearbit.TooLargeError, "would need .*B"),
        (lambda: lsh.Ladder("bits", 0, [], 2), ValueError, "dim: found 0"),
        (lambda: lsh.Ladder("grid", 1, [[0], [math.nan]], 2), ValueError, "data: row 1 has NaN"),
        (lambda: lsh.unary([[1, 9]], 8), ValueError, "row 0 has 9 in column 1"),
        (lambda: lsh.unary(np.ones((2, 2, 2)), 8), ValueError, "rows: found shape"),
    ],
)
def test_bad_arguments_are_named(call, error, text):
    with pytest.raises(error, match=text):
        call()
