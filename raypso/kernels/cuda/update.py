"""Place the particles; then move, evaluate and keep personal bests in one kernel."""

import functools
import math
from typing import Any

from numba import cuda

from raypso.kernels import functions, merit, random, update
from raypso.kernels.cuda.shared import on_device, users_on_device
from raypso.kernels.merit import WORST
from raypso.kernels.moves.classic import pull
from raypso.kernels.moves.walls import clamp

# A GPU ends a thread that raises, without a word. This merit, below any other, is what it leaves.
RAISED = -(2**63)

_pull, _clamp = map(on_device, (pull, clamp))
_scatter, _merit_of = map(on_device, (update.scatter, merit.merit_of))
_output, _particle_stream = map(on_device, (random.output, random.particle_stream))


@cuda.jit
def place(
    position: Any, velocity: Any, personal: Any, social: Any, social_column: Any,
    seed: int, first: int, ranges: Any, given: Any, given_count: int,
) -> None:  # fmt: skip
    """The first `given_count` particles start at the rows of `given`."""
    i = cuda.grid(1)
    if i < position.shape[1]:
        stream = _particle_stream(seed, 0, first + i)
        for c in range(position.shape[0]):
            x, velocity[c, i] = _scatter(ranges, stream, c)
            position[c, i] = personal[c, i] = social[c, i] = given[i, c] if i < given_count else x
        social_column[i] = i


def _evaluation(objective: Any) -> Any:
    """A built-in by its name, or a numba function."""
    if isinstance(objective, str):
        built_in = on_device(getattr(functions, objective))

        def of_built_in(position: Any, scratch: Any, fitness: Any, i: int, args: Any) -> None:
            built_in(position[:, i], position.shape[0], fitness[i : i + 1])

        return cuda.jit(of_built_in, device=True)
    users = users_on_device(objective)

    def of_users(position: Any, scratch: Any, fitness: Any, i: int, args: Any) -> None:
        for c in range(position.shape[0]):  # the function may write to its argument
            scratch[c, i] = position[c, i]
        fitness[i] = users(scratch[:, i], *args)

    return cuda.jit(of_users, device=True)


@functools.lru_cache(maxsize=32)
def advance_kernel(objective: Any) -> Any:
    evaluate = _evaluation(objective)

    def advance(
        position: Any, velocity: Any, fitness: Any, merits: Any,
        personal: Any, personal_merit: Any, social: Any, social_merit: Any, social_column: Any,
        scratch: Any, args: Any, walls: Any, diverged: Any,
        seed: int, first: int, sign: float, w: float, phi_1: float, phi_2: float,
        iteration: int, evaluated: int,
    ) -> None:  # fmt: skip
        """Iteration 0 does not move. Only the first `evaluated` particles are evaluated.

        `walls` has the low and the high ones, and then the space's horizon.
        """
        i = cuda.grid(1)
        width, count = position.shape
        if i >= count:
            return
        if iteration > 0:
            stream, leader = _particle_stream(seed, iteration, first + i), social_column[i]
            for c in range(width):
                v = _pull(
                    position[c, i], velocity[c, i], personal[c, i], social[c, leader],
                    _output(stream, c), w, phi_1, phi_2,
                )  # fmt: skip
                position[c, i], velocity[c, i], stopped = _clamp(
                    position[c, i], v, walls[0, c], walls[1, c]
                )
                if stopped and not walls[2, c] < position[c, i] < walls[3, c]:
                    diverged[0] = 1
        if i < evaluated:
            merits[i] = RAISED
            evaluate(position, scratch, fitness, i, args)
        else:
            fitness[i] = math.nan
        merits[i] = new = _merit_of(fitness[i], 0.0, sign)
        if iteration == 0:
            personal_merit[i], social_merit[i] = WORST, new
        if new < personal_merit[i]:
            personal_merit[i] = new
            for c in range(width):
                personal[c, i] = position[c, i]

    return cuda.jit(advance)


@cuda.jit
def take_column(table: Any, column: int, out: Any) -> None:
    """A thread for each coordinate."""
    c = cuda.grid(1)
    if c < out.shape[0]:
        out[c] = table[c, column]
