"""How each peer is built and called. Slow builds are kept beside the data, with their time."""

import importlib
import itertools
import os
import time
from functools import partial
from typing import Any

import numpy as np

from fingerprints import Fpsim
from make_data import DATA, Rows
from scoring import hits_as_pairs, shingles
from settings import Search, Settings, timed
from workloads import Workload

PROBES = (2, 3, 4, 5, 6, 8, 10, 12, 14, 16, 20, 24, 28, 32, 40, 48, 56, 64, 80, 96, 128, 192, 256)
BREADTHS = (10, 12, 14, 16, 20, 24, 28, 32, 40, 48, 64, 80, 96, 128, 192, 256, 512)  # of a graph search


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
    if w.allowed:
        import faiss

        bitmap = np.packbits(w.mask(index.ntotal), bitorder="little")
        options = faiss.SearchParameters(sel=faiss.IDSelectorBitmap(bitmap))
        return lambda q: index.search(q, w.k, params=options)[1]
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
        if not w.tries(f"lists={lists} "):
            continue
        index, seconds = cached_faiss(w, base, f"BIVF{lists}")
        for probes in PROBES:
            index.nprobe = probes
            if (yield f"lists={lists} nprobe={probes}", faiss_search(w, index), seconds):
                break


def faiss_hnsw(w: Workload, base: Rows) -> Settings:
    index, seconds = cached_faiss(w, base, "BHNSW32" if w.metric == "hamming" else "HNSW32")
    for breadth in BREADTHS:
        index.hnsw.efSearch = breadth
        if (yield f"efSearch={breadth}", faiss_search(w, index), seconds):
            break


def faiss_float_fastscan(w: Workload, base: Rows) -> Settings:
    import faiss

    for lists, codes in itertools.product(list_counts(base), (f"PQ{base.shape[1] // 4}x4fs", "RaBitQfs")):
        if not w.tries(factory := f"IVF{lists},{codes},RFlat"):
            continue
        index, seconds = cached_faiss(w, base, factory)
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
        if w.setting not in ("", f"tables={tables}"):
            continue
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


def cached_rabitq(name: str, empty: Any, base: Rows) -> tuple[Any, float]:
    """As `cached_faiss`, for an index of rabitqlib."""
    path = DATA / f"{name}.rabitq"
    if not path.exists() or os.environ.get("REBUILD_PEERS"):
        start = time.process_time()
        empty.add(base)
        path.with_suffix(".seconds").write_text(str(time.process_time() - start))
        empty.save(f"{path}.part")
        os.replace(f"{path}.part", path)
    return type(empty).load(path), float(path.with_suffix(".seconds").read_text())


def rabitq_search(w: Workload, index: Any, effort: int) -> Search:
    """The cosine sets hold unit vectors, for which the Euclidean distance ranks alike."""
    return lambda q: index.search(q, w.k, effort, num_threads=w.threads)[0]


def rabitq_graph(w: Workload, base: Rows) -> Settings:
    """SymphonyQG. A large set gets only the lower degree, to bound the build's time and memory."""
    from rabitqlib import SymqgIndex

    for degree in (32, 64) if len(base) < 500_000 else (32,):
        if w.tries(prefix := f"degree={degree} "):
            empty = SymqgIndex(base.shape[1], max_degree=degree, seed=0)
            index, seconds = cached_rabitq(f"{w.data}.graph{degree}", empty, base)
            for breadth in BREADTHS:
                if (yield f"{prefix}ef={breadth}", rabitq_search(w, index, breadth), seconds):
                    break


def rabitq_ivf(w: Workload, base: Rows) -> Settings:
    from rabitqlib import IvfIndex

    bits = int(w.store.removesuffix("bit") or 32)
    for lists in list_counts(base):
        if w.tries(prefix := f"lists={lists} "):
            name = f"{w.data}.ivf{lists}" + (f"-{w.store}" if w.store else "")
            index, seconds = cached_rabitq(name, IvfIndex(base.shape[1], lists, nbits=bits, seed=0), base)
            for probes in PROBES:
                if (yield f"{prefix}nprobe={probes}", rabitq_search(w, index, probes), seconds):
                    break


def turbovec(w: Workload, base: Rows) -> Settings:
    from turbovec import TurboQuantIndex

    index = TurboQuantIndex(dim=base.shape[1], bit_width=int(w.store.removesuffix("bit")))
    yield "flat", lambda q: index.search(q, k=w.k)[1], timed(lambda: index.add(base))[1]


def fpsim2(w: Workload, base: Rows) -> Settings:
    importlib.import_module("FPSim2")  # This takes seconds, which are no part of the build.
    index, seconds = timed(lambda: Fpsim(base))

    def join(rows: Rows) -> tuple[Rows, Rows]:
        left, right = hits_as_pairs(*index.range_search(rows[: w.sampled], w.radius))
        return left[left < right], right[left < right]

    searches: dict[str, Search] = {
        "knn": lambda q: index.search(q, w.k),
        "radius": lambda q: index.range_search(q, w.radius),
        "join": join,
    }
    yield "GenericSearch", searches[w.job], seconds


def rensa(w: Workload, base: Rows) -> Settings:
    """Shingling in Python, then MinHash LSH. It only flags the likely copies, and verifies none."""
    from rensa import RMinHash, RMinHashLSH

    def flags(texts: Rows) -> Any:
        sketches = RMinHash.digest_matrix_from_token_sets([shingles(text) for text in texts], 128, 0)
        return RMinHashLSH(1 - w.radius, 128, 16).query_duplicate_flags_matrix_one_shot(sketches)

    yield "128 hashes, 16 bands", flags, 0.0
