"""`text_pairs` on a cluster gives one machine's answer, down to the pairs that it misses."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import ray.data

import nearbit
import nearbit.ray
from samples import assert_same, columns


def corpus(rows):
    """Texts of which half have boilerplate, each followed by a copy with some words changed."""
    rng, texts = np.random.default_rng(0), []
    for row in range(rows // 2):
        words = [f"licence{i}" for i in range(40 * (row % 2))] + [
            f"w{i}" for i in rng.integers(10**6, size=60)
        ]
        texts += [" ".join(words), " ".join(word + "x" * (rng.random() < 0.02) for word in words)]
    return [None, "", *texts]


def test_pairs_equal_one_machines(tmp_path):
    texts = corpus(6000)
    ids = 7 * np.arange(len(texts))
    for number, rows in enumerate(np.array_split(np.arange(len(texts)), 3)):
        pq.write_table(pa.table({"id": ids, "body": texts}).take(rows), tmp_path / f"{number}.parquet")
    left, right, similarities = nearbit.text.pairs(texts, 0.8, recall=0.2)
    assert 1000 < len(left) < len(nearbit.text.pairs(texts, 0.8, recall=1)[0])
    dataset = ray.data.read_parquet(str(tmp_path))
    found = nearbit.ray.text_pairs(dataset, 0.8, "body", recall=0.2, partition_rows=2500)
    assert_same(columns(found, "left", "right", "similarity"), (ids[left], ids[right], similarities))


def test_rows_without_ids_are_numbered_and_mistakes_are_named():
    frame = pd.DataFrame({"id": ["a", "b", "c"], "text": ["one two", None, "One, two!"], "n": [1, 2, 1]})
    dataset = ray.data.from_pandas(frame)
    assert nearbit.ray.text_pairs(dataset, 0.9).take_all() == [{"left": 0, "right": 2, "similarity": 1}]
    with pytest.raises(ValueError, match="id 1 twice"):
        nearbit.ray.text_pairs(dataset, 0.9, id_column="n")
    with pytest.raises(TypeError, match="column 'n'"):
        nearbit.ray.text_pairs(dataset, 0.9, "n")
    with pytest.raises(ValueError, match="similarity"):
        nearbit.ray.text_pairs(dataset, 90)
