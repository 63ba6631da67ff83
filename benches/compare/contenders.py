"""The contenders, by the names that workloads and the command line use."""

from collections.abc import Callable

import ours
import peers
from make_data import Rows
from settings import Settings
from workloads import Workload

CONTENDERS: dict[str, Callable[[Workload, Rows], Settings]] = {
    "faiss_flat": peers.faiss_flat,
    "faiss_float_fastscan": peers.faiss_float_fastscan,
    "faiss_float_flat": peers.faiss_float_flat,
    "faiss_float_hnsw": peers.faiss_hnsw,
    "faiss_hnsw": peers.faiss_hnsw,
    "faiss_ivf": peers.faiss_ivf,
    "faiss_multihash": peers.faiss_multihash,
    "faiss_sketch": peers.faiss_sketch,
    "fpsim2": peers.fpsim2,
    "hammingbird": peers.hammingbird,
    "nearbit": ours.nearbit,
    "nearbit_scan": ours.nearbit_scan,
    "numpy_sketch": peers.numpy_sketch,
    "rabitq_graph": peers.rabitq_graph,
    "rabitq_ivf": peers.rabitq_ivf,
    "rensa": peers.rensa,
    "turbovec": peers.turbovec,
    "usearch_exact": peers.usearch_exact,
}
