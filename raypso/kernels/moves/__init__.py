"""How each named method moves its particles: a file each, and the walls and inertia they share.

A method's rule is a named tuple of its coefficients and tables, with a `move` method. Kernels that
take a rule are compiled for its type, so a run compiles only the method that it uses.
"""

from typing import Any, Protocol

from raypso.kernels.jit import kernel, method_of
from raypso.kernels.moves.walls import Walls
from raypso.kernels.update import Particles, Share


class Rule(Protocol):
    def move(
        self, swarm: Particles, share: Share, walls: Any, iteration: int, start: int, stop: int
    ) -> bool:
        """Move rows start to stop. Returns whether any of them met a wall."""


move_by = method_of("move")


@kernel
def move(
    rule: Rule,
    swarm: Particles,
    share: Share,
    walls: Walls | None,
    iteration: int,
    start: int,
    stop: int,
) -> bool:
    return move_by(rule, swarm, share, walls, iteration, start, stop)
