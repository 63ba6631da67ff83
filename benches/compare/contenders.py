"""How each contender is built and called. A contender yields its settings, one after another."""

import itertools
import os
import time
from collections.abc import Callable, Generator
from functools import partial
from typing import Any, TypeVar

import numpy as np

from make_data import DATA, Rows, load
from scoring import distances, hits_as_pairs
from workloads import SAMPLE, Workload

T = TypeVar("T")
Search = Callable[[Rows], Any]
Setting = tuple[str, Search, float]  # label, search, build seconds
Settings = Generator[Setting, bool | None, None]  # is told whether to stop looking harder
PROBES = (2, 3, 4, 5, 6, 8, 10, 12, 14, 16, 20, 24, 28, 32, 40, 48, 56, 64, 80, 96, 128, 192, 256)
CURVE = (0.6, 0.8, 0.9, 0.95, 0.99)


def timed(action: Callable[[], T]) -> tuple[T, float]:
    start = time.perf_counter()
    return action(), time.perf_counter() - start


def cached_faiss(w: Workload, base: Rows, factory: str) -> tuple[Any, float]:
    """The index, and the CPU time that one thread took to build it. Both are kept beside the data."""
    import faiss

    binary = w.metric == "hamming"
    path = DATA / f"{w.data}.{factory}.faiss"
    if not path.exists() or os.environ.get("REBUILD_PEERS"):
        make = faiss.index_binary_factory if binary else faiss.index_factory
        index = make(base.shape[1] * (8 if binary else 1), factory)
        faiss.omp_set_num_threads(1)
        start = time.process_time()
        index.train(base[:100_000])
        index.add(base)
        seconds = time.process_time() - start
        faiss.omp_set_num_threads(w.threads)
        path.with_suffix(".seconds").write_text(str(seconds))
        (faiss.write_index_binary if binary else faiss.write_index)(index, f"{path}.part")
        os.replace(f"{path}.part", path)
    index = (faiss.read_index_binary if binary else faiss.read_index)(str(path))
    return index, float(path.with_suffix(".seconds").read_text())


def list_counts(base: Rows) -> list[int]:
    """One, two and four times the square root of the rows, as faiss advises."""
    return [2 ** (round(np.log2(len(base)) / 2) + step) for step in range(3)]


def faiss_search(w: Workload, index: Any) -> Search:
    if w.job in ("knn", "vectors"):
        return lambda q: index.search(q, w.k)[1]
    return lambda q: index.range_search(q, w.radius + 1)[::2]  # faiss excludes its radius


def faiss_flat(w: Workload, base: Rows) -> Settings:
    import faiss

    index = faiss.IndexBinaryFlat(base.shape[1] * 8)
    seconds = timed(lambda: index.add(base))[1]
    for use_heap in (True, False) if w.job == "knn" else (True,):
        index.use_heap = use_heap
        yield f"use_heap={use_heap}", faiss_search(w, index), seconds


def faiss_float_flat(w: Workload, base: Rows) -> Settings:
    import faiss

    # The cosine sets hold unit vectors, for which the inner product ranks alike.
    index = (faiss.IndexFlatIP if w.metric == "cosine" else faiss.IndexFlatL2)(base.shape[1])
    yield type(index).__name__, faiss_search(w, index), timed(lambda: index.add(base))[1]


def faiss_ivf(w: Workload, base: Rows) -> Settings:
    for lists in list_counts(base):
        index, seconds = cached_faiss(w, base, f"BIVF{lists}")
        for probes in PROBES:
            index.nprobe = probes
            if (yield f"lists={lists} nprobe={probes}", faiss_search(w, index), seconds):
                break


def faiss_hnsw(w: Workload, base: Rows) -> Settings:
    index, seconds = cached_faiss(w, base, "BHNSW32" if w.metric == "hamming" else "HNSW32")
    for breadth in (10, 12, 16, 20, 24, 32, 40, 48, 64, 96, 128, 192, 256, 512):
        index.hnsw.efSearch = breadth
        if (yield f"efSearch={breadth}", faiss_search(w, index), seconds):
            break


def faiss_float_fastscan(w: Workload, base: Rows) -> Settings:
    import faiss

    for lists, codes in itertools.product(list_counts(base), (f"PQ{base.shape[1] // 4}x4fs", "RaBitQfs")):
        index, seconds = cached_faiss(w, base, factory := f"IVF{lists},{codes},RFlat")
        for factor in (2, 4, 10) if w.curve else (2, 3, 4, 6, 10):
            index.k_factor = factor
            for probes in PROBES[:-3:2] if w.curve else PROBES:
                faiss.extract_index_ivf(index).nprobe = probes
                if (yield f"{factory} nprobe={probes} k_factor={factor}", faiss_search(w, index), seconds):
                    break


def faiss_multihash(w: Workload, base: Rows) -> Settings:
    import faiss

    bits = base.shape[1] * 8

    def build(tables: int) -> Search:
        index = faiss.IndexBinaryMultiHash(bits, tables, bits // tables)
        index.nflip = w.radius // tables
        index.add(base)
        return faiss_search(w, index)

    def join(tables: int, rows: Rows) -> tuple[Rows, Rows]:
        left, right = hits_as_pairs(*build(tables)(rows))
        return left[left < right], right[left < right]

    for tables in (bits // 16, bits // 21, bits // 32):
        flips = w.radius // tables
        if w.job != "join" and flips <= 2:
            yield f"tables={tables}", *timed(partial(build, tables))
        elif w.job == "join" and flips <= 1:
            yield f"tables={tables}", partial(join, tables), 0.0


def usearch_exact(w: Workload, base: Rows) -> Settings:
    from usearch.index import MetricKind, search

    def run(queries: Rows) -> Rows:  # in slices: it allocates for every pair
        parts = np.array_split(queries, len(queries) // 32)
        found = (search(base, q, w.k, MetricKind.Hamming, exact=True, threads=w.threads) for q in parts)
        return np.vstack([matches.keys for matches in found])

    yield "exact", run, 0.0


def hammingbird(w: Workload, base: Rows) -> Settings:
    import hammingbird as peer

    def join(name: str, rows: Rows) -> Any:
        return getattr(peer, name)(rows, w.radius)

    if w.job == "join":
        for name in ("find_pairs_self", "find_pairs_self_bit"):
            yield name, partial(join, name), 0.0
    else:
        index = peer.Index(d_bytes=base.shape[1], k=w.radius)
        yield "Index", index.query_batch, timed(lambda: index.add_batch(base))[1]


def numpy_sketch(w: Workload, base: Rows) -> Settings:
    planes = np.random.default_rng(0).standard_normal((base.shape[1], 512), dtype=np.float32)
    yield "sgemm+packbits", lambda q: np.packbits(q @ planes > 0, axis=1), 0.0


def faiss_sketch(w: Workload, base: Rows) -> Settings:
    import faiss

    yield "IndexLSH", faiss.IndexLSH(base.shape[1], 512, True, False).sa_encode, 0.0


def filled(w: Workload, rows: Rows) -> Any:
    """An index of ours, not tuned."""
    import nearbit as nb

    binary = w.metric == "hamming"
    index = (
        nb.Index(w.bits or rows.shape[1] * 8) if binary else nb.VectorIndex(rows.shape[1], metric=w.metric)
    )
    index.add(rows, threads=w.threads)
    return index


def tuned(w: Workload, rows: Rows, recall: float, sample: Rows | None) -> tuple[Any, str]:
    """An index of ours, tuned for the workload, and the method that it chose."""
    index = filled(w, rows)
    goal = {"radius": w.radius} if w.job == "radius" else {"k": w.k}
    return index, index.tune(**goal, recall=recall, queries=sample, threads=w.threads).method


def nearbit_search(w: Workload, base: Rows, index: Any, recall: float) -> Search:
    """The timed call. The score looks only at ids, so distances and their order are checked here."""
    k, threads = w.k, w.threads
    if w.job == "radius":
        return lambda q: index.range_search(q, w.radius, recall=recall, threads=threads)[::2]
    sample = load(w.data)[1][-50:]
    found, ids = index.search(sample, k, recall=recall, threads=threads)
    true = distances(base, sample, ids)
    if not np.allclose(found, true**2 / 2 if w.metric == "cosine" else true, rtol=1e-3, atol=1e-5):
        raise AssertionError("nearbit reported wrong distances")
    if (np.diff(found) < 0).any():
        raise AssertionError("nearbit's matches are out of order")
    return lambda q: index.search(q, k, recall=recall, threads=threads)[1]


def nearbit_scan(w: Workload, base: Rows) -> Settings:
    index, seconds = timed(lambda: filled(w, base))
    yield "scan", nearbit_search(w, base, index, 1.0), seconds


def nearbit(w: Workload, base: Rows) -> Settings:
    import nearbit as nb

    if w.job == "sketch":
        sketcher = nb.Sketcher(base.shape[1], 512, seed=0)
        yield "Sketcher", lambda q: sketcher.sketch(q, threads=w.threads), 0.0
    elif w.job == "join":
        yield "pairs", lambda rows: filled(w, rows).pairs(w.radius, threads=w.threads)[:2], 0.0
    elif not w.tuned:
        yield "scan", *next(nearbit_scan(w, base))[1:]
    else:
        sample = load(w.data)[1][-SAMPLE:]
        for recall in CURVE if w.curve else (w.recall,):
            (index, method), seconds = timed(partial(tuned, w, base, recall, sample))
            yield f"{method}, recall={recall:g}", nearbit_search(w, base, index, recall), seconds


CONTENDERS: dict[str, Callable[[Workload, Rows], Settings]] = {
    "faiss_flat": faiss_flat,
    "faiss_float_fastscan": faiss_float_fastscan,
    "faiss_float_flat": faiss_float_flat,
    "faiss_float_hnsw": faiss_hnsw,
    "faiss_hnsw": faiss_hnsw,
    "faiss_ivf": faiss_ivf,
    "faiss_multihash": faiss_multihash,
    "faiss_sketch": faiss_sketch,
    "hammingbird": hammingbird,
    "nearbit": nearbit,
    "nearbit_scan": nearbit_scan,
    "numpy_sketch": numpy_sketch,
    "usearch_exact": usearch_exact,
}
