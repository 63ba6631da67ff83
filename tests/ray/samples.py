"""Data sets for the tests, and checks of a cluster's answers against one machine's."""

import logging
from contextlib import contextmanager

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import ray.data

import nearbit
import nearbit.ray


def collection(rows, bits, flips, seed=0):
    """Scattered ids, and random codes of which half are an earlier row with up to `flips` bits changed."""
    rng = np.random.default_rng(seed)
    cells = rng.integers(0, 2, (rows, bits), np.uint8)
    for first, end in ((rows // 2, rows * 3 // 4), (rows * 3 // 4, rows)):
        cells[first:end] = cells[rng.integers(0, first, end - first)]
        for _ in range(flips):
            cells[np.arange(first, end), rng.integers(0, bits, end - first)] ^= rng.integers(
                0, 2, end - first, np.uint8
            )
    return rng.choice(2**63 - 1, rows, replace=False), rng.permutation(np.packbits(cells, axis=1))


def table(ids, codes):
    column = pa.FixedSizeBinaryArray.from_buffers(
        pa.binary(codes.shape[1]), len(ids), [None, pa.py_buffer(codes)]
    )
    return pa.table({"id": ids, "code": column})


def in_memory(ids, codes, blocks=3):
    parts = zip(np.array_split(ids, blocks), np.array_split(codes, blocks), strict=True)
    return ray.data.from_arrow([table(*part) for part in parts])


def in_parquet(folder, ids, codes, files=4):
    for number, part in enumerate(zip(np.array_split(ids, files), np.array_split(codes, files), strict=True)):
        pq.write_table(table(*part), folder / f"{number}.parquet")
    return ray.data.read_parquet(str(folder))


def one_machine(ids, codes, bits=None):
    index = nearbit.Index(bits or 8 * codes.shape[1])
    index.add(codes, ids)
    return index


def columns(dataset, *names):
    """The data set's columns, sorted by them."""
    whole = pa.concat_tables(ray.get(dataset.to_arrow_refs())).sort_by(
        [(name, "ascending") for name in names]
    )
    assert whole.column_names == list(names)
    return [whole[name].to_numpy() for name in names]


def assert_same(found, expected):
    for ours, theirs in zip(found, expected, strict=True):
        assert ours.dtype == theirs.dtype
        np.testing.assert_array_equal(ours, theirs)


def check_pairs(dataset, index, radius, **options):
    found = nearbit.ray.pairs(dataset, radius, **options)
    assert_same(columns(found, "left", "right", "distance"), index.pairs(radius))
    return found


def check_clusters(dataset, index, radius, **options):
    assert_same(
        columns(nearbit.ray.clusters(dataset, radius, **options), "id", "cluster"), index.clusters(radius)
    )


@contextmanager
def figures():
    """The records that calls log."""
    records, log, handler = [], logging.getLogger("nearbit.ray"), logging.Handler()
    handler.emit = records.append
    log.setLevel(logging.INFO)
    log.addHandler(handler)
    try:
        yield records
    finally:
        log.removeHandler(handler)
