#!/usr/bin/env python3
"""Times nearbit.ray on a head and two one-core workers on this machine, beside one process.

    tests/ray/isolate python benches/ray_join.py [MILLIONS...] [--partition-rows N]

The codes have 64 bits and are random, but one in ten is within 3 bits of the one before it. They are
shuffled, and read from Parquet. Each size gets a new cluster. A worker's peak is the most private
memory seen in any worker process, looking every 20 ms; the object store, which Ray bounds, is apart.
"""

import argparse
import contextlib
import logging
import sys
import tempfile
import threading
import time
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

sys.path.append(str(Path(__file__).parents[1] / "tests/ray"))

from local_cluster import LocalCluster, require_isolation

RADIUS = 3
FILE_ROWS = 1_250_000


class LastRecord(logging.Handler):
    record: Any = None

    def emit(self, record: logging.LogRecord) -> None:
        self.record = record


class WorkerPeak(threading.Thread):
    def __init__(self) -> None:
        super().__init__(daemon=True)
        self.bytes, self.done = 0, threading.Event()
        self.start()

    def run(self) -> None:
        while not self.done.wait(0.02):
            for process in Path("/proc").glob("[0-9]*"):
                with contextlib.suppress(OSError, IndexError):
                    if (process / "comm").read_text().startswith("ray::"):
                        kib = (process / "status").read_text().split("RssAnon:")[1].split()[0]
                        self.bytes = max(self.bytes, 1024 * int(kib))


def make_codes(rows: int) -> NDArray[np.uint64]:
    rng = np.random.default_rng(0)
    codes = rng.integers(0, 2**64, rows, np.uint64)
    copies = codes[8 : rows - 1 : 10].copy()
    for _ in range(RADIUS):
        copies ^= rng.integers(0, 2, len(copies), np.uint64) << rng.integers(0, 64, len(copies), np.uint64)
    codes[9::10] = copies
    return rng.permutation(codes)


def measure(rows: int, partition_rows: int, folder: Path) -> None:
    import ray.data

    import nearbit.ray

    codes = make_codes(rows)
    for first in range(0, rows, FILE_ROWS):
        part = codes[first : first + FILE_ROWS]
        table = pa.table({"id": np.arange(first, first + len(part)), "code": part})
        pq.write_table(table, folder / f"{first:012}.parquet", use_dictionary=False)
    log, last = logging.getLogger("nearbit.ray"), LastRecord()
    log.setLevel(logging.INFO)
    log.handlers = [last]
    cluster = LocalCluster(store_bytes=2 << 30)
    try:
        nearbit.ray.pairs(ray.data.read_parquet(str(folder)).limit(1000), RADIUS, partition_rows=200)
        for call in ("pairs", "clusters"):
            start = time.perf_counter()
            index = nearbit.Index(64)
            index.add(codes)
            expected = getattr(index, call)(RADIUS, threads=2)
            alone, start = time.perf_counter() - start, time.perf_counter()
            peak, dataset = WorkerPeak(), ray.data.read_parquet(str(folder))
            found = getattr(nearbit.ray, call)(dataset, RADIUS, partition_rows=partition_rows)
            seconds = time.perf_counter() - start
            peak.done.set()
            columns = [
                column.to_numpy() for column in pa.concat_tables(ray.get(found.to_arrow_refs())).columns
            ]
            order = np.lexsort(columns[1::-1]) if call == "pairs" else np.argsort(columns[0])
            assert all(
                np.array_equal(ours[order], theirs) for ours, theirs in zip(columns, expected, strict=True)
            )
            print(
                f"{rows:>11,} rows {-(-rows // partition_rows):3} partitions  {call:8} {seconds:6.1f} s  "
                f"one process {alone:5.2f} s  {last.record.shuffled_bytes / rows:5.1f} bytes shuffled a row  "
                f"worker's peak {peak.bytes / 1e6:5.0f} MB",
                flush=True,
            )
    finally:
        cluster.close()


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("millions", nargs="*", type=float, default=[5, 10, 20])
    parser.add_argument("--partition-rows", type=int, default=2_500_000)
    args = parser.parse_args()
    require_isolation()
    for millions in args.millions:
        with tempfile.TemporaryDirectory() as folder:
            measure(int(millions * 1e6), args.partition_rows, Path(folder))


if __name__ == "__main__":
    main()
