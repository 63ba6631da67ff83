"""Prints the saved results as Markdown tables, and draws their charts into docs/charts."""

import argparse
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

import charts
import results
from charts import number
from results import Entry, best
from workloads import GROUPS, is_peer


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
    peers = GROUPS["main"][name].peers.split()
    others = ", ".join(f"{c} {timing(entry, c) or 'not run'}" for c in peers if c != peer)
    recall = f"{best(entry['nearbit'])['recall']:.3f}" if entry.get("nearbit") else ""
    ours = [timing(entry, "nearbit"), recall, timing(entry, "nearbit_scan")]
    return [f"`{name}`", times(results.ratio(entry)), *ours, f"{peer or ''} {timing(entry, peer)}", others]


def build_lines(entries: dict[str, Entry]) -> Iterable[list[str]]:
    for name, entry in entries.items():
        builds = {c: best(t)["build"] for c, t in entry.items() if t}
        peers = ", ".join(
            f"{c} {number(s)}" for c, s in builds.items() if is_peer(c) and s and "flat" not in c
        )
        if GROUPS["main"][name].tuned and peers and "nearbit" in builds:
            yield [f"`{name}`", number(builds["nearbit"]), peers]


def recall_lines(saved: dict[str, Any]) -> Iterable[list[str]]:
    for name, runs in saved.items():
        for run in runs:
            found = [f"{p['found']:.3f}" + ("" if p["kept"] else " (short)") for p in run["points"]]
            yield [f"`{name}`", "yes" if run["sample"] else "no", run["method"], *[*found, "", ""][:4]]


def saved(group: str, file: str) -> dict[str, Entry]:
    """The group's results, in the order of its workloads."""
    found = results.read(file)["results"]
    return {name: found[name] for name in GROUPS[group] if name in found}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--charts", type=Path, default=Path(__file__).resolve().parents[2] / "docs/charts")
    folder = parser.parse_args().charts
    figures: dict[str, Figure] = {}

    for path in sorted(results.FOLDER.glob("main*.json"), key=lambda path: len(path.name)):
        entries, setup = saved("main", path.stem), results.read(path.stem)["setup"]
        threads = path.stem.removeprefix("main-").replace("-", " ") if "-" in path.stem else "one thread"
        versions = ", ".join(f"{name} {version}" for name, version in setup["versions"].items())
        print(f"{setup['cpu']}, {setup['cores']} cores, tier {setup['simd']}; {versions}.\n")
        header = "workload|ratio|nearbit|its recall|our scan|fastest peer|other peers"
        table(
            f"Microseconds a query or row, {threads}", header, (main_line(*item) for item in entries.items())
        )
        if path.stem == "main":
            table("Seconds to build, one thread", "workload|nearbit|peers", build_lines(entries))
            figures["ratios"] = charts.ratios(entries, "nearbit against its peers, one thread")

    if entries := saved("sweep", "sweep"):
        lines = (
            [f"`{name}`", times(results.ratio(entry)), timing(entry, "nearbit"), timing(entry, "faiss_flat")]
            for name, entry in entries.items()
        )
        table("The scan: microseconds a query, one thread", "point|ratio|nearbit|faiss_flat", lines)

    if entries := saved("curves", "curves"):
        figures["recall"] = charts.curves(entries)

    if recalls := results.read("recall")["results"]:
        header = "data|sample|method|k = 10, asked 0.9|k = 10, 0.99|k = 1, 0.9|k = 100, 0.9"
        table("Measured recall", header, recall_lines(recalls))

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
