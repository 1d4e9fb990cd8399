"""Particles rounded to a grid of 16-bit integers, on which distances are quick and exact.

An estimate is a distance on the grid, squared if it is euclidean. Rounding moves a point by at most
half a step in each coordinate, so by the triangle inequality the true distance lies within a known
margin of it. docs/algorithm.md has the proof.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from raypso.arrays import Floats, Integers, Words
from raypso.kernels.jit import inline, kernel
from raypso.kernels.neighbours.exact import CHEBYSHEV, EUCLIDEAN, MANHATTAN, measure
from raypso.kernels.neighbours.gaps import gaps
from raypso.kernels.neighbours.tile import BLOCK, PANEL, ROWS, tile
from raypso.kernels.simd import (
    DOUBLE_LANES,
    float_as_bits,
    lane_numbers,
    low_words,
    splat,
    store,
    where,
)
from raypso.kernels.team import Team

BEYOND = 2**30 - 1  # above every estimate; those of the points that fill up a block are not less
_LONGEST = 2**14 - 1  # of a point from the centre: then no difference or estimate overflows
_ROUNDER = 1.5 * 2.0**52  # adding this leaves the nearest integer in the low bits
_UNDERFLOW = 2.0**-536  # float64 may lose the square of a number that is smaller
_FLOAT_ROUNDING = 1.01  # ample for float64's own errors, which stay below 1e-6 of the margin


class Grid(NamedTuple):
    metric: int
    members: Integers  # the particle at each place
    panels: Words  # see `tile`
    scale: float  # steps for each unit of length
    margin: float  # between a distance on the grid and the true one, in steps


def aligned(*shape: int) -> Words:
    """Zeros that start on a cache line, so that no vector load straddles two."""
    size = math.prod(shape)
    memory = np.zeros(size + 16, np.int32)
    skip = -memory.ctypes.data % 64 // 4
    return memory[skip : skip + size].reshape(shape)


def padded(count: int) -> int:
    return count + -count % BLOCK


@inline
def _square(x: Any) -> Any:
    return x * x


@kernel
def _round(grid: Grid, positions: Floats, start: int, stop: int) -> None:
    """Fill in these places. The first member is the centre."""
    members, lines, last = grid.members, grid.panels.shape[1], grid.members.shape[0] - 1
    for place in range(start, stop, DOUBLE_LANES):
        column, squares = place // PANEL * lines * PANEL + place % PANEL, splat(0.0, DOUBLE_LANES)
        is_real = lane_numbers(squares) <= last - place
        scales = where(is_real, grid.scale, squares)
        for c in range(0, positions.shape[1], DOUBLE_LANES):
            differences = gaps(positions, members[0], members, place, last, c)
            for m in range(0, DOUBLE_LANES, 2):
                a, b = differences[m] * scales + _ROUNDER, differences[m + 1] * scales + _ROUNDER
                squares = squares + _square(a - _ROUNDER) + _square(b - _ROUNDER)
                if c + m < positions.shape[1]:
                    words = low_words((float_as_bits(a) & 0xFFFF) | (float_as_bits(b) << 16))
                    store(grid.panels, column + ((c + m) // 2 + 1) * PANEL, words)
        norms = squares * (1.0 if grid.metric == EUCLIDEAN else 0.0)
        offsets = where(is_real, norms, splat(float(BEYOND), DOUBLE_LANES))
        store(grid.panels, column, low_words(float_as_bits(offsets + _ROUNDER)))


class GridMaker:
    """Each grid takes the memory of the one before."""

    def __init__(self, count: int, width: int, metric: int, team: Team) -> None:
        self._metric, self._team = metric, team
        self._panels = aligned(padded(count) // PANEL, 1 + (width + 1) // 2, PANEL)
        self._distances = np.empty(padded(count))
        # One step in every coordinate: twice the farthest that rounding moves a point.
        self._diagonal = {EUCLIDEAN: math.sqrt(width), MANHATTAN: width, CHEBYSHEV: 1}[metric]
        # Other metrics are scaled by the largest coordinate, and only their sums need more room.
        self._scaled_by = EUCLIDEAN if metric == EUCLIDEAN else CHEBYSHEV
        self._steps = _LONGEST - math.sqrt(width)
        if metric == MANHATTAN:
            self._steps = min(self._steps, BEYOND / (2 * width) - 1)
        self._unseen = math.sqrt(width) * _UNDERFLOW

    def __call__(self, positions: Floats, members: Integers) -> Grid:
        count, distances = len(members), self._distances[: len(members)]
        measure(self._scaled_by, positions, members[0], members, count, distances)
        reach = math.sqrt(distances.max()) if self._metric == EUCLIDEAN else distances.max()
        scale = self._steps / (reach + self._unseen)
        margin = _FLOAT_ROUNDING * self._diagonal + scale * self._unseen
        grid = Grid(self._metric, members, self._panels[: padded(count) // PANEL], scale, margin)

        def round_rows(_: int, start: int, stop: int) -> None:
            _round(grid, positions, start, stop)

        self._team.run("round", round_rows, padded(count), PANEL)
        return grid


@kernel
def estimate(
    metric: int, panels: Words, queries: Integers, left: int, right: int, out: Words
) -> None:
    """A row for each of these places, with its estimates to the places from left to right."""
    count, stride = queries.shape[0], out.shape[1]
    whole = count - count % ROWS
    for panel in range(left // PANEL, right // PANEL):
        for n in range(0, whole, ROWS):
            at = n * stride + panel * PANEL - left
            if metric == EUCLIDEAN:
                tile(EUCLIDEAN, ROWS, panels, queries, n, panel, out, at, stride)
            elif metric == MANHATTAN:
                tile(MANHATTAN, ROWS, panels, queries, n, panel, out, at, stride)
            else:
                tile(CHEBYSHEV, ROWS, panels, queries, n, panel, out, at, stride)
        for n in range(whole, count):
            at = n * stride + panel * PANEL - left
            if metric == EUCLIDEAN:
                tile(EUCLIDEAN, 1, panels, queries, n, panel, out, at, stride)
            elif metric == MANHATTAN:
                tile(MANHATTAN, 1, panels, queries, n, panel, out, at, stride)
            else:
                tile(CHEBYSHEV, 1, panels, queries, n, panel, out, at, stride)


@inline
def _shifted(metric: int, estimate: int, steps: float) -> int:
    length = (math.sqrt(estimate) if metric == EUCLIDEAN else estimate) + steps
    length = length if length > 0.0 else 0.0
    length *= length if metric == EUCLIDEAN else 1.0
    return int(length if length < BEYOND - 1 else BEYOND - 1)


@inline
def surely_nearer(grid: Grid, estimate: int) -> int:
    """A particle with an estimate below the result is nearer than any with this one or more."""
    return _shifted(grid.metric, estimate, -2.0 * grid.margin)


@inline
def surely_farther(grid: Grid, estimate: int) -> int:
    """A particle with an estimate from the result on is farther than any with this one or less."""
    return _shifted(grid.metric, estimate, 2.0 * grid.margin) + 1
