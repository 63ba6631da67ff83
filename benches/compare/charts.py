"""Draws the charts from measured results."""

import csv
from collections import defaultdict
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter

import results
from results import Entry, Timing

OURS, LOSS, GREY = "#1f6fb4", "#c0392b", "#6b6b6b"
COLOURS = {
    "nearbit": OURS,
    "nearbit_scan": GREY,
    "faiss_hnsw": "#2a9d6f",
    "faiss_float_hnsw": "#2a9d6f",
    "rabitq_graph": "#8e44ad",
    "rabitq_ivf": "#8c564b",
}
OTHER = "#e08a1e"


def number(value: float, _: Any = None) -> str:
    """Three digits at most, and no exponent."""
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def tidy(axes: Any, *logarithmic: Any) -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.set_axisbelow(True)
    for axis in logarithmic:
        axis.set_major_formatter(FuncFormatter(number))
        axis.set_minor_formatter(NullFormatter())
        axis.grid(color="#e3e3e3")


def panels(count: int, columns: int) -> tuple[Figure, list[Any]]:
    columns = min(columns, count)
    lines = -(-count // columns)
    figure = Figure(figsize=(max(9, 3.2 * columns), 0.5 + 3.1 * lines), layout="constrained")
    return figure, [figure.add_subplot(lines, columns, at + 1) for at in range(count)]


def ratios(entries: dict[str, Entry], title: str) -> Figure:
    """A bar for each workload, from 1x to its ratio to the fastest peer."""
    known = {name: ratio for name, entry in entries.items() if (ratio := results.ratio(entry))}
    figure = Figure(figsize=(9, 1.1 + 0.28 * len(known)), layout="constrained")
    axes = figure.add_subplot(xscale="log")
    colours = [OURS if ratio >= 1 else LOSS for ratio in known.values()]
    axes.barh(list(known), [ratio - 1 for ratio in known.values()], left=1, color=colours, height=0.68)
    for line, (name, ratio) in enumerate(known.items()):
        text = f"{ratio:.1f}x  {str(results.fastest_peer(entries[name])).replace('_', ' ')}"
        axes.annotate(text, (max(ratio, 1), line), (4, 0), textcoords="offset points", va="center", size=9)
    low, high = min(1, 0.9 * min(known.values(), default=2)), 4.5 * max(known.values(), default=1)
    axes.set_xticks([tick for tick in (0.5, 1, 2, 5, 10, 20, 50, 100, 200, 500, 1000) if low <= tick <= high])
    axes.set(xlim=(low, high), ylim=(len(known) - 0.4, -0.6), title=title)
    axes.set_xlabel("times as fast as the fastest peer, which is named (log scale)")
    tidy(axes, axes.xaxis)
    return figure


def front(timings: list[Timing]) -> list[Timing]:
    """The settings that no other beats in both recall and time, by falling recall."""
    kept: list[Timing] = []
    for timing in sorted(timings, key=lambda t: (-t["recall"], t["us"])):
        if not kept or timing["us"] < kept[-1]["us"]:
            kept.append(timing)
    return kept


def curves(entries: dict[str, Entry], title: str) -> Figure:
    """Queries a second against recall: a panel for each data set, a line for each contender."""
    figure, all_axes = panels(len(entries), 2)
    for axes, (name, entry) in zip(all_axes, entries.items(), strict=True):
        for contender, timings in reversed(entry.items()):
            points = [t for t in front(timings) if t["recall"] >= 0.55]
            recalls, speeds = [t["recall"] for t in points], [1e6 / t["us"] for t in points]
            colour = COLOURS.get(contender, OTHER)
            axes.plot(recalls, speeds, "o-", markersize=3.5, color=colour, label=contender.replace("_", " "))
        axes.set(yscale="log", xlabel="measured recall", ylabel="queries a second", xlim=(0.55, 1.01))
        axes.set_title(name.removeprefix("curve-"))
        axes.legend(frameon=False, fontsize=8, loc="lower left")
        tidy(axes, axes.yaxis)
    figure.suptitle(title)
    return figure


def read_crossover(path: Path) -> dict[str, list[dict[str, float]]]:
    """The lines of the Rust benchmark's table, under a title for each width, radius and batch."""
    groups = defaultdict(list)
    lines = csv.DictReader(path.read_text().splitlines())
    for line in sorted(
        lines, key=lambda line: [int(line[key]) for key in ("bits", "batch", "radius", "rows")]
    ):
        batch = ", one query" if line["batch"] == "1" else f", batch of {line['batch']}"
        point = {key: float(line[key] or "nan") for key in ("rows", "scan_us", "tables_us", "planned_us")}
        groups[f"{line['bits']} bits, radius {line['radius']}{batch}"].append(point)
    return groups


def crossover(groups: dict[str, list[dict[str, float]]]) -> Figure:
    """Time against rows for the scan and for tables, with the planner's choice marked."""
    figure, all_axes = panels(len(groups), 3 if len(groups) % 3 == 0 else 4)
    lines = (
        ("scan_us", "scan", "-", GREY),
        ("tables_us", "tables", "-", OTHER),
        ("planned_us", "planner", "o", OURS),
    )
    for axes, (title, points) in zip(all_axes, groups.items(), strict=True):
        for key, label, style, colour in lines:
            axes.loglog(
                [p["rows"] for p in points], [p[key] for p in points], style, color=colour, label=label
            )
        axes.set_title(title, size=10)
        tidy(axes, axes.yaxis)
    all_axes[0].legend(frameon=False)
    figure.supxlabel("rows", size=10)
    figure.supylabel("microseconds a query", size=10)
    figure.suptitle("Tables against the scan (lower is better)")
    return figure
