"""The weight of the old velocity in an iteration."""

from typing import NamedTuple

from raypso.kernels.jit import inline
from raypso.kernels.random import INERTIA, purpose_stream, uniform_at

CONSTANT, LINEAR, RANDOM = range(3)
SCHEDULES = {"constant": CONSTANT, "linear": LINEAR, "random": RANDOM}


class Inertia(NamedTuple):
    schedule: int
    w: float
    w_end: float = 0.0
    end: float = 0.0  # the iteration in which a linear schedule reaches w_end


@inline
def weight(inertia: Inertia, seed: int, iteration: int) -> float:
    if inertia.schedule == LINEAR:
        progress = iteration / inertia.end if iteration < inertia.end else 1.0
        return inertia.w + progress * (inertia.w_end - inertia.w)
    if inertia.schedule == RANDOM:  # Eberhart and Shi, 2001
        return 0.5 + 0.5 * uniform_at(purpose_stream(seed, iteration, 0, INERTIA), 0)
    return inertia.w
