"""`VectorIndex`, `Sketcher` and `Projector` against NumPy."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import nearbit
from reference import hamming

METRICS = ["cosine", "euclidean", "manhattan", "dot"]


def gaussian(rows, dim, seed=0):
    return np.random.default_rng(seed).standard_normal((rows, dim), np.float32)


def distances(queries, vectors, metric):
    q, x = queries.astype(np.float64), vectors.astype(np.float64)
    if metric == "dot":
        return -q @ x.T
    if metric == "cosine":
        return 1 - q @ x.T / np.outer(np.linalg.norm(q, axis=1), np.linalg.norm(x, axis=1))
    return np.array([np.linalg.norm(x - row, 1 if metric == "manhattan" else 2, axis=1) for row in q])


@pytest.mark.parametrize("metric", METRICS)
def test_exact_searches_match_the_reference(metric):
    vectors, queries = gaussian(900, 37), gaussian(20, 37, 1)
    index = nearbit.VectorIndex(37, metric)
    index.add(vectors)
    assert index.remove(range(800, 1000)) == 100
    assert (len(index), index.dim, index.metric) == (800, 37, metric)
    true = distances(queries, vectors[:800], metric)
    found, ids = index.search(queries, 5)
    assert (found.dtype, ids.dtype) == (np.float32, np.int64)
    np.testing.assert_array_equal(ids, true.argsort()[:, :5])
    np.testing.assert_allclose(found, np.sort(true)[:, :5], rtol=1e-5)
    radius = np.sort(true, axis=None)[100:102].mean()
    lims, found, ids = index.range_search(queries, radius)
    np.testing.assert_array_equal(np.diff(lims), (true <= radius).sum(axis=1))
    np.testing.assert_allclose(found, true[np.arange(20).repeat(np.diff(lims)), ids], rtol=1e-5)
    found, ids = index.search(queries[0], 2, allow=[3, 850])
    assert ids.tolist() == [[3, -1]] and found[0, 1] == np.inf


@pytest.mark.parametrize("metric", METRICS)
def test_recall_is_a_floor(metric):
    points = gaussian(20_700, 8) @ gaussian(8, 64, 1) + 0.1 * gaussian(20_700, 64, 2)
    vectors, queries, sample = points[:20_000], points[20_000:20_200], points[20_200:]
    index = nearbit.VectorIndex(64, metric)
    index.add(vectors)
    assert index.tune(k=10, recall=0.9, queries=sample).method != "scan"
    true, (found, ids) = distances(queries, vectors, metric), index.search(queries, 10, recall=0.9)
    measured = np.take_along_axis(true, ids, axis=1)
    np.testing.assert_allclose(found, measured, rtol=1e-4, atol=1e-6)
    assert (measured <= np.sort(true)[:, 9:10]).mean() >= 0.9


FORMS = {
    **{
        name: lambda x, name=name: x.astype(name) for name in ("f2", "f8", ">f4", "g", "u1", "i1", "i2", "i8")
    },
    "fortran": np.asfortranarray,
    "unaligned": lambda x: np.frombuffer(b"\0" + x.tobytes(), np.float32, offset=1).reshape(x.shape),
    "lists": lambda x: x.tolist(),
    "list of rows": list,
    "arrow": lambda x: pa.array(list(x)),
    "arrow of integers": lambda x: pa.array(x.astype(int).tolist()),
    "pandas": lambda x: pd.Series(list(x)),
    "pandas frame": pd.DataFrame,
    "polars": pl.Series,
    "polars lists": lambda x: pl.Series(x.tolist()),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_vectors(form):
    vectors = np.random.default_rng(0).integers(100, size=(9, 5)).astype(np.float32)
    index = nearbit.VectorIndex(5, "euclidean")
    index.add(FORMS[form](vectors))
    np.testing.assert_array_equal(index.vectors(range(9)), vectors, strict=True)


@pytest.mark.parametrize(
    ("vectors", "error", "message"),
    [
        ([[1, 2, 3], [1, np.nan, 3]], ValueError, "row 1"),
        ([[1, 2, 3], [1, np.inf, 3]], ValueError, "row 1"),
        ([[1, 2, 3], [0, 0, 0]], ValueError, "row 1"),
        ([[1, 2, 3], [1, 2]], ValueError, "row 1"),
        (np.ones((3, 2), np.float32), ValueError, r"row 0: .*\(3, 2\)"),
        (np.ones(6), ValueError, r"\(6,\)"),
        (np.ones((1, 3), complex), TypeError, "complex"),
        (["a", "b", "c"], TypeError, "row 0: found 'a'"),
        (None, TypeError, "found None"),
    ],
)
def test_wrong_vectors_add_nothing(vectors, error, message):
    index = nearbit.VectorIndex(3)
    with pytest.raises(error, match=f"^vectors.*{message}"):
        index.add(vectors)
    assert len(index) == 0


def test_an_unknown_metric_gets_the_known_ones():
    with pytest.raises(ValueError, match=r"metric.*cosine"):
        nearbit.VectorIndex(3, "chebyshev")


def test_options_of_the_wrong_type_are_named():
    with pytest.raises(TypeError, match=r"^metric: found None, expected a string"):
        nearbit.VectorIndex(3, None)
    with pytest.raises(TypeError, match=r"^orthogonal: found 'yes', expected True or False"):
        nearbit.Sketcher(3, 8, orthogonal="yes")


@pytest.mark.parametrize("orthogonal", [False, True])
def test_differing_bits_estimate_the_angle(orthogonal):
    vectors = gaussian(30, 50) + 1
    codes = nearbit.Sketcher(50, 4093, orthogonal=orthogonal).sketch(vectors)
    assert (codes.shape, codes.dtype) == ((30, 512), np.uint8)
    angles = np.arccos((1 - distances(vectors, vectors, "cosine")).clip(-1, 1))
    # Five standard deviations of a share of 4,093 bits.
    np.testing.assert_allclose(hamming(codes, codes) / 4093, angles / np.pi, atol=5 * 0.5 / 4093**0.5)


def test_a_sketch_depends_on_the_seed_and_the_centre():
    vectors, centre = gaussian(10, 20), np.linspace(0, 5, 20, dtype=np.float32)
    plain, centred = nearbit.Sketcher(20, 64, 7), nearbit.Sketcher(20, 64, 7, centre=centre.tolist())
    np.testing.assert_array_equal(centred.sketch(vectors), plain.sketch(vectors - centre))
    np.testing.assert_array_equal(centred.centre, centre)
    assert (plain.dim, plain.bits, plain.seed, plain.centre, plain.orthogonal) == (20, 64, 7, None, False)
    assert (plain.sketch(vectors) != nearbit.Sketcher(20, 64).sketch(vectors)).any()
    assert not plain.sketch(np.zeros(20)).any()
    assert plain.sketch([]).shape == (0, 8)


def test_a_projection_keeps_distances():
    vectors, out_dim = gaussian(40, 2000), nearbit.Projector.dims_for(40, 0.25)
    images = nearbit.Projector(2000, out_dim).project(vectors)
    assert (images.shape, images.dtype) == ((40, out_dim), np.float32)
    np.testing.assert_allclose(*(distances(x, x, "euclidean") for x in (images, vectors)), rtol=0.25)
