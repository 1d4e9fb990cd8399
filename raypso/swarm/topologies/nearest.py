"""Each particle hears from the k that are nearest to it now, so all positions are exchanged."""

import numpy as np

from raypso.kernels.jit import Floats, Integers
from raypso.kernels.merit import WORST
from raypso.kernels.neighbours import choose_search
from raypso.kernels.neighbours.exact import METRICS
from raypso.kernels.team import Team
from raypso.kernels.update import Particles, adopt
from raypso.swarm.group import split
from raypso.swarm.worker import Worker


class Nearest:
    def __init__(self, worker: Worker, swarm: Particles) -> None:
        settings, group = worker.settings, worker.group
        count, width, k = settings.particles, settings.dimensions, settings.neighbors
        self._worker, self._swarm = worker, swarm
        self._edges = split(count, group.size)
        self._own = slice(*self._edges[group.rank : group.rank + 2])
        self._positions, self._merits = swarm.position, swarm.merit
        if group.size > 1:
            self._positions, self._merits = np.empty((count, width)), np.empty(count, np.int64)
        search_type = choose_search(count, width, k)
        self._search = search_type(count, width, k, METRICS[settings.distance], worker.team)

    def compile(self) -> None:
        positions, merits = np.arange(40.0)[:, None], np.arange(40)
        type(self._search)(40, 1, 2, 0, Team(1))(positions, merits, 0, np.full(40, WORST))
        adopt(self._swarm, merits[:0], positions, merits)

    def inform(self, best_position: Floats, best_fitness: float) -> None:
        swarm, positions, merits = self._swarm, self._positions, self._merits
        if positions is not swarm.position:
            positions[self._own], merits[self._own] = swarm.position, swarm.merit
            self._worker.allgather(positions, self._edges)
            self._worker.allgather(merits, self._edges)
        chosen = self._search(positions, merits, self._own.start, swarm.social_merit)
        adopt(swarm, chosen, positions, merits)

    def inform_one(self, particle: int, positions: Floats, merits: Integers) -> None:
        chosen, own = np.full(len(merits), -1), slice(particle, particle + 1)
        chosen[own] = self._search(positions, merits, particle, self._swarm.social_merit[own])
        adopt(self._swarm, chosen, positions, merits)
