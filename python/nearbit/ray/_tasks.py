"""Runs Ray tasks, and shuffles tables between them.

A table stays in Ray's object store; the driver holds references and counts. What a task returns depends
only on its arguments, as a set of rows, so Ray may run any task again after losing a worker.
"""

import logging
import numbers
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import ray
from numpy.typing import NDArray

from .. import _nearbit

Ids = NDArray[np.int64]
Ref = Any  # a ray.ObjectRef

# How often a task is run again after its worker has died.
RETRIES = 20

log = logging.getLogger("nearbit.ray")


class Table(NamedTuple):
    """Ids, and some bytes for each: a code, another id, or none."""

    ids: Ids
    values: NDArray[np.uint8]

    @staticmethod
    def of_edges(ids: Ids, others: Ids) -> "Table":
        return Table(ids, others.view(np.uint8).reshape(-1, 8))

    @staticmethod
    def of_ids(ids: Ids) -> "Table":
        return Table(ids, np.empty((len(ids), 0), np.uint8))

    @staticmethod
    def joined(tables: Sequence["Table"]) -> "Table":
        if len(tables) == 1:
            return tables[0]
        ids, values = zip(*tables, strict=True)
        return Table(np.concatenate(ids), np.concatenate(values))

    @property
    def others(self) -> Ids:
        """The far ends of a table of edges."""
        return self.values.reshape(-1).view(np.int64)

    def where(self, kept: NDArray[np.bool_]) -> "Table":
        return Table(self.ids[kept], self.values.compress(kept, axis=0))

    def split(self, parts: int, salt: int = 0, key: tuple[int, list[int]] | None = None) -> list["Table"]:
        """The rows of each part, by a hash of the id, or of a key: the codes' width and some positions."""
        if parts == 1:
            return [self]
        ids, values, ends = _nearbit._partition.split(self.ids, self.values, parts, salt, key)
        values = values.reshape(self.values.shape)
        return [Table(ids[a:b], values[a:b]) for a, b in zip([0, *ends], ends, strict=False)]


@dataclass(frozen=True)
class Pieces:
    """References to the tables that together are one partition, and the rows of each."""

    refs: tuple[Ref, ...] = ()
    counts: tuple[int, ...] = ()

    @property
    def rows(self) -> int:
        return sum(self.counts)

    def __add__(self, other: "Pieces") -> "Pieces":
        return Pieces(self.refs + other.refs, self.counts + other.counts)

    def batches(self, room: int) -> list["Pieces"]:
        """Runs of neighbouring pieces that hold at most `room` rows, or one piece that holds more."""
        runs = batched(self.counts, room)
        return [Pieces(self.refs[run], self.counts[run]) for run in runs]


def batched(counts: Sequence[int], room: int) -> list[slice]:
    runs, start, held = [], 0, 0
    for end, count in enumerate(counts):
        if held and held + count > room:
            runs.append(slice(start, end))
            start, held = end, 0
        held += count
    return [*runs, slice(start, len(counts))] if held else runs


class Meter:
    """Waits for one call's tasks, and counts the bytes that they shuffle."""

    def __init__(self) -> None:
        self.shuffled = 0

    def read(self, reports: Iterable[Ref]) -> list[Any]:
        """Waits for tasks, and returns their notes."""
        return fetch(list(reports))

    def finish(self, call: str, rows: int) -> None:
        figures = {"rows": rows, "shuffled_bytes": self.shuffled}
        log.info("%s: %d rows, %d bytes shuffled", call, rows, self.shuffled, extra=figures)


def start(function: Callable[..., tuple[Any, ...]], outputs: int, *arguments: Any) -> tuple[Ref, list[Ref]]:
    """Starts `function`, which returns a small note for the driver and `outputs` things that stay away."""
    options = {"num_returns": outputs + 1, "name": f"nearbit.{function.__name__.strip('_')}"}
    refs = _runner().options(**options).remote(function, *arguments)
    return (refs[0], refs[1:]) if outputs else (refs, [])


@cache
def _runner() -> Any:
    return ray.remote(max_retries=RETRIES, num_cpus=1)(_run)


def _run(function: Callable[..., tuple[Any, ...]], *arguments: Any) -> Any:
    results = function(*arguments)
    return results if len(results) > 1 else results[0]


def fetch(refs: list[Ref]) -> list[Any]:
    """Like `ray.get`, but a complaint about the caller's arguments or files arrives as it was raised."""
    try:
        return list(ray.get(refs))
    except ray.exceptions.RayTaskError as error:
        if isinstance(error.cause, (ValueError, TypeError, OSError)):
            raise error.cause from None
        raise


def scatter(
    table: Table, parts: int, salt: int = 0, key: tuple[int, list[int]] | None = None
) -> tuple[Any, ...]:
    """What a task returns to send a table's rows to `parts` partitions. `gather` takes it from there."""
    pieces = table.split(parts, salt, key)
    return ([len(piece.ids) for piece in pieces], table.ids.nbytes + table.values.nbytes), *pieces


def gather(meter: Meter, parts: int, tasks: Sequence[tuple[Ref, list[Ref]]]) -> list[Pieces]:
    """Waits for tasks that `scatter`, and returns each partition's pieces."""
    notes = meter.read(report for report, _ in tasks)
    meter.shuffled += sum(size for _, size in notes)
    sent = [(refs, counts) for (_, refs), (counts, _) in zip(tasks, notes, strict=True)]
    columns = ([(refs[part], counts[part]) for refs, counts in sent if counts[part]] for part in range(parts))
    return [Pieces(*zip(*column, strict=True)) for column in columns]


def reshuffle(meter: Meter, pieces: Pieces, parts: int, room: int, salt: int = 0) -> list[Pieces]:
    """Shuffles rows by a hash of their ids."""
    tasks = [start(_split_by_id, parts, parts, salt, *batch.refs) for batch in pieces.batches(room)]
    return gather(meter, parts, tasks)


def _split_by_id(parts: int, salt: int, *tables: Table) -> tuple[Any, ...]:
    return scatter(Table.joined(tables), parts, salt)


def whole(value: Any, name: str, lowest: int, highest: int | None = None) -> int:
    """Checks an integer argument."""
    expected = (
        f"an integer of at least {lowest}" if highest is None else f"an integer from {lowest} to {highest}"
    )
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name}: found {value!r}, expected {expected}")
    if int(value) < lowest or (highest is not None and int(value) > highest):
        raise ValueError(f"{name}: found {value}, expected {expected}")
    return int(value)
