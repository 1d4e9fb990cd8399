"""Iterations of a lone worker's swarm without a return to Python, on one thread or on several.

Waking a thread through Python takes a large share of a cheap iteration's time. Here every thread
runs the same kernel, and takes numbered blocks of rows from a board. Whoever ends the last block
of an iteration does the bookkeeping and opens the next, so nobody waits for a thread that is late.
"""

from typing import NamedTuple

from raypso.arrays import Floats, Integers
from raypso.kernels.advance import Fusion, advance
from raypso.kernels.jit import kernel
from raypso.kernels.moves import Rule
from raypso.kernels.moves.walls import Walls
from raypso.kernels.native import atomic_add, atomic_claim, atomic_load, clock, give_way
from raypso.kernels.tally import (
    BEST,
    ITERATION,
    SECONDS,
    SUMMARY,
    VIOLATION,
    StopRules,
    fold_reports,
    write_report,
)
from raypso.kernels.update import Particles, Share, follow_leader, remember

# The board's fields. The first three count blocks: taken, open for taking and finished.
_TAKEN, _OPENED, _FINISHED, _IS_OVER, _MET_A_WALL, ITERATIONS, FLAGS, RAISED_AT, BOARD = range(9)


class Sprint(NamedTuple):
    """It ends on a flag, when `summaries` is full, or once the run's clock reaches `until`."""

    board: Integers  # zeros at first; RAISED_AT is one past the row at which the objective raised
    block: int  # rows
    wall_flag: int  # raised when a particle meets a wall
    rules: StopRules
    reports: Floats
    tally: Floats
    best_position: Floats
    summaries: Floats
    origin: float  # what `clock` read when the run's clock was at 0
    until: float


@kernel
def sprint(
    rule: Rule,
    swarm: Particles,
    share: Share,
    walls: Walls | None,
    fusion: Fusion,
    objective: int,
    plan: Sprint,
) -> tuple[float, float]:
    """Returns this thread's seconds at work on rows, and those of them in the objective.

    A swarm that follows no leader reads the personal bests, and updates them in a second pass.
    """
    board, tally, count = plan.board, plan.tally, swarm.position.shape[0]
    follows_leader = fusion.remembers
    blocks, passes = (count + plan.block - 1) // plan.block, 1 if follows_leader else 2
    working = evaluating = 0.0
    while not atomic_load(board, _IS_OVER):
        ticket = atomic_load(board, _TAKEN)
        if ticket >= atomic_load(board, _OPENED) + blocks:
            give_way()
            continue
        if not atomic_claim(board, _TAKEN, ticket):
            continue
        start, turn = ticket % blocks * plan.block, ticket // blocks % passes
        stop, began = start + plan.block if start + plan.block < count else count, clock()
        if turn == 0:
            iteration = int(tally[ITERATION]) + 1
            met, raised, seconds = advance(
                rule, swarm, share, walls, fusion, objective, iteration, start, stop
            )
            evaluating += seconds
            if met:
                board[_MET_A_WALL] = 1
            if raised >= 0:
                board[RAISED_AT] = raised + 1
                atomic_add(board, _IS_OVER, 1)
                break
        else:
            remember(swarm, share.sign, start, stop)
        working += clock() - began
        if (atomic_add(board, _FINISHED, 1) + 1) % blocks:
            continue
        if turn == passes - 1:
            write_report(
                swarm.position, swarm.fitness, swarm.violation, swarm.merit,
                plan.reports[0], count, plan.wall_flag * board[_MET_A_WALL],
            )  # fmt: skip
            now, done = clock() - plan.origin, board[ITERATIONS]
            flags = fold_reports(plan.reports, plan.rules, tally, plan.best_position, now)
            for field in range(SUMMARY):
                plan.summaries[done, field] = tally[field]
            board[ITERATIONS], board[FLAGS] = done + 1, flags
            if flags or done + 1 == plan.summaries.shape[0] or tally[SECONDS] >= plan.until:
                atomic_add(board, _IS_OVER, 1)
                break
            if follows_leader:
                follow_leader(swarm, share.sign, plan.best_position, tally[BEST], tally[VIOLATION])
        atomic_add(board, _OPENED, blocks)
    return working, evaluating
