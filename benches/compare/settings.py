"""What every contender yields: its settings, one after another, each with a call to time."""

import time
from collections.abc import Callable, Generator
from functools import partial
from typing import Any, TypeVar

import numpy as np

from make_data import Rows

T = TypeVar("T")
Search = Callable[[Rows], Any]
Setting = tuple[str, Search, float]  # label, search, build seconds
Settings = Generator[Setting, bool | None, None]  # is told whether to stop looking harder


def timed(action: Callable[[], T]) -> tuple[T, float]:
    start = time.perf_counter()
    return action(), time.perf_counter() - start


def in_batches(search: Search, size: int, queries: Rows) -> Any:
    """The answer of several calls, in the form of one call's: ids, or limits and ids."""
    parts = [search(queries[start : start + size]) for start in range(0, len(queries), size)]
    if not isinstance(parts[0], tuple):
        return np.vstack(parts)
    counts = np.concatenate([limits[1:] - limits[:-1] for limits, _ in parts])
    return np.concatenate([[0], counts.cumsum()]), np.concatenate([ids for _, ids in parts])


def whole_run(search: Search, batch: int, queries: Rows) -> Callable[[], Any]:
    """The call that answers all the queries, `batch` at a time or at once."""
    return partial(in_batches, search, batch, queries) if batch else partial(search, queries)
