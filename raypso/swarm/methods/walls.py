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


def _mirror(x: Floats, v: Floats, space: Space) -> Rebound:
    """At a coordinate's only wall, where the span to the other would swallow every digit."""
    return 2 * x.clip(space.low, space.high) - x, -v


def _reflect(x: Floats, v: Floats, space: Space, draw: Draw) -> Rebound:
    span = space.high - space.low
    beyond = (x - space.low) % (2 * span) - span  # above 0 after an odd number of reflections
    return space.high - np.abs(beyond), np.where(beyond < 0, v, -v)


def _wrap(x: Floats, v: Floats, space: Space, draw: Draw) -> Rebound:
    span = space.high - space.low
    # Whole laps change nothing, and would let the velocity grow without limit.
    return space.low + (x - space.low) % span, np.nan_to_num(np.fmod(v, span))


def _redraw(x: Floats, v: Floats, space: Space, draw: Draw) -> Rebound:
    low, high = space.box
    return low + draw() * (high - low), np.zeros_like(v)


_RULES = {"clamp": _clamp, "bounce": _bounce, "reflect": _reflect, "wrap": _wrap, "redraw": _redraw}


def rebound(rule: str, x: Floats, v: Floats, space: Space, draw: Draw) -> Rebound:
    """Only the entries for coordinates that are outside have a meaning."""
    with np.errstate(invalid="ignore"):  # a fixed coordinate has no width to wrap around
        back, speed = _RULES[rule](x, v, space, draw)
    if not space.bounded:
        if rule in ("reflect", "wrap"):
            back, speed = np.where(space.open, _mirror(x, v, space), (back, speed))
        diverged = (x <= space.horizon[0]) | (x >= space.horizon[1])
        back, speed = np.where(diverged, _clamp(x, v, space, draw), (back, speed))
    return np.fmin(np.fmax(back, space.low), space.high), speed
