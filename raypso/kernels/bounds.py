"""Bring rows of points within a low and a high row, in one pass."""

from typing import Any

from raypso.arrays import Floats
from raypso.kernels.jit import inline, kernel
from raypso.kernels.simd import where


@inline
def within(x: Any, low: Any, high: Any) -> Any:
    """Of numbers or of vectors. NaN comes to the low end."""
    x = where(low < x, x, low)
    return where(x < high, x, high)


@kernel
def mirror(points: Floats, low: Floats, high: Floats) -> None:
    for i in range(points.shape[0]):
        for c in range(points.shape[1]):
            inside = within(points[i, c], low[c], high[c])
            points[i, c] = within(inside + (inside - points[i, c]), low[c], high[c])


@kernel
def scale_within(points: Floats, scale: Floats, low: Floats, high: Floats, out: Floats) -> None:
    for i in range(points.shape[0]):
        for c in range(points.shape[1]):
            out[i, c] = within(points[i, c] * scale[c], low[c], high[c])
