"""Every pair of similar texts, across a cluster.

One task learns the order of the shingles from a sample. Each text is then sent to the few shares
that own a shingle of its prefix, and a task joins each share.
"""

import math
import zlib
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import ray.data

from .. import _convert, _nearbit, _texts, text
from ._source import PARTITION_BYTES, changed, check_names, check_unique, column_names, materialize
from ._tasks import Ids, Meter, Pieces, Table, batched, gather, start, whole

Settings = tuple[float, int, float, int, int]


class Span(NamedTuple):
    """Some rows of a block, and the place of the first among all the rows."""

    offset: int
    rows: int
    place: int


class Reading(NamedTuple):
    """What a task needs to read some blocks."""

    column: str
    id_column: str | None
    spans: tuple[Span, ...]


def text_pairs(
    dataset: ray.data.Dataset,
    similarity: float,
    column: str = "text",
    *,
    id_column: str | None = None,
    ngram: int = 5,
    recall: float = 0.99,
    partition_rows: int | None = None,
    threads: int | None = 1,
) -> ray.data.Dataset:
    """The pairs that `nearbit.text.pairs` finds in the data set's texts, in no order.

    Returns a data set with the columns `left`, `right` (ids, left < right) and `similarity`. Ids come
    from `id_column`. By default that is `id`, if there is such a column of integers, and otherwise rows
    are numbered from 0. `partition_rows` is about how many texts a task holds.
    """
    text.pairs([], similarity, ngram, recall, threads=threads)  # It checks the arguments.
    room = None if partition_rows is None else whole(partition_rows, "partition_rows", 2, 1 << 28)
    blocks = materialize(dataset, column, id_column, optional="id", in_order=True)
    meter, total = Meter(), sum(block.rows for block in blocks)
    if not total:
        return ray.data.from_arrow(_block(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0)))
    [id_column] = meter.read([start(_find_ids, 0, column, id_column, blocks[0].ref)[0]])
    room = room or max(2, PARTITION_BYTES * total // max(1, sum(block.size for block in blocks)))

    refs, spans, place = [], [], 0
    for block in blocks:
        for offset in range(0, block.rows, room):
            refs.append(block.ref)
            spans.append(Span(offset, min(room, block.rows - offset), place + offset))
        place += block.rows
    runs = batched([span.rows for span in spans], room)
    readings = [(Reading(column, id_column, tuple(spans[run])), refs[run]) for run in runs]

    surveys = [start(_survey, 2, total, reading, *held) for reading, held in readings]
    checksums = meter.read(report for report, _ in surveys)
    if id_column is not None:
        counts = tuple(sum(span.rows for span in reading.spans) for reading, _ in readings)
        check_unique(meter, Pieces(tuple(ids for _, [_, ids] in surveys), counts), PARTITION_BYTES // 8)
    settings = float(similarity), int(ngram), float(recall), total
    report, [order] = start(_learn, 1, (*settings, 1 << 16), *(sample for _, [sample, _] in surveys))
    [copies] = meter.read([report])

    shares = 1 if total <= room else math.ceil(total * max(copies, 1) / room)
    tasks = [
        start(_deal, shares, (*settings, shares), order, checksum, reading, *held)
        for checksum, (reading, held) in zip(checksums, readings, strict=True)
    ]
    tasks = [
        start(_pairs, 1, (*settings, shares), order, share, threads, *pieces.refs)
        for share, pieces in enumerate(gather(meter, shares, tasks))
        if pieces.rows > 1
    ]
    found = meter.read(report for report, _ in tasks)
    meter.finish("text_pairs", total)
    if not any(found):
        return ray.data.from_arrow(_block(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0)))
    return ray.data.from_arrow_refs(
        [block for (_, [block]), count in zip(tasks, found, strict=True) if count]
    )


def _as_arrow(block: Any, name: str, span: Span) -> Any:
    if isinstance(block, pa.Table):
        return block[name].slice(span.offset, span.rows)
    return pa.chunked_array(
        [pa.array(block[name].iloc[span.offset : span.offset + span.rows], from_pandas=True)]
    )


def _find_ids(column: str, id_column: str | None, block: Any) -> tuple[str | None]:
    names = column_names(block)
    check_names(names, column, id_column)
    if (
        id_column is None
        and "id" in names
        and pa.types.is_integer(_as_arrow(block, "id", Span(0, 1, 0)).type)
    ):
        return ("id",)
    return (id_column,)


def _read(reading: Reading, blocks: tuple[Any, ...]) -> tuple[pa.Table, int]:
    """The rows as a table of `place`, `id` and `text`, and its checksum."""
    tables, checksum = [], 0
    for span, block in zip(reading.spans, blocks, strict=True):
        check_names(column_names(block), reading.column, reading.id_column)
        ids = places = np.arange(span.place, span.place + span.rows)
        if reading.id_column is not None:
            ids = _convert.ids(_as_arrow(block, reading.id_column, span), f"column {reading.id_column!r}")
        texts = _as_arrow(block, reading.column, span)
        for starts, data in _texts.chunks(texts, f"column {reading.column!r}"):
            checksum = zlib.crc32(data[starts[0] : starts[-1]].data, checksum)
        checksum = zlib.crc32(ids.data, checksum)
        if len(texts) != span.rows:
            raise changed()
        tables.append(pa.table({"place": places, "id": ids, "text": texts.cast(pa.large_string())}))
    return pa.concat_tables(tables), checksum


def _survey(total: int, reading: Reading, *blocks: Any) -> tuple[int, pa.Table, Table]:
    """The rows' checksum, those of them that are in the sample with their turns in it, and their ids."""
    table, checksum = _read(reading, blocks)
    rows = np.array(_nearbit._text_shares.sample(total)) - reading.spans[0].place
    turns = np.flatnonzero((rows >= 0) & (rows < len(table)))
    sample = pa.table({"turn": turns, "text": table["text"].take(rows[turns])})
    return checksum, sample, Table.of_ids(table["id"].to_numpy())


def _learn(settings: Settings, *samples: pa.Table) -> tuple[float, bytes]:
    """To how many shares a text goes on average, and the order of the shingles."""
    sample = pa.concat_tables(samples).sort_by("turn")["text"]
    order = _nearbit._text_shares.learn(settings, sample)
    rows, _ = _nearbit._text_shares.deal(settings, order, sample)
    return len(rows) / len(sample), order


def _deal(settings: Settings, order: bytes, checksum: int, reading: Reading, *blocks: Any) -> tuple[Any, ...]:
    table, found = _read(reading, blocks)
    # After a loss Ray makes the blocks again from the caller's data set, which may not repeat itself.
    if found != checksum:
        raise changed()
    table = table.combine_chunks()
    rows, shares = _nearbit._text_shares.deal(settings, order, table["text"])
    counts = np.bincount(shares, minlength=settings[-1])
    pieces = [
        table.take(own) for own in np.split(rows[np.argsort(shares, kind="stable")], counts.cumsum()[:-1])
    ]
    return (counts.tolist(), sum(piece.nbytes for piece in pieces)), *pieces


def _pairs(
    settings: Settings, order: bytes, share: int, threads: int | None, *pieces: pa.Table
) -> tuple[int, pa.Table]:
    # The pieces come in the order of their places.
    table = pa.concat_tables(pieces)
    left, right, similarities = _nearbit._text_shares.pairs(settings, order, share, table["text"], threads)
    ids = table["id"].to_numpy()
    left, right = ids[left], ids[right]
    return len(left), _block(np.minimum(left, right), np.maximum(left, right), similarities)


def _block(left: Ids, right: Ids, similarities: Any) -> pa.Table:
    return pa.table({"left": left, "right": right, "similarity": similarities})
