"""What is measured: the data, the job and the peers of each workload."""

from dataclasses import dataclass, replace

from make_data import Pair, load

SAMPLE = 2000  # the last queries of a set are kept for tuning, and never timed


@dataclass(frozen=True)
class Workload:
    data: str
    job: str  # knn, radius, join, vectors or sketch
    peers: str
    recall: float = 1.0
    k: int = 10
    radius: int = 0
    queries: int = 1000
    batch: int = 0  # queries a call; 0 passes them all at once
    metric: str = "hamming"
    tuned: bool = True  # False: nearbit, like a flat peer, builds nothing beforehand
    bits: int = 0  # the width, where it is no multiple of 8; peers get the zeros that pad it
    rows: int = 0  # how many of the set's rows are searched; 0 is all
    simd: str = ""  # the tier that nearbit and faiss are both held to
    curve: bool = False  # time every setting up to the recall, not only the best one
    threads: int = 1

    def load(self) -> Pair:
        """The rows and the timed queries."""
        base, queries = load(self.data)
        base = base[: self.rows or None]
        return base, base if self.job == "join" else queries[: self.queries]

    def contenders(self) -> list[str]:
        scan = self.tuned and self.job in ("knn", "radius", "vectors")
        return [*self.peers.split(), *["nearbit_scan"] * scan, "nearbit"]


def is_peer(contender: str) -> bool:
    return not contender.startswith("nearbit")


def scan(data: str, peers: str = "faiss_flat", queries: int = 512) -> Workload:
    return Workload(data, "knn", peers, queries=queries, tuned=False)


GRAPHS = "faiss_flat faiss_ivf faiss_hnsw"
HASHES = "faiss_multihash hammingbird"
FLOATS = "faiss_float_hnsw faiss_float_fastscan"

MAIN = {
    "knn-orb256": scan("orb256", "faiss_flat usearch_exact"),
    "knn-orb256-avx2": replace(scan("orb256"), simd="avx2"),
    "knn-sift64": scan("sift64"),
    "knn-gloss384b": scan("gloss384b", "faiss_flat usearch_exact", queries=1000),
    "single-orb256": replace(scan("orb256", queries=200), batch=1),
    "exact-orb256": Workload("orb256", "knn", "faiss_flat"),
    "exact1-orb256": Workload("orb256", "knn", "faiss_flat", queries=200, batch=1),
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
    "cosine-gloss384": Workload("gloss384", "vectors", FLOATS, recall=0.95, metric="cosine"),
    "euclid-fashion784": Workload("fashion784", "vectors", FLOATS, recall=0.95, metric="euclidean"),
    "sketch-gloss384": Workload(
        "gloss384", "sketch", "numpy_sketch faiss_sketch", queries=10_000, metric="cosine"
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
    f"curve-{w.data}": replace(w, recall=0.99, curve=True, peers=w.peers.removeprefix("faiss_flat "))
    for w in (
        MAIN[name] for name in ("recall90-sift256", "recall90-orb256", "cosine-gloss384", "euclid-fashion784")
    )
}

GROUPS = {"main": MAIN, "sweep": SWEEP, "curves": CURVES}
WORKLOADS = MAIN | SWEEP | CURVES
