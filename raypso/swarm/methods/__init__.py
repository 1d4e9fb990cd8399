"""How particles move: a file per method, listed in config/choices.py."""

from abc import ABC, abstractmethod
from typing import Any

from raypso.events import State
from raypso.swarm.group import split
from raypso.swarm.worker import Worker

SNAPSHOT = ("position", "velocity", "fitness")


class Subswarm(ABC):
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
