"""Reads and writes the measured results, which are JSON files in benches/results.

Each processor and SIMD tier has a folder, which holds a file for each group of workloads.
"""

import json
import os
import platform
import re
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any, TypedDict

from workloads import is_peer

FOLDER = Path(os.environ.get("NEARBIT_RESULTS", Path(__file__).resolve().parents[1] / "results"))
PEER_PACKAGES = ("faiss-cpu", "fpsim2", "hammingbird", "numpy", "rabitqlib", "rensa", "turbovec", "usearch")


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


def processor() -> str:
    """Its name. A virtual machine often says only "AMD EPYC", so AMD's generation is added."""
    path = Path("/proc/cpuinfo")
    info = dict(re.findall(r"(?m)^(.+?)\s*: (.*)$", path.read_text() if path.exists() else ""))
    name = info.get("model name", platform.processor() or platform.machine())
    if info.get("vendor_id") != "AuthenticAMD":
        return str(name)
    family = info["cpu family"]
    generations = {"25": "Zen 4" if "avx512f" in info["flags"] else "Zen 3", "26": "Zen 5"}
    return f"{name} ({generations.get(family, f'family {family}')})"


@cache
def setup() -> dict[str, Any]:
    """The hardware and the versions."""
    import nearbit

    installed = {d.name.lower(): d.version for d in metadata.distributions()}
    versions = {name: installed[name] for name in PEER_PACKAGES if name in installed}
    return {
        "cpu": processor(),
        "cores": os.cpu_count(),
        "simd": nearbit.simd(),
        "versions": {"nearbit": nearbit.__version__} | versions,
    }


def own_folder() -> Path:
    """The folder for this processor, on the tier that nearbit uses now."""
    return FOLDER / "-".join(re.findall(r"[a-z0-9]+", f"{setup()['cpu']} {setup()['simd']}".lower()))


def folders() -> list[Path]:
    """All the folders of results. Our own comes first, and the same processor's other tiers next."""
    own = own_folder()
    same_processor = own.name.removesuffix(setup()["simd"])
    found = [path for path in FOLDER.glob("*") if path.is_dir()]
    return sorted(found, key=lambda path: (path != own, not path.name.startswith(same_processor), path.name))


def read(folder: Path, name: str) -> dict[str, Any]:
    """What `update` wrote under this name: the keys "setup" and "results"."""
    path = folder / f"{name}.json"
    return dict(json.loads(path.read_text())) if path.exists() else {"setup": {}, "results": {}}


def current(name: str) -> dict[str, Any]:
    """Our own folder's results under this name, unless a peer has since changed its version."""
    saved = read(own_folder(), name)
    then = saved["setup"].get("versions", {})
    now = setup()["versions"]
    changed = any(then[peer] != now[peer] for peer in PEER_PACKAGES if peer in then and peer in now)
    return {} if changed else dict(saved["results"])


def update(name: str, key: str, result: Any) -> None:
    """Replaces one result in our own folder, and keeps the others that are current."""
    lines = ",\n".join(
        f"{json.dumps(k)}: {json.dumps(v)}" for k, v in (current(name) | {key: result}).items()
    )
    own_folder().mkdir(parents=True, exist_ok=True)
    text = f'{{"setup": {json.dumps(setup())}, "results": {{\n{lines}\n}}}}\n'
    (own_folder() / f"{name}.json").write_text(text)


def describe(saved_setup: dict[str, Any]) -> str:
    return f"{saved_setup['cpu']}, tier {saved_setup['simd']}"


def file_for(group: str, threads: int) -> str:
    return group if threads == 1 else f"{group}-{threads}-threads"
