"""How particles move: a file per method, listed in config/choices.py."""

from abc import ABC, abstractmethod
from typing import Any

from raypso.arrays import Floats
from raypso.events import State
from raypso.swarm.group import split
from raypso.swarm.worker import Worker

SNAPSHOT = ("position", "velocity", "fitness")


class Share(ABC):
    """One worker's contiguous share of the particles."""

    def __init__(self, worker: Worker) -> None:
        self.worker, group = worker, worker.group
        self.edges = split(worker.settings.particles, group.size)
        self.first, stop = self.edges[group.rank : group.rank + 2]
        self.count = stop - self.first

    @abstractmethod
    def compile(self) -> None:
        """Load the kernels, leaving the particles as they are."""

    @abstractmethod
    def save(self, state: State) -> None: ...

    @abstractmethod
    def restore(self, state: State) -> None: ...

    @abstractmethod
    def snapshot(self) -> dict[str, Any]:
        """A copy of each of the SNAPSHOT arrays."""


class Method(Share):
    swarm: Any  # has at least position, velocity, fitness, violation and merit: a row per particle

    @abstractmethod
    def propose(self, iteration: int, tally: Floats, best_position: Floats) -> int:
        """Put this iteration's points in `swarm.position`. Returns the flags that this raises."""

    @abstractmethod
    def accept(self, iteration: int, excess: Floats) -> None:
        """Fitness and violation are in place: work out the merits, and learn from them."""

    def snapshot(self) -> dict[str, Any]:
        return {name: getattr(self.swarm, name).copy() for name in SNAPSHOT}
