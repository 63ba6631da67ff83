#!/usr/bin/env python3
"""Times deduplication on one thread: how text scales, dedup beside clusters, and vectors beside faiss.

benches/duplicates.py text [DOCUMENTS...] | codes | vectors
"""

import os

os.environ.update(dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1"))

import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

import nearbit

sys.path.insert(0, str(Path(__file__).parent / "compare"))
from make_data import dictionary, load


def best(action: Callable[[], Any]) -> tuple[Any, float]:
    """The answer, and the least seconds of three runs, or of as many as two seconds hold."""
    times: list[float] = []
    while len(times) < 3 and sum(times) < 2:
        start = time.perf_counter()
        answer = action()
        times.append(time.perf_counter() - start)
    return answer, min(times)


def corpus(paragraphs: list[str], documents: int, boilerplate: str) -> list[str]:
    """Documents of ten random paragraphs. Half carry the boilerplate, and a fifth are edited copies."""
    rng = np.random.default_rng(7)
    picks = rng.integers(len(paragraphs), size=(documents * 4 // 5, 10)).tolist()
    texts = [
        boilerplate * (row % 2) + " ".join([paragraphs[p] for p in ten]) for row, ten in enumerate(picks)
    ]
    for row in rng.integers(len(texts), size=documents - len(texts)).tolist():
        texts.append(texts[row].replace(" the ", " a ", 3))
    return texts


def text(*sizes: str) -> None:
    paragraphs = [" ".join(words) for words in dictionary()]
    for words in (0, 200, 800):
        boilerplate = " ".join(" ".join(paragraphs[:100]).split()[:words]) + " "
        for documents in map(int, sizes or ("100000", "2000000")):
            texts = corpus(paragraphs, documents, boilerplate)
            pairs, seconds = best(partial(nearbit.text.pairs, texts, 0.8, threads=1))
            each = seconds / documents * 1e6
            print(f"{documents} documents, {words} shared words: {each:.2f} us each, {len(pairs[0])} pairs")


def with_crowd(codes: NDArray[np.uint8], rows: int, flips: int) -> NDArray[np.uint8]:
    """The codes, shuffled among near copies of the first."""
    rng = np.random.default_rng(0)
    crowd = np.repeat(codes[:1], rows, axis=0)
    for bits in rng.integers(8 * codes.shape[1], size=(flips, rows)):
        crowd[np.arange(rows), bits // 8] ^= (1 << bits % 8).astype(np.uint8)
    return rng.permutation(np.vstack([codes, crowd]))


def codes() -> None:
    for name, radius, rows in [("sift64", 3, None), ("simhash64", 3, None), ("pdq256", 31, 200_000)]:
        base = load(name)[0][:rows]
        for crowd in (0, 300_000):
            index = nearbit.Index(8 * base.shape[1])
            index.add(with_crowd(base, crowd, radius * 2 // 3))
            clusters = best(partial(index.clusters, radius, threads=1))[1]
            dedup = best(partial(index.dedup, radius, threads=1))[1]
            print(f"{name} and a crowd of {crowd}: dedup {dedup:.3f} s, {dedup / clusters:.2f} of clusters")


def vectors() -> None:
    """faiss's time is that of searching for a sample of the rows, scaled to all of them."""
    import faiss

    base = load("gloss384")[0]
    flat = faiss.IndexFlatIP(base.shape[1])
    flat.add(base)
    sample = base[::25]
    peer = best(lambda: flat.range_search(sample, 0.9))[1] * len(base) / len(sample)
    index = nearbit.VectorIndex(base.shape[1], "cosine")
    index.add(base)
    exact = 0
    for recall in (1, 0.95):
        pairs, seconds = best(partial(index.pairs, 0.1, recall=recall, threads=1))
        exact = exact or len(pairs[0])
        found = len(pairs[0]) / exact
        print(f"recall {recall}: {seconds:.2f} s, {peer / seconds:.1f}x faiss, found {found:.3f} of {exact}")


if __name__ == "__main__":
    jobs: dict[str, Callable[..., None]] = {"text": text, "codes": codes, "vectors": vectors}
    if sys.argv[1:2] == [] or sys.argv[1] not in jobs:
        sys.exit(__doc__)
    jobs[sys.argv[1]](*sys.argv[2:])
