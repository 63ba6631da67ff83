"""How nearbit is built and called."""

from functools import partial
from typing import Any

import numpy as np

from make_data import Rows, load
from scoring import distances
from settings import Search, Settings, timed
from workloads import SAMPLE, Workload

CURVE = (0.6, 0.8, 0.9, 0.95, 0.99)
# A compact store's recall refers to its own rows, so it must ask for more to find enough of the floats'.
COMPACT_TUNED_FOR = 0.95
COMPACT_RECALLS = (0.9, 0.92, 0.94, 0.96, 0.98, 0.99, 1.0)


def filled(w: Workload, rows: Rows) -> Any:
    """An index of ours, not tuned."""
    import nearbit as nb

    index: Any
    if w.metric == "hamming":
        index = nb.Index(w.bits or rows.shape[1] * 8)
    elif w.metric == "jaccard":
        index = nb.JaccardIndex(rows.shape[1] * 8)
    else:
        options: dict[str, Any] = {"store": w.store} if w.store else {}
        index = nb.VectorIndex(rows.shape[1], metric=w.metric, **options)
    index.add(rows, threads=w.threads)
    return index


def tuned(w: Workload, rows: Rows, recall: float, sample: Rows | None) -> tuple[Any, str]:
    """An index of ours, tuned for the workload, and the method that it chose."""
    index = filled(w, rows)
    goal = {"radius": w.radius} if w.job == "radius" else {"k": w.k}
    return index, index.tune(**goal, recall=recall, queries=sample, threads=w.threads).method


def check_distances(w: Workload, base: Rows, index: Any, recall: float) -> None:
    """The score looks only at ids, so distances and their order are checked here."""
    sample = load(w.data)[1][-50:]
    found, ids = index.search(sample, w.k, recall=recall, threads=w.threads)
    true = distances(w, base, sample, ids)
    if w.metric == "cosine":
        true = true**2 / 2
    if not w.store and not np.allclose(found, true, rtol=1e-3, atol=1e-5):
        raise AssertionError("nearbit reported wrong distances")
    if (np.diff(found) < 0).any():
        raise AssertionError("nearbit's matches are out of order")


def nearbit_search(w: Workload, base: Rows, index: Any, recall: float) -> Search:
    """The timed call."""
    k = w.k
    threads = w.threads
    if w.job == "radius":
        return lambda q: index.range_search(q, w.radius, recall=recall, threads=threads)[::2]
    check_distances(w, base, index, recall)
    allow = index.filter(np.flatnonzero(w.mask(len(base)))) if w.allowed else None
    return lambda q: index.search(q, k, recall, allow, threads=threads)[1]


def compact(w: Workload, base: Rows, sample: Rows) -> Settings:
    (index, method), seconds = timed(partial(tuned, w, base, COMPACT_TUNED_FOR, sample))
    # Beside the codes, a row may take 40 bytes and the whole index 6 MB.
    row_bytes = base.shape[1] * int(w.store.removesuffix("bit")) // 8 + 40
    if len(index.to_bytes()) > len(base) * row_bytes + (6 << 20):
        raise AssertionError("nearbit's index is not compact")
    for recall in COMPACT_RECALLS:
        if (yield f"{method}, recall={recall:g}", nearbit_search(w, base, index, recall), seconds):
            break


def nearbit_scan(w: Workload, base: Rows) -> Settings:
    index, seconds = timed(lambda: filled(w, base))
    yield "scan", nearbit_search(w, base, index, 1.0), seconds


def nearbit(w: Workload, base: Rows) -> Settings:
    import nearbit as nb

    if w.job == "sketch":
        sketcher = nb.Sketcher(base.shape[1], 512, seed=0)
        yield "Sketcher", lambda q: sketcher.sketch(q, threads=w.threads), 0.0
    elif w.job == "text":
        from nearbit import text

        yield "text.pairs", lambda texts: text.pairs(texts.tolist(), 1 - w.radius, threads=w.threads), 0.0
    elif w.job == "join":
        yield "pairs", lambda rows: filled(w, rows).pairs(w.radius, threads=w.threads)[:2], 0.0
    elif not w.tuned:
        yield from nearbit_scan(w, base)
    elif w.store:
        yield from compact(w, base, load(w.data)[1][-SAMPLE:])
    else:
        sample = load(w.data)[1][-SAMPLE:]
        for recall in CURVE if w.curve else (w.recall,):
            (index, method), seconds = timed(partial(tuned, w, base, recall, sample))
            yield f"{method}, recall={recall:g}", nearbit_search(w, base, index, recall), seconds
