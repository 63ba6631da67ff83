"""`pairs` and `clusters` on a cluster give one machine's answers."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import ray.data

import nearbit
import nearbit.ray
from nearbit.ray import _clusters, _source, _tasks
from samples import (
    check_clusters,
    check_pairs,
    collection,
    columns,
    figures,
    in_memory,
    in_parquet,
    one_machine,
)


@pytest.mark.parametrize(
    ("bits", "radius", "rows", "partition_rows"),
    [
        (64, 3, 6000, 2000),
        (64, 0, 3000, 1000),
        (100, 2, 3000, 1000),
        (256, 31, 3000, 1600),
        (9, 2, 500, None),
    ],
)
def test_answers_equal_one_machines(bits, radius, rows, partition_rows):
    ids, codes = collection(rows, bits, 2 * radius + 1)
    codes[::2, -1] |= (1 << -bits % 8) - 1  # Padding does not count.
    dataset, index = in_memory(ids, codes), one_machine(ids, codes, bits)
    assert check_pairs(dataset, index, radius, bits=bits, partition_rows=partition_rows).count() > rows // 10
    check_clusters(dataset, index, radius, bits=bits, partition_rows=partition_rows)


def test_a_row_is_shuffled_once_for_each_key():
    _, codes = collection(40_000, 64, 5)
    with figures() as records:
        nearbit.ray.pairs(in_memory(np.arange(len(codes)), codes), 3, partition_rows=15_000)
    assert records[0].shuffled_bytes == 4 * 16 * len(codes)


def test_bare_ids_are_not_cut_more_finely_than_codes():
    source = _source.Source(in_memory(*collection(8000, 64, 3), blocks=8), "code", "id", None, 1000)
    parts = _tasks.reshuffle(source.meter, source.ids(), source.id_parts, source.id_room)
    assert min(8 * count for part in parts for count in part.counts) > 16 * 1000 // source.parts


def test_every_kind_of_column():
    ids, codes = collection(300, 64, 4)
    index, numbers = one_machine(ids, codes), codes.view(">u8").ravel().astype(np.uint64)
    kinds = [
        numbers,
        numbers.view(np.int64),
        [code.tobytes() for code in codes],
        [code.tobytes().hex() for code in codes],
        pa.FixedSizeListArray.from_arrays(codes.ravel(), 8),
        list(np.unpackbits(codes, axis=1).astype(bool)),
    ]
    for kind in kinds:
        dataset = ray.data.from_arrow(pa.table({"note": ids % 7, "hash": kind, "key": ids}))
        check_pairs(dataset, index, 3, column="hash", id_column="key")
    check_pairs(ray.data.from_pandas(pd.DataFrame({"id": ids, "code": numbers})), index, 3)
    small = ray.data.from_arrow(pa.table({"id": ids, "code": codes[:, 0].view(np.int8)}))
    check_pairs(small, one_machine(ids, codes[:, :1]), 1)
    tensors = ray.data.range(300).map_batches(lambda rows: {"id": ids[rows["id"]], "code": codes[rows["id"]]})
    check_pairs(tensors, index, 3)


def test_no_task_holds_a_huge_bucket_or_a_huge_result(monkeypatch):
    ids, codes = collection(9000, 64, 4)
    codes[:600] = codes[0]
    # These differ in 14 bits alone, so whichever key has fewest of those puts them in a few buckets.
    codes[600:5000] = codes[0]
    codes[600:5000, :2] = np.random.default_rng(1).integers(0, 128, (4400, 2))
    codes[5000:, 2:] = codes[0, 2:]
    dataset, index = in_memory(ids, codes), one_machine(ids, codes)
    blocks = ray.get(check_pairs(dataset, index, 1, partition_rows=3000).to_arrow_refs())
    assert max(map(len, blocks)) <= 1 << 16 < sum(map(len, blocks))

    held, jobs = [], _clusters.jobs
    monkeypatch.setattr(_clusters, "jobs", lambda *arguments: held.extend(found := jobs(*arguments)) or found)
    check_clusters(dataset, index, 9, partition_rows=2000)
    assert any(job.right for job in held)
    assert max(job.pieces.rows for job in held) <= 3000


def test_a_blank_repeated_300_000_times():
    ids, codes = collection(320_000, 64, 3)
    codes[20_000:] = codes[0]
    codes[20_000::3, 5] ^= 1 << (np.arange(100_000) % 8).astype(np.uint8)
    dataset = in_memory(ids, codes)
    check_clusters(dataset, one_machine(ids, codes), 3, partition_rows=200_000)
    with pytest.raises(nearbit.TooLargeError, match="clusters"):
        nearbit.ray.pairs(dataset, 3, max_pairs=10**7)


def test_a_chain_through_every_partition_is_one_cluster():
    steps = np.arange(2048)
    codes = np.packbits(steps[:, None] > steps, axis=1)
    ids = np.random.default_rng(0).permutation(2048) + 5
    found = nearbit.ray.clusters(in_memory(ids, codes), 1, partition_rows=1100)
    assert columns(found, "id", "cluster")[1].tolist() == [5] * 2048


def test_no_rows_and_no_pairs():
    ids, codes = np.arange(3), np.array([[0], [15], [255]], np.uint8)
    for rows in (0, 1, 3):
        dataset, index = in_memory(ids[:rows], codes[:rows], 1), one_machine(ids[:rows], codes[:rows])
        assert check_pairs(dataset, index, 1).count() == 0
        check_clusters(dataset, index, 1)


@pytest.mark.parametrize("call", [nearbit.ray.pairs, nearbit.ray.clusters])
def test_bad_input_is_named(call):
    def rows(ids, codes):
        return ray.data.from_arrow(pa.table({"id": ids, "code": codes}))

    good = rows([1, 2], [5, 6])
    for dataset, radius, options, error, message in [
        ([1], 3, {}, TypeError, "dataset: found list"),
        (good, -1, {}, ValueError, "radius: found -1"),
        (good, 1.5, {}, TypeError, "radius: found 1.5"),
        (good, 3, {"column": "hash"}, ValueError, "column: found 'hash'.*'code'"),
        (good, 3, {"bits": 2}, ValueError, "column 'code'.*found 5"),
        (rows([1, 2], [5, None]), 3, {}, ValueError, "column 'code'.*missing"),
        (rows([1, -2], [5, 6]), 3, {}, ValueError, "column 'id'.*found -2"),
        (rows([1, 2], [b"ab", b"abc"]), 3, {}, ValueError, "found 3 bytes, expected 2"),
        (rows([1, 2], [0.5, 1.5]), 3, {}, TypeError, "floats"),
        (rows([1, 7, 3, 7], [1, 2, 3, 4]), 3, {"partition_rows": 2}, ValueError, "the id 7 twice"),
    ]:
        with pytest.raises(error, match=message):
            call(dataset, radius, **options)


@pytest.mark.parametrize(("check", "step"), [(check_pairs, 7), (check_clusters, 9)])
def test_a_node_is_killed_in_the_middle_of_a_join(cluster, monkeypatch, tmp_path, check, step):
    ids, codes = collection(300_000, 64, 5)
    steps, read = [], _tasks.Meter.read

    def read_while_a_node_dies(meter, reports):
        reports = list(reports)
        steps.append(len(reports))
        if len(steps) == step:
            ray.wait(reports)  # One task has finished; the others are running or waiting.
            cluster.kill()
        return read(meter, reports)

    monkeypatch.setattr(_tasks.Meter, "read", read_while_a_node_dies)
    check(in_parquet(tmp_path, ids, codes), one_machine(ids, codes), 3, partition_rows=100_000)
    assert len(steps) > step and steps[step - 1] > 1
