"""Near duplicates among texts, by the Jaccard similarity of their shingles.

`texts` is a list of strings, or an Arrow, pandas or Polars column. Its rows are numbered from 0.

A text is normalised (NFKC) and put in lower case. Its words are the runs of letters, marks and digits,
and in scripts that are written without spaces each character is a word. A shingle is `ngram` words in
a row, or the whole of a shorter text. The similarity of two texts is the count of shingles that both
have over the count that either has. A text that is missing, or has no words, matches nothing.
"""

from collections.abc import Iterable
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _nearbit

__all__ = ["dedup", "pairs"]


def pairs(
    texts: Iterable[Any],
    similarity: float = 0.8,
    ngram: int = 5,
    recall: float = 0.99,
    *,
    threads: int | None = None,
) -> tuple[NDArray[np.int64], NDArray[np.int64], NDArray[np.float64]]:
    """Every pair of texts of at least this similarity, once: `(left, right, similarities)`.

    `left` and `right` are rows, with left < right, sorted by (left, right). Similarities are exact. A
    pair at the very threshold is found with a probability of at least `recall`, and 1 finds all.
    """
    return _nearbit.text_pairs(texts, similarity, ngram, recall, threads)


def dedup(
    texts: Iterable[Any],
    similarity: float = 0.8,
    ngram: int = 5,
    recall: float = 0.99,
    prefer: ArrayLike | Literal["neighbours"] | None = None,
    *,
    threads: int | None = None,
) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
    """Each text's keeper, and its similarity to it: `(keepers, similarities)`.

    It goes through the texts from the highest `prefer`, with ties and the default by lowest row. A text
    is kept unless an earlier kept text is similar to it, and the earliest such text is its keeper. A kept
    text is its own, so `keepers == np.arange(len(keepers))` marks those to keep.
    """
    return _nearbit.text_dedup(texts, similarity, ngram, recall, prefer, threads)
