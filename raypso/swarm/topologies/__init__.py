"""Who informs whom: a file per topology, listed in config/choices.py."""

import functools
from abc import ABC, abstractmethod

from raypso.arrays import Floats, Integers
from raypso.config import choices
from raypso.kernels.informants import take_rows
from raypso.kernels.jit import bind
from raypso.kernels.update import Particles
from raypso.swarm.group import split
from raypso.swarm.mirror import Mirror
from raypso.swarm.worker import Worker


class Topology(ABC):
    def __init__(self, worker: Worker, swarm: Particles) -> None:
        self.worker, self.swarm = worker, swarm
        self.edges = split(worker.settings.particles, worker.group.size)
        self.own = slice(*self.edges[worker.group.rank : worker.group.rank + 2])

    def compile(self) -> None:  # noqa: B027
        """Load the kernels, leaving the particles as they are."""

    @abstractmethod
    def inform(self, tally: Floats, best_position: Floats) -> None:
        """Exchange what is needed, and update the social best of this worker's particles."""

    def compile_follow(self) -> None:
        table, rows = self.swarm.social, self.swarm.social_row  # only their types matter
        self._take_rows = bind(take_rows, (), table, rows, table, 0, 0)

    def follow(self, table: Floats, rows: Integers) -> None:
        """Make these rows of the table the social bests."""
        take = functools.partial(self._take_rows, table, rows, self.swarm.social)
        self.worker.over_rows("follow", take, len(rows))

    # config/choices.py says which topologies can do these two.

    def inform_one(self, particle: int, positions: Floats, merits: Integers) -> None:
        """Asynchronous mode: this particle's result has just joined the latest known ones."""
        raise NotImplementedError

    def personal_bests(self) -> tuple[Mirror, Integers]:
        """A table of personal bests, and for each own particle the rows of its other informants."""
        raise NotImplementedError


def make_topology(worker: Worker, swarm: Particles) -> Topology:
    return choices.load(choices.TOPOLOGIES, worker.settings.effective_topology)(worker, swarm)
