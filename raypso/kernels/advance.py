"""Move, evaluate and remember in one pass over memory."""

from raypso.kernels.jit import kernel
from raypso.kernels.moves import Rule, move_by
from raypso.kernels.moves.walls import Walls
from raypso.kernels.native import clock
from raypso.kernels.update import Particles, Share, evaluate, remember

# A block of this many coordinates is still in a near cache when it is evaluated.
_BLOCK_COORDINATES = 4096


@kernel
def advance(
    rule: Rule,
    swarm: Particles,
    share: Share,
    walls: Walls | None,
    remembers: bool,
    objective: int,
    iteration: int,
    start: int,
    stop: int,
) -> tuple[bool, int, float]:
    """Returns what `move` and `evaluate` do, and the seconds spent in the objective.

    A method whose particles read each other's personal bests remembers only once all have moved.
    """
    block = _BLOCK_COORDINATES // swarm.position.shape[1] + 4
    met, seconds = False, 0.0
    for begin in range(start, stop, block):
        end = begin + block if begin + block < stop else stop
        met |= move_by(rule, swarm, share, walls, iteration, begin, end)
        began = clock()
        raised = evaluate(objective, swarm.position, swarm.fitness, begin, end)
        seconds += clock() - began
        if raised >= 0:
            return met, raised, seconds
        if remembers:
            remember(swarm, share.sign, begin, end)
    return met, -1, seconds
