"""`nearbit.text` and `MinHasher`: the forms of their arguments, and their answers on real text."""

import itertools
import pickle
import re
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import nearbit
from nearbit import text

GLOSSES = (Path(__file__).parents[2] / "sample/glosses.txt").read_text().splitlines()
TEXTS = ["één twee drie", None, "other", "Één, twee, drie.", "", None]


def true_pairs(texts, ngram, least):
    holders, sizes = {}, []
    for row, one in enumerate(texts):
        words = re.findall("[a-z0-9]+", one.lower())
        shingles = {tuple(words[i : i + ngram]) for i in range(max(len(words) - ngram + 1, 1))}
        sizes.append(len(shingles))
        for shingle in shingles:
            holders.setdefault(shingle, []).append(row)
    overlaps = {}
    for rows in holders.values():
        for pair in itertools.combinations(rows, 2):
            overlaps[pair] = overlaps.get(pair, 0) + 1
    measured = ((a, b, n / (sizes[a] + sizes[b] - n)) for (a, b), n in overlaps.items())
    return sorted(pair for pair in measured if pair[2] >= least)


def test_pairs_of_real_sentences_are_those_of_the_definition():
    expected = true_pairs(GLOSSES, 3, 0.3)
    assert len(expected) > 20
    assert list(zip(*text.pairs(GLOSSES, 0.3, 3, recall=1), strict=True)) == expected
    found = set(zip(*text.pairs(GLOSSES, 0.3, 3), strict=True))
    assert found <= set(expected) and len(found) >= 0.95 * len(expected)


@pytest.mark.parametrize(
    "column",
    [
        TEXTS,
        np.array(TEXTS, object),
        np.array([one or "" for one in TEXTS]),
        pa.array(["skipped", *TEXTS])[1:],
        pa.chunked_array([TEXTS[:2], [], TEXTS[2:]], pa.large_string()),
        pa.array(TEXTS, pa.string_view()),
        pa.array(TEXTS).dictionary_encode(),
        pa.table({"text": TEXTS}),
        pd.Series(TEXTS, index=range(9, 3, -1)),
        pd.Series(TEXTS, dtype=object),
        pd.Series(TEXTS, dtype="category"),
        pl.Series(TEXTS),
        pl.Series(TEXTS, dtype=pl.Categorical),
    ],
    ids=lambda column: type(column).__name__,
)
def test_every_kind_of_column_gives_the_same(column):
    assert [part.tolist() for part in text.pairs(column)] == [[0], [3], [1.0]]
    assert text.dedup(column)[0].tolist() == [0, 1, 2, 0, 4, 5]
    hasher = nearbit.MinHasher()
    np.testing.assert_array_equal(hasher.sketch(column), hasher.sketch(TEXTS))


@pytest.mark.parametrize(
    "prefer",
    [[-1, 0.5, 0], [2**60, 2**60 + 1, 0], [False, True, True], np.array([1, 3, 2], "datetime64[ns]")],
)
def test_the_preferred_text_is_kept(prefer):
    assert text.dedup(["same"] * 3, prefer=prefer)[0].tolist() == [1, 1, 1]


def test_a_crowd_of_near_copies_has_one_keeper():
    page = " ".join(f"word{i}" for i in range(60))
    keepers, similarities = text.dedup([f"{page} {row}" for row in range(20_000)], recall=1)
    assert not keepers.any() and similarities.tolist() == [1] + [56 / 58] * 19_999


def test_a_hasher_survives_pickling():
    hasher = pickle.loads(pickle.dumps(nearbit.MinHasher(100, 2, 7)))
    assert (hasher.bits, hasher.ngram, hasher.seed) == (100, 2, 7)
    assert hasher.sketch([]).shape == (0, 13)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: text.pairs(["a", 3]), TypeError, "texts: row 1: found 3"),
        (lambda: text.pairs(["\ud800"]), ValueError, "texts: row 0"),
        (lambda: text.pairs(pa.array([1])), TypeError, "texts: found a column of int64"),
        (lambda: text.pairs(["a"], 80), ValueError, "similarity: found 80"),
        (lambda: text.dedup(["a"], prefer="longest"), ValueError, "prefer: found 'longest'"),
        (lambda: nearbit.MinHasher(0), ValueError, "bits"),
    ],
)
def test_bad_arguments_are_named(call, error, message):
    with pytest.raises(error, match=message):
        call()
