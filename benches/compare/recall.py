"""Checks that nearbit keeps its recall promise on every data set, with and without sample queries.

An index is tuned once, for k = 10 (or a radius) at recall 0.9, and then asked for other k and recalls
too. With a sample it must reach what was asked; without one it may fall short by 0.02.
"""

import argparse
import sys
from dataclasses import replace
from typing import Any

import results
from make_data import load
from ours import nearbit_search, tuned
from scoring import score
from settings import in_batches
from workloads import SAMPLE, Workload

TUNED_FOR = 0.9
SLACK = 0.02
ASKED = ((10, 0.9), (10, 0.99), (1, 0.9), (100, 0.9))  # k and recall
CODES = ("orb256", "sift64", "sift256", "pdq256", "simhash64", "gloss384b")
VECTORS = {"gloss384": "cosine", "fashion784": "euclidean", "sift128": "euclidean"}
CASES = {
    **{data: Workload(data, "knn", "") for data in CODES},
    **{data: Workload(data, "vectors", "", metric=metric) for data, metric in VECTORS.items()},
    "pdq256-radius31": Workload("pdq256", "radius", "", radius=31),
    "simhash64-radius6": Workload("simhash64", "radius", "", radius=6),
}


def check(name: str, with_sample: bool) -> dict[str, Any]:
    w = replace(CASES[name], threads=0)
    base, queries = w.load()
    index, method = tuned(w, base, TUNED_FOR, load(w.data)[1][-SAMPLE:] if with_sample else None)
    points = []
    for k, asked in ASKED[:2] if w.job == "radius" else ASKED:
        case = replace(w, k=k)
        search = nearbit_search(case, base, index, asked)
        # The planner may scan a large batch where it would prune for one query, so try both.
        answers = (
            [search(queries)] if w.job == "radius" else [search(queries), in_batches(search, 1, queries)]
        )
        found = min(score(case, base, queries, answer) for answer in answers)
        kept = found >= asked - (0 if with_sample else SLACK)
        points.append({"k": k, "asked": asked, "found": round(found, 4), "kept": kept})
    cells = "  ".join(f"k={p['k']} {p['asked']}: {p['found']:.3f}{' ' if p['kept'] else '!'}" for p in points)
    print(f"{name:18} {'sample' if with_sample else 'no sample':10} {method:9} {cells}", flush=True)
    return {"sample": with_sample, "method": method, "points": points}


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("names", nargs="*", metavar="DATA", help=", ".join(CASES))
    parser.add_argument("--save", action="store_true", help="replace these sets' results in benches/results")
    args = parser.parse_args()
    if unknown := set(args.names) - set(CASES):
        parser.error(f"there is no set {', '.join(unknown)}")
    kept = True
    for name in args.names or CASES:
        runs = [check(name, with_sample) for with_sample in (True, False)]
        kept &= all(point["kept"] for run in runs for point in run["points"])
        if args.save:
            results.update("recall", name, runs)
    return int(not kept)


if __name__ == "__main__":
    sys.exit(main())
