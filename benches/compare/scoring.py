"""Checks a contender's answer against an exhaustive search by faiss, or by FPSim2 for Jaccard."""

from typing import Any

import numpy as np

from fingerprints import Fpsim
from make_data import DATA, Rows, documents
from workloads import Workload


def hits_as_pairs(limits: Rows, ids: Rows) -> tuple[Rows, Rows]:
    return np.repeat(np.arange(len(limits) - 1), np.diff(limits).astype(np.int64)), ids.astype(np.int64)


def distances(w: Workload, base: Rows, queries: Rows, ids: Rows) -> Rows:
    """From each query to the rows that `ids` names for it. For all real vectors it is Euclidean."""
    if base.dtype != np.uint8:
        return np.asarray(np.linalg.norm(base[ids].astype(np.float64) - queries[:, None], axis=2))
    differing = np.bitwise_count(base[ids] ^ queries[:, None]).sum(axis=2)
    if w.metric == "jaccard":
        return np.asarray(differing / np.bitwise_count(base[ids] | queries[:, None]).sum(axis=2))
    return np.asarray(differing)


def exhaustive(w: Workload, base: Rows, queries: Rows) -> Any:
    """The ids of the nearest rows, or the limits and ids of the rows within the radius."""
    nearest = w.job in ("knn", "vectors")
    if w.metric == "jaccard":
        return Fpsim(base).search(queries, w.k) if nearest else Fpsim(base).range_search(queries, w.radius)

    import faiss

    binary = w.metric == "hamming"
    index = faiss.IndexBinaryFlat(base.shape[1] * 8) if binary else faiss.IndexFlatL2(base.shape[1])
    index.add(base)
    return index.search(queries, w.k)[1] if nearest else index.range_search(queries, w.radius + 1)[::2]


def truth(w: Workload, base: Rows, queries: Rows) -> Rows:
    """Each query's k-th distance, or the sorted keys of all hits. It is kept beside the data."""
    queries = queries[: w.sampled or None]
    data = w.data + (f"-{w.rows}" if w.rows else "") + (f"-allowed{w.allowed}" if w.allowed else "")
    path = DATA / f"{data}.{w.job}.{w.k}.{w.radius}.{len(queries)}.truth.npy"
    if not path.exists():
        rows = base[w.mask(len(base))] if w.allowed else base
        answer = exhaustive(w, rows, queries)
        if w.job in ("knn", "vectors"):
            np.save(path, distances(w, rows, queries, answer).max(axis=1))
        else:
            left, right = hits_as_pairs(*answer)
            np.save(path, np.sort((left * len(base) + right)[(left < right) | (w.job == "radius")]))
    return np.asarray(np.load(path))


def shingles(text: str) -> list[str]:
    """The runs of five words. The documents are in lower case, and hold only words and spaces."""
    words = text.split()
    return [" ".join(words[i : i + 5]) for i in range(max(len(words) - 4, 1))]


def text_score(w: Workload, texts: Rows, answer: Any) -> float:
    """The share of the planted copies that are found; 0 for a wrong similarity."""

    def similarity(left: int, right: int) -> float:
        ours = set(shingles(texts[left]))
        theirs = set(shingles(texts[right]))
        return len(ours & theirs) / len(ours | theirs)

    least = 1 - w.radius
    true = {(left, right) for left, right in documents(w.rows)[1] if similarity(left, right) >= least}
    if not isinstance(answer, tuple):  # a flag for each document
        return float(np.mean([answer[copy] for _, copy in true]))
    pairs = list(zip(answer[0].tolist(), answer[1].tolist(), strict=True))
    exact = np.array([similarity(*pair) for pair in pairs])
    all_true = np.allclose(answer[2], exact, atol=1e-5) and (exact >= least - 1e-6).all()
    return len(true.intersection(pairs)) / len(true) if all_true else 0.0


def score(w: Workload, base: Rows, queries: Rows, answer: Any) -> float:
    """Recall, with ties at the k-th distance counted as right; 0 for a false or repeated hit."""
    if w.job == "text":
        return text_score(w, base, answer)
    if w.job == "sketch":  # right when the share of differing bits estimates angle / pi
        differing = np.bitwise_count(answer[1:] ^ answer[:-1]).sum(axis=1) / 512
        angles = np.arccos((queries[1:] * queries[:-1]).sum(axis=1).clip(-1, 1)) / np.pi
        return float(np.abs(differing - angles).mean() < 0.02)
    expected = truth(w, base, queries)
    if w.job in ("knn", "vectors"):
        ids = np.sort(answer.astype(np.int64), axis=1)
        if w.allowed and not w.mask(len(base))[ids].all():
            return 0.0
        fresh = (ids >= 0) & (np.diff(ids, axis=1, prepend=-1) != 0)
        return float((fresh & (distances(w, base, queries, ids) <= expected[:, None] + 1e-5)).mean())
    if not isinstance(answer, list):
        left, right = answer if w.job == "join" else hits_as_pairs(*answer)
    elif w.job == "join":
        left, right = np.array(answer).T[:2]
    else:
        left, right = np.array([(q, hit[0]) for q, hits in enumerate(answer) for hit in hits]).T
    found = left.astype(np.int64) * len(base) + right.astype(np.int64)
    if w.sampled:
        found = found[left < w.sampled]
    all_true = np.isin(found, expected).sum() == len(np.unique(found)) == len(found)
    return len(found) / len(expected) if all_true else 0.0
