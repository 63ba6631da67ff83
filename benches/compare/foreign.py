"""Measures the recall of vector queries that are unlike the sample which an index was tuned on."""

import argparse
from collections.abc import Iterator

import numpy as np

import nearbit
from make_data import load
from settings import timed
from workloads import SAMPLE

K = 10
RECALL = 0.95
QUERIES = 300
MOST_ROWS = 200_000
METRICS = {"gloss384": "cosine", "fashion784": "euclidean", "sift128": "euclidean"}


def kinds(own: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    """Queries of each kind, made from three times as many real ones."""
    random = np.random.default_rng(0)
    first, second, third = np.split(own, 3)
    yield "own", first
    yield "with noise", first + 0.7 * own.std(axis=0) * random.standard_normal(first.shape)
    yield "mean of 2", (first + second) / 2
    yield "mean of 3", (first + second + third) / 3
    yield "noise", own.mean() + own.std() * random.standard_normal(first.shape)


def cell(index: nearbit.VectorIndex, queries: np.ndarray) -> str:
    """The recall, and the time as a share of the exact scan's."""
    (exact, _), scan = timed(lambda: index.search(queries, K, threads=1))
    (found, _), seconds = timed(lambda: index.search(queries, K, RECALL, threads=1))
    return f"{(found <= exact[:, -1:]).mean():.2f}, {seconds / scan:.2f}"


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    for name, metric in METRICS.items():
        base, queries = load(name)
        index = nearbit.VectorIndex(base.shape[1], metric=metric)
        index.add(base[:MOST_ROWS])
        plan = index.tune(k=K, recall=RECALL, queries=queries[-SAMPLE:], threads=1)
        own = queries[: 3 * QUERIES].astype(np.float32)
        cells = {kind: cell(index, made) for kind, made in kinds(own)}
        robbed = own[:20]
        index.maintenance = "manual"
        index.remove(np.unique(index.search(robbed, 25)[1]))
        cells["25 nearest removed"] = cell(index, robbed)
        print(name, plan.method, cells, flush=True)


if __name__ == "__main__":
    main()
