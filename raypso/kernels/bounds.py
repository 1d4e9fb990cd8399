"""Bring rows of points within a low and a high row, in one pass."""

from raypso.arrays import Floats
from raypso.kernels.jit import inline, kernel


@inline
def _within(x: float, low: float, high: float) -> float:
    """NaN comes to the low wall."""
    x = x if x > low else low
    return x if x < high else high


@kernel
def mirror(points: Floats, low: Floats, high: Floats) -> None:
    for i in range(points.shape[0]):
        for c in range(points.shape[1]):
            inside = _within(points[i, c], low[c], high[c])
            points[i, c] = _within(inside + (inside - points[i, c]), low[c], high[c])


@kernel
def scale_within(points: Floats, scale: Floats, low: Floats, high: Floats, out: Floats) -> None:
    for i in range(points.shape[0]):
        for c in range(points.shape[1]):
            out[i, c] = _within(points[i, c] * scale[c], low[c], high[c])
