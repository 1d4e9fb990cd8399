"""Fetch other workers' particles by index, sending only the rows that cross between workers."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from raypso.arrays import Floats, Integers
from raypso.kernels.informants import pick_fittest
from raypso.swarm.mirror import Mirror
from raypso.swarm.topologies import Topology


class Links:
    def __init__(self, topology: Topology, wanted: Integers) -> None:
        """`wanted` lists, for every particle of the swarm, the particles that it reads."""
        edges, own, self._worker = topology.edges, topology.own, topology.worker
        if len(edges) == 2:
            self.rows, self._exported, self._edges = wanted, wanted[:0, 0], [0, 0]
            return
        owner = np.repeat(np.arange(len(edges) - 1), np.diff(edges))
        crossing = np.unique(wanted[owner[wanted] != owner[:, None]])
        self._edges = np.searchsorted(crossing, edges).tolist()
        self._exported = crossing[(own.start <= crossing) & (crossing < own.stop)] - own.start
        mine = wanted[own]
        imported = own.stop - own.start + np.searchsorted(crossing, mine)
        self.rows = np.where(owner[mine] == owner[own.start], mine - own.start, imported)

    def mirror(self, own: NDArray[Any]) -> Mirror:
        """The table that `rows` points into."""
        return Mirror(self._worker, own, self._edges, self._exported)


class Lattice(Topology):
    """Particle i hears from itself, and from i plus and minus each stride, around the swarm."""

    def strides(self, total: int) -> list[int]:
        raise NotImplementedError

    def compile(self) -> None:
        total = self.edges[-1]
        offsets = [0, *(sign * stride for stride in self.strides(total) for sign in (-1, 1))]
        wanted = (np.arange(total)[:, None] + offsets) % total
        self._links = links = Links(self, wanted)
        by_index = np.argsort(wanted[self.own], axis=1)  # so that ties go to the lower
        self._ordered = np.take_along_axis(links.rows, by_index, 1)
        self._bests, self._merits = map(
            links.mirror, (self.swarm.personal, self.swarm.personal_merit)
        )
        self._fittest = np.empty(len(by_index), np.int64)
        pick_fittest(self._ordered[:0], self._merits.table, self._fittest)
        self.compile_follow()

    def inform(self, tally: Floats, best_position: Floats) -> None:
        pick_fittest(self._ordered, self._merits.refresh(), self._fittest)
        self.follow(self._bests.refresh(), self._fittest)

    def personal_bests(self) -> tuple[Mirror, Integers]:
        return self._bests, np.ascontiguousarray(self._links.rows[:, 1:])
