"""The stated limits from both sides, and calls that run out of memory."""

import os
import subprocess
import sys

import numpy as np
import pytest

import nearbit
from nearbit import Projector, Sketcher, VectorIndex, lsh
from reference import assert_same, clustered, index_of

MOST = 2**64 - 1
CODES = clustered(300, 64)
ABOVE_ONE, BELOW_ONE, TINY = 1 + 2**-52, 1 - 2**-53, 5e-324


def floats(dim):
    return np.ones((1, dim), np.float32)


def vector_search(dim):
    index = VectorIndex(dim, "manhattan")
    index.add(floats(dim))
    assert index.search(3 * floats(dim), 1)[0].tolist() == [[2 * dim]]


def nearest(**options):
    assert not index_of(CODES).search(CODES[:40], 1, **options)[0].any()


def design(rows=100, radius=2, c=2, success=0.9):
    lsh.Tables.design("bits", 64, rows, radius, c, success)


@pytest.mark.parametrize(
    ("name", "call", "inside", "outside"),
    [
        ("dim", vector_search, [1, 2**20], [0, 2**20 + 1]),
        ("dim", lambda dim: Sketcher(dim, 1).sketch(floats(dim)), [1, 2**20], [0, 2**20 + 1]),
        ("bits", lambda bits: Sketcher(1, bits).sketch([1]), [1, 65_536], [0, 65_537]),
        ("seed", lambda seed: Sketcher(1, 1, seed), [0, MOST], [-1, MOST + 1]),
        ("out_dim", lambda dim: Projector(1, dim).project([1]), [1, 2**20], [0, 2**20 + 1]),
        ("epsilon", lambda epsilon: Projector.dims_for(9, epsilon), [1e-7, BELOW_ONE], [0, 1e-300, 1]),
        ("k", lambda k: index_of(CODES).tune(k=k, recall=0.5), [1, MOST], [0, MOST + 1]),
        ("k", lambda k: index_of(CODES).search([], k), [1, 2**40], [0, MOST]),
        ("radius", lambda radius: index_of(CODES).tune(radius=radius), [0, MOST], [-1, MOST + 1]),
        ("radius", lambda radius: index_of(CODES).pairs(radius), [0, MOST], [-1, MOST + 1]),
        ("radius", lambda radius: VectorIndex(1).range_search([1], radius), [0, np.inf], [-TINY, np.nan]),
        ("radius", lambda radius: VectorIndex(1).tune(radius=radius), [-0.0], [-TINY]),
        ("radius", lambda radius: lsh.Tables("bits", 8, 1, 1).range_search(1, radius), [-0.0], [-TINY]),
        ("allow", lambda stop: index_of(CODES).search(1, 1, allow=range(stop)), [9], [2**59, 2**63, 2**70]),
        ("codes", lambda stop: nearbit.Index(64).add(range(stop)), [9], [2**59, 2**63]),
        ("vectors", lambda stop: VectorIndex(2).add(range(stop)), [2], [2**59, 2**63]),
        ("recall", lambda recall: nearest(recall=recall), [TINY, 1], [0, ABOVE_ONE]),
        ("threads", lambda threads: nearest(threads=threads), [1, MOST], [-1, MOST + 1]),
        ("memory", lambda memory: index_of(CODES).tune(memory=memory), [0, MOST], [-1, MOST + 1]),
        ("ids", lambda id: index_of(CODES).remove([id]), [0, 2**63 - 1], [-1, 2**63]),
        ("ids", lambda id: index_of(CODES[:1], ids=[id]).add([1]), [2**63 - 2], [2**63 - 1]),
        ("allow", lambda id: index_of(CODES).search(1, 1, allow=[id]), [0, 2**63 - 1], [-1, 2**63]),
        ("labels", lambda text: nearbit.Index(8).add(1, labels=[text]), ["", "é" * 10**6], ["\ud800"]),
        ("vectors", lambda value: VectorIndex(1, "euclidean").add([value]), [3.4e38], [3.5e38]),
        ("dim", lambda dim: lsh.Hasher("bits", dim, 1), [1, 65_536], [0, 65_537]),
        ("centres", lambda count: lsh.Hasher("voronoi", 2, 1, centres=count), [2, 65_536], [1, 65_537]),
        ("width", lambda width: lsh.Hasher("grid", 2, 1, width), [1e-100, 1e100], [0, np.inf]),
        ("levels", lambda levels: lsh.unary([0], levels), [1, 65_536], [0, 65_537]),
        ("hashes", lambda hashes: lsh.Tables("bits", 64, hashes, 1).add(CODES), [1, 1000], [0]),
        ("tables", lambda tables: lsh.Tables("bits", 64, 1, tables).add(CODES), [1, 1000], [0]),
        ("rows", lambda rows: design(rows=rows), [1], [0]),
        ("radius", lambda radius: design(radius=radius), [1, 32], [0, 64]),
        ("c", lambda c: design(c=c), [ABOVE_ONE], [1, np.inf]),
        ("success", lambda success: design(success=success), [TINY, BELOW_ONE], [0, 1]),
    ],
)
def test_a_limit_from_both_sides(name, call, inside, outside):
    for value in inside:
        call(value)
    for value in outside:
        with pytest.raises(ValueError, match=f"^{name}: "):
            call(value)


@pytest.mark.parametrize("bits", [1, 65_536])
def test_the_widest_radius_takes_in_opposite_codes(bits):
    index = index_of(np.packbits([[False] * bits, [True] * bits], axis=1), bits)
    assert index.pairs(bits - 1)[2].size == 0
    for radius in (bits, 2**32, MOST):
        assert index.pairs(radius)[2].tolist() == [bits]
        assert_same(index.range_search(0, radius), (np.array([0, 2]), np.int32([0, bits]), np.array([0, 1])))


@pytest.mark.parametrize(
    "call",
    [
        lambda: Projector(2**20, 2**20),
        lambda: lsh.Hasher("cross-polytope", 8, MOST),
        lambda: lsh.Tables("bits", 64, MOST, MOST),
        lambda: design(rows=2**32 - 1),
    ],
)
def test_what_no_machine_could_hold_is_refused_at_once(call):
    with pytest.raises(nearbit.TooLargeError, match="would need"):
        call()


# With glibc's defaults, freed memory and a thread's reserve would serve the call unseen by the limit.
STRICT = {"MALLOC_MMAP_THRESHOLD_": "65536", "MALLOC_ARENA_MAX": "1", "OPENBLAS_NUM_THREADS": "1"}

# Runs the call with more and more room, and prints how each attempt ended.
SQUEEZE = """
import resource, sys
import numpy as np
import nearbit

random = np.random.default_rng(0)
codes = random.integers(256, size=(2_000_000, 8), dtype=np.uint8)
vectors = random.standard_normal((50_000, 4), dtype=np.float32)
index = nearbit.Index(64)
exec(sys.argv[1])
call, rows = compile(sys.argv[2], "call", "eval"), len(index)
for limit, field in (resource.RLIMIT_AS, 0), (resource.RLIMIT_DATA, 5):
    before = resource.getrlimit(limit)
    for megabytes in 6, 12, 24, 48:
        with open("/proc/self/statm") as sizes:
            used = int(sizes.read().split()[field]) * resource.getpagesize()
        resource.setrlimit(limit, (used + (megabytes << 20), before[1]))
        try:
            eval(call)
            rows, outcome = len(index), "done"
        except MemoryError:
            outcome = "refused"
        resource.setrlimit(limit, before)
        assert len(index) == rows
        print(outcome)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limits")
@pytest.mark.parametrize(
    ("setup", "call"),
    [
        ("", "index.add(codes)"),
        ("labels = ['a label'] * 10**6", "index.add(codes[:10**6], labels=labels)"),
        ("index.add(codes)", "index.ids()"),
        ("index.add([1], labels=['a label']); ids = np.zeros(10**6, int)", "index.labels(ids)"),
        ("index.add(codes); data = bytearray(index.to_bytes())", "index.from_bytes(data)"),
        ("index.add(codes)", "index.tune(radius=2, memory=2**40)"),
        ("index.add(codes)", "index.search(codes[:9], 2_000_000)"),
        ("index.add(codes[:50_000])", "index.range_search(codes[:1000], 64)"),
        ("index.add(codes[:4000])", "index.pairs(64)"),
        ("index.add(0 * codes)", "index.clusters(0)"),
        ("index = nearbit.VectorIndex(4); index.add(vectors)", "index.range_search(vectors[:100], 2)"),
        (
            "index = nearbit.lsh.Tables('bits', 64, 2, 2); index.add(codes[:50_000])",
            "index.range_search(codes[:100], 64)",
        ),
    ],
)
def test_running_out_of_memory_raises_and_changes_nothing(setup, call):
    command = [sys.executable, "-c", SQUEEZE, setup, call]
    done = subprocess.run(command, env=os.environ | STRICT, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    assert done.stdout.split()[0] == "refused"


# Tries each call under caps that leave less and less, in children that share the parent's set-up.
CAPS = """
import os, resource, sys
import numpy as np
import pyarrow as pa, pyarrow.parquet as pq
import nearbit

folder, bits = sys.argv[1], int(sys.argv[2])
codes = np.random.default_rng(0).integers(256, size=(600, bits // 8), dtype=np.uint8)
index = nearbit.Index(bits)
index.add(codes)
pq.write_table(pa.table({"hash": [code.tobytes() for code in codes]}), f"{folder}/a.parquet")
calls = [
    "index.search(codes, 5)",
    "index.search(codes[:1], 5, allow=range(0, 600, 2))",
    "index.range_search(codes, 20)",
    "index.tune(radius=20)",
    "index.pairs(20)",
    "index.clusters(20)",
    "index.to_bytes()",
    "index.save(f'{folder}/index')",
    "nearbit.read(f'{folder}/a.parquet')",
]
for call in calls:
    for megabytes in 1, 4, 12, 24:
        if os.fork() == 0:
            code = compile(call, "call", "eval")
            with open("/proc/self/statm") as sizes:
                used = int(sizes.read().split()[0]) * resource.getpagesize()
            resource.setrlimit(resource.RLIMIT_AS, (used + (megabytes << 20),) * 2)
            try:
                eval(code)
            except MemoryError:
                pass
            os._exit(0)
        assert os.wait()[1] == 0, (call, megabytes)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limits")
@pytest.mark.parametrize("bits", [4096, 65_536])
def test_scratch_space_that_does_not_fit_is_refused(tmp_path, bits):
    command = [sys.executable, "-c", CAPS, tmp_path, str(bits)]
    done = subprocess.run(command, env=os.environ | STRICT, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr


# Runs the command with this many megabytes of room.
CAPPED_COMMAND = """
import resource, sys
from nearbit._nearbit import run_command

with open("/proc/self/statm") as sizes:
    used = int(sizes.read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + (int(sys.argv[1]) << 20),) * 2)
sys.exit(run_command(["nearbit", *sys.argv[2:]]))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limits")
def test_matches_in_an_archive_that_do_not_fit_are_refused(tmp_path):
    np.save(tmp_path / "rows.npy", np.zeros((1_000_000, 8), np.uint8))
    np.save(tmp_path / "archive.npy", np.zeros((1, 8), np.uint8))
    dedup = ["dedup", "rows.npy", "--radius", "0", "--against", "archive.npy", "--threads", "1"]
    command = [sys.executable, "-c", CAPPED_COMMAND, "96", *dedup]
    done = subprocess.run(
        command, cwd=tmp_path, env=os.environ | STRICT, capture_output=True, text=True, timeout=120
    )
    assert (done.returncode, done.stdout) == (1, "")
    assert "the matches of --against" in done.stderr


PEAK = """
import numpy as np
import nearbit

def bytes_of(key):
    with open("/proc/self/status") as status:
        return 1024 * next(int(line.split()[1]) for line in status if line.startswith(key))

codes = np.random.default_rng(0).integers(256, size=(17_000, 8), dtype=np.uint8)
index = nearbit.Index(64)
index.add(codes)
before = bytes_of("VmRSS")
_, distances, ids = index.range_search(codes[:500], 64, threads=1)
print((bytes_of("VmHWM") - before) / (distances.nbytes + ids.nbytes))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="reads Linux's figures")
def test_a_radius_search_peaks_near_the_size_of_its_result():
    assert float(subprocess.check_output([sys.executable, "-c", PEAK], timeout=120)) < 1.3
