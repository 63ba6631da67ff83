"""Checks a contender's answer against an exhaustive search by faiss."""

from typing import Any

import numpy as np

from make_data import DATA, Rows
from workloads import Workload


def hits_as_pairs(limits: Rows, ids: Rows) -> tuple[Rows, Rows]:
    return np.repeat(np.arange(len(limits) - 1), np.diff(limits).astype(np.int64)), ids.astype(np.int64)


def distances(base: Rows, queries: Rows, ids: Rows) -> Rows:
    """From each query to the rows that `ids` names for it: Hamming for codes, else Euclidean."""
    if base.dtype == np.uint8:
        return np.asarray(np.bitwise_count(base[ids] ^ queries[:, None]).sum(axis=2))
    return np.asarray(np.linalg.norm(base[ids].astype(np.float64) - queries[:, None], axis=2))


def truth(w: Workload, base: Rows, queries: Rows) -> Rows:
    """Each query's k-th distance, or the sorted keys of all hits. It is kept beside the data."""
    data = f"{w.data}-{w.rows}" if w.rows else w.data
    path = DATA / f"{data}.{w.job}.{w.k}.{w.radius}.{len(queries)}.truth.npy"
    if not path.exists():
        import faiss

        binary = w.metric == "hamming"
        index = faiss.IndexBinaryFlat(base.shape[1] * 8) if binary else faiss.IndexFlatL2(base.shape[1])
        index.add(base)
        if w.job in ("knn", "vectors"):
            np.save(path, distances(base, queries, index.search(queries, w.k)[1]).max(axis=1))
        else:
            left, right = hits_as_pairs(*index.range_search(queries, w.radius + 1)[::2])
            np.save(path, np.sort((left * len(base) + right)[(left < right) | (w.job == "radius")]))
    return np.asarray(np.load(path))


def score(w: Workload, base: Rows, queries: Rows, answer: Any) -> float:
    """Recall, with ties at the k-th distance counted as right; 0 for a false or repeated hit."""
    if w.job == "sketch":  # right when the share of differing bits estimates angle / pi
        differing = np.bitwise_count(answer[1:] ^ answer[:-1]).sum(axis=1) / 512
        angles = np.arccos((queries[1:] * queries[:-1]).sum(axis=1).clip(-1, 1)) / np.pi
        return float(np.abs(differing - angles).mean() < 0.02)
    expected = truth(w, base, queries)
    if w.job in ("knn", "vectors"):
        ids = np.sort(answer.astype(np.int64), axis=1)
        fresh = (ids >= 0) & (np.diff(ids, axis=1, prepend=-1) != 0)
        return float((fresh & (distances(base, queries, ids) <= expected[:, None] + 1e-5)).mean())
    if not isinstance(answer, list):
        left, right = answer if w.job == "join" else hits_as_pairs(*answer)
    elif w.job == "join":
        left, right = np.array(answer).T[:2]
    else:
        left, right = np.array([(q, hit[0]) for q, hits in enumerate(answer) for hit in hits]).T
    found = left.astype(np.int64) * len(base) + right.astype(np.int64)
    all_true = np.isin(found, expected).sum() == len(np.unique(found)) == len(found)
    return len(found) / len(expected) if all_true else 0.0
