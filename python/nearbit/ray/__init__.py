"""Pairs, clusters and search over data sets too large for one machine, on Ray.

Install it with `pip install "nearbit[ray]"`.
"""

try:
    import pyarrow  # noqa: F401
    import ray.data  # noqa: F401
except ImportError as error:
    raise ImportError(f'nearbit.ray needs Ray Data ({error}): pip install "nearbit[ray]"') from error

from ._clusters import clusters
from ._pairs import pairs
from ._sharded import ShardedIndex
from ._text import text_pairs

__all__ = ["ShardedIndex", "clusters", "pairs", "text_pairs"]
