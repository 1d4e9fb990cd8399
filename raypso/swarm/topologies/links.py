"""Fetch other workers' particles by index, sending only the rows that cross between workers."""

from typing import Any

import numpy as np

from raypso.arrays import Floats, Integers
from raypso.swarm.topologies import Topology


class Links:
    def __init__(self, topology: Topology, wanted: Integers) -> None:
        """`wanted` lists, for every particle of the swarm, the particles that it reads."""
        edges, own = topology.edges, topology.own
        owner = np.repeat(np.arange(len(edges) - 1), np.diff(edges))
        crossing = np.unique(wanted[owner[wanted] != owner[:, None]])
        self._worker, self._edges = topology.worker, np.searchsorted(crossing, edges).tolist()
        self._exported = crossing[(own.start <= crossing) & (crossing < own.stop)] - own.start
        mine = wanted[own]
        imported = own.stop - own.start + np.searchsorted(crossing, mine)
        self.rows = np.where(owner[mine] == owner[own.start], mine - own.start, imported)

    def fetch(self, own: Any) -> Any:
        """This worker's rows and then the crossing ones: the table that `rows` points into."""
        if not self._edges[-1]:
            return own
        return np.concatenate([own, self._worker.gathered(own[self._exported], self._edges)])


class Lattice(Topology):
    """Particle i hears from itself, and from i plus and minus each stride, around the swarm."""

    def strides(self, total: int) -> list[int]:
        raise NotImplementedError

    def compile(self) -> None:
        total = self.edges[-1]
        offsets = [0, *(sign * stride for stride in self.strides(total) for sign in (-1, 1))]
        wanted = (np.arange(total)[:, None] + offsets) % total
        self._links = Links(self, wanted)
        by_index = np.argsort(wanted[self.own], axis=1)  # so that ties go to the lower
        self._ordered = np.take_along_axis(self._links.rows, by_index, 1)

    def inform(self, tally: Floats, best_position: Floats) -> None:
        swarm, fetch = self.swarm, self._links.fetch
        fittest = fetch(swarm.personal_merit)[self._ordered].argmin(axis=1, keepdims=True)
        swarm.social[:-1] = fetch(swarm.personal)[
            np.take_along_axis(self._ordered, fittest, 1)[:, 0]
        ]

    def personal_bests(self) -> tuple[Floats, Integers]:
        return self._links.fetch(self.swarm.personal), self._links.rows[:, 1:]
