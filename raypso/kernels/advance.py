"""Move, evaluate and remember in one pass over memory."""

from typing import NamedTuple

from raypso.kernels.jit import kernel
from raypso.kernels.moves import Rule, move_by
from raypso.kernels.moves.walls import Walls
from raypso.kernels.native import clock
from raypso.kernels.update import Particles, Share, evaluate, remember


class Fusion(NamedTuple):
    block: int  # the rows that move before they are evaluated
    # If particles read each other's personal bests, those are updated only once all have moved.
    remembers: bool


@kernel
def advance(
    rule: Rule,
    swarm: Particles,
    share: Share,
    walls: Walls | None,
    fusion: Fusion,
    objective: int,
    iteration: int,
    start: int,
    stop: int,
) -> tuple[bool, int, float]:
    """Returns what `move` and `evaluate` do, and the seconds spent in the objective."""
    block, met, seconds = fusion.block, False, 0.0
    for begin in range(start, stop, block):
        end = begin + block if begin + block < stop else stop
        met |= move_by(rule, swarm, share, walls, iteration, begin, end)
        began = clock()
        raised = evaluate(objective, swarm.position, swarm.fitness, begin, end)
        seconds += clock() - began
        if raised >= 0:
            return met, raised, seconds
        if fusion.remembers:
            remember(swarm, share.sign, begin, end)
    return met, -1, seconds
