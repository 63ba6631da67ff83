"""Connected components of a graph whose edges do not fit one worker.

An edge points from an id to a lower one, and its home is the partition of the id that it starts from.
In each round a home reduces what it holds to stars, sends away the edges that start elsewhere, and asks
the homes of its centres where those now point. Asking halves the length of every chain, and a home asks
about a centre once however many ids point to it, so a giant component burdens no one worker.
"""

from typing import Any

import numpy as np

from .. import _nearbit
from ._tasks import Ids, Meter, Pieces, Table, gather, reshuffle, scatter, start

# An edge takes about twice a row's memory while stars are made, so a home holds fewer.
ROWS_PER_EDGE = 2


def components(meter: Meter, edges: Pieces, parts: int, room: int) -> list[Pieces]:
    """An edge to the lowest id of its component from each other id, in `parts` partitions by id."""
    room = max(1, room // ROWS_PER_EDGE)
    if 0 < edges.rows <= room:
        return gather(meter, parts, [start(_all_at_once, parts, parts, *edges.refs)])
    return reshuffle(meter, _settle(meter, edges, room) if edges.rows else edges, parts, room)


def _settle(meter: Meter, edges: Pieces, room: int) -> Pieces:
    homes = range(-(-edges.rows // room))
    count = len(homes)
    inputs = [(len(part.refs), *part.refs) for part in reshuffle(meter, edges, count, room)]
    while True:
        # Either step returns a message for each home, and last what its own home goes on holding.
        sent = [start(_ask, count + 1, home, count, *inputs[home]) for home in homes]
        asked = meter.read(report for report, _ in sent)
        sent = [
            start(_answer, count + 1, sent[home][1][-1], *(refs[home] for _, refs in sent)) for home in homes
        ]
        answered = meter.read(report for report, _ in sent)
        meter.shuffled += sum(size for _, size, *_ in asked + answered)
        if not any(news for news, *_ in asked + answered):
            return Pieces(tuple(refs[-1] for _, refs in sent), tuple(rows for _, _, rows in answered))
        inputs = [(1, sent[home][1][-1], *(refs[home] for _, refs in sent)) for home in homes]


def _joined(tables: tuple[Table, ...]) -> Table:
    return Table.joined(tables or [Table.of_edges(np.empty(0, np.int64), np.empty(0, np.int64))])


def _stars(ids: Ids, others: Ids) -> Table:
    return Table.of_edges(*_nearbit._partition.stars(ids, others))


def _all_at_once(parts: int, *tables: Table) -> tuple[Any, ...]:
    edges = Table.joined(tables)
    return scatter(_stars(edges.ids, edges.others), parts)


def _ask(home: int, homes: int, divide: int, *tables: Table) -> tuple[Any, ...]:
    """Takes in edges and, from `divide` on, answers. Sends each home its strays and some questions."""
    edges, answers = _joined(tables[:divide]), _joined(tables[divide:])
    strays = _stars(edges.ids, _nearbit._partition.relabel(edges.others, answers.ids, answers.others)).split(
        homes
    )
    kept, strays[home] = strays[home], _joined(())
    questions = [table.ids for table in Table.of_ids(np.unique(kept.others)).split(homes)]
    count = sum(len(table.ids) for table in strays)
    return (
        (count, 16 * count + sum(ids.nbytes for ids in questions)),
        *zip(strays, questions, strict=True),
        kept,
    )


def _answer(kept: Table, *messages: tuple[Table, Ids]) -> tuple[Any, ...]:
    """Takes in the strays, and tells each home which of the ids that it asked about point elsewhere."""
    edges = Table.joined([kept, *(strays for strays, _ in messages)])
    edges = _stars(edges.ids, edges.others)
    questions = [ids for _, ids in messages]
    centres = _nearbit._partition.relabel(np.concatenate(questions), edges.ids, edges.others)
    each = zip(questions, np.split(centres, np.cumsum([len(ids) for ids in questions])[:-1]), strict=True)
    answers = [Table.of_edges(ids, centres).where(ids != centres) for ids, centres in each]
    count = sum(len(table.ids) for table in answers)
    return (count, 16 * count, len(edges.ids)), *answers, edges
