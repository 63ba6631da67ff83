"""Reads a data set's Arrow blocks into checked tables of ids and packed codes, and shuffles those."""

import zlib
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import ray.data
from numpy.typing import NDArray

from .. import _convert, _nearbit
from .._columns import plain
from ._tasks import Ids, Meter, Pieces, Table, batched, gather, reshuffle, scatter, start, whole

MAX_BITS = 65_536

# The bytes of ids and codes in a partition, unless the caller gives a number of rows.
PARTITION_BYTES = 128 << 20
SAMPLE_BYTES = 256 << 10


class Summary(NamedTuple):
    """What the driver learns of a table."""

    rows: int
    lowest: int
    highest: int
    checksum: int
    sample: NDArray[np.uint8]


class Source:
    """A data set as tables of at most `room` rows."""

    def __init__(
        self,
        dataset: Any,
        column: str,
        id_column: str,
        bits: int | None,
        room: int | None,
        *,
        vectors: bool = False,
    ) -> None:
        """With `vectors`, the column holds real vectors, and `bits` becomes 32 for each of their values."""
        bits = None if bits is None else whole(bits, "bits", 1, MAX_BITS)
        room = None if room is None else whole(room, "partition_rows", 2, 1 << 28)
        self.meter = Meter()
        blocks = materialize(dataset, column, id_column)
        if bits is None and blocks:
            [bits] = self.meter.read(
                [start(_find_dim if vectors else _find_width, 0, column, blocks[0].ref)[0]]
            )
        self.bits: int = bits or 64
        size = (self.bits + 7) // 8
        self.room = room or PARTITION_BYTES // (8 + size)
        self.rows = sum(block.rows for block in blocks)
        self.parts = max(1, -(-self.rows // self.room))
        # Bare ids fill partitions of as many bytes. Cut as finely as the codes, their pieces would be
        # small enough for Ray to pass them through the driver.
        self.id_room = self.room * (8 + size) // 8
        self.id_parts = max(1, -(-self.rows // self.id_room))

        spans = [
            (ref, at, min(self.room, rows - at))
            for ref, rows, _ in blocks
            for at in range(0, rows, self.room)
        ]
        stride = max(1, self.rows // min(4096, max(256, SAMPLE_BYTES // size)))
        tasks = []
        for run in batched([rows for _, _, rows in spans], self.room):
            refs, starts, lengths = zip(*spans[run], strict=True)
            tasks.append(
                start(_load, 1, column, id_column, self.bits, vectors, stride, starts, lengths, *refs)
            )
        self._summaries: list[Summary] = self.meter.read(report for report, _ in tasks)
        self._tables = [table for _, [table] in tasks]

    def keys(self, radius: int) -> list[list[int]]:
        """The bit positions of the keys to shuffle by."""
        if not self._summaries:
            return []
        sample = np.concatenate([summary.sample for summary in self._summaries])
        return _nearbit._partition.keys(sample, self.bits, radius, self.rows, self.room)

    def each(self, function: Any, outputs: int, *arguments: Any) -> list[tuple[Any, list[Any]]]:
        """Starts `function(table, *arguments)` on every table."""
        tables = zip(self._summaries, self._tables, strict=True)
        return [
            start(_shuffle, outputs, function, told.checksum, table, *arguments) for told, table in tables
        ]

    def by_id(self, parts: int) -> list[Pieces]:
        """The rows, shuffled by a hash of the id."""
        return gather(self.meter, parts, self.each(scatter, parts, parts))

    def ids(self) -> Pieces:
        """The ids alone."""
        tasks = self.each(_bare_ids, 1)
        counts = self.meter.read(report for report, _ in tasks)
        return Pieces(tuple(ids for _, [ids] in tasks), tuple(counts))

    def check_ids(self) -> None:
        """Refuses an id that two tables have. If their ranges of ids are apart, that takes no shuffle."""
        ranges = sorted((summary.lowest, summary.highest) for summary in self._summaries)
        if any(before[1] >= after[0] for before, after in pairwise(ranges)):
            check_unique(self.meter, self.ids(), self.id_room)


class Block(NamedTuple):
    ref: Any
    rows: int
    size: int


def materialize(
    dataset: Any, column: str, id_column: str | None, *, optional: str | None = None, in_order: bool = False
) -> list[Block]:
    """Runs the data set once, and returns the blocks that have rows. The column `optional` may be absent."""
    if not isinstance(dataset, ray.data.Dataset):
        raise TypeError(f"dataset: found {type(dataset).__name__}, expected a ray.data.Dataset")
    if column == id_column:
        raise ValueError(f"column and id_column: found {column!r} for both, expected two columns")
    # Where the names are known beforehand, as with Parquet, the other columns need not be read.
    if names := dataset.columns(fetch_if_missing=False):
        check_names(names, column, id_column)
        dataset = dataset.select_columns([name for name in names if name in (column, id_column, optional)])
    options = dataset.context.execution_options
    before, options.preserve_order = options.preserve_order, options.preserve_order or in_order
    try:
        bundles = list(dataset.materialize().iter_internal_ref_bundles())
    finally:
        options.preserve_order = before
    blocks = [pair for bundle in bundles for pair in zip(bundle.block_refs, bundle.metadata, strict=True)]
    return [Block(ref, about.num_rows, about.size_bytes) for ref, about in blocks if about.num_rows]


def check_unique(meter: Meter, ids: Pieces, room: int) -> None:
    """Refuses an id that is there twice. A task holds about `room` of them."""
    parts = reshuffle(meter, ids, -(-ids.rows // room), room)
    meter.read(start(_check_ids, 0, *part.refs)[0] for part in parts if part.refs)


def check_names(names: Sequence[str], column: str, id_column: str | None = None) -> None:
    for argument, name in (("column", column), ("id_column", id_column)):
        if name is not None and name not in names:
            raise ValueError(
                f"{argument}: found {name!r}, expected one of the data set's columns: {list(names)}"
            )


def _column(block: Any, name: str, first: int, rows: int) -> Any:
    return (
        block[name].slice(first, rows)
        if isinstance(block, pa.Table)
        else block[name].iloc[first : first + rows]
    )


def column_names(block: Any) -> list[str]:
    return list(block.column_names if isinstance(block, pa.Table) else block.columns)


def _find_width(column: str, block: Any) -> tuple[int]:
    """The bits of a code, as the column's type or first value shows."""
    check_names(column_names(block), column)
    values = plain(_column(block, column, 0, 1), f"column {column!r}")
    first = values[0]
    if isinstance(first, str):
        bits = 4 * len(first.strip().lower().removeprefix("0x").removeprefix("\\x"))
    elif isinstance(first, (bytes, np.void)):
        bits = 8 * (len(first) if isinstance(first, bytes) else first.itemsize)
    elif np.ndim(first) == 0:
        bits = 8 * first.itemsize if isinstance(first, np.integer) else 64
    else:
        first = np.asarray(first)
        if first.dtype.kind in "iu" and first.itemsize > 1:
            raise TypeError(
                f"column {column!r}: found lists of {first.dtype}, which may be bytes or bits; "
                "expected bits= to say how wide a code is"
            )
        bits = first.size * (1 if first.dtype.kind == "b" else 8)
    return (whole(bits, f"the width of column {column!r}, in bits", 1, MAX_BITS),)


def _find_dim(column: str, block: Any) -> tuple[int]:
    """The bits of a vector of `float32` as long as the column's first."""
    check_names(column_names(block), column)
    first = plain(_column(block, column, 0, 1), f"column {column!r}")[0]
    return (32 * whole(np.size(first), f"the length of the vectors in column {column!r}", 1),)


def _rows(values: Any, name: str, bits: int, vectors: bool) -> NDArray[np.uint8]:
    """The bytes of each code, or of each vector as `float32`."""
    if vectors:
        return _convert.vectors(values, bits // 32, name).astype(np.float32).view(np.uint8)
    values = plain(values, name)
    if isinstance(values, np.ndarray) and values.ndim == 1 and values.dtype in (np.uint8, np.int8, np.bool_):
        values = values.view(np.uint8).astype(np.uint16)  # As bytes, they would be read as one long code.
    return _convert.codes(values, bits, name)


def _load(
    column: str,
    id_column: str,
    bits: int,
    vectors: bool,
    stride: int,
    starts: list[int],
    lengths: list[int],
    *blocks: Any,
) -> tuple[Summary, Table]:
    tables = []
    for block, first, rows in zip(blocks, starts, lengths, strict=True):
        check_names(column_names(block), column, id_column)
        ids = _convert.ids(_column(block, id_column, first, rows), f"column {id_column!r}")
        codes = _rows(_column(block, column, first, rows), f"column {column!r}", bits, vectors)
        if len(ids) != rows or len(codes) != rows:
            raise changed()
        tables.append(Table(ids, codes))
    table = Table.joined(tables)
    if bits % 8:
        table = Table(table.ids, table.values.copy())
        table.values[:, -1] &= 0xFF << (-bits % 8) & 0xFF
    ids = unique(table.ids)
    return Summary(
        len(ids), int(ids[0]), int(ids[-1]), _checksum(table), table.values[::stride].copy()
    ), table


def _checksum(table: Table) -> int:
    return zlib.crc32(table.values.data, zlib.crc32(table.ids.data))


def changed() -> ValueError:
    return ValueError(
        "dataset: found other rows when a lost block was read again, expected the same each time; "
        "write the data set to files first"
    )


def _shuffle(function: Any, checksum: int, table: Table, *arguments: Any) -> Any:
    # After a loss Ray makes the table again from the caller's data set, which may not repeat itself.
    if _checksum(table) != checksum:
        raise changed()
    return function(table, *arguments)


def _bare_ids(table: Table) -> tuple[int, Table]:
    return len(table.ids), Table.of_ids(table.ids)


def _check_ids(*tables: Table) -> tuple[None]:
    unique(Table.joined(tables).ids)
    return (None,)


def unique(ids: Ids) -> Ids:
    """The ids in order. One that is there twice is an error."""
    if not (ids[1:] > ids[:-1]).all():
        ids = np.sort(ids)
        if (twice := ids[1:] == ids[:-1]).any():
            raise ValueError(f"dataset: found the id {ids[twice.argmax()]} twice, expected each id once")
    return ids
