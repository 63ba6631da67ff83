"""An index in shards: ordinary index files, each served by an actor."""

import json
import os
import re
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import ray
import ray.data
from numpy.typing import NDArray

from .. import _convert, _nearbit
from ._source import MAX_BITS, Source, unique
from ._tasks import RETRIES, Table, fetch, start, whole

MANIFEST = "shards.json"
# Lists of Hamming shards keep the first version, which has no metric, so that older releases read them.
VERSIONS = (1, 2)
CODE_METRICS = ("hamming", "jaccard")
SHARD_NAME = re.compile(r"shard-[0-9]+-[0-9a-f]{12}\.nearbit")

# Nearest neighbours are merged for about this many answers at a time.
MERGED = 1 << 22

Folder = str | os.PathLike[str]


class Kind(NamedTuple):
    """What the shards hold. `width` is the bits of a code, or the values in a vector."""

    metric: str
    width: int

    @staticmethod
    def of(index: Any) -> "Kind | None":
        if isinstance(index, _nearbit.VectorIndex):
            return Kind(index.metric, index.dim)
        metric = {"Index": "hamming", "JaccardIndex": "jaccard"}.get(type(index).__name__)
        return None if metric is None else Kind(metric, index.bits)

    @property
    def is_codes(self) -> bool:
        return self.metric in CODE_METRICS

    def empty(self) -> Any:
        """An index with no rows."""
        if not self.is_codes:
            return _nearbit.VectorIndex(self.width, self.metric)
        return (_nearbit.Index if self.metric == "hamming" else _nearbit.JaccardIndex)(self.width)

    def queries(self, queries: Any) -> NDArray[Any]:
        return (_convert.codes if self.is_codes else _convert.vectors)(queries, self.width, "queries")

    def __str__(self) -> str:
        return f"codes of {self.width} bits" if self.is_codes else f"vectors of {self.width} values"


class ShardedIndex:
    """An index of any kind, spread over a Ray cluster. Make one with `build` or `open`.

    Every query goes to all shards, and the answers are merged: they equal those of one index.
    """

    def __init__(self, folder: Folder) -> None:
        self._folder = Path(folder).absolute()
        self._kind, shards = _read_manifest(self._folder / MANIFEST)
        self._rows = sum(rows for _, rows in shards)
        # The latest goal of each kind. Every call carries them, so a restarted actor tunes itself again.
        self._goals: dict[str, tuple[int, Any]] = {}
        self._tunings = 0
        # Actors reserve no CPU: they would otherwise wait for ever in a cluster with fewer CPUs than shards.
        options: dict[str, Any] = {
            "num_cpus": 0,
            "max_restarts": -1,
            "max_task_retries": RETRIES,
            "scheduling_strategy": "SPREAD",
        }
        actor: Any = ray.remote(**options)(_Shard)
        self._actors = [actor.remote(self._folder / name, self._kind, rows) for name, rows in shards]
        self._ask("__len__")

    @classmethod
    def open(cls, folder: Folder) -> "ShardedIndex":
        """Serves the shards in a folder that every node sees under the same path."""
        return cls(folder)

    @classmethod
    def build(
        cls,
        dataset: ray.data.Dataset,
        folder: Folder,
        shards: int,
        *,
        column: str = "code",
        id_column: str = "id",
        bits: int | None = None,
        partition_rows: int | None = None,
        metric: str = "hamming",
    ) -> "ShardedIndex":
        """Deals the rows into `shards` index files in a folder that every node sees, and serves them.

        `metric` is "hamming" or "jaccard" for a column of codes, or that of a `VectorIndex` for one of
        vectors. An index that the folder holds is replaced once the new one is complete.
        """
        shards, folder = whole(shards, "shards", 1, 10_000), Path(folder).absolute()
        kind = Kind("jaccard" if metric == "tanimoto" else metric, 1)
        kind.empty()  # It checks the metric.
        if bits is not None and not kind.is_codes:
            raise ValueError(f"bits: found {bits}, expected none under {metric} distance")
        source = Source(dataset, column, id_column, bits, partition_rows, vectors=not kind.is_codes)
        if bits is None and not source.rows:
            raise ValueError("dataset: found no rows, expected some, or bits= to say how wide a code is")
        kind = Kind(kind.metric, source.bits if kind.is_codes else source.bits // 32)
        kind = Kind.of(kind.empty()) or kind
        folder.mkdir(parents=True, exist_ok=True)
        build = uuid.uuid4().hex[:12]
        names = [f"shard-{shard:05}-{build}.nearbit" for shard in range(shards)]
        parts = zip(names, source.by_id(shards), strict=True)
        reports = [start(_write_shard, 0, folder / name, kind, *part.refs)[0] for name, part in parts]
        try:
            ray.wait(reports, num_returns=shards)
            files = [
                {"file": n, "rows": rows} for n, rows in zip(names, source.meter.read(reports), strict=True)
            ]
            if missing := [name for name in names if not (folder / name).exists()]:
                raise OSError(
                    f"{folder}: a worker wrote {missing[0]}, but it is not here; expected a shared folder"
                )
            replaced = _listed(folder)
            about = (
                {"version": 2, **kind._asdict()}
                if kind.metric != "hamming"
                else {"version": 1, "bits": kind.width}
            )
            manifest = {**about, "shards": files}
            _replace(folder / MANIFEST, json.dumps(manifest, indent=1), build)
        except Exception:
            _remove(folder, names)
            raise
        _remove(folder, replaced)
        source.meter.finish("build", source.rows)
        return cls(folder)

    @property
    def bits(self) -> int:
        """The width of a code."""
        bits: int = self._kind.empty().bits
        return bits

    @property
    def dim(self) -> int:
        """The values in a vector."""
        dim: int = self._kind.empty().dim
        return dim

    @property
    def metric(self) -> str:
        """The distance that searches use."""
        return self._kind.metric

    def __len__(self) -> int:
        return self._rows

    def __repr__(self) -> str:
        return f"<ShardedIndex of {self._rows} {self._kind} in {str(self._folder)!r}>"

    def tune(
        self,
        k: int | None = None,
        radius: float | None = None,
        recall: float = 1.0,
        queries: Any = None,
        memory: int | None = None,
        *,
        threads: int | None = None,
    ) -> str:
        """Tunes every shard as `Index.tune` does, and returns their plans. They share `memory` equally."""
        goal: dict[str, Any] = {"k": k, "radius": radius, "recall": recall, "threads": threads}
        if queries is not None:
            goal["queries"] = self._kind.queries(queries)
        if memory is not None:
            goal["memory"] = whole(memory, "memory", 0) // max(1, len(self._actors))
        self._tunings += 1
        goals = self._goals | {"k" if radius is None else "radius": (self._tunings, ray.put(goal))}
        plans = fetch([actor.plan.remote(goals) for actor in self._serving()])
        self._goals = goals
        return "\n".join(f"shard {shard}: {plan}" for shard, plan in enumerate(plans))

    def save(self) -> None:
        """Writes what `tune` has built into the shards' files, so that `open` finds it."""
        self._ask("save")

    def search(
        self, queries: Any, k: int, recall: float = 1.0, allow: Any = None, **options: Any
    ) -> tuple[NDArray[Any], NDArray[np.int64]]:
        """The distances and ids of each query's `k` nearest rows, as `Index.search` returns them.

        `options` are the keywords of the shards' own `search`, such as `radius` and `threads`.
        """
        queries = self._kind.queries(queries)
        # An empty index checks the arguments, and returns the padding that is left where rows run out.
        distances, ids = self._kind.empty().search(queries, k, recall, **options)
        k, allow = min(k, max(1, self._rows)), _shared_ids(allow)
        for rows in _slices(len(queries), MERGED // max(1, k * len(self._actors))):
            found = self._ask("search", _shared(queries[rows]), k, recall, allow, **options)
            near, near_ids = (np.hstack(column) for column in zip(*found, strict=True))
            order = np.lexsort((near_ids.view(np.uint64), near))[:, :k]  # Padding, -1, comes last.
            distances[rows, :k] = np.take_along_axis(near, order, axis=1)
            ids[rows, :k] = np.take_along_axis(near_ids, order, axis=1)
        return distances, ids

    def range_search(
        self, queries: Any, radius: float, recall: float = 1.0, allow: Any = None, **options: Any
    ) -> tuple[NDArray[np.int64], NDArray[Any], NDArray[np.int64]]:
        """The rows within `radius` of each query, as `Index.range_search` returns them."""
        queries = self._kind.queries(queries)
        found = self._ask("range_search", _shared(queries), radius, recall, _shared_ids(allow), **options)
        lims, distances, ids = zip(*found, strict=True)
        query = np.concatenate([np.repeat(np.arange(len(queries)), np.diff(each)) for each in lims])
        near, near_ids = np.concatenate(distances), np.concatenate(ids)
        order = np.lexsort((near_ids, near, query))
        return np.sum(lims, axis=0), near[order], near_ids[order]

    def close(self) -> None:
        """Ends the actors. They also end when this object is dropped."""
        for actor in self._actors:
            ray.kill(actor)
        self._actors = []

    def __enter__(self) -> "ShardedIndex":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _serving(self) -> list[Any]:
        if not self._actors:
            raise ValueError(f"{self._folder}: the index is closed")
        return self._actors

    def _ask(self, method: str, *arguments: Any, **options: Any) -> list[Any]:
        return fetch(
            [actor.call.remote(self._goals, method, *arguments, **options) for actor in self._serving()]
        )


class _Shard:
    """One index file. It is opened by the first call, so that a failure reaches the caller as it is."""

    def __init__(self, path: Path, kind: Kind, rows: int) -> None:
        self._path, self._shape = path, (kind, rows)
        self._index: Any = None
        self._tuning = 0
        self._plan = ""

    def _ready(self, goals: dict[str, tuple[int, Any]]) -> Any:
        if self._index is None:
            index = _nearbit.open(self._path)
            kind, rows = self._shape
            if Kind.of(index) != kind or len(index) != rows:
                raise ValueError(
                    f"{self._path}: found {index!r}, expected {rows} {kind}, under {kind.metric} distance"
                )
            self._index = index
        for tuning, goal in sorted(goals.values()):
            if tuning > self._tuning:
                self._plan, self._tuning = str(self._index.tune(**ray.get(goal))), tuning
        return self._index

    def plan(self, goals: dict[str, tuple[int, Any]]) -> str:
        self._ready(goals)
        return self._plan

    def call(self, goals: dict[str, tuple[int, Any]], method: str, *arguments: Any, **options: Any) -> Any:
        return getattr(self._ready(goals), method)(
            *([self._path] if method == "save" else arguments), **options
        )


def _write_shard(path: Path, kind: Kind, *tables: Table) -> tuple[int]:
    index = kind.empty()
    if tables:
        ids, values = Table.joined(tables)
        order = np.argsort(ids)
        rows = values.take(order, axis=0)
        index.add(rows if kind.is_codes else rows.view(np.float32), unique(ids[order]), threads=1)
    index.save(path)
    return (len(index),)


def _shared(array: NDArray[Any]) -> Any:
    """A large array is stored once for all shards."""
    return ray.put(array) if array.nbytes > 100_000 else array


def _shared_ids(allow: Any) -> Any:
    return None if allow is None else _shared(_convert.ids(allow, "allow"))


def _slices(count: int, size: int) -> Iterator[slice]:
    return (slice(first, first + max(1, size)) for first in range(0, count, max(1, size)))


def _read_manifest(path: Path) -> tuple[Kind, list[tuple[str, int]]]:
    data = path.read_bytes()
    try:
        manifest = json.loads(data)
        if manifest["version"] not in VERSIONS:
            raise ValueError(f"found version {manifest['version']!r}, expected 1 or 2")
        shards = [(shard["file"], whole(shard["rows"], "rows", 0)) for shard in manifest["shards"]]
        names = {name for name, _ in shards}
        if not shards or len(names) < len(shards) or not all(map(SHARD_NAME.fullmatch, names)):
            raise ValueError("expected the names of one or more different shards")
        if manifest["version"] == 1:
            return Kind("hamming", whole(manifest["bits"], "bits", 1, MAX_BITS)), shards
        kind = Kind(manifest["metric"], whole(manifest["width"], "width", 1))
        kind.empty()  # It checks both.
        return kind, shards
    except (KeyError, RecursionError, TypeError, ValueError) as error:
        problem = f"{error} is missing" if isinstance(error, KeyError) else error
        raise ValueError(f"{path}: not a list of shards that this release can read: {problem}") from None


def _listed(folder: Path) -> list[str]:
    """The shards of the index that a folder holds, if it holds one."""
    try:
        return [name for name, _ in _read_manifest(folder / MANIFEST)[1]]
    except (OSError, ValueError):
        return []


def _replace(path: Path, text: str, build: str) -> None:
    temporary = path.with_name(f".{path.name}.{build}")
    try:
        with temporary.open("w", encoding="utf-8") as file:
            file.write(text + "\n")
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def _remove(folder: Path, names: list[str]) -> None:
    for name in names:
        (folder / name).unlink(missing_ok=True)
