"""`Index` against the NumPy reference."""

import copy
import os
import pickle
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest

import nearbit
from reference import FAR, assert_same, clustered, hamming, index_of, nearest, random_bits, within


@pytest.mark.parametrize("bits", [1, 7, 8, 13, 63, 64, 65, 168, 256, 486, 2048, 65536])
@pytest.mark.parametrize("batch", [1, 5, 70])
def test_searches_match_the_reference(bits, batch):
    rows = 1100 if bits < 10_000 else 40
    codes, queries = clustered(rows, bits), clustered(batch, bits, seed=1)
    ids = np.random.default_rng(2).permutation(rows) * 2**50
    index, distances = index_of(codes, bits, ids), hamming(queries, codes)
    assert (len(index), index.bits) == (rows, bits)
    for threads in (1, None):
        assert_same(index.search(queries, 10, threads=threads), nearest(distances, ids, 10))
        for radius in (0, bits // 16, bits):
            assert_same(index.range_search(queries, radius, threads=threads), within(distances, ids, radius))


def test_too_few_rows_are_padded():
    index = nearbit.Index(8)
    assert_same(index.search(b"\x00", 2), (np.full((1, 2), FAR, np.int32), np.full((1, 2), -1)))
    index.add([3])
    assert_same(index.search([0, 3], 2), (np.int32([[2, FAR], [0, FAR]]), np.array([[0, -1], [0, -1]])))


def test_no_queries_give_empty_results():
    index = index_of(clustered(10, 64))
    assert_same(index.search([], 3), (np.empty((0, 3), np.int32), np.empty((0, 3), np.int64)))
    assert_same(index.range_search([], 3), (np.array([0]), np.empty(0, np.int32), np.empty(0, np.int64)))


@pytest.mark.filterwarnings("ignore:.*dropped bits")
def test_padding_bits_never_count():
    codes = clustered(100, 13)
    dirty = codes | np.uint8([0, 7])
    assert_same(index_of(dirty, 13).search(codes, 5), index_of(codes, 13).search(dirty, 5))
    np.testing.assert_array_equal(index_of(dirty, 13).codes(range(100)), codes)


@pytest.mark.parametrize("k", [10**12, 2**62, 2**64 - 1, 10**30])
def test_a_huge_k_is_refused(k):
    with pytest.raises(ValueError, match=r"^k: "):
        index_of(clustered(10, 64)).search([1, 2], k)


def test_too_large_is_also_a_memory_error():
    with pytest.raises(MemoryError, match="would need") as caught:
        nearbit.Index(64).search([1, 2], 10**12)
    assert type(pickle.loads(pickle.dumps(caught.value))) is nearbit.TooLargeError


def test_ids_go_on_from_the_highest_ever_used():
    index = nearbit.Index(8)
    index.add([1, 2])
    index.add([3], ids=[40])
    assert index.remove([40, 40, 77]) == 1
    index.add([4])
    index.add([5], ids=[2**63 - 1])
    assert index.ids().tolist() == [0, 1, 41, 2**63 - 1]
    assert 41 in index and np.int64(1) in index
    assert not any(absent in index for absent in (40, -1, "0", 2**70))
    with pytest.raises(KeyError, match="40"):
        index.codes([0, 40])


@pytest.mark.parametrize(
    ("ids", "error"),
    [
        ([5, 0], ValueError),
        ([5, 5], ValueError),
        ([5], ValueError),
        ([5, -1], ValueError),
        (np.array([5, -1]), ValueError),
        (np.uint64([5, 2**63]), ValueError),
        ([5, 2**63], ValueError),
        (np.array([[5, 6]]), ValueError),
        ([5.0, 6.0], TypeError),
        (np.array([5.0, 6.0]), TypeError),
        (np.array([True, False]), TypeError),
        (["5", "6"], TypeError),
    ],
)
def test_a_refused_add_adds_nothing(ids, error):
    index = index_of(np.uint8([[1]]))
    with pytest.raises(error, match="id"):
        index.add([2, 3], ids)
    assert index.ids().tolist() == [0]


def test_labels_stay_with_their_rows():
    index = nearbit.Index(8)
    index.add([1, 2, 4], labels=["one", "tw\0o\n", "naïve"])
    index.remove(0)
    ids = pickle.loads(pickle.dumps(index)).search(4, 3)[1]
    assert index.labels(ids[0]) == ["naïve", "tw\0o\n", None]
    with pytest.raises(TypeError, match="labels: row 1"):
        index.add([1, 2], labels=["one", 2])
    with pytest.raises(ValueError, match="label"):
        index.add([1, 2], labels=["one"])


@pytest.mark.parametrize("goal", [None, {}, {"k": 5}, {"radius": 6}, {"k": 5, "recall": 0.8}, {"memory": 0}])
def test_remove_and_allow_under_every_plan(goal):
    codes, queries, ids = clustered(30_000, 64, centres=3000), clustered(40, 64, 1, 3000), np.arange(30_000)
    index = index_of(codes)
    if goal is not None:
        plan = index.tune(**goal, queries=queries)
        assert plan.method in str(plan) and plan.speed_up > 0 and plan.memory <= goal.get("memory", 10**8)
        assert f"about {plan.candidates:.0f} a query" in str(plan)
        assert [kept.method for kept in index.plans] == [plan.method]
    assert index.remove(ids[::3]) == 10_000
    distances = hamming(queries, codes)
    for allow in (None, ids[::2], ids[:7].tolist(), {1, 10**9}, []):
        kept = (ids % 3 != 0) & (allow is None or np.isin(ids, list(allow)))
        assert_same(index.search(queries, 5, allow=allow), nearest(distances[:, kept], ids[kept], 5))
        assert_same(index.range_search(queries, 6, allow=allow), within(distances[:, kept], ids[kept], 6))


def test_recall_is_a_floor_and_distances_stay_exact():
    codes, queries = clustered(60_000, 128, 0, 300, 0.15), clustered(1300, 128, 1, 300, 0.15)
    index, distances = index_of(codes), hamming(queries[:300], codes)
    assert index.tune(k=10, recall=0.9, queries=queries[300:]).method != "scan"
    found, ids = index.search(queries[:300], 10, recall=0.9)
    np.testing.assert_array_equal(found, np.take_along_axis(distances, ids, axis=1))
    assert (found <= np.partition(distances, 9)[:, 9:10]).mean() >= 0.9


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda index: nearbit.Index(0), ValueError, "bits"),
        (lambda index: nearbit.Index(65537), ValueError, "bits"),
        (lambda index: nearbit.Index(-8), ValueError, "bits: found -8"),
        (lambda index: nearbit.Index(8.0), TypeError, "bits: found 8.0, expected an integer"),
        (lambda index: index.search([1], -1), ValueError, "k: found -1"),
        (lambda index: index.search([1], "3"), TypeError, "k: found '3'"),
        (lambda index: index.search([1], True), TypeError, "k: found True"),
        (lambda index: index.search([1], 1, recall=0), ValueError, "recall"),
        (lambda index: index.search([1], 1, recall=1.5), ValueError, "recall"),
        (lambda index: index.search([1], 1, recall=float("nan")), ValueError, "recall"),
        (lambda index: index.search([1], 1, recall="high"), TypeError, "recall: found 'high'"),
        (lambda index: index.search([1], 1, threads=-1), ValueError, "threads: found -1"),
        (lambda index: index.search([1], 1, allow=np.ones(3, bool)), TypeError, "allow: .*flatnonzero"),
        (lambda index: index.range_search([1], -1), ValueError, "radius: found -1"),
        (lambda index: index.range_search([1], 0.5), TypeError, "radius: found 0.5"),
        (lambda index: index.tune(k=1, radius=1), ValueError, "both k and radius"),
        (lambda index: index.tune(memory=-1), ValueError, "memory: found -1"),
        (lambda index: index.tune(queries=[b"toolong"]), ValueError, "queries: row 0"),
        (lambda index: index.save(3), TypeError, "path: found 3"),
    ],
)
def test_errors_name_the_argument(call, error, message):
    with pytest.raises(error, match=message):
        call(index_of(np.uint8([[1], [2]])))


def test_arguments_and_results_are_not_copied():
    codes, index = np.packbits(random_bits(200_000, 64), axis=1), nearbit.Index(64)
    ids = np.arange(len(codes))
    tracemalloc.start()  # It sees NumPy's allocations, and not Rust's.
    try:
        index.add(codes, ids)
        distances, _ = index.search(codes[:4], 100_000, allow=ids)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 100_000
    assert distances.flags.writeable and distances.flags.c_contiguous


def test_a_copy_is_its_own_index():
    index = index_of(clustered(10, 64))
    copy.deepcopy(index).add([1])
    copy.copy(index).add([1])
    assert repr(index) == "<nearbit.Index of 10 codes of 64 bits>"


@pytest.mark.parametrize(("tier", "output"), [("portable", "portable"), ("mmx", "ValueError: NEARBIT_SIMD")])
def test_the_environment_forces_a_tier(tier, output):
    command = [sys.executable, "-c", "import nearbit; print(nearbit.simd())"]
    done = subprocess.run(command, env=os.environ | {"NEARBIT_SIMD": tier}, capture_output=True, text=True)
    assert output in done.stdout + done.stderr
