"""Times today's nearbit beside its last release, and checks that their exact answers are the same.

Each side builds its index once, in a process of its own. Then the two take turns to run the
workload, so that a noisy second favours neither, and each is scored by its best turn.
A ratio is today's figure over the release's: below 1 is better. No peer is needed.

Memory is what the process has gained in building and searching, over the number of rows.
The release is built from its commit on first use, and kept beside the data.
"""

import argparse
import contextlib
import ctypes
import multiprocessing
import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, replace
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import numpy as np

from compare import PEER_TIERS, thread_count
from contenders import CONTENDERS
from make_data import DATA, Rows
from scoring import distances
from settings import timed, whole_run
from workloads import GROUPS, JOBS, WORKLOADS, Workload

RELEASE = "451f18b"
ROOT = Path(__file__).resolve().parents[2]
FEWEST_TURNS = 3


@dataclass
class Side:
    """One side's process, and what it has measured."""

    pipe: Connection
    label: str
    build: float  # seconds
    memory: float  # bytes a row
    answer: Any
    seconds: float = float("inf")

    def take_turn(self) -> float:
        self.pipe.send("time")
        seconds: float = self.pipe.recv()
        self.seconds = min(self.seconds, seconds)
        return seconds


def built_release() -> Path:
    """The folder that holds the release's package."""
    folder = DATA / f"nearbit-{RELEASE}"
    if not folder.exists():
        DATA.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=DATA) as scratch:
            archive = subprocess.check_output(["git", "archive", "--prefix=source/", RELEASE], cwd=ROOT)
            subprocess.run(["tar", "-x"], input=archive, cwd=scratch, check=True)
            pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps"]
            subprocess.run([*pip, "--target", "package", "./source"], cwd=scratch, check=True)
            Path(scratch, "package").rename(folder)
    return folder


def resident_bytes() -> float:
    """This process's own memory, without what the allocator holds in reserve. NaN except on Linux."""
    if sys.platform != "linux":
        return float("nan")
    with contextlib.suppress(AttributeError):  # only glibc has it
        ctypes.CDLL(None).malloc_trim(0)
    return 1024 * float(re.findall(r"RssAnon:\s*(\d+)", Path("/proc/self/status").read_text())[0])


def serve(w: Workload, package: Path | None, pipe: Connection) -> None:
    """Runs in a side's process: builds, answers once, and then times a run whenever it is asked to."""
    if package:
        sys.path.insert(0, str(package))
    import nearbit

    if package and not Path(nearbit.__file__).is_relative_to(package):
        raise SystemExit(f"{package} holds no nearbit package")
    base, queries = w.load()
    before = resident_bytes()
    label, search, build = next(CONTENDERS["nearbit"](w, base))
    call = whole_run(search, w.batch, queries)
    call()
    memory = (resident_bytes() - before) / len(base)
    pipe.send((label, build, memory, call()))
    while pipe.recv() == "time":
        pipe.send(timed(call)[1])
    if w.recall < 1:
        pipe.send(next(CONTENDERS["nearbit_scan"](w, base))[1](queries))


@contextlib.contextmanager
def started(w: Workload, package: Path | None) -> Iterator[Side]:
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    process = context.Process(target=serve, args=(w, package, theirs))
    process.start()
    theirs.close()
    try:
        yield Side(ours, *ours.recv())
    finally:
        process.kill()
        process.join()


def same_answers(w: Workload, today: Any, release: Any) -> bool:
    if w.job == "vectors":  # Rounding may swap two rows that are almost equally far.
        base, queries = w.load()
        return np.allclose(
            distances(w, base, queries, today), distances(w, base, queries, release), atol=1e-5
        )
    if w.job in ("radius", "join"):
        return all(np.array_equal(ours, theirs) for ours, theirs in zip(today, release, strict=True))
    return np.array_equal(today, release)


def recall(w: Workload, answer: Rows, exact: Rows) -> float:
    """Ties at the k-th distance count as right."""
    base, queries = w.load()
    limits = distances(w, base, queries, exact).max(axis=1, keepdims=True)
    ids = np.sort(answer, axis=1)
    fresh = (ids >= 0) & (np.diff(ids, axis=1, prepend=-1) != 0)
    return float((fresh & (distances(w, base, queries, ids) <= limits + 1e-5)).mean())


def compare(name: str, args: argparse.Namespace) -> bool:
    """Prints the workload's row. Returns whether today's answers are right and its time is allowed."""
    w = replace(WORKLOADS[name], threads=args.threads, curve=False)
    count = len(w.load()[1])
    with started(w, args.today) as today, started(w, args.release) as release:
        turns = 0
        spent = 0.0
        while turns < FEWEST_TURNS or spent < args.seconds:
            spent += today.take_turn() + release.take_turn()
            turns += 1
        if w.recall < 1:
            release.pipe.send("answer exactly")
            exact = release.pipe.recv()
            recalls = [recall(w, side.answer, exact) for side in (today, release)]
            right = recalls[0] >= w.recall
            verdict = f"recall {recalls[0]:.3f} / {recalls[1]:.3f}"
        else:
            right = same_answers(w, today.answer, release.answer)
            verdict = "same answers" if right else "answers differ"
    ratio = today.seconds / release.seconds
    print(
        f"{name:18} {ratio:5.2f}x"
        f"  {today.seconds / count * 1e6:9.2f} / {release.seconds / count * 1e6:9.2f} us"
        f"  {today.memory:7.1f} / {release.memory:7.1f} B a row"
        f"  build {today.build:5.2f} / {release.build:5.2f} s"
        f"  {verdict}{'' if right else ' (WRONG)'}; {today.label} / {release.label}",
        flush=True,
    )
    return bool(right and ratio <= args.at_most)


def package_folder(text: str) -> Path:
    if not Path(text, "nearbit").is_dir():
        raise argparse.ArgumentTypeError(f"found {text}, expected a folder that holds the package nearbit")
    return Path(text).resolve()


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("names", nargs="*", metavar="WORKLOAD", help="as for compare.py; the default is main")
    add("--today", type=package_folder, help="a folder with today's package built (the installed one)")
    add("--release", type=package_folder, help=f"a folder with the release's package built ({RELEASE})")
    add("--threads", type=thread_count, default=1, help="threads for both sides: a number (1) or all")
    add("--simd", choices=PEER_TIERS, help="a lower tier than the processor's best")
    add("--seconds", type=float, default=2.0, help="how long the two take turns at each workload (2)")
    add("--at-most", type=float, default=float("inf"), help="fail above this ratio")
    args = parser.parse_args()
    names = [name for given in args.names or ["main"] for name in GROUPS.get(given, [given])]
    if unknown := set(names) - set(WORKLOADS):
        parser.error(f"there is no workload {', '.join(unknown)}")
    if too_new := set(names) & set(JOBS):
        parser.error(f"the release cannot run {', '.join(sorted(too_new))}")
    if args.simd:
        os.environ["NEARBIT_SIMD"] = args.simd
    args.release = args.release or built_release()
    print(f"today / release {RELEASE}", flush=True)
    passed = [compare(name, args) for name in names]
    return int(not all(passed))


if __name__ == "__main__":
    sys.exit(main())
