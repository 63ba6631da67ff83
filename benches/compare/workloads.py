"""What is measured: the data, the job and the peers of each workload."""

from dataclasses import dataclass, replace

import numpy as np

from make_data import Pair, Rows, documents, load

SAMPLE = 2000  # the last queries of a set are kept for tuning, and never timed


@dataclass(frozen=True)
class Workload:
    data: str
    job: str  # knn, radius, join, vectors, sketch or text
    peers: str  # the fastest that we know comes first
    recall: float = 1.0
    k: int = 10
    radius: float = 0
    queries: int = 1000
    batch: int = 0  # queries a call; 0 passes them all at once
    metric: str = "hamming"
    tuned: bool = True  # False: nearbit, like a flat peer, builds nothing beforehand
    bits: int = 0  # the width, where it is no multiple of 8; peers get the zeros that pad it
    rows: int = 0  # how many of the set's rows are searched; 0 is all
    allowed: float = 0.0  # the share of the rows that a filter admits; 0 is no filter
    store: str = ""  # nearbit's compact store; the peers get as many bits a dimension
    sampled: int = 0  # a peer's join is timed on this many rows, and every join is checked on them
    curve: bool = False  # time every setting up to the recall, not only the best one
    threads: int = 1
    setting: str = ""  # the label of the one setting to time; empty tries them all

    def load(self) -> Pair:
        """The rows and the timed queries."""
        if self.job == "text":
            texts = np.array(documents(self.rows)[0], dtype=object)
            return texts, texts
        base, queries = load(self.data)
        base = base[: self.rows or None]
        return base, base if self.job == "join" else queries[: self.queries]

    def mask(self, rows: int) -> Rows:
        """Which rows the filter admits."""
        return np.random.default_rng(0).random(rows) < self.allowed

    def tries(self, prefix: str) -> bool:
        """Whether to time settings whose label starts so. An index for other settings need not be built."""
        return not self.setting or self.setting.startswith(prefix)

    def contenders(self) -> list[str]:
        scan = self.tuned and self.job in ("knn", "radius", "vectors") and not self.store
        return [*self.peers.split(), *["nearbit_scan"] * scan, "nearbit"]


def is_peer(contender: str) -> bool:
    return not contender.startswith("nearbit")


def scan(data: str, peers: str = "faiss_flat", queries: int = 512) -> Workload:
    return Workload(data, "knn", peers, queries=queries, tuned=False)


GRAPHS = "faiss_ivf faiss_hnsw faiss_flat"
HASHES = "hammingbird faiss_multihash"
FLOATS = "rabitq_graph rabitq_ivf faiss_float_fastscan faiss_float_hnsw"
COSINE = Workload("gloss384", "vectors", FLOATS, recall=0.95, metric="cosine")
EUCLID = Workload("fashion784", "vectors", FLOATS, recall=0.95, metric="euclidean")

MAIN = {
    "knn-orb256": scan("orb256", "faiss_flat usearch_exact"),
    "knn-sift64": scan("sift64"),
    "knn-gloss384b": scan("gloss384b", "faiss_flat usearch_exact", queries=1000),
    "single-orb256": replace(scan("orb256", queries=200), batch=1),
    "exact-orb256": Workload("orb256", "knn", "faiss_flat"),
    "exact1-orb256": Workload("orb256", "knn", "faiss_flat", queries=200, batch=1),
    "exact1-pdq256": Workload("pdq256", "knn", "faiss_flat", queries=200, batch=1),
    "exact8-pdq256": Workload("pdq256", "knn", "faiss_flat", queries=256, batch=8),
    "exact1-gloss384b": Workload("gloss384b", "knn", "faiss_flat", batch=1),
    "recall90-sift256": Workload("sift256", "knn", GRAPHS, recall=0.9),
    "recall99-sift256": Workload("sift256", "knn", GRAPHS, recall=0.99),
    "recall90-orb256": Workload("orb256", "knn", GRAPHS, recall=0.9),
    "single90-sift256": Workload("sift256", "knn", GRAPHS, recall=0.9, batch=1),
    "radius31-pdq256": Workload("pdq256", "radius", "faiss_flat faiss_multihash", radius=31),
    "radius3-simhash64": Workload("simhash64", "radius", HASHES, radius=3, queries=8000),
    "join3-simhash64": Workload("simhash64", "join", HASHES, radius=3),
    "join6-simhash64": Workload("simhash64", "join", HASHES, radius=6),
    "flat-gloss384": Workload("gloss384", "vectors", "faiss_float_flat", metric="cosine", tuned=False),
    "flat-fashion784": Workload("fashion784", "vectors", "faiss_float_flat", metric="euclidean", tuned=False),
    "cosine-gloss384": COSINE,
    "cosine99-gloss384": replace(COSINE, recall=0.99),
    "cosine1-gloss384": replace(COSINE, batch=1),
    "euclid-fashion784": EUCLID,
    "euclid1-fashion784": replace(EUCLID, batch=1),
    "euclid-sift128": replace(EUCLID, data="sift128", peers="rabitq_graph rabitq_ivf"),
    "sketch-gloss384": Workload(
        "gloss384", "sketch", "numpy_sketch faiss_sketch", queries=10_000, metric="cosine"
    ),
}

# Whole jobs, each beside the tool that people use for it.
TANIMOTO = Workload("morgan2048", "knn", "fpsim2", queries=200, batch=1, metric="jaccard")
FILTERED = Workload("orb256", "knn", "faiss_flat", recall=0.9, batch=1)
JOBS = {
    "tanimoto-top10": TANIMOTO,
    "tanimoto-0.7": replace(TANIMOTO, job="radius", radius=0.3),
    "tanimoto-untuned": replace(TANIMOTO, batch=0, tuned=False),
    "tanimoto-join": replace(TANIMOTO, job="join", radius=0.3, batch=0, rows=200_000, sampled=500),
    "filter-half": replace(FILTERED, allowed=0.5),
    "filter-hundredth": replace(FILTERED, allowed=0.01),
    "text-pairs": Workload("documents", "text", "rensa", recall=0.99, radius=0.2, rows=50_000),
    # The recall is that of the floats' ten nearest, although nobody keeps the floats.
    "compact-gloss384": replace(
        COSINE, peers="rabitq_ivf turbovec", recall=0.9, queries=500, batch=1, store="4bit"
    ),
}

# The exact scan against faiss's, with one thing changed at a time, to show any cliff.
CENTRE = scan("dense256", queries=256)
SWEEP = {
    **{
        f"bits-{n}": replace(CENTRE, data=f"dense{n}", bits=n)
        for n in (32, 64, 128, 168, 256, 486, 1024, 2048)
    },
    **{f"k-{n}": replace(CENTRE, k=n) for n in (1, 100, 1000)},
    **{f"batch-{n}": replace(CENTRE, batch=n) for n in (1, 2, 4, 8, 16, 32, 64)},
    **{f"sparse-{n}": replace(CENTRE, data=f"sparse{n}") for n in (256, 2048)},
    **{f"rows-{n}": replace(CENTRE, data="sift256", rows=n) for n in (1000, 10_000, 100_000, 1_000_000)},
    "one-call": replace(CENTRE, data="sift256", rows=16, batch=1),  # next to nothing but the call's overhead
}

CURVES = {
    f"curve-{w.data}": replace(w, recall=0.99, curve=True, peers=w.peers.removesuffix(" faiss_flat"))
    for w in (
        MAIN[name] for name in ("recall90-sift256", "recall90-orb256", "cosine-gloss384", "euclid-fashion784")
    )
}

GROUPS = {"main": MAIN, "jobs": JOBS, "sweep": SWEEP, "curves": CURVES}
WORKLOADS = MAIN | JOBS | SWEEP | CURVES
