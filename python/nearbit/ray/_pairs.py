"""Every pair of rows within a radius, across a cluster."""

import math
from typing import Any

import numpy as np
import pyarrow as pa
import ray.data

from .. import _nearbit
from .._errors import TooLargeError
from ._jobs import jobs
from ._source import Source
from ._tasks import Table, gather, scatter, start, whole


def pairs(
    dataset: ray.data.Dataset,
    radius: int,
    *,
    column: str = "code",
    id_column: str = "id",
    bits: int | None = None,
    partition_rows: int | None = None,
    max_pairs: int | None = None,
    threads: int | None = 1,
) -> ray.data.Dataset:
    """Every pair of rows at most `radius` bits apart, once, in no order.

    Returns a data set with the columns `left`, `right` (ids, left < right) and `distance`.

    `bits` is the codes' width, where their type does not show it. `partition_rows` is about how many
    rows a task holds, and `threads` how many threads it uses. More than `max_pairs` pairs raise
    `TooLargeError`; the default is a billion, or 16 for each row if that is more.
    """
    radius = min(whole(radius, "radius", 0), 2**32 - 1)
    max_pairs = None if max_pairs is None else whole(max_pairs, "max_pairs", 0)
    threads = None if threads is None else whole(threads, "threads", 0)
    source = Source(dataset, column, id_column, bits, partition_rows)
    source.check_ids()
    limit = max(10**9, 16 * source.rows) if max_pairs is None else min(max_pairs, 2**62)
    meter, keys, held = source.meter, source.keys(radius), max(source.room, 1 << 16)
    blocks, total = [], 0
    for number, key in enumerate(keys):
        parts = source.parts if key else 1
        partitions = gather(meter, parts, source.each(scatter, parts, parts, 0, (source.bits, key)))
        waiting = jobs(meter, partitions, source.room)
        while waiting:
            settings = source.bits, radius, keys[: number + 1], held, limit - total, threads
            tasks = [
                start(_pairs, 1, settings, job.right and job.left.rows, *job.pieces.refs) for job in waiting
            ]
            counts = meter.read(report for report, _ in tasks)
            if total + sum(counts) > limit:
                raise TooLargeError(
                    f"found more than {limit} pairs; use clusters, which groups near duplicates without "
                    "listing every pair, or a smaller radius, or raise max_pairs"
                )
            done, waiting = waiting, []
            for job, (_, [block]), count in zip(done, tasks, counts, strict=True):
                if count > held:
                    waiting += job.tiled(meter, math.isqrt(2 * count // held) + 1, source.room)
                elif count:
                    blocks.append(block)
                    total += count
    meter.finish("pairs", source.rows)
    if not blocks:
        return ray.data.from_arrow(
            _block(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0, np.int32))
        )
    return ray.data.from_arrow_refs(blocks)


def _pairs(settings: tuple[Any, ...], divide: int | None, *tables: Table) -> tuple[int, pa.Table]:
    """Counts a job's pairs, and lists them unless they are too many to hold."""
    count, *columns = _nearbit._partition.pairs(*Table.joined(tables), divide, *settings)
    return count, _block(*columns)


def _block(*columns: Any) -> pa.Table:
    return pa.table(list(columns), names=["left", "right", "distance"])
