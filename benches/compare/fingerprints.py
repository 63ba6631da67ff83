"""FPSim2's Tanimoto search on an array of fingerprints, without its database file."""

from typing import Any

import numpy as np

from make_data import Rows

# FPSim2 compares float32 similarities, which could round a row at the very radius out of it.
ROUNDING = 1e-6


def fpsim_rows(codes: Rows) -> Rows:
    """FPSim2's layout: the id, the words, and the popcount."""
    words = codes.view("u8")
    ids = np.arange(len(words), dtype="u8")
    return np.column_stack([ids, words, np.bitwise_count(words).sum(axis=1, dtype="u8")])


class Fpsim:
    def __init__(self, base: Rows) -> None:
        from FPSim2.io.backends.base import BaseStorageBackend

        rows = fpsim_rows(base)
        self.rows = rows[rows[:, -1].argsort(kind="stable")]
        self.bins = BaseStorageBackend.calc_popcnt_bins(self.rows)

    def ids(self, query: Rows, similarity: float, k: int) -> Any:
        """The `k` best rows of at least this similarity, or all of them if `k` is 0."""
        from FPSim2.FPSim2lib import GenericSearch
        from FPSim2.io.chem import get_bounds_range

        bounds = get_bounds_range(query, similarity, None, None, self.bins, "tanimoto") or (0, 0)
        return GenericSearch(query, self.rows, similarity, k, 0, *bounds)["mol_id"]

    def search(self, queries: Rows, k: int) -> Rows:
        return np.vstack([self.ids(query, 0, k) for query in fpsim_rows(queries)])

    def range_search(self, queries: Rows, radius: float) -> tuple[Rows, Rows]:
        """Limits and ids."""
        found = [self.ids(query, 1 - radius - ROUNDING, 0) for query in fpsim_rows(queries)]
        return np.cumsum([0, *map(len, found)]), np.concatenate(found)
