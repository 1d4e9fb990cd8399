"""The fittest of each particle's k nearest, exactly.

Nearness is the float64 distance of `exact.distance`; ties in distance or merit go to the lower
index. Both searches give the same answer, so the choice between them is one of speed alone.
"""

from typing import Protocol

from raypso.arrays import Floats, Integers
from raypso.kernels.team import Team


class NeighbourSearch(Protocol):
    def __init__(self, count: int, width: int, k: int, metric: int, team: Team) -> None: ...

    def compile(self) -> None:
        """Load the kernels that a search of this size may need."""

    def __call__(
        self, positions: Floats, merits: Integers, first: int, to_beat: Integers
    ) -> Integers:
        """For particle first + i: its fittest neighbour if that beats to_beat[i], else -1."""


def choose_search(count: int, width: int, k: int) -> type[NeighbourSearch]:
    # A tree visits a number of points that grows with k and doubles with each dimension.
    if width < 20 and (k + 4) * 2**width * 40 < count:
        from raypso.kernels.neighbours.tree import TreeSearch

        return TreeSearch
    from raypso.kernels.neighbours.scan import ScanSearch

    return ScanSearch
