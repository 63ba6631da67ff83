"""Reads and writes the measured results, which are JSON files in benches/results."""

import json
import os
import platform
import re
from importlib import metadata
from pathlib import Path
from typing import Any, TypedDict

from workloads import is_peer

FOLDER = Path(os.environ.get("NEARBIT_RESULTS", Path(__file__).resolve().parents[1] / "results"))


class Timing(TypedDict):
    """One setting of one contender."""

    label: str
    us: float  # microseconds a query, or a row in a join or a sketch
    recall: float
    build: float  # seconds
    reached: bool  # whether the recall is the workload's


# For each contender: its best setting, or all of them on a curve. None at all means that it failed.
Entry = dict[str, list[Timing]]


def best(timings: list[Timing]) -> Timing:
    """The fastest setting that reached the recall, or else the one that came closest."""
    return min(timings, key=lambda t: (0, t["us"]) if t["reached"] else (1, -t["recall"]))


def fastest_peer(entry: Entry) -> str | None:
    times = {name: best(t)["us"] for name, t in entry.items() if is_peer(name) and t and best(t)["reached"]}
    return min(times, key=times.__getitem__, default=None)


def ratio(entry: Entry) -> float | None:
    """The fastest peer's time over nearbit's. None if a contender failed or a side has no right answer."""
    peer = fastest_peer(entry)
    if (
        peer is None
        or "nearbit" not in entry
        or not all(entry.values())
        or not best(entry["nearbit"])["reached"]
    ):
        return None
    return best(entry[peer])["us"] / best(entry["nearbit"])["us"]


def setup() -> dict[str, Any]:
    """The hardware and the versions."""
    import nearbit

    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text() if info.exists() else "")
    wanted = ("faiss-cpu", "hammingbird", "numpy", "usearch")
    versions = {d.name: d.version for d in metadata.distributions() if d.name in wanted}
    return {
        "cpu": model[1] if model else platform.processor(),
        "cores": os.cpu_count(),
        "simd": nearbit.simd(),
        "versions": {"nearbit": nearbit.__version__} | dict(sorted(versions.items())),
    }


def read(name: str) -> dict[str, Any]:
    """What `update` wrote under this name: the keys "setup" and "results"."""
    path = FOLDER / f"{name}.json"
    return dict(json.loads(path.read_text())) if path.exists() else {"setup": {}, "results": {}}


def update(name: str, key: str, result: Any) -> None:
    """Replaces one result and keeps the others, unless they come from another setup."""
    old, now = read(name), setup()
    kept = old["results"] if old["setup"] == now else {}
    FOLDER.mkdir(parents=True, exist_ok=True)
    lines = ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in (kept | {key: result}).items())
    (FOLDER / f"{name}.json").write_text(f'{{"setup": {json.dumps(now)}, "results": {{\n{lines}\n}}}}\n')


def file_for(group: str, threads: int) -> str:
    return group if threads == 1 else f"{group}-{threads}-threads"
