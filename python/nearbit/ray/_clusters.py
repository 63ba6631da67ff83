"""The connected components of near duplicates, across a cluster.

Each job reduces its rows to a forest, which has fewer edges than rows. The forests are then merged.
"""

from typing import Any

import numpy as np
import pyarrow as pa
import ray.data

from .. import _nearbit
from ._components import components
from ._jobs import jobs
from ._source import Source, unique
from ._tasks import Pieces, Table, gather, reshuffle, scatter, start, whole


def clusters(
    dataset: ray.data.Dataset,
    radius: int,
    *,
    column: str = "code",
    id_column: str = "id",
    bits: int | None = None,
    partition_rows: int | None = None,
    threads: int | None = 1,
) -> ray.data.Dataset:
    """Groups the rows that chains of pairs at most `radius` bits apart connect.

    Returns a data set, in no order, with every `id` and its `cluster`: the lowest id in its group.
    The other arguments are as in `pairs`.
    """
    radius = min(whole(radius, "radius", 0), 2**32 - 1)
    threads = None if threads is None else whole(threads, "threads", 0)
    source = Source(dataset, column, id_column, bits, partition_rows)
    meter, keys, room = source.meter, source.keys(radius), source.room

    collapsed = source.each(_collapse, 2, source.bits, threads)
    counts = meter.read(report for report, _ in collapsed)
    distinct = Pieces(tuple(refs[0] for _, refs in collapsed), tuple(rows for rows, _ in counts))
    edges = [(refs[1], count) for (_, refs), (_, count) in zip(collapsed, counts, strict=True)]
    for number, key in enumerate(keys):
        parts = -(-distinct.rows // room) if key else 1
        tasks = [
            start(_split, parts, parts, source.bits, key, *batch.refs) for batch in distinct.batches(room)
        ]
        waiting = jobs(meter, gather(meter, parts, tasks), room)
        settings = source.bits, radius, keys[: number + 1], threads
        tasks = [start(_link, 1, settings, *job.pieces.refs) for job in waiting]
        edges += zip(
            (forest for _, [forest] in tasks), meter.read(report for report, _ in tasks), strict=True
        )
    del collapsed, distinct

    forests = Pieces(*zip(*(edge for edge in edges if edge[1]), strict=True))
    leaders = components(meter, forests, source.id_parts, room)
    homes = zip(reshuffle(meter, source.ids(), source.id_parts, source.id_room), leaders, strict=True)
    tasks = [start(_label, 1, len(ids.refs), *ids.refs, *led.refs) for ids, led in homes if ids.refs]
    meter.read(report for report, _ in tasks)
    meter.finish("clusters", source.rows)
    if not tasks:
        return ray.data.from_arrow(_block(np.empty(0, np.int64), np.empty(0, np.int64)))
    return ray.data.from_arrow_refs([block for _, [block] in tasks])


def _forest(table: Table, *settings: Any) -> tuple[Table, Any]:
    """The edges from rows to the first of their component, and which rows are first."""
    roots = _nearbit._partition.components(table.values, *settings)
    first = roots == np.arange(len(roots), dtype=np.uint32)
    return Table.of_edges(table.ids[~first], table.ids[roots[~first]]), first


def _collapse(table: Table, bits: int, threads: int | None) -> tuple[tuple[int, int], Table, Table]:
    """One row for each code, and edges to it from the others."""
    edges, first = _forest(table, bits, 0, [[]], threads)
    return (len(table.ids) - len(edges.ids), len(edges.ids)), table.where(first), edges


def _split(parts: int, bits: int, key: list[int], *tables: Table) -> tuple[Any, ...]:
    return scatter(Table.joined(tables), parts, 0, (bits, key))


def _link(settings: tuple[Any, ...], *tables: Table) -> tuple[int, Table]:
    # Which forest spans the rows depends on their order, so it is given the one form that does not.
    edges, _ = _forest(Table.joined(tables), *settings)
    edges = Table.of_edges(*_nearbit._partition.stars(edges.ids, edges.others))
    return len(edges.ids), edges


def _label(divide: int, *tables: Table) -> tuple[None, pa.Table]:
    ids = leaders = unique(Table.joined(tables[:divide]).ids)
    if tables[divide:]:
        known = Table.joined(tables[divide:])
        leaders = _nearbit._partition.relabel(ids, known.ids, known.others)
    return None, _block(ids, leaders)


def _block(*columns: Any) -> pa.Table:
    return pa.table(list(columns), names=["id", "cluster"])
