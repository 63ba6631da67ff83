"""Cuts the partitions of one key into jobs that each fit a worker."""

from dataclasses import dataclass
from itertools import combinations, product

from ._tasks import Meter, Pieces, reshuffle


@dataclass(frozen=True)
class Job:
    """The pairs within `left` or, if there is a `right`, those of a row of each."""

    left: Pieces
    right: Pieces | None = None
    depth: int = 0

    @property
    def pieces(self) -> Pieces:
        return self.left + (self.right or Pieces())

    def tiled(self, meter: Meter, tiles: int, room: int) -> list["Job"]:
        """Smaller jobs that share this one's pairs among them. Rows go to tiles by a hash of their id."""
        depth = self.depth + 1
        left = [tile for tile in reshuffle(meter, self.left, tiles, room, depth) if tile.rows]
        if self.right is None:
            across = list(combinations(left, 2))
            return [Job(tile, None, depth) for tile in left if tile.rows > 1] + [
                Job(*both, depth) for both in across
            ]
        right = [tile for tile in reshuffle(meter, self.right, tiles, room, depth) if tile.rows]
        return [Job(*both, depth) for both in product(left, right)]


def jobs(meter: Meter, partitions: list[Pieces], room: int) -> list[Job]:
    """A job for each partition, or many for one that a huge bucket has swollen."""
    found = []
    for partition in partitions:
        if partition.rows > room * 3 // 2:
            found += Job(partition).tiled(meter, -(-2 * partition.rows // room), room)
        elif partition.rows > 1:
            found.append(Job(partition))
    return found
