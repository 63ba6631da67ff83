"""Times an index that is searched while its rows come and go. Every answer is checked.

    python benches/serving.py [trickle | latency | durable] [CASE...]

`trickle` slides a window over a data set in small steps, under inline maintenance, and prints how
much longer searches take than on the same rows freshly tuned. `latency` does the same under
background maintenance while another thread searches, and prints the longest search and change.
`durable` is `latency` on a file that is open for writing, so that every change is synced.
"""

import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

import nearbit

sys.path.insert(0, str(Path(__file__).parent / "compare"))
from make_data import load

Rows = NDArray[Any]

STEP = 100  # rows added and removed at a time
LOOKS = 40  # times that searches are timed in a slide
LOOKS_A_TUNING = 4  # looks after which the fresh index is made again
LOOK_SECONDS = 0.2  # how long the two indexes take turns, in each look and way of searching
QUERIES = 500


@dataclass(frozen=True)
class Case:
    data: str
    k: int | None = None
    radius: int | None = None
    recall: float = 1.0


CASES = {
    "radius31-pdq256": Case("pdq256", radius=31),
    "radius3-simhash64": Case("simhash64", radius=3),
    "exact-orb256": Case("orb256", k=10),
    "recall90-sift256": Case("sift256", k=10, recall=0.9),
    "cosine-gloss384": Case("gloss384", k=10, recall=0.95),
}


class Seconds(NamedTuple):
    """What a call took: on the clock, which counts waits for a busy core too, and in its thread."""

    clock: float
    cpu: float


class Window:
    """A tuned index of two thirds of a data set. It slides round the set, by the set's length."""

    def __init__(self, case: Case) -> None:
        self.case = case
        self.rows, queries = load(case.data)
        self.queries, self.sample = queries[:QUERIES], queries[-2000:]
        self.size = len(self.rows) * 2 // 3 // STEP * STEP
        self.first = 0
        self.index = self.fresh()

    def fresh(self) -> Any:
        """The rows of the window, newly tuned."""
        width = self.rows.shape[1]
        index: Any = nearbit.Index(8 * width) if self.rows.dtype == np.uint8 else nearbit.VectorIndex(width)
        ids = np.arange(self.first, self.first + self.size)
        index.add(self.rows[ids % len(self.rows)], ids)
        index.tune(self.case.k, self.case.radius, self.case.recall, self.sample)
        return index

    def slide(self) -> Iterator[Seconds]:
        """Makes each change in turn, and yields its seconds."""
        while self.first < len(self.rows):
            old = np.arange(self.first, self.first + STEP)
            new = self.rows[(old + self.size) % len(self.rows)]
            yield seconds(self.index.add, new)
            self.first += STEP
            yield seconds(self.index.remove, old)

    def search(self, index: Any, queries: Rows, recall: float | None = None) -> Any:
        recall = recall or self.case.recall
        if self.case.k:
            return index.search(queries, self.case.k, recall, threads=1)
        return index.range_search(queries, self.case.radius, recall, threads=1)

    def check(self, fresh: Any) -> None:
        exact = self.search(fresh, self.queries, 1.0)
        for found, expected in zip(self.search(self.index, self.queries, 1.0), exact, strict=True):
            np.testing.assert_array_equal(found, expected)
        if self.case.recall < 1:
            recall = (self.search(self.index, self.queries)[0] <= exact[0][:, -1:]).mean()
            assert recall >= self.case.recall - 0.01, recall


def seconds(call: Callable[..., Any], *arguments: Any) -> Seconds:
    start = time.perf_counter()
    cpu_start = time.thread_time()
    call(*arguments)
    cpu = time.thread_time() - cpu_start
    return Seconds(time.perf_counter() - start, cpu)


def slowdown(way: Callable[[Any], None], index: Any, fresh: Any) -> float:
    """How many times as long `way` takes on `index` as on `fresh`.

    The two take turns, and the median of the turns' ratios counts, in this thread's CPU time. So
    neither another program nor a change in the machine's speed shows as a slow moment.
    """

    def warm_seconds(subject: Any) -> float:
        way(subject)
        start = time.thread_time()
        way(subject)
        return time.thread_time() - start

    ratios: list[float] = []
    end = time.thread_time() + LOOK_SECONDS
    while len(ratios) < 5 or time.thread_time() < end:
        ratios.append(warm_seconds(index) / warm_seconds(fresh))
    return float(np.median(ratios))


def trickle(window: Window) -> str:
    def batch(index: Any) -> None:
        window.search(index, window.queries)

    def singly(index: Any) -> None:
        for query in window.queries:
            window.search(index, query)

    changes = 2 * len(window.rows) // STEP
    looks = set(np.random.default_rng(0).choice(changes, LOOKS, replace=False).tolist())
    ratios: list[list[float]] = []
    spent = 0.0
    for number, change in enumerate(window.slide()):
        spent += change.clock
        if number in looks:
            if len(ratios) % LOOKS_A_TUNING == 0:
                fresh = window.fresh()
            ratios.append([slowdown(way, window.index, fresh) for way in (batch, singly)])
    window.check(window.fresh())
    (batch_mean, single_mean), (batch_most, single_most) = np.mean(ratios, axis=0), np.max(ratios, axis=0)
    return (
        f"a batch takes {batch_mean:.2f}x the fresh time (at most {batch_most:.2f}x), "
        f"one query {single_mean:.2f}x ({single_most:.2f}x); {spent / len(window.rows) * 1e6:.1f} us a row"
    )


def latency(window: Window) -> str:
    window.index.maintenance = "background"
    searches: list[Seconds] = []
    done = threading.Event()

    def search() -> None:
        while not done.wait(0.0005):
            searches.append(seconds(window.search, window.index, window.queries[len(searches) % QUERIES]))

    searcher = threading.Thread(target=search)
    searcher.start()
    changes = []
    for change in window.slide():
        changes.append(change)
        time.sleep(0.0003)
    done.set()
    searcher.join()
    window.check(window.fresh())
    return f"median, 99% and longest in ms: searches {spread(searches)}, changes {spread(changes)}"


def spread(calls: list[Seconds]) -> str:
    clock, cpu = 1e3 * np.array(calls).T
    return f"{np.median(clock):.2f} {np.quantile(clock, 0.99):.2f} {clock.max():.1f} ({cpu.max():.1f} of CPU)"


def durable(window: Window) -> str:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "index.nearbit")
        window.index.save(path)
        with nearbit.open(path, write=True) as window.index:
            figures = latency(window)
        window.index = nearbit.open(path, mapped=False)
    window.check(window.fresh())
    return figures


JOBS = [trickle, latency, durable]

if __name__ == "__main__":
    for job in [job for job in JOBS if job.__name__ in sys.argv] or JOBS:
        for name in [name for name in CASES if name in sys.argv] or CASES:
            print(f"{job.__name__} {name}: {job(Window(CASES[name]))}", flush=True)
