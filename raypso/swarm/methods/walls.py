"""What happens to a coordinate that has left the bounds: its new position and velocity."""

from collections.abc import Callable

import numpy as np

from raypso.arrays import Floats
from raypso.objectives.space import Space

Draw = Callable[[], Floats]
Rebound = tuple[Floats, Floats]


def _clamp(x: Floats, v: Floats, space: Space, draw: Draw) -> Rebound:
    return x, np.zeros_like(v)


def _bounce(x: Floats, v: Floats, space: Space, draw: Draw) -> Rebound:
    return x, -0.5 * v


def _reflect(x: Floats, v: Floats, space: Space, draw: Draw) -> Rebound:
    span = space.high - space.low
    beyond = (x - space.low) % (2 * span) - span  # above 0 after an odd number of reflections
    return space.high - np.abs(beyond), np.where(beyond < 0, v, -v)


def _wrap(x: Floats, v: Floats, space: Space, draw: Draw) -> Rebound:
    span = space.high - space.low
    # Whole laps change nothing, and would let the velocity grow without limit.
    return space.low + (x - space.low) % span, np.nan_to_num(np.fmod(v, span))


def _redraw(x: Floats, v: Floats, space: Space, draw: Draw) -> Rebound:
    return space.low + draw() * (space.high - space.low), np.zeros_like(v)


WALLS = {"clamp": _clamp, "bounce": _bounce, "reflect": _reflect, "wrap": _wrap, "redraw": _redraw}
