"""Times nearbit beside its peers on real data, and checks every answer.

Each contender runs in a process of its own, because two OpenMP runtimes in one
process slow each other. A peer is scored by its fastest setting that reaches the
workload's recall on the timed queries; nearbit tunes itself, from other queries.
A time is the best of five runs, and the fastest peer and nearbit get a second
round each, in turn, so that a noisy minute favours neither.
Slow peer builds are cached beside the data, with their build time.

--simd holds nearbit, faiss and OpenBLAS to a tier. The other peers have no such
switch, and use the best that the processor has.
"""

import argparse
import json
import os
import subprocess
import sys
from dataclasses import replace

import results
from contenders import CONTENDERS
from results import Entry, Timing, best
from scoring import score
from settings import timed, whole_run
from workloads import GROUPS, WORKLOADS, Workload, is_peer

PEER_TIERS = {
    "avx2": {"FAISS_SIMD_LEVEL": "AVX2", "OPENBLAS_CORETYPE": "Haswell"},
    "portable": {"FAISS_SIMD_LEVEL": "NONE", "OPENBLAS_CORETYPE": "Nehalem"},
}


def measure(w: Workload, contender: str) -> list[Timing]:
    """Times the contender's settings in this process."""
    base, queries = w.load()
    # A sampled join has searched for each of its rows, and a real one would look at each pair only once.
    count = 2 * w.sampled if w.sampled and is_peer(contender) else len(queries)
    timings: list[Timing] = []
    settings, enough = CONTENDERS[contender](w, base), None
    while True:
        try:
            label, search, build = settings.send(enough)
        except StopIteration:
            if w.setting and not any(t["reached"] for t in timings):
                return measure(replace(w, setting=""), contender)
            return timings if w.curve else [best(timings)]
        if w.setting not in ("", label):
            continue
        call = whole_run(search, w.batch, queries)
        answer, seconds = timed(call)
        recall = score(w, base, queries, answer)
        # The peer for text promises no recall, and is let off.
        reached = recall >= w.recall or (w.job == "text" and is_peer(contender))
        # Repeat what may turn out to be the best at its recall. A long run evens out the noise by itself.
        rivals = [t["us"] for t in timings if t["recall"] >= (recall if w.curve else w.recall)]
        if (reached or w.curve) and seconds < min([5, *(2e-6 * count * us for us in rivals)]):
            seconds = min(seconds, *(timed(call)[1] for _ in range(4)))
        us, build = float(f"{seconds / count * 1e6:.5g}"), round(build, 4)
        timings.append({"label": label, "us": us, "recall": recall, "build": build, "reached": reached})
        # Looking harder only takes longer, so a setting that is far behind ends its series too.
        enough = reached or any(t["reached"] and us > 2 * t["us"] for t in timings)


def run(name: str, contender: str, threads: int, setting: str = "", rebuild: bool = False) -> list[Timing]:
    """Measures the contender in a new process, and prints its row."""
    # These two would hold OpenBLAS to an older kernel.
    env = {k: v for k, v in os.environ.items() if k not in ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE")}
    env |= dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "RAYON_NUM_THREADS"), str(threads))
    env |= PEER_TIERS.get(os.environ.get("NEARBIT_SIMD", ""), {})
    if rebuild:
        env["REBUILD_PEERS"] = "1"
    command = [sys.executable, __file__, name, "--measure", contender, "--threads", str(threads)]
    command += ["--setting", setting]
    done = subprocess.run(command, env=env, capture_output=True, text=True, check=False)
    if done.returncode:
        reason = done.stderr.splitlines()[-1] if done.stderr else f"status {done.returncode}"
        print(f"{name:20} {contender:21} failed: {reason}", flush=True)
        return []
    timings: list[Timing] = json.loads(done.stdout.splitlines()[-1])
    t = best(timings)
    row = f"{t['us']:10.2f} us/row  recall {t['recall']:.4f}  build {t['build']:6.1f} s  {t['label']}"
    print(f"{name:20} {contender:21} {row}", flush=True)
    return timings


def group_of(name: str) -> str:
    return next(group for group in GROUPS if name in GROUPS[group])


def known_best(name: str) -> tuple[str, str]:
    """The fastest peer and its best setting, from the saved results of any processor and tier.

    Results that lack the peer that the workload lists first say nothing. Without any, that peer tries
    all its settings.
    """
    first = WORKLOADS[name].peers.split()[0]
    for folder in results.folders():
        entry = results.read(folder, group_of(name))["results"].get(name, {})
        if entry.get(first) and (peer := results.fastest_peer(entry)):
            return peer, "" if WORKLOADS[name].curve else best(entry[peer])["label"]
    return first, ""


def compare(name: str, args: argparse.Namespace) -> Entry:
    w = WORKLOADS[name]
    file = results.file_for(group_of(name), args.threads)
    saved: Entry = results.current(file).get(name, {})
    settings = dict.fromkeys(w.contenders(), "")
    if args.quick:
        peer, setting = known_best(name)
        settings = {peer: setting, "nearbit": ""}
    reused = {c: t for c, t in saved.items() if is_peer(c) and t} if args.reuse_peers else {}
    wanted = [c for c in settings if c not in [*args.skip, *reused] and (c in args.only or not args.only)]
    w.load()  # A set that is missing is made here, not in a process whose output is hidden.
    entry = reused | {c: run(name, c, args.threads, settings[c], args.rebuild_peers) for c in wanted}
    if results.ratio(entry) and not w.curve and not args.once:
        for contender in (str(results.fastest_peer(entry)), "nearbit"):
            if contender not in reused:
                setting = best(entry[contender])["label"] if is_peer(contender) else ""
                again = run(name, contender, args.threads, setting)
                entry[contender] = again and [best(entry[contender] + again)]
    if args.save:
        results.update(file, name, saved | entry)
    return entry


def contender_list(text: str) -> list[str]:
    if unknown := set(text.split(",")) - set(CONTENDERS):
        raise argparse.ArgumentTypeError(f"found {', '.join(unknown)}, expected {', '.join(CONTENDERS)}")
    return text.split(",")


def thread_count(text: str) -> int:
    if text != "all":
        return max(int(text), 1)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add(
        "names",
        nargs="*",
        metavar="WORKLOAD",
        help=f"main (the default), jobs, sweep, curves, {', '.join(WORKLOADS)}",
    )
    add("--threads", type=thread_count, default=1, help="threads for every contender: a number (1) or all")
    add("--simd", choices=PEER_TIERS, help="a lower tier than the processor's best")
    add(
        "--quick",
        action="store_true",
        help="run only nearbit and the fastest peer, at its best saved setting",
    )
    add("--only", type=contender_list, default=[], help="contenders to run, separated by commas")
    add("--skip", type=contender_list, default=[], help="contenders to leave out, separated by commas")
    add("--once", action="store_true", help="leave out the second round")
    add("--save", action="store_true", help="merge the times into benches/results")
    add("--reuse-peers", action="store_true", help="take peers' times from there, and run only those missing")
    add("--rebuild-peers", action="store_true", help="build the peers' cached indexes anew, and time that")
    add("--at-least", type=float, default=0.0, help="fail below this ratio to the fastest peer")
    add("--measure", help=argparse.SUPPRESS)
    add("--setting", default="", help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.simd:
        os.environ["NEARBIT_SIMD"] = args.simd
    names = [name for given in args.names or ["main"] for name in GROUPS.get(given, [given])]
    if unknown := set(names) - set(WORKLOADS):
        parser.error(f"there is no workload {', '.join(unknown)}")
    if args.measure:
        w = replace(WORKLOADS[names[0]], threads=args.threads, setting=args.setting)
        print(json.dumps(measure(w, args.measure)))
        return 0
    entries = {name: compare(name, args) for name in names}
    ratios = {name: results.ratio(entry) for name, entry in entries.items()}
    for name, ratio in ratios.items():
        print(f"{name}: {ratio:.2f}x the fastest peer" if ratio else f"{name}: no ratio")
    failed = not all(timings for entry in entries.values() for timings in entry.values())
    wrong = any(
        t and not best(t)["reached"] for e in entries.values() for c, t in e.items() if not is_peer(c)
    )
    return int(failed or wrong or min(ratio or 0 for ratio in ratios.values()) < args.at_least)


if __name__ == "__main__":
    sys.exit(main())
