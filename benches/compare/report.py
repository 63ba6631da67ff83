"""Prints the saved results as Markdown tables, and draws their charts into docs/charts.

A chart shows this processor on the tier in use, or else the first other results that there are.
"""

import argparse
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

import charts
import results
from charts import number
from results import Entry, best
from workloads import GROUPS, WORKLOADS, is_peer


def table(title: str, header: str, lines: Iterable[list[str]]) -> None:
    columns = header.split("|")
    print(f"### {title}\n")
    for line in (columns, ["---"] * len(columns), *lines):
        print(f"| {' | '.join(line)} |")
    print()


def timing(entry: Entry, contender: str | None) -> str:
    if contender is None or contender not in entry:
        return ""
    if not entry[contender]:
        return "failed"
    found = best(entry[contender])
    return number(found["us"]) + ("" if found["reached"] else f" (recall only {found['recall']:.3f})")


def times(ratio: float | None) -> str:
    return f"**{ratio:.1f}x**" if ratio else ""


def main_line(name: str, entry: Entry) -> list[str]:
    peer = results.fastest_peer(entry)
    peers = WORKLOADS[name].peers.split()
    shown = [c for c in peers if c != peer and (c in entry or c == peers[0])]
    others = ", ".join(f"{c} {timing(entry, c) or 'not run'}" for c in shown)
    recall = f"{best(entry['nearbit'])['recall']:.3f}" if entry.get("nearbit") else ""
    ours = [timing(entry, "nearbit"), recall, timing(entry, "nearbit_scan")]
    return [f"`{name}`", times(results.ratio(entry)), *ours, f"{peer or ''} {timing(entry, peer)}", others]


def build_lines(entries: dict[str, Entry]) -> Iterable[list[str]]:
    for name, entry in entries.items():
        builds = {c: best(t)["build"] for c, t in entry.items() if t}
        peers = ", ".join(
            f"{c} {number(s)}" for c, s in builds.items() if is_peer(c) and s and "flat" not in c
        )
        if WORKLOADS[name].tuned and peers and builds.get("nearbit"):
            yield [f"`{name}`", number(builds["nearbit"]), peers]


def recall_lines(saved: dict[str, Any]) -> Iterable[list[str]]:
    for name, runs in saved.items():
        for run in runs:
            found = [f"{p['found']:.3f}" + ("" if p["kept"] else " (short)") for p in run["points"]]
            yield [f"`{name}`", "yes" if run["sample"] else "no", run["method"], *[*found, "", ""][:4]]


def saved(folder: Path, groups: str, threads: int = 1) -> dict[str, Entry]:
    """The groups' results, in the order of their workloads."""
    entries: dict[str, Entry] = {}
    for group in groups.split():
        found = results.read(folder, results.file_for(group, threads))["results"]
        entries |= {name: found[name] for name in GROUPS[group] if name in found}
    return entries


def report(folder: Path) -> dict[str, Figure]:
    """Prints the tables of one processor and tier, and returns their charts."""
    files = sorted(path.stem for path in folder.glob("*.json"))
    setups = [results.read(folder, file)["setup"] for file in files]
    where = results.describe(setups[0])
    versions = sorted(
        {f"{name} {version}" for setup in setups for name, version in setup["versions"].items()}
    )
    print(f"## {where}\n\n{setups[0]['cores']} cores; {', '.join(versions)}.\n")
    figures = {}

    for threads in sorted({1, *(int(file.split("-")[1]) for file in files if file.endswith("-threads"))}):
        if entries := saved(folder, "main jobs", threads):
            title = "Microseconds a query or row, " + ("one thread" if threads == 1 else f"{threads} threads")
            header = "workload|ratio|nearbit|its recall|our scan|fastest peer|other peers"
            table(title, header, (main_line(*item) for item in entries.items()))

    if entries := saved(folder, "main jobs"):
        table("Seconds to build, one thread", "workload|nearbit|peers", build_lines(entries))
        # A ratio that leaves out the fastest peer that we know would flatter us.
        fair = {name: entry for name, entry in entries.items() if WORKLOADS[name].peers.split()[0] in entry}
        figures["ratios"] = charts.ratios(fair, f"nearbit against its peers: one thread of {where}")

    if entries := saved(folder, "sweep"):
        lines = (
            [f"`{name}`", times(results.ratio(entry)), timing(entry, "nearbit"), timing(entry, "faiss_flat")]
            for name, entry in entries.items()
        )
        table("The scan: microseconds a query, one thread", "point|ratio|nearbit|faiss_flat", lines)

    if entries := saved(folder, "curves"):
        figures["recall"] = charts.curves(entries, f"Speed against recall: k = 10, one thread of {where}")

    if recalls := results.read(folder, "recall")["results"]:
        header = "data|sample|method|k = 10, asked 0.9|k = 10, 0.99|k = 1, 0.9|k = 100, 0.9"
        table("Measured recall", header, recall_lines(recalls))
    return figures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--charts", type=Path, default=Path(__file__).resolve().parents[2] / "docs/charts")
    folder = parser.parse_args().charts
    figures: dict[str, Figure] = {}
    for measured in results.folders():
        figures = report(measured) | figures

    if (path := results.FOLDER / "crossover.csv").exists():
        groups = charts.read_crossover(path)
        figures["tables"] = charts.crossover(groups)
        table(
            "Tables against the scan", "case|tables win from|planner, at worst", map(crossing, groups.items())
        )

    folder.mkdir(parents=True, exist_ok=True)
    for name, figure in figures.items():
        figure.savefig(folder / f"{name}.png", dpi=110)


def crossing(group: tuple[str, list[dict[str, float]]]) -> list[str]:
    title, points = group
    wins = [p["rows"] for p in points if p["tables_us"] < p["scan_us"]]
    worst = max(p["planned_us"] / min(p["scan_us"], p["tables_us"]) for p in points)
    return [title, f"{number(min(wins))} rows" if wins else "never", f"{worst:.2f}x the better one"]


if __name__ == "__main__":
    main()
