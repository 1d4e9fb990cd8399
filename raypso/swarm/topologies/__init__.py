"""Who informs whom: a file per topology, listed in config/choices.py."""

from typing import Protocol

from raypso.config import choices
from raypso.kernels.jit import Floats, Integers
from raypso.kernels.update import Particles
from raypso.swarm.worker import Worker


class Topology(Protocol):
    def __init__(self, worker: Worker, swarm: Particles) -> None: ...

    def compile(self) -> None:
        """Load the kernels, leaving the particles as they are."""

    def inform(self, best_position: Floats, best_fitness: float) -> None:
        """Exchange what is needed, and update the social best of this worker's particles."""

    def inform_one(self, particle: int, positions: Floats, merits: Integers) -> None:
        """Asynchronous mode: this particle's result has just joined the latest known ones."""


def make_topology(worker: Worker, swarm: Particles) -> Topology:
    settings = worker.settings
    # When all are neighbours, no distance matters.
    everyone = settings.topology == "nearest" and settings.neighbors == settings.particles
    return choices.load(choices.TOPOLOGIES, "global" if everyone else settings.topology)(
        worker, swarm
    )
